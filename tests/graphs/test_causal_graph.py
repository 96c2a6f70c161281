import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from graph_definitions import ancestors_of, equivalent_graphs, random_mag
from scipy import sparse

from sklearn_rcd import CausalGraph
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.graphs import dag_to_cpdag, latent_projection, mag_to_pag

PAG_EDGES = (("a", "c", "o->"), ("b", "c", "o->"), ("c", "d", "-->"))
PAG_MARKS = [[0, 0, 2, 0], [0, 0, 2, 0], [1, 1, 0, 2], [0, 0, 3, 0]]


@pytest.fixture
def pag():
    return CausalGraph.from_edges(PAG_EDGES, "pag", list("abcd"))


def test_the_views_of_a_graph_agree(pag):
    assert (pag.kind, pag.nodes, pag.edges, pag.n_edges) == ("pag", tuple("abcd"), PAG_EDGES, 3)
    assert pag.to_marks().tolist() == PAG_MARKS
    assert pag.to_adjacency().tolist() == [[0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 0, 1], [0, 0, 0, 0]]
    assert pag.to_adjacency().dtype == np.int8
    assert str(pag) == "PAG with 4 nodes and 3 edges\na o-> c\nb o-> c\nc --> d"
    assert repr(pag) == "<CausalGraph: PAG with 4 nodes and 3 edges>"


@pytest.mark.parametrize("convert", [list, np.float32, np.object_, sparse.coo_matrix])
def test_marks_are_read_from_any_matrix(pag, convert):
    graph = CausalGraph.from_marks(convert(PAG_MARKS), kind="pag", nodes=np.array(list("abcd")))
    assert graph == pag
    assert hash(graph) == hash(pag)
    assert type(graph.nodes[0]) is str


@pytest.mark.parametrize("size", [0, 1, 3])
@pytest.mark.parametrize("kind", ["dag", "cpdag", "pdag", "mag", "pag"])
def test_graphs_without_edges_work(size, kind):
    graph = CausalGraph.from_marks(np.zeros((size, size)), kind)
    assert graph.nodes == tuple(range(size))
    assert graph.to_marks().shape == graph.to_adjacency().shape == (size, size)
    assert graph.to_mag().edges == ()


def test_edges_are_turned_to_point_right():
    graph = CausalGraph.from_edges([("a", "b", "<--"), ("c", "d", "<-o"), ("e", "f", "o--")], "pag")
    assert graph.edges == (("b", "a", "-->"), ("d", "c", "o->"), ("f", "e", "--o"))


def test_graphs_differ_by_kind_labels_or_marks(pag):
    dag = CausalGraph.from_edges([("a", "b")])
    others = [dag.to_mag(), dag.subgraph(["b", "a"]), CausalGraph.from_edges([("a", "c")]), pag, 0]
    assert all(dag != other for other in others)
    assert dag != CausalGraph.from_edges([("a", "b", "<--")])


def test_a_graph_cannot_be_changed(pag):
    pag.to_marks()[:] = 0
    pag.parents("d").clear()
    for name in ("kind", "edges", "other"):
        with pytest.raises(AttributeError, match="cannot be changed"):
            setattr(pag, name, None)
    with pytest.raises(AttributeError):
        del pag.edges
    assert pag.to_marks().tolist() == PAG_MARKS


def test_pickles_hold_no_cache_and_stay_readable(pag):
    before = pickle.dumps(pag)
    pag.markov_boundary("a")
    assert pickle.dumps(pag) == before
    assert pickle.loads(before) == copy.deepcopy(pag) == pag
    version_1 = (
        b"\x80\x02csklearn_rcd.graphs._graph\nCausalGraph\n)\x81(Vversion\nK\x01Vkind\nVdag\n"
        b"Vnodes\n(Va\nVb\ntVedges\n((K\x00K\x01K\x03K\x02tldb."
    )
    assert pickle.loads(version_1) == CausalGraph.from_edges([("a", "b")])
    with pytest.raises(ValueError, match="newer"):
        pickle.loads(version_1.replace(b"version\nK\x01", b"version\nK\x03"))


def test_queries_take_names_or_positions(pag):
    assert pag.parents("d") == pag.parents(3) == ["c"]
    assert pag.parents("c") == []
    assert pag.children("c") == ["d"]
    assert pag.neighbours("c") == ["a", "b", "d"]
    assert pag.possible_ancestors("d") == ["a", "b", "c"]
    assert pag.markov_boundary("a") == ["b", "c"]
    assert pag.is_separated("a", "d", "c")
    assert not pag.is_separated(0, 1, np.array([3]))
    assert pag.subgraph(["d", 2]).to_marks().tolist() == [[0, 3], [2, 0]]


def test_an_integer_is_a_position_even_among_integer_labels():
    graph = CausalGraph.from_edges([(1, 0)])
    assert graph.children(0) == graph.children("1") == [0]


def test_possible_ancestors_are_the_ancestors_in_some_member():
    for seed in range(15):
        dag, latent, _, mag = random_mag(seed, 4, 0.4, seed % 3)
        pag = mag_to_pag(latent_projection(dag, latent))
        in_members = [ancestors_of(member) for member in equivalent_graphs(mag, hidden=True)]
        for node in range(4):
            expected = set().union(*(ancestors[node] for ancestors in in_members)) - {node}
            assert pag.possible_ancestors(node) == sorted(expected)


def test_a_dag_of_the_class_keeps_labels_and_isolated_nodes():
    cpdag = CausalGraph.from_edges([("a", "c", "---"), ("b", "c", "---")], "cpdag", list("abcd"))
    assert list(cpdag.to_dag()) == list("abcd")
    assert dag_to_cpdag(cpdag.to_dag()) == cpdag
    assert cpdag.subgraph(["a", "c"]).kind == "pdag"


def test_a_pag_gives_a_mag_and_refuses_a_dag(pag):
    assert mag_to_pag(pag.to_mag()) == pag
    for graph in (pag, pag.to_mag()):
        with pytest.raises(ValueError, match=r"hidden causes.*to_mag"):
            graph.to_dag()


def test_a_pdag_without_an_extension_warns():
    square = CausalGraph.from_edges([(i, (i + 1) % 4, "---") for i in range(4)], "pdag")
    with pytest.warns(AssumptionWarning, match="more colliders"):
        assert nx.is_directed_acyclic_graph(square.to_dag())


def test_a_large_graph_stays_sparse():
    chain = dag_to_cpdag(nx.path_graph(20_000, nx.DiGraph))
    assert chain.is_separated(0, 19_999, [7])
    assert len(pickle.dumps(chain)) < 30 * 20_000


@pytest.mark.parametrize(
    ("marks", "options", "message"),
    [
        ([[0, 1, 0]], {}, r"shape \(1, 3\)"),
        ([[0, 1], [1]], {}, "differ in length"),
        ([[0, 2], [-1, 0]], {}, r"marks\[1, 0\] is -1"),
        ([[0, np.nan], [3, 0]], {}, "is nan"),
        ([[0, 2.5], [3, 0]], {}, "is 2.5"),
        ([["0", "2"], ["3", "0"]], {}, "is '0'"),
        ([[0, 1], [0, 0]], {}, "one end only"),
        ([[2, 0], [0, 0]], {}, "to itself"),
        ([[0]], {"kind": "DAG"}, "kind must be one of"),
        ([[0]], {"nodes": ["a", "b"]}, "2 labels"),
        ([[0]], {"nodes": "a"}, "one label per node"),
        ([[0]], {"nodes": [["a"]]}, "hashable"),
        ([[0, 0], [0, 0]], {"nodes": ["a", "a"]}, "repeats 'a'"),
    ],
)
def test_bad_matrices_are_refused(marks, options, message):
    with pytest.raises(ValueError, match=message):
        CausalGraph.from_marks(marks, **{"kind": "dag", **options})


@pytest.mark.parametrize(
    ("kind", "edges", "message"),
    [
        ("dag", "a --- b", "DAG cannot have the edge 'a' --- 'b'"),
        ("cpdag", "a <-> b", "Kinds that can: 'mag', 'pag'"),
        ("mag", "a o-> b", "cannot have the edge"),
        ("pdag", "a --> b, b --> c, c --> a", "directed cycle 'a' --> 'b' --> 'c' --> 'a'"),
        ("pag", "a --> b, b --> c, c <-> a", "almost directed cycle 'a' --> 'b' --> 'c' <-> 'a'"),
        ("mag", "a --> b, b --- c", "points at 'b'"),
        ("cpdag", "a --> b", "kind='pdag'"),
        ("cpdag", "a --> c, b --> c, c --- d", "not the CPDAG"),
        ("cpdag", "a --- b, b --- c, c --- d, d --- a", "not the CPDAG"),
        ("pag", "a --> b, b --> a", "at most one edge"),
        ("dag", "a -> b", "Each edge must be"),
        ("dag", "a --> z", "names 'z'"),
    ],
)
def test_edges_that_do_not_fit_the_kind_are_named(kind, edges, message):
    triples = [(a, b, symbol) for a, symbol, b in map(str.split, edges.split(","))]
    with pytest.raises(ValueError, match=message):
        CausalGraph.from_edges(triples, kind, list("abcd"))


def test_the_constructor_points_to_the_builders():
    with pytest.raises(TypeError, match="from_edges"):
        CausalGraph([("a", "b")])


def test_rename_changes_only_the_labels(pag):
    assert pag.rename(np.array(list("wxyz"))) == CausalGraph.from_marks(PAG_MARKS, "pag", [*"wxyz"])
    assert pag.rename({"a": "b", 1: "a"}) == CausalGraph.from_marks(PAG_MARKS, "pag", [*"bacd"])
    assert pag.edges == PAG_EDGES


@pytest.mark.parametrize(
    ("labels", "message"),
    [(["a", "b"], "2 labels"), ({"a": "b"}, "repeats 'b'"), ({"z": "y"}, "'z'")],
)
def test_rename_refuses_labels_that_do_not_fit(pag, labels, message):
    with pytest.raises(ValueError, match=message):
        pag.rename(labels)
