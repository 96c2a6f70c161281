"""Local search over causal orders."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from random import Random

from sklearn_rcd.algorithms._local_scores import TIE, LocalScores
from sklearn_rcd.algorithms._monitor import OutOfTime
from sklearn_rcd.algorithms._scored_dag import ScoredDag

_SLACK = 3.0
_STEPS = 12


def refine(
    scores: LocalScores, parents: Sequence[Iterable[int]], n_restarts: int, rng: Random
) -> tuple[list[frozenset[int]], float]:
    start = [scores.admissible(node, frozenset(given)) for node, given in enumerate(parents)]
    try:
        dag = ScoredDag(scores, start)
    except OutOfTime:
        return start, math.nan
    nodes = range(len(start))
    with suppress(OutOfTime):
        for node in nodes:
            dag.reselect(node)
        descend(dag, nodes, rng)
        for _ in range(n_restarts):
            for node in rng.sample(nodes, len(nodes) // 4):
                kick(dag, node, rng)
    return [f.parents for f in dag.families], math.fsum(f.cost for f in dag.families)


def kick(dag: ScoredDag, node: int, rng: Random) -> None:
    dag.journal.clear()
    try:
        for _ in range(4):
            if not (around := sorted(dag.neighbours(node))):
                break
            other = rng.choice(around)
            edge = (node, other) if other in dag.children[node] else (other, node)
            if swap := dag.plan_swap(*edge):
                dag.swap(swap)
            node = rng.choice(edge)
        descend(dag, sorted(dag.touched_since(0)), rng)
    finally:
        if dag.change_since(0) > 0:
            dag.undo(0)


def descend(dag: ScoredDag, nodes: Iterable[int], rng: Random) -> None:
    queue = deque(nodes)
    queued = set(queue)
    while queue:
        dag.scores.monitor.check_time()
        node = queue.popleft()
        queued.remove(node)
        mark = len(dag.journal)
        dag.reselect(node)
        for is_rising in rng.sample([False, True], 2):
            walk(dag, node, is_rising, rng)
        if dag.change_since(mark) < -TIE:
            fresh = sorted(dag.touched_since(mark) - queued)
            queue += fresh
            queued.update(fresh)


def walk(dag: ScoredDag, node: int, is_rising: bool, rng: Random) -> None:
    slack = _SLACK * sum(dag.scores.penalty)
    total = best = 0.0
    mark = len(dag.journal)
    try:
        for _ in range(_STEPS):
            if is_rising:
                edges = [(x, node) for x in sorted(dag.families[node].parents)]
            else:
                edges = [(node, x) for x in sorted(dag.children[node])]
            rng.shuffle(edges)
            swaps = [swap for edge in edges if (swap := dag.plan_swap(*edge))]
            if not swaps:
                break
            swap = min(swaps, key=lambda swap: round(swap.change / TIE))
            total += swap.change
            if total > best + slack:
                break
            dag.swap(swap)
            if total < best - TIE or (total < best + TIE / 100 and rng.random() < 0.5):
                best, mark = min(best, total), len(dag.journal)
    finally:
        dag.undo(mark)
