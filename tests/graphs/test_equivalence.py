import networkx as nx
import pytest
from graph_definitions import (
    CIRCLE,
    TAIL,
    common_marks,
    directed_part,
    ends,
    equivalent_graphs,
    marks_of,
    parse,
    random_dag,
    random_mag,
)

from sklearn_rcd import CausalGraph
from sklearn_rcd.graphs import dag_to_cpdag, dag_to_pag
from sklearn_rcd.graphs._theory._equivalence import pag_of
from sklearn_rcd.graphs._theory._extension import mag_of
from sklearn_rcd.graphs._theory._meek import Pdag, rule_1, rule_2, rule_3, rule_4


def test_a_cpdag_has_the_arrows_common_to_the_class():
    for seed in range(60):
        dag = random_dag(seed, 5, 0.55)
        members = equivalent_graphs(marks_of(dag))
        cpdag = dag_to_cpdag(dag)
        assert cpdag._marks == common_marks(members, TAIL)
        assert marks_of(cpdag.to_dag()) in members


@pytest.mark.parametrize("n_selection", [0, 1, 2])
def test_a_pag_has_the_marks_common_to_the_class(n_selection):
    mags = [random_mag(seed, 5, 0.25, seed % 4, n_selection)[-1] for seed in range(60)]
    small = [mag for mag in mags if len(ends(mag)) <= 12]
    assert len(small) >= 20
    for mag in small:
        members = equivalent_graphs(mag, hidden=True, selection=n_selection > 0)
        assert pag_of(mag) == common_marks(members, CIRCLE)
        assert mag_of(pag_of(mag)) in members


def test_the_member_of_a_larger_pag_has_that_pag():
    for seed in range(100):
        pag = pag_of(random_mag(seed, 11, 0.2, seed % 5, seed % 3)[-1])
        assert pag_of(mag_of(pag)) == pag


def is_tail_forced(pag, a, b):
    """Tell, by enumeration, whether a chordless cycle of `pag` leaves the edge a tail at `a`."""
    for cycle in nx.chordless_cycles(nx.Graph([edge[:2] for edge in pag.edges])):
        if a in cycle and b in cycle:
            members = equivalent_graphs(pag.subgraph(cycle).to_mag()._marks, hidden=True)
            if common_marks(members, CIRCLE)[cycle.index(b)][cycle.index(a)] == TAIL:
                return True
    return False


@pytest.mark.parametrize(("number", "n_missed"), [(1, 3), (2, 0), (3, 0), (4, 2), (5, 0)])
def test_published_pags_match_but_for_tails_they_provably_miss(reference_data, number, n_missed):
    def read(name, kind):
        lines = (reference_data / "pag" / f"{name}{number}.txt").read_text().splitlines()
        edges = [line.split()[1:4] for line in lines[4:] if line.strip()]
        return CausalGraph.from_edges([(a, b, s) for a, s, b in edges], kind, lines[1].split(";"))

    dag, pag = read("True-Graph", "dag"), read("PAG", "pag")
    # Two of the files leave circles where Zhang's R9 sets a tail.
    missed = [(a, b) for a, b, symbol in pag.edges if symbol == "o->" and is_tail_forced(pag, a, b)]
    assert len(missed) == n_missed
    completed = [(a, b, "-->" if (a, b) in missed else symbol) for a, b, symbol in pag.edges]
    ours = dag_to_pag(dag, set(dag.nodes) - set(pag.nodes)).subgraph(pag.nodes)
    assert ours == CausalGraph.from_edges(completed, "pag", pag.nodes)


@pytest.mark.parametrize(
    ("rule", "premise", "spoiler"),
    [
        (rule_1, "2 --> 0", "2 --- 1"),
        (rule_2, "0 --> 2, 2 --> 1", "0 <-- 2"),
        (rule_3, "0 --- 2, 0 --- 3, 2 --> 1, 3 --> 1", "2 --- 3"),
        (rule_4, "0 --- 2, 0 --- 3, 3 --> 2, 2 --> 1", "3 --- 1"),
    ],
)
def test_each_meek_rule_fires_on_its_premise_only(rule, premise, spoiler):
    def build(text):
        marks = parse(f"0 --- 1, {text}")
        graph = Pdag(marks)
        for tail, head in directed_part(marks).edges:
            graph.orient(tail, head, "given")
        return graph

    assert not rule(build(f"{premise}, {spoiler}"), 0, 1)
    graph = build(premise)
    assert rule(graph, 0, 1)
    assert not rule(graph, 1, 0)
    graph.close()
    assert graph.reasons[0, 1] == f"Meek R{rule.__name__[-1]}"
