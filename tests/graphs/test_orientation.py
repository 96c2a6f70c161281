from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest
from graph_definitions import (
    ARROW,
    CIRCLE,
    TAIL,
    ancestors_of,
    common_marks,
    directed_part,
    ends,
    equivalent_graphs,
    is_ancestral,
    is_maximal,
    marks_of,
    parse,
    random_dag,
    random_mag,
    unshielded_triples,
    v_structures,
)

from sklearn_rcd import Knowledge
from sklearn_rcd.algorithms._orient import class_of_dag, orient_cpdag, orient_pag
from sklearn_rcd.algorithms._orient._knowledge import apply_to_skeleton
from sklearn_rcd.graphs._theory._equivalence import cpdag_of, pag_of
from sklearn_rcd.graphs._theory._extension import dag_of, mag_of
from sklearn_rcd.knowledge import resolve


def skeleton_of(marks):
    return [set(row) for row in marks]


def orient(truth, ancestral=False, selection_bias=False, colliders=None, **statements):
    """Orient the skeleton of `truth` with answers read from it."""
    truth = parse(truth) if isinstance(truth, str) else truth
    constraints = resolve(Knowledge(**statements), range(len(truth)), ancestral)
    colliders = v_structures(truth) if colliders is None else colliders
    if not ancestral:
        return orient_cpdag(skeleton_of(truth), colliders, constraints)

    def is_collider(path):
        return truth[path[-3]][path[-2]] == ARROW == truth[path[-1]][path[-2]]

    return orient_pag(
        skeleton_of(truth), colliders, is_collider, constraints, selection_bias=selection_bias
    )


def sample(rng, items, share):
    return [item for item in items if rng.random() < share]


def random_knowledge(rng, marks, selected=()):
    """Return true statements about a DAG or MAG. `selected` nodes may get no arrowhead."""
    dag, ancestors = directed_part(marks), ancestors_of(marks)
    pairs = list(permutations(dag, 2))
    order = [*selected, *(node for node in nx.topological_sort(dag) if node not in selected)]
    cuts = np.sort(rng.integers(len(selected), len(order) + 1, size=2))
    non_causes = [(a, b) for a, b in pairs if a not in ancestors[b] and a not in selected]
    return {
        "tiers": [sample(rng, tier, 0.5) for tier in np.split(order, cuts)],
        "required": sample(rng, dag.edges, 0.15),
        "forbidden": sample(rng, non_causes, 0.15),
        "nonadjacent": sample(rng, [(a, b) for a, b in pairs if b not in marks[a]], 0.1),
    }


def garbage(seed, size=None):
    """Return a skeleton with arbitrary colliders, and knowledge about an unrelated graph."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(4, 13))
    marks = marks_of(random_dag(rng, size, rng.uniform(0.2, 0.7)))
    colliders = sample(rng, unshielded_triples(marks), rng.choice([0, 0.01, 0.05, 0.2, 0.6]))
    rng.shuffle(colliders)
    statements = random_knowledge(rng, marks_of(random_dag(rng, size, 0.4)))
    return rng, skeleton_of(marks), colliders, Knowledge(**statements)


def assert_edges_obey(marks, constraints):
    dag = directed_part(marks)
    assert constraints.required <= set(dag.edges)
    assert not any(b in marks[a] for a, b in constraints.nonadjacent)
    assert all(marks[b][a] == ARROW for a, b, _ in ends(marks) if constraints.forbids(a, b))


def test_true_knowledge_gives_exactly_the_arrows_of_the_dags_that_obey_it():
    for seed in range(80):
        rng = np.random.default_rng(seed)
        dag = random_dag(rng, 5, 0.6)
        truth = marks_of(dag)
        statements = random_knowledge(rng, truth)
        constraints = resolve(Knowledge(**statements), range(5), False)
        members = [
            member
            for member in equivalent_graphs(truth)
            if not any(constraints.forbids(a, b) for a, b in directed_part(member).edges)
        ]
        scored = class_of_dag([list(dag.predecessors(node)) for node in dag], constraints)
        for result in (orient(truth, **statements), scored):
            assert result.marks == common_marks(members, TAIL)
            assert result.conflicts == []


@pytest.mark.parametrize("n_selection", [0, 2])
def test_true_knowledge_in_a_pag_loses_no_mark_and_adds_no_wrong_one(n_selection):
    for seed in range(200):
        dag, _, selection, mag = random_mag(seed, 8, 0.22, seed % 4, n_selection)
        selected = {a for node in selection for a in nx.ancestors(dag, node) if a < 8}
        statements = random_knowledge(np.random.default_rng(seed), mag, selected)
        plain = orient(mag, True, bool(selection))
        informed = orient(mag, True, bool(selection), **statements)
        assert plain.marks == pag_of(mag)
        assert informed.conflicts == []
        for i, j, mark in ends(informed.marks):
            assert mark == mag[i][j] or mark == CIRCLE == plain.marks[i][j]


def test_knowledge_that_says_nothing_new_changes_no_mark_of_a_pag():
    for seed in range(100):
        _, skeleton, colliders, _ = garbage(seed)
        skeleton.append(set())
        idle = resolve(Knowledge(nonadjacent=[(0, len(skeleton) - 1)]), range(len(skeleton)), True)
        plain = orient_pag(skeleton, colliders, all)
        assert orient_pag(skeleton, colliders, all, idle).marks == plain.marks


def test_any_colliders_give_a_true_cpdag_on_the_same_skeleton():
    for seed in range(400):
        _, skeleton, colliders, _ = garbage(seed)
        marks, reasons, _ = orient_cpdag(skeleton, colliders)
        assert skeleton_of(marks) == skeleton
        assert is_ancestral(dag_of(marks))
        assert cpdag_of(dag_of(marks)) == marks
        assert set(colliders[:1]) <= set(v_structures(marks))
        assert set(reasons) == {tuple(sorted(edge)) for edge in directed_part(marks).edges}


def test_any_knowledge_holds_in_a_pdag_that_has_an_extension():
    for seed in range(400):
        rng, skeleton, colliders, knowledge = garbage(seed)
        # Directions forbidden at will can leave an edge no way to point.
        extra = sample(rng, permutations(range(len(skeleton)), 2), 0.15)
        forbidden = [pair for pair in extra if pair not in knowledge.required]
        knowledge = Knowledge(knowledge.tiers, knowledge.required, forbidden, knowledge.nonadjacent)
        constraints = resolve(knowledge, range(len(skeleton)), False)
        adjusted, _ = apply_to_skeleton(skeleton, constraints)
        assert apply_to_skeleton(adjusted, constraints) == (adjusted, [])
        marks = orient_cpdag(adjusted, colliders, constraints).marks
        assert_edges_obey(marks, constraints)
        assert is_ancestral(dag_of(marks))
        assert v_structures(dag_of(marks)) == v_structures(marks)


@pytest.mark.parametrize("selection_bias", [False, True])
@pytest.mark.parametrize("with_knowledge", [False, True])
def test_any_answers_give_a_pag_that_has_a_mag(selection_bias, with_knowledge):
    for seed in range(200):
        rng, skeleton, colliders, knowledge = garbage(seed, 64 if seed < 2 else None)
        knowledge = knowledge if with_knowledge else Knowledge()
        constraints = resolve(knowledge, range(len(skeleton)), True)
        marks, reasons, _ = orient_pag(
            skeleton,
            colliders,
            lambda path, rng=rng: rng.random() < 0.5,
            constraints,
            selection_bias=selection_bias,
        )
        member = mag_of(marks)
        assert is_ancestral(marks)
        assert is_ancestral(member)
        assert is_maximal(member)
        if not constraints:
            assert skeleton_of(marks) == skeleton
            assert pag_of(member) == marks
        assert all(mark != CIRCLE for _, _, mark in ends(member))
        assert all(member[i][j] == ARROW for i, j, mark in ends(marks) if mark == ARROW)
        assert set(directed_part(marks).edges) <= set(directed_part(member).edges)
        assert set(reasons) == {(min(i, j), max(i, j)) for i, j, m in ends(marks) if m != CIRCLE}
        assert_edges_obey(marks, constraints)
        for b, ancestors in enumerate(ancestors_of(marks)):
            for a in ancestors - {b}:
                assert (a, b) not in constraints.forbidden
                assert not constraints.tier[a] > constraints.tier[b] >= 0


def test_results_do_not_depend_on_how_the_sets_were_built():
    for seed in range(10):
        _, skeleton, colliders, _ = garbage(seed, 20)
        backward = [sorted(row, reverse=True) for row in skeleton]
        assert orient_cpdag(backward, colliders) == orient_cpdag(skeleton, colliders)
        assert orient_pag(backward, colliders, all) == orient_pag(skeleton, colliders, all)


def test_the_surer_of_two_contradictory_colliders_wins():
    chain = "0 --- 1, 1 --- 2, 2 --- 3"
    first, second = (0, 1, 2), (1, 2, 3)
    assert orient(chain, colliders=[first, second]).marks == parse("0 --> 1, 1 <-- 2, 2 --- 3")
    assert orient(chain, colliders=[second, first]).marks == parse("0 --- 1, 1 --> 2, 2 <-- 3")


def test_a_chordless_cycle_gets_one_collider_and_no_other_arrow():
    result = orient(", ".join(f"{node} --- {(node + 1) % 7}" for node in range(7)))
    assert len(v_structures(result.marks)) == 1
    assert list(result.reasons.values()) == ["consistency"] * 2


def test_reasons_name_the_step_that_directed_each_edge():
    truth = "0 --> 2, 1 --> 2, 2 --> 3, 4 --> 5"
    assert orient(truth, required=[(4, 5)]).reasons == {
        (0, 2): "collider",
        (1, 2): "collider",
        (2, 3): "Meek R1",
        (4, 5): "knowledge",
    }
    assert orient(truth, True).reasons[2, 3] == "Zhang R1"
    assert class_of_dag([[], [], [0, 1]]).reasons == {(0, 2): "score", (1, 2): "score"}


@pytest.mark.parametrize(
    ("truth", "statements", "cpdag", "pag", "conflicts"),
    [
        (
            "0 --> 2, 1 --> 2",
            {"required": [(0, 1)]},
            "0 --> 2, 1 --> 2, 0 --> 1",
            "0 o-> 2, 1 o-> 2, 0 --> 1",
            [("required", 0, 1)],
        ),
        (
            "0 --> 1, 1 --> 2, 0 --> 2",
            {"nonadjacent": [(2, 0)]},
            "0 --- 1, 1 --- 2",
            "0 o-o 1, 1 o-o 2",
            [("nonadjacent", 0, 2)],
        ),
        (
            "0 --> 2, 1 --> 2",
            {"nonadjacent": [(0, 2)]},
            "1 --- 2",
            "1 o-o 2",
            [("nonadjacent", 0, 2)],
        ),
        ("0 --> 1", {"forbidden": [(1, 0)]}, "0 --> 1", "0 o-> 1", []),
        ("0 --> 1", {"tiers": [[1], [0]]}, "0 <-- 1", "0 <-o 1", []),
        (
            "0 --> 2, 1 --> 2",
            {"required": [(2, 0)]},
            "2 --> 0, 1 --- 2",
            "2 --> 0, 1 o-o 2",
            [("required", 2, 0)],
        ),
        (
            "0 --> 2, 1 --> 2, 2 --> 3",
            {"tiers": [[3], [2]]},
            "0 --> 2, 1 --> 2, 2 <-- 3",
            "0 o-> 2, 1 o-> 2, 2 <-o 3",
            [("tiers", 2, 3)],
        ),
    ],
)
def test_knowledge_holds_and_disputes_are_listed(truth, statements, cpdag, pag, conflicts):
    for ancestral, expected in ((False, cpdag), (True, pag)):
        result = orient(truth, ancestral, **statements)
        assert result.marks == parse(expected)
        assert result.conflicts == conflicts


@pytest.mark.parametrize(
    "statements", [{"forbidden": [(0, 1), (1, 0)]}, {"tiers": [[0, 1]], "forbid_within": [0]}]
)
def test_forbidding_both_directions_leaves_only_confounding(statements):
    assert orient("0 --> 1", **statements).marks == [{}, {}]
    assert orient("0 --> 1", True, **statements).marks == parse("0 <-> 1")


def test_an_edge_that_knowledge_would_turn_into_a_cycle_is_dropped():
    result = orient("0 --> 1, 1 --> 2, 0 --> 2", required=[(0, 1), (1, 2)], forbidden=[(0, 2)])
    assert result.marks == parse("0 --> 1, 1 --> 2")
    assert result.conflicts == [("forbidden", 0, 2)]


def test_a_forbidden_ancestor_at_a_distance_weakens_a_tail_and_is_listed():
    result = orient("0 --> 2, 1 --> 2, 2 --> 3, 3 --> 4", True, forbidden=[(2, 4)])
    assert result.marks == parse("0 o-> 2, 1 o-> 2, 2 --> 3, 3 o-> 4")
    assert result.conflicts == [("forbidden", 2, 4)]


def test_deep_graphs_and_hubs_need_no_recursion():
    band = [[parent for parent in (node - 1, node - 3) if parent >= 0] for node in range(3000)]
    band.append(list(range(0, 3000, 30)))
    dag = nx.DiGraph(dict(enumerate(band))).reverse()
    truth = marks_of(dag)
    colliders = [(x, m, y) for m, row in enumerate(band) for x, y in combinations(row, 2)]
    assert orient(truth, colliders=colliders).marks == class_of_dag(band).marks
    pag = orient(truth, True, colliders=colliders).marks
    assert all(mark in (CIRCLE, truth[i][j]) for i, j, mark in ends(pag))
    assert directed_part(pag).number_of_edges() > 0.99 * dag.number_of_edges()
