"""Scripted answers under which each of the judge's heuristics decides the graph."""

import math
from types import SimpleNamespace

from graph_definitions import parse

from sklearn_rcd.algorithms import (
    ColliderJudge,
    Monitor,
    OutOfTime,
    Skeleton,
    orient_cpdag,
    orient_pag,
)
from sklearn_rcd.algorithms._recursive._skeleton import Separators

CHAIN = "0 --- 1, 1 --- 2"
COLLIDER = parse("0 --> 1, 1 <-- 2")


def judge(edges, pvalues, separators=(), order=None, otherwise=1e-9):
    """`pvalues` has the keys (x, y, *given), and `separators` the sets that the search found."""

    def ask(kind, rows):
        if pvalues is None:
            raise OutOfTime
        return [math.log(p) if (p := pvalues.get(row, otherwise)) else -math.inf for row in rows]

    neighbours = [set(row) for row in parse(edges)]
    skeleton = Skeleton(neighbours, Separators())
    for node in order or range(len(neighbours)):
        skeleton.rank[node] = len(skeleton.rank)
        skeleton.last_boundary[node] = dict(separators).get(node, ())
    tester = SimpleNamespace(
        ask=ask, log_alpha=math.log(0.01), n_nodes=len(neighbours), monitor=Monitor()
    )
    return neighbours, ColliderJudge(tester, skeleton)


def cpdag(*arguments, **options):
    neighbours, scripted = judge(*arguments, **options)
    return orient_cpdag(neighbours, scripted.unshielded_colliders()).marks


def test_the_surer_collider_is_applied_first():
    edges = "0 --- 1, 1 --- 2, 2 --- 3"
    both = {(0, 2): 0.5, (1, 3): 0.5}
    assert cpdag(edges, both | {(1, 3, 2): 1e-3}) == parse("0 --> 1, 1 <-- 2, 2 --- 3")
    assert cpdag(edges, both | {(0, 2, 1): 1e-3}) == parse("0 --- 1, 1 --> 2, 2 <-- 3")


def test_an_unclear_collider_gets_a_second_look():
    edges = f"{CHAIN}, 0 --- 3"
    both_separate = {(0, 2): 0.2, (0, 2, 1): 0.1}
    neither_does = {(0, 2): 1e-3, (0, 2, 1): 1e-4}
    for first_look in (both_separate, neither_does):
        assert cpdag(edges, first_look) == parse("0 --> 1, 1 <-- 2, 0 --- 3")
        assert cpdag(edges, first_look | {(0, 2, 1, 3): 0.9}) == parse(edges)


def test_a_clear_collider_gets_none():
    marks = cpdag(f"{CHAIN}, 0 --- 3", {(0, 2): 0.2, (0, 2, 1, 3): 0.9})
    assert marks == parse("0 --> 1, 1 <-- 2, 0 --- 3")


def test_the_second_look_keeps_what_the_first_saw():
    edges = f"{CHAIN}, 3 --- 4"
    pvalues = {(0, 2, 3): 0.9, (0, 2, 1, 3): 0.1, (0, 2, 1): 0.5}
    assert cpdag(edges, pvalues, {0: (3,)}) == parse("0 --> 1, 1 <-- 2, 3 --- 4")


def test_the_second_look_tries_none_one_two_and_all_neighbours_of_either_end():
    edges = f"{CHAIN}, 2 --- 3, 2 --- 4, 2 --- 5"
    for given in [(), (4,), (3, 5), (3, 4, 5)]:
        _, scripted = judge(edges, {(0, 2, *given): 0.5}, {0: (3,)})
        assert scripted.unshielded_colliders() == [(0, 1, 2)]


def test_a_hub_offers_the_neighbours_that_were_removed_last():
    edges = ", ".join([CHAIN, *(f"0 --- {leaf}" for leaf in range(3, 10))])
    for order, expected in [(range(10), []), (range(9, -1, -1), [(0, 1, 2)])]:
        _, scripted = judge(edges, {(0, 2, 3): 0.5}, order=order)
        assert scripted.unshielded_colliders() == expected


def test_a_side_that_cannot_be_tested_is_no_evidence():
    assert cpdag(CHAIN, {(0, 2): 1e-3}, otherwise=0) == parse(CHAIN)
    assert cpdag(CHAIN, {(0, 2): 0.5}, otherwise=0) == COLLIDER


def test_out_of_time_the_separator_decides():
    assert cpdag(CHAIN, None, {0: (1,)}) == parse(CHAIN)
    assert cpdag(CHAIN, None) == COLLIDER


def test_a_discriminating_path_is_decided_by_its_ends():
    edges = "0 --- 1, 1 --- 2, 1 --- 3, 2 --- 3"
    for separator, expected in [
        ((1,), "0 o-> 1, 1 <-> 2, 1 --> 3, 2 <-> 3"),
        ((1, 2), "0 o-> 1, 1 <-o 2, 1 --> 3, 2 --> 3"),
    ]:
        neighbours, scripted = judge(edges, {(0, 3, *separator): 0.5}, {0: (1,)})
        assert orient_pag(neighbours, [(0, 1, 2)], scripted.is_collider).marks == parse(expected)
