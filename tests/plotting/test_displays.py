import pickle
import subprocess
import sys
from itertools import combinations, pairwise
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_rcd import CausalGraph, Marvel, RSLBoundedClique
from sklearn_rcd.plotting import GraphDisplay, SearchDisplay

plt = pytest.importorskip("matplotlib.pyplot")

CHAIN = CausalGraph.from_edges(pairwise("abcde"))


@pytest.fixture(autouse=True)
def _headless():
    plt.switch_backend("Agg")
    plt.close("all")  # An example that ran in this process may have left one.
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def frame():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 300))
    return pd.DataFrame({"a": a, "b": b, "c": a + b + noise})


def strings(texts):
    return [text.get_text() for text in texts]


def test_graph_is_found_inside_pipelines_and_searches(frame):
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), Marvel())
    search = GridSearchCV(pipeline, {"marvel__alpha": [0.001, 0.01]}, cv=2)
    for estimator in (Marvel(), pipeline, search):
        with pytest.raises(NotFittedError):
            GraphDisplay.from_estimator(estimator)
        display = GraphDisplay.from_estimator(estimator.fit(frame))
        assert strings(display.texts_) == ["a", "b", "c"]
        assert len(display.lines_) == 2
        assert display.figure_ is display.ax_.figure
    with pytest.raises(ValueError, match="StandardScaler has no graph_"):
        GraphDisplay.from_estimator(StandardScaler().fit(frame))


@pytest.mark.parametrize("inches", [(2, 2), (9, 4)])
def test_labels_fit_their_boxes_on_any_axes(inches):
    names = ["W" * 20, "$\\oops{$", "<b>x</b>", "a_b^c", "$x$", "", "ψ"]
    graph = CausalGraph.from_edges([("hub", name) for name in names])
    figure, ax = plt.subplots()
    display = GraphDisplay(graph).plot(ax)
    figure.set_size_inches(inches)
    figure.canvas.draw()
    assert strings(display.texts_) == ["hub", *names]
    boxes = [p.get_window_extent() for p in ax.patches if hasattr(p, "get_boxstyle")]
    for text, box in zip(display.texts_, boxes, strict=True):
        assert all(box.contains(*corner) for corner in text.get_window_extent().corners())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_figure_can_be_pickled():
    copy = pickle.loads(pickle.dumps(GraphDisplay(CHAIN).plot().figure_))
    copy.canvas.draw()
    assert strings(copy.axes[0].texts) == list("abcde")


def test_width_follows_frequency_also_in_a_neighbourhood():
    frequency = np.diag([0.2, 0.4, 1.0, 0.6], k=1)
    model = SimpleNamespace(graph_=CHAIN, edge_frequency_=frequency + frequency.T)
    widths = [line.get_linewidth() for line in GraphDisplay.from_estimator(model).lines_]
    assert np.argsort(widths).tolist() == [0, 1, 3, 2]
    near = GraphDisplay.from_estimator(model, node="d")
    assert strings(near.texts_) == ["c", "d", "e"]
    assert [line.get_linewidth() for line in near.lines_] == widths[2:]
    assert strings(GraphDisplay(CHAIN).plot(node=0, radius=2).texts_) == ["a", "b", "c"]


def legend(display):
    return strings(text for text in display.ax_.texts if text not in display.texts_)


def test_colour_is_the_sign_and_width_the_strength(frame):
    model = Marvel().fit(frame.assign(c=frame["c"] - 1.4 * frame["b"]))
    display = GraphDisplay.from_estimator(model)
    strong, weak = display.lines_
    assert strong.get_linewidth() > weak.get_linewidth()
    (red, _, blue, _), (other_red, _, other_blue, _) = strong.get_edgecolor(), weak.get_edgecolor()
    assert blue > red
    assert other_red > other_blue
    assert legend(display)[1:4] == ["positive", "negative", "strength 0.1"]
    (near,) = GraphDisplay.from_estimator(model, node="b").lines_
    assert (near.get_linewidth(), near.get_edgecolor()) == (
        weak.get_linewidth(),
        weak.get_edgecolor(),
    )


def test_the_legend_has_only_the_marks_in_use():
    pag = CausalGraph.from_edges([("a", "b", "<->"), ("b", "c", "<-o")], "pag")
    assert legend(GraphDisplay(pag).plot()) == [
        "hidden common cause",
        "cause or hidden common cause",
    ]
    assert legend(GraphDisplay(pag).plot(node="a")) == ["hidden common cause"]


def test_a_comparison_draws_each_kind_of_difference_its_own_way():
    a = CausalGraph.from_edges(pairwise("uvwx"), "pdag")
    b = CausalGraph.from_edges(map(tuple, ["xu", "xw", "uv"]), "pdag")
    display = GraphDisplay.from_comparison(a, b, names=("$\\a$", "<b>"))
    display.figure_.canvas.draw()
    assert len({line.get_edgecolor() for line in display.lines_}) == 4
    captions = ["same in both", "only in $\\a$", "only in <b>", "marks differ; shown as in <b>"]
    assert legend(display)[1:] == captions
    texts = ElementTree.fromstring(display.to_svg()).iter("{http://www.w3.org/2000/svg}text")
    assert [text.text for text in texts][-4:] == captions
    near = GraphDisplay.from_comparison(a, b, node="v")
    assert legend(near)[1:] == ["same in both", "only in a"]
    with pytest.raises(ValueError, match="no heat map"):
        display.plot(view="heatmap")
    with pytest.raises(ValueError, match="names must be a pair"):
        GraphDisplay.from_comparison(a, b, names="ab")


def test_a_comparison_takes_learners_and_may_hold_a_cycle(frame):
    turned = CausalGraph.from_edges(pairwise("cba"), "pdag")
    assert len(GraphDisplay.from_comparison(Marvel().fit(frame), turned).lines_) == 3
    with pytest.raises(NotFittedError):
        GraphDisplay.from_comparison(Marvel(), turned)


def test_heat_map_tells_directed_edges_from_others():
    graph = CausalGraph.from_edges([("$\\a$", "b"), ("b", "c", "<->")], "mag")
    display = GraphDisplay(graph).plot(view="heatmap")
    display.figure_.canvas.draw()
    assert display.image_.get_array().filled(0).tolist() == [[0, 1, 0], [0, 0, 2], [0, 2, 0]]
    assert strings(display.ax_.get_yticklabels()) == list(graph.nodes)


def test_large_graph_gets_a_binned_heat_map_that_loses_no_edge():
    graph = CausalGraph.from_edges(pairwise(range(1001)))
    display = GraphDisplay(graph).plot()
    assert display.view_ == "heatmap"
    assert display.image_.get_array().shape == (201, 201)
    assert display.image_.get_array().sum() == 1000
    assert GraphDisplay(graph, graph.to_adjacency() / 2).plot().image_.get_array().max() == 0.5
    assert GraphDisplay(graph).plot(node=500).view_ == "layered"


@pytest.mark.parametrize(
    ("frequency", "options", "message"),
    [
        (None, {"view": "circle"}, "view must be"),
        (None, {"node": "z"}, "unknown column 'z'"),
        (None, {"node": "a", "radius": 0}, "radius must be"),
        (np.eye(4), {}, "5 by 5.*shape"),
        (np.full((5, 5), np.nan), {}, "from 0 to 1"),
    ],
)
def test_bad_arguments_leave_no_figure(frequency, options, message):
    with pytest.raises(ValueError, match=message):
        GraphDisplay(CHAIN, frequency).plot(**options)
    assert not plt.get_fignums()


def test_without_matplotlib_only_plotting_is_refused():
    script = """
import sys
sys.modules["matplotlib"] = None
from sklearn_rcd import CausalGraph
from sklearn_rcd.plotting import GraphDisplay
graph = CausalGraph.from_edges([("a", "b")])
print(*graph._repr_mimebundle_())
GraphDisplay(graph).plot()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "image/svg+xml" in result.stdout
    assert "ImportError: Plotting needs matplotlib" in result.stderr
    assert "'plot' extra" in result.stderr


@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.AssumptionWarning")
def test_search_has_a_line_per_other_setting(frame):
    grid = {"alpha": [0.1, 0.001, 0.01], "m": [None, 2]}
    search = GridSearchCV(RSLBoundedClique(), grid, cv=2).fit(frame)
    scores = search.cv_results_["mean_test_score"].reshape(3, 2)[[1, 2, 0]]
    display = SearchDisplay.from_estimator(search)
    assert (display.ax_.get_xlabel(), display.ax_.get_xscale()) == ("alpha", "log")
    assert [line.get_label() for line in display.lines_] == ["m=None", "m=2"]
    for line, expected in zip(display.lines_, scores.T, strict=True):
        np.testing.assert_array_equal(line.get_data(), [[0.001, 0.01, 0.1], expected])
    star = display.best_marker_.get_xydata().tolist()
    assert star == [[search.best_params_["alpha"], search.best_score_]]


def test_none_stands_apart_and_failed_candidates_are_skipped():
    results = {
        "params": [{"estimator__m": m} for m in (None, 3, 2, 4)],
        "mean_test_score": [0.9, 0.7, 0.5, np.nan],
        "std_test_score": [0.1, 0.1, 0.1, np.nan],
    }
    display = SearchDisplay(results, param_name="m").plot()
    assert strings(display.ax_.get_xticklabels()) == ["2", "3", "4", "None"]
    expected = [[2, 3, 4, np.nan, 5], [0.5, 0.7, np.nan, np.nan, 0.9]]
    np.testing.assert_array_equal(display.lines_[0].get_data(), expected)
    assert display.best_marker_.get_xydata().tolist() == [[5, 0.9]]


def test_search_with_several_metrics_shows_the_deciding_one():
    results = {
        "params": [{"test": "$\\a$"}, {"test": "b"}],
        "mean_test_f1": [0.2, 0.4],
        "mean_test_shd": [-1, -3],
    }
    search = SimpleNamespace(cv_results_=results, refit="f1", best_index_=1)
    assert SearchDisplay.from_estimator(search).best_marker_.get_ydata() == [0.4]
    other = SearchDisplay.from_estimator(search, metric="shd")
    other.figure_.canvas.draw()
    assert other.best_marker_.get_ydata() == [-1]
    with pytest.raises(ValueError, match="'f1', 'shd'"):
        SearchDisplay(results).plot()
    with pytest.raises(ValueError, match=r"param_name must be.*'test'"):
        SearchDisplay.from_estimator(search, "alpha")
    with pytest.raises(NotFittedError):
        SearchDisplay.from_estimator(GridSearchCV(Marvel(), {}))
