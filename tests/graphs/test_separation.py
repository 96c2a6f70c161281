from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from graph_definitions import (
    marks_of,
    parse,
    queries,
    random_dag,
    random_mag,
    separated,
    separations,
    subsets,
)

from sklearn_rcd import CausalGraph, graphs
from sklearn_rcd.graphs._theory import _separation
from sklearn_rcd.graphs._theory._acyclic import AcyclicGraph
from sklearn_rcd.graphs._theory._ancestral import inseparable_pairs
from sklearn_rcd.graphs._theory._extension import factorisation, topological_order

NOT_MAXIMAL = parse("0 <-> 1, 1 <-> 2, 2 <-> 3, 1 --> 3, 2 --> 0")


@pytest.fixture(scope="module")
def projections():
    return [random_mag(seed, 6, 0.3, seed % 4, seed % 3) for seed in range(60)]


@pytest.fixture(scope="module")
def mags(projections):
    return [mag for *_, mag in projections]


def as_mag(marks):
    return CausalGraph._from_sparse(marks, "mag")


def test_separation_in_dags_agrees_with_networkx():
    for seed in range(20):
        dag = random_dag(seed, 6, 0.4)
        cpdag = graphs.dag_to_cpdag(dag)
        for x, y, z in queries(range(6)):
            assert graphs.is_m_separated(cpdag, x, y, z) == nx.is_d_separator(dag, x, y, z)


def test_separation_in_mags_agrees_with_the_definition(mags):
    for mag in mags:
        found = [_separation.is_separated(mag, *query) for query in queries(range(6))]
        assert found == separations(mag)


def test_projection_is_the_mag_of_the_definition(projections):
    for dag, latent, selection, mag in projections:
        assert graphs.latent_projection(dag, latent, selection) == as_mag(mag)


def test_projection_keeps_the_separations_given_the_selection(projections):
    for dag, latent, selection, _ in projections[:15]:
        pag = graphs.dag_to_pag(dag, latent, selection)
        for x, y, z in queries(range(6)):
            assert pag.is_separated(x, y, z) == nx.is_d_separator(dag, x, y, {*z, *selection})


def test_projecting_in_two_steps_is_projecting_once(projections):
    for dag, latent, selection, mag in projections:
        at_once = graphs.latent_projection(dag, [2, *latent], [4, *selection])
        assert graphs.latent_projection(as_mag(mag), [2], [4]) == at_once


def test_separators_are_minimal_and_found_for_every_non_adjacent_pair(mags):
    for mag in mags:
        for x, y in combinations(range(6), 2):
            separator = graphs.find_separator(as_mag(mag), x, y)
            assert (separator is None) == (y in mag[x])
            if separator is not None:
                assert [z for z in subsets(separator) if separated(mag, x, y, z)] == [separator]


def test_an_inducing_path_leaves_no_separator(mags):
    assert _separation.minimal_separator(NOT_MAXIMAL, 0, 3) is None
    assert not any(list(inseparable_pairs(mag)) for mag in mags)
    with pytest.raises(ValueError, match="not maximal: no set separates 0 and 3"):
        graphs.mag_to_pag(as_mag(NOT_MAXIMAL))


def test_markov_boundaries_are_the_dependences_given_the_rest(mags):
    nodes = set(range(6))
    for mag in mags:
        expected = [
            {y for y in nodes - {x} if not separated(mag, x, y, nodes - {x, y})} for x in range(6)
        ]
        assert _separation.markov_boundaries(mag) == expected
        pag = graphs.mag_to_pag(as_mag(mag))
        assert [set(pag.markov_boundary(x)) for x in range(6)] == expected


def test_removability_agrees_with_the_definition(mags):
    verdicts = []
    for marks in [*mags, *(marks_of(random_dag(seed, 6, 0.55)) for seed in range(30))]:
        pag = graphs.mag_to_pag(as_mag(marks))
        for x in range(6):
            rest = [node for node in range(6) if node != x]
            without = [
                {j: m for j, m in row.items() if x not in (i, j)} for i, row in enumerate(marks)
            ]
            verdicts.append(separations(marks, rest) == separations(without, rest))
            assert graphs.is_removable(as_mag(marks), x) == verdicts[-1]
            assert graphs.is_removable(pag, x) == verdicts[-1]
    assert 0.2 < np.mean(verdicts) < 0.8


def test_an_r_order_is_one_whose_every_tail_is_its_own_projection(mags):
    rng, verdicts = np.random.default_rng(0), set()
    for mag in map(as_mag, mags):
        order = rng.permutation(6).tolist()
        expected = all(
            graphs.latent_projection(mag, order[:k]) == mag.subgraph(sorted(order[k:]))
            for k in range(6)
        )
        assert graphs.is_r_order(mag, order) == expected
        verdicts.add(expected)
    assert verdicts == {True, False}


def test_the_factorisation_of_a_dag_is_its_parents():
    dag = random_dag(0, 30, 0.2)
    assert factorisation(marks_of(dag)) == [sorted(dag.predecessors(node)) for node in dag]
    assert topological_order(marks_of(dag)) == list(nx.lexicographical_topological_sort(dag))


def test_the_factorisation_of_a_mag_claims_only_true_independences(mags):
    for mag in [*mags, parse("0 --- 1, 1 --- 2, 2 --- 3, 3 --- 4, 4 --- 0, 4 --> 5")]:
        dag = nx.DiGraph(dict(enumerate(factorisation(mag)))).reverse()
        assert nx.is_directed_acyclic_graph(dag)
        for claimed, true in zip(separations(marks_of(dag)), separations(mag), strict=True):
            assert true or not claimed


def test_the_factorisation_gives_a_node_its_district_and_no_more():
    mag = parse("0 --> 1, 1 <-> 2, 2 <-> 3, 3 --> 4")
    assert factorisation(mag) == [[], [0], [0, 1], [0, 1, 2], [3]]


def test_a_cycle_has_no_topological_order():
    with pytest.raises(ValueError, match="cycle"):
        topological_order(parse("0 --> 1, 1 --> 2, 2 --> 0"))


def test_only_arrows_that_close_a_cycle_are_refused():
    for seed in range(30):
        graph, reference = AcyclicGraph(25), nx.empty_graph(25, nx.DiGraph)
        for a, b in np.random.default_rng(seed).integers(25, size=(120, 2)).tolist():
            if a != b:
                is_safe = not nx.has_path(reference, b, a)
                assert graph.add(a, b) == is_safe
                reference.add_edges_from([(a, b)] * is_safe)
        order = graph.order()
        assert all(order.index(a) < order.index(b) for a, b in reference.edges)


def test_cycles_are_still_found_when_levels_run_out_of_precision():
    graph, sink = AcyclicGraph(202), 201
    for node in range(1, 201):
        graph.add(node, sink)
    graph.add(0, 1)
    assert all(graph.add(node, node + 1) for node in range(1, 200))
    assert graph.order() == list(range(202))
    assert not graph.add(200, 0)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (graphs.is_m_separated, ("a", "a"), "different nodes"),
        (graphs.is_m_separated, ("a", "c", ["c"]), "neither x nor y, but holds 'c'"),
        (graphs.find_separator, ("a", "nope"), "unknown column 'nope'"),
        (graphs.latent_projection, (["b"], [1]), "both hold 'b'"),
        (graphs.is_removable, (3,), "position 3"),
        (graphs.is_r_order, (["a", "b"],), "lacks 'c'"),
        (graphs.is_r_order, (["a", "b", "c", "a"],), "repeats"),
    ],
)
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(nx.DiGraph([("a", "b"), ("b", "c")]), *arguments)


@pytest.mark.parametrize(
    "function",
    [graphs.dag_to_cpdag, graphs.dag_to_pag, graphs.mag_to_pag, graphs.latent_projection],
)
def test_graphs_of_the_wrong_kind_are_refused(function):
    with pytest.raises(ValueError, match=f"{function.__name__} needs a DAG"):
        function(CausalGraph.from_edges([("a", "b", "o-o")], "pag"))
    with pytest.raises(ValueError, match="directed cycle"):
        function(nx.cycle_graph(3, nx.DiGraph))
    with pytest.raises(TypeError, match="got ndarray"):
        function(np.eye(2))
