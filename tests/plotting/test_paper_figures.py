"""What a picture says of each arrow's basis, and the options of a figure for a paper."""

from itertools import combinations, pairwise
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sklearn_rcd import CausalGraph, Knowledge, LMarvel, Marvel
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.graphs import edges_on_paths, marks_of
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.plotting import GraphDisplay
from sklearn_rcd.time_series import LaggedDiscovery

plt = pytest.importorskip("matplotlib.pyplot")

SVG = "{http://www.w3.org/2000/svg}"
TENTATIVE = "tentative: direction rests on the data"
NOISE = np.random.default_rng(0).normal(size=(2000, 4))
CHAIN = pd.DataFrame(NOISE.cumsum(axis=1) * [1, 1, 1, -1], columns=list("abcd"))
KNOWN = Knowledge(tiers=[["b"], ["c"]])
STUDY = CausalGraph.from_edges(
    [("age", "dose"), ("age", "pain"), ("dose", "sleep"), ("sleep", "pain"), ("pain", "visits")]
)


@pytest.fixture(autouse=True)
def _headless():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def filled_heads(svg):
    """Tell of each arrowhead outside the legend, from the top down, whether it is filled."""
    heads = ElementTree.fromstring(svg).findall(f"{SVG}g/{SVG}polygon")
    heads.sort(key=lambda head: float(head.get("points").split(",")[-1]))
    return [head.get("fill") != "none" for head in heads]


def test_an_arrowhead_from_the_data_is_hollow_in_every_renderer():
    model = Marvel(knowledge=KNOWN).fit(CHAIN)
    display = GraphDisplay.from_estimator(model)
    assert filled_heads(display.to_svg()) == [True, False]
    assert display.to_svg() in model._repr_html_()
    assert {TENTATIVE, "direction rests on knowledge"} <= set(texts(display.to_svg()))
    assert "direct cause" not in display.to_svg()
    heads = [patch for patch in display.ax_.patches if isinstance(patch, plt.Polygon)]
    assert [head.get_fill() for head in sorted(heads, key=lambda h: h.xy[0, 1])][:2] == [
        True,
        False,
    ]
    assert filled_heads(display.to_svg(node="d")) == [False]


def test_each_head_of_a_bidirected_edge_has_its_own_basis():
    X = pd.DataFrame(NOISE, columns=list("abcd")).eval("c = a + b + c")[["a", "b", "c"]]
    model = LMarvel(knowledge=Knowledge(forbidden=[("a", "c")])).fit(X)
    svg = GraphDisplay.from_estimator(model).to_svg(node="a")
    assert sorted(filled_heads(svg)) == [False, True]
    assert "apparent hidden common cause" in texts(svg)


def test_a_comparison_takes_each_basis_from_the_side_that_has_the_edge():
    model = Marvel(knowledge=KNOWN).fit(CHAIN)
    other = Marvel().fit(CHAIN[list("dcba")].assign(d=NOISE[:, 3], c=NOISE[:, 2]))
    assert filled_heads(GraphDisplay.from_comparison(model, other).to_svg()) == [True, False]
    given = CausalGraph.from_edges([("d", "a")], "pdag", list("abcd"))
    assert "the graph given" in GraphDisplay.from_comparison(given, model).to_svg()


def test_rows_follow_the_tiers_even_without_edges():
    model = Marvel(knowledge=Knowledge([[3], [0, 1], [2]])).fit(NOISE)
    y = [text.get_position()[1] for text in GraphDisplay.from_estimator(model).texts_]
    assert y[3] < y[0] == y[1] < y[2]


def test_labels_are_printed_whole_and_stay_text():
    labels = {"age": "Age at the first visit to the clinic, in years", 1: "<b>$\\x$ & y"}
    display = GraphDisplay(STUDY, labels=labels).plot()
    display.figure_.canvas.draw()
    assert [text.get_text() for text in display.texts_][:2] == list(labels.values())
    assert texts(display.to_svg())[:2] == list(labels.values())
    assert texts(display.to_svg(labels=list("vwxyz"), node="visits")) == ["x", "z"]
    assert display.plot(view="heatmap").ax_.get_yticklabels()[0].get_text() == labels["age"]


def test_a_highlight_shows_the_paths_and_the_adjustment_set():
    display = GraphDisplay(STUDY).plot(highlight=("dose", "pain"))
    assert sorted(line.get_alpha() == 1 for line in display.lines_) == [False] * 3 + [True] * 2
    boxes = [patch for patch in display.ax_.patches if hasattr(patch, "get_boxstyle")]
    looks = {
        node: (box.get_linewidth(), box.get_linestyle())
        for node, box in zip(STUDY.nodes, boxes, strict=False)
    }
    assert looks["dose"] == looks["pain"]
    assert looks["sleep"] == looks["visits"]
    assert len(set(looks.values())) == 3
    assert "adjust for nothing" in texts(display.to_svg(highlight=("age", "dose")))
    unoriented = GraphDisplay.from_estimator(Marvel().fit(CHAIN), highlight=("a", "c"))
    assert "adjustment depends on open directions" in texts(unoriented.to_svg())
    hidden = GraphDisplay(CausalGraph.from_dagitty("dag { a -> b a <-> b }"))
    assert "no adjustment set exists" in texts(hidden.to_svg(highlight=("a", "b")))


def marked_as_adjusted(display):
    boxes = [patch for patch in display.ax_.patches if hasattr(patch, "get_boxstyle")]
    pairs = zip(display.graph.nodes, boxes, strict=False)
    return {node for node, box in pairs if box.get_linestyle() not in ("solid", "-")}


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: BootstrapDiscovery(m, n_resamples=3)])
def test_a_highlight_marks_what_total_effect_adjusts_for(wrap):
    model = wrap(Marvel(knowledge=Knowledge(tiers=[["a"], ["b"], ["c"], ["d"]]))).fit(CHAIN)
    assert "a" not in model.graph_.adjustment_set("c", "d")
    display = GraphDisplay.from_estimator(model, highlight=("c", "d"))
    [adjustment] = total_effect(model, CHAIN, "c", "d")["adjustment"]
    assert marked_as_adjusted(display) == adjustment == {"a", "b"}
    [adjustment] = total_effect(model.graph_, CHAIN, "c", "d")["adjustment"]
    assert marked_as_adjusted(GraphDisplay(model.graph_).plot(highlight=("c", "d"))) == adjustment


def test_a_highlight_does_not_follow_a_later_fit():
    model = Marvel(knowledge=Knowledge(tiers=[["a"], ["b"], ["c"], ["d"]])).fit(CHAIN)
    display = GraphDisplay.from_estimator(model, highlight=("c", "d"))
    before = display.to_svg()
    model.set_params(knowledge=None).fit(CHAIN[["a", "b"]])
    assert display.to_svg() == before


def test_a_highlight_among_lags_claims_no_adjustment():
    model = LaggedDiscovery(max_lag=1).fit(CHAIN)
    display = GraphDisplay.from_estimator(model, highlight=(0, 1))
    assert "adjustment not shown" in texts(display.to_svg())
    assert not marked_as_adjusted(display)


@pytest.mark.parametrize("seed", range(3))
def test_highlighted_edges_are_those_of_the_directed_paths(seed):
    dag = nx.DiGraph(np.triu(np.random.default_rng(seed).random((8, 8)) < 0.4, 1))
    marks = marks_of(CausalGraph.from_edges(dag.edges, nodes=range(8)))
    for a, b in combinations(dag, 2):
        expected = {edge for path in nx.all_simple_paths(dag, a, b) for edge in pairwise(path)}
        assert edges_on_paths(marks, a, b) == expected
        assert not edges_on_paths(marks, b, a)


def test_a_dead_end_of_open_edges_is_on_no_path():
    assert edges_on_paths(marks_of(Marvel().fit(CHAIN).graph_), 0, 2) == {(0, 1), (1, 2)}
    star = CausalGraph.from_edges([(0, 1, "---"), (1, 2, "---"), (1, 3, "---")], "cpdag")
    assert edges_on_paths(marks_of(star), 0, 2) == {(0, 1), (1, 2)}


def test_edge_labels_are_the_numbers_of_the_edge_table():
    model = BootstrapDiscovery(Marvel(), n_resamples=2).fit(CHAIN)
    display, edges = GraphDisplay.from_estimator(model, edge_labels=True), model.edge_table()
    assert texts(display.to_svg()).count("100%") == 3
    printed = {
        text.replace("\u2212", "-") for text in texts(display.to_svg(edge_labels="strength"))
    }
    assert {f"{value:+.2f}" for value in edges["strength"] * edges["sign"]} <= printed
    own = {("b", "a"): 0.12345, (2, 3): "<i>"}
    assert {"0.123", "<i>"} <= set(texts(display.to_svg(edge_labels=own)))


def test_edge_labels_cover_neither_each_other_nor_a_node():
    edges = [(a, b) for a in "abc" for b in "xyz"]
    display = GraphDisplay(CausalGraph.from_edges(edges), edge_labels=dict.fromkeys(edges, -0.25))
    display.plot().figure_.canvas.draw()
    extents = [text.get_window_extent() for text in display.ax_.texts]
    assert len(extents) == 15
    assert not any(a.overlaps(b) for a, b in combinations(extents, 2))


def test_a_heat_map_shows_signs_and_bases():
    model = Marvel(knowledge=KNOWN).fit(CHAIN)
    display = GraphDisplay.from_estimator(model, view="heatmap")
    ab, bc, cd = model.edge_table().eval("strength * sign")
    expected = np.diag([ab, bc, cd], 1) + np.diag([ab, 0, 0], -1)
    assert cd < 0
    np.testing.assert_allclose(display.image_.get_array().filled(0), expected)
    triangles = {line.get_fillstyle(): line.get_xydata().tolist() for line in display.ax_.lines}
    assert triangles == {"full": [[2, 1]], "none": [[3, 2]]}
    assert TENTATIVE in display.ax_.get_legend().get_texts()[-1].get_text()
    bootstrap = BootstrapDiscovery(Marvel(), n_resamples=2).fit(CHAIN)
    assert GraphDisplay.from_estimator(bootstrap, view="heatmap").image_.get_array()[2, 3] == -1


def test_a_binned_heat_map_keeps_a_negative_edge():
    X = np.random.default_rng(0).normal(size=(1000, 260))
    X[:, 200] -= 2 * X[:, 10]
    assert GraphDisplay.from_estimator(Marvel().fit(X)).image_.get_array()[5, 100] < -0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"agee": "x"}}, "labels names the unknown column 'agee'"),
        ({"labels": ["x"]}, "list of 5 texts"),
        ({"highlight": "age"}, "must be a pair"),
        ({"highlight": ("age", 0)}, "two different nodes"),
        ({"highlight": ("dose", "pain"), "node": "visits"}, "Raise radius"),
        ({"highlight": ("dose", "pain"), "view": "heatmap"}, "view='layered'"),
        ({"edge_labels": True}, "no strength"),
        ({"edge_labels": "sign"}, "edge_labels must be"),
        ({"edge_labels": {"age": 1}}, "pairs of nodes"),
        ({"edge_labels": {("age", "visits"): 1}}, "no edge"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        GraphDisplay(STUDY).plot(**options)


def test_a_larger_radius_makes_room_for_a_highlight():
    display = GraphDisplay(STUDY).plot(highlight=("dose", "pain"), node="visits", radius=3)
    assert len(display.texts_) == 5
