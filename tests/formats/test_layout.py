from itertools import combinations
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from format_cases import AWKWARD_NAMES, EVERY_EDGE, graphs, renamed
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_rcd import CausalGraph
from sklearn_rcd.graphs._drawing._layout import BOX_HEIGHT, lay_out

SVG = "{http://www.w3.org/2000/svg}"


def draw(graph, tiers=None):
    return lay_out(graph._marks, graph.nodes, tiers=tiers or {})


def trace(route):
    """Points along the Bezier segments of a route."""
    t = np.linspace(0, 1, 12)[:, None]
    basis = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([basis @ route.curve[k : k + 4] for k in range(0, len(route.curve) - 1, 3)])


def count_crossings(drawing):
    total = 0
    for a, b in combinations(map(trace, drawing.routes), 2):
        top, bottom = max(a[0, 1], b[0, 1]), min(a[-1, 1], b[-1, 1])
        if top < bottom:
            y = np.linspace(top, bottom, 200)
            is_left = np.interp(y, a[:, 1], a[:, 0]) < np.interp(y, b[:, 1], b[:, 0])
            total += np.count_nonzero(np.diff(is_left))
    return total


@settings(max_examples=40)
@given(graph=graphs(max_nodes=12))
def test_nothing_overlaps_and_causes_are_above(graph):
    graph = renamed(graph, AWKWARD_NAMES[: len(graph.nodes)])
    centres = assert_nothing_overlaps(graph, draw(graph))
    for a, b, symbol in graph.edges:
        if symbol in ("-->", "o->"):
            assert centres[graph.nodes.index(a), 1] < centres[graph.nodes.index(b), 1]


@settings(max_examples=60)
@given(graph=graphs(max_nodes=12), seed=st.integers(0, 999))
def test_rows_follow_any_tiers_and_nothing_overlaps(graph, seed):
    drawn = np.random.default_rng(seed).integers(-1, 3, len(graph.nodes))
    tiers = {node: tier for node, tier in enumerate(drawn.tolist()) if tier >= 0}
    y = assert_nothing_overlaps(graph, draw(graph, tiers))[:, 1]
    assert all(y[a] < y[b] for a in tiers for b in tiers if tiers[a] < tiers[b])


@pytest.mark.parametrize("seed", range(4))
def test_arrows_point_down_among_true_tiers_that_leave_nodes_out(seed):
    rng = np.random.default_rng(seed)
    edges = np.argwhere(np.triu(rng.random((40, 40)) < 0.04, 1)).tolist()
    graph = CausalGraph.from_edges(map(tuple, edges), nodes=range(40))
    tiers = {node: node // 14 for node in range(40) if rng.random() < 0.8}
    y = assert_nothing_overlaps(graph, draw(graph, tiers))[:, 1]
    assert all(y[a] < y[b] for a, b in edges)
    assert all(y[a] < y[b] for a in tiers for b in tiers if tiers[a] < tiers[b])


def assert_nothing_overlaps(graph, drawing):
    centres = np.array([box.centre for box in drawing.boxes])
    halves = np.array([(box.width / 2, BOX_HEIGHT / 2) for box in drawing.boxes])
    for i, j in combinations(range(len(centres)), 2):
        assert (abs(centres[i] - centres[j]) > halves[i] + halves[j]).any()
    assert (centres > halves).all()
    assert (centres + halves < (drawing.width, drawing.height)).all()

    assert len(drawing.routes) == graph.n_edges
    for route in drawing.routes:
        points = np.vstack([trace(route), *route.arrowheads])
        assert not (abs(points[:, None] - centres) < halves - 1e-6).all(axis=2).any()
        assert ((points > 0) & (points < (drawing.width, drawing.height))).all()
    return centres


def test_each_mark_is_at_its_own_end():
    drawing = draw(EVERY_EDGE)
    found = np.zeros_like(EVERY_EDGE.to_marks())
    for route in drawing.routes:
        ends = route.upper, route.lower
        found[ends] = found[ends[::-1]] = 3
        shapes = [(1, centre) for centre in route.circles] + [(2, a[0]) for a in route.arrowheads]
        for code, point in shapes:
            near, far = sorted(ends, key=lambda i: abs(drawing.boxes[i].centre[1] - point[1]))
            found[far, near] = code
    np.testing.assert_array_equal(found, EVERY_EDGE.to_marks())


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_has_no_crossings(seed):
    tree = nx.bfs_tree(nx.random_labeled_tree(30, seed=seed), 0)
    assert count_crossings(draw(CausalGraph.from_edges(tree.edges, nodes=range(30)))) == 0


def test_crossings_that_cannot_be_avoided_are_the_only_ones():
    square = CausalGraph.from_edges([(0, 2), (0, 3), (1, 2), (1, 3)])
    assert count_crossings(draw(square)) == 1


def test_an_edge_without_a_direction_is_turned_if_that_shortens_the_drawing():
    edges = [(1, 0), (2, 0), (2, 3, "<->"), (3, 4), (4, 0)]
    drawing = draw(CausalGraph.from_edges(edges, "mag", range(5)))
    assert len({box.centre[1] for box in drawing.boxes}) == 3


def test_isolated_nodes_are_packed():
    drawing = draw(CausalGraph.from_edges([(0, 1), (1, 2)], nodes=range(100)))
    filled = sum(box.width * BOX_HEIGHT for box in drawing.boxes)
    assert filled > drawing.width * drawing.height / 4
    assert 1 < drawing.width / drawing.height < 3


def test_equal_graphs_are_drawn_alike():
    shuffled = CausalGraph.from_edges(EVERY_EDGE.edges[::-1], "pag", EVERY_EDGE.nodes)
    assert shuffled.to_svg() == EVERY_EDGE.to_svg()


def test_labels_stay_text_in_svg():
    names = [*AWKWARD_NAMES, "</text><script>", "nul\0\ud800", "two\nlines", "long" * 20 + "end"]
    svg = CausalGraph.from_edges(nx.utils.pairwise(names)).to_svg()
    root = ElementTree.fromstring(svg.encode("ascii"))
    *plain, long = [element.text for element in root.iter(f"{SVG}text")]
    assert plain == [*names[:-3], "nul\ufffd\ufffd", "two lines"]
    assert len(long) == 32
    assert long.endswith("end")
    assert names[-1] in [element.text for element in root.iter(f"{SVG}title")]
    assert not list(root.iter(f"{SVG}script"))


def test_a_notebook_shows_the_drawing():
    formatters = pytest.importorskip("IPython.core.formatters")
    bundle, _ = formatters.DisplayFormatter().format(EVERY_EDGE)
    root = ElementTree.fromstring(bundle["image/svg+xml"])
    legend = root.find(f"{SVG}g[@aria-label='Legend']")
    root.remove(legend)
    assert len(list(legend.iter(f"{SVG}text"))) == 6
    counts = [len(list(root.iter(SVG + tag))) for tag in ("rect", "path", "polygon", "circle")]
    assert counts == [8, 6, 4, 4]


def test_a_large_graph_gives_a_summary():
    graph = CausalGraph.from_edges(nx.utils.pairwise(range(3000)))
    bundle = graph._repr_mimebundle_()
    assert list(bundle) == ["text/plain"]
    assert "3000 nodes and 2999 edges" in bundle["text/plain"]
    with pytest.raises(ValueError, match="too large to draw"):
        graph.to_svg()
