import io
import json
import tracemalloc
from datetime import date
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from format_cases import AWKWARD_NAMES, CPDAG, DAG, EVERY_EDGE, graphs, renamed
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from sklearn_rcd import CausalGraph, LMarvel, Marvel

TEXT_FORMATS = ["json", "dot", "dagitty", "tetrad"]
STORED = Path(__file__).with_name("graph_version_1.json")


def write(graph, name):
    return getattr(graph, f"to_{name}")()


def read(source, name, **options):
    return getattr(CausalGraph, f"from_{name}")(source, **options)


@pytest.mark.parametrize("name", [*TEXT_FORMATS, "networkx"])
@settings(max_examples=60)
@given(graph=graphs())
def test_graphs_round_trip(name, graph):
    lacks_kind = name == "tetrad" or (name == "dagitty" and graph.kind == "pdag")
    assert read(write(graph, name), name, **({"kind": graph.kind} if lacks_kind else {})) == graph


@pytest.mark.parametrize("name", [*TEXT_FORMATS, "networkx"])
def test_graph_without_nodes_round_trips(name):
    empty = CausalGraph.from_edges([])
    assert read(write(empty, name), name) == empty


@pytest.mark.parametrize("name", TEXT_FORMATS)
@settings(max_examples=150)
@given(label=st.text(max_size=5) | st.text('\\"\n\r ;,()-o>%&{}1.é', max_size=5))
def test_any_name_survives_or_is_refused_by_name(name, label):
    graph = CausalGraph.from_edges([(label, "second"), ("the_third", label)])
    try:
        text = write(graph, name)
    except ValueError as error:
        assert name != "json"
        assert repr(label) in str(error)
    else:
        assert read(text.encode(), name) == graph


@pytest.mark.parametrize("name", ["json", "dot", "dagitty"])
def test_awkward_names_survive(name):
    graph = CausalGraph.from_edges(nx.utils.pairwise(AWKWARD_NAMES))
    assert read(write(graph, name), name) == graph


@pytest.mark.parametrize("name", TEXT_FORMATS[1:])
def test_labels_that_read_the_same_as_text_are_refused(name):
    with pytest.raises(ValueError, match=r"1, '1'.*same when written"):
        write(CausalGraph.from_edges([(1, "1")]), name)


@pytest.mark.parametrize("name", TEXT_FORMATS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_as_editors_save_them(name, encoding, tmp_path):
    graph = renamed(EVERY_EDGE, [f"é{node}雨" for node in EVERY_EDGE.nodes])
    content = ("\r\n" + write(graph, name).replace("\n", " \r\n\r\n")).encode(encoding)
    path = tmp_path / "graph.txt"
    path.write_bytes(content)
    for source in (content, path, str(path), io.BytesIO(content)):
        assert read(source, name) == graph


@pytest.mark.parametrize("name", ["json", "dot", "dagitty"])
def test_every_truncation_is_refused(name):
    text = write(EVERY_EDGE, name).rstrip()
    for end in range(len(text)):
        with pytest.raises(ValueError):
            read(text[:end], name)


@pytest.mark.parametrize("learner", [Marvel, LMarvel])
def test_graphs_learned_from_poor_data_can_be_stored(learner):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(60, 10)) @ (np.eye(10) + (rng.random((10, 10)) < 0.2))
        X += 0.3 * rng.normal(size=X.shape)
        graph = learner(alpha=0.2).fit(X).graph_
        assert CausalGraph.from_json(graph.to_json()) == graph


def test_reading_builds_no_dense_matrix():
    size = 5000
    text = CausalGraph.from_edges([(0, 1)], "dag", range(size)).to_json()
    tracemalloc.start()
    graph = CausalGraph.from_json(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(graph.nodes) == size
    assert peak < size**2 / 4


def test_version_1_opens():
    wet, dose = '雨 "wet"', ("dose", 2)
    edges = [("a", 7, "o->"), (7, "7", "<->"), ("7", dose, "-->"), (wet, "7", "o->")]
    expected = CausalGraph.from_edges(edges, "pag", ["a", 7, "7", wet, dose, 0.5, None])
    assert CausalGraph.from_json(STORED) == expected
    assert json.loads(expected.to_json()) == json.loads(STORED.read_text())


def test_json_keeps_the_types_of_labels():
    labels = [np.int64(3), "3", 2.0, True, ("a", (np.int32(1), None))]
    nodes = CausalGraph.from_json(renamed(DAG, labels).to_json()).nodes
    assert repr(nodes) == "(3, '3', 2.0, True, ('a', (1, None)))"


@pytest.mark.parametrize("label", [date(2020, 1, 2), float("inf"), ("a", b"b")])
def test_json_refuses_other_labels(label):
    with pytest.raises(ValueError, match="cannot hold the node label") as caught:
        CausalGraph.from_edges([(label, "x")]).to_json()
    assert repr(label) in str(caught.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3, "edges": None}, "version 3.*Upgrade"),
        ({"version": 0}, "damaged"),
        ({"version": True}, 'damaged: "version"'),
        ({"format": "other"}, "not written by to_json"),
        ({"kind": "tree"}, "kind must be"),
        ({"kind": "dag"}, "A DAG cannot have"),
        ({"nodes": "abc"}, 'damaged: "nodes"'),
        ({"nodes": ["a", "a"]}, "'a' is listed twice"),
        ({"nodes": [{}]}, "not a node label"),
        ({"edges": [[0, -1, "tail", "arrow"]]}, "edge 1 must be"),
        ({"edges": [[0, 1, "tail"]]}, "edge 1 must be"),
        ({"edges": [[0, 1, "tail", ["arrow"]]]}, "edge 1 has the mark"),
        ({"edges": [[0, 0, "tail", "arrow"]]}, "to itself"),
        ({"edges": [[0, 1, "tail", "arrow"], [1, 0, "tail", "arrow"]]}, "second, different edge"),
        ({"edges": [[i, (i + 1) % 3, "tail", "arrow"] for i in range(3)]}, "directed cycle"),
    ],
)
def test_damaged_json(change, message):
    with pytest.raises(ValueError, match=message):
        CausalGraph.from_json(json.dumps(json.loads(STORED.read_text()) | change))


@pytest.mark.parametrize("text", ["", "[]", "null\n", "no such file", "[" * 10**5 + "\n"], ids=len)
def test_text_that_is_no_graph(text):
    for name in TEXT_FORMATS:
        with pytest.raises(ValueError):
            read(text, name)


@pytest.mark.parametrize(
    ("coding", "kinds"),
    [(coding, ("dag", "cpdag", "pdag")) for coding in ("pcalg-cpdag", "pgmpy", "gadjid")]
    + [(coding, ("pdag", "mag", "pag")) for coding in ("pcalg-pag", "causal-learn")]
    + [("pgmpy-ancestral", ("pdag", "mag", "pag"))],
)
@settings(max_examples=30)
@given(data=st.data())
def test_matrices_round_trip(coding, kinds, data):
    graph = data.draw(graphs(kinds))
    matrix = graph.to_matrix(coding)
    forms = [matrix, matrix.tolist()]
    if matrix.dtype != object:
        forms += [matrix.astype(float), sparse.csr_array(matrix)]
    for form in forms:
        assert CausalGraph.from_matrix(form, coding, kind=graph.kind, nodes=graph.nodes) == graph


def test_pcalg_codings_follow_its_manual():
    arrow = CausalGraph.from_edges([("a", "b")])
    assert arrow.to_matrix("pcalg-cpdag").tolist() == [[0, 0], [1, 0]]
    assert arrow.to_matrix("pcalg-pag").tolist() == [[0, 2], [3, 0]]
    np.testing.assert_array_equal(EVERY_EDGE.to_matrix("pcalg-pag"), EVERY_EDGE.to_marks())


def test_one_entry_makes_an_undirected_edge_for_gadjid():
    assert CausalGraph.from_matrix([[0, 0], [2, 0]], "gadjid").edges == ((0, 1, "---"),)


@pytest.mark.parametrize("coding", ["pcalg-cpdag", "pgmpy", "gadjid"])
def test_codings_without_circles_refuse_a_pag(coding):
    with pytest.raises(ValueError, match="cannot hold a PAG"):
        EVERY_EDGE.to_matrix(coding)


@pytest.mark.parametrize(
    ("matrix", "coding", "message"),
    [
        ([[0, 1], [0, 0]], "pcalg", "coding must be one of"),
        ([[0, 1], [0, 0]], "pcalg-pag", r"\[0, 1\] = 1 and \[1, 0\] = 0 are no edge"),
        ([[0, 0.5], [0, 0]], "pgmpy", "0.5"),
        ([[0, np.nan], [0, 0]], "pgmpy", "nan"),
        ([[1, 0], [0, 0]], "pgmpy", "to itself"),
        ([[0, 1, 0], [0, 0, 0]], "pgmpy", "square"),
        ([[0, 1], [0]], "pgmpy", "square"),
        (np.roll(np.eye(3), 1, axis=1), "pgmpy", "directed cycle"),
        (pd.DataFrame([[0, 0], [1, 0]], ["b", "a"], ["a", "b"]), "pgmpy", "same order"),
    ],
)
def test_bad_matrices(matrix, coding, message):
    with pytest.raises(ValueError, match=message):
        CausalGraph.from_matrix(matrix, coding)


@pytest.mark.parametrize(
    ("edges", "kind"),
    [
        ("a --> b", "dag"),
        ("a --- b", "cpdag"),
        ("a --> b\nb --- c", "pdag"),
        ("a <-> b", "mag"),
        ("a <-o b", "pag"),
    ],
)
def test_kind_is_inferred_from_the_marks(edges, kind):
    assert CausalGraph.from_tetrad(f"Graph Nodes:\na;b;c\nGraph Edges:\n{edges}").kind == kind


def test_plain_networkx_graphs():
    assert CausalGraph.from_networkx(DAG.to_dag()) == DAG
    arcs = nx.from_numpy_array(CPDAG.to_adjacency(), create_using=nx.DiGraph)
    assert CausalGraph.from_networkx(arcs) == renamed(CPDAG, range(5))
    assert CausalGraph.from_networkx(nx.path_graph(2)).edges == ((0, 1, "---"),)
    with pytest.raises(ValueError, match="which end is the source"):
        CausalGraph.from_networkx(DAG.to_networkx().to_undirected())
    with pytest.raises(TypeError, match="MultiDiGraph"):
        CausalGraph.from_networkx(nx.MultiDiGraph())
