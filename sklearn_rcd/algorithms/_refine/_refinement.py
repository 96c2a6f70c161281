"""Local search over causal orders, for the DAG of least cost under any scores.

A move is a walk: one node goes past its parents, or past its children, one swap at a time, and
stays at the best place it met. That is the reinsertion of BOSS (Andrews et al. 2023), with the warm
starts and the restarts of FLOP (Wienöbst et al. 2025). A walk along the paths that bypass an edge
reverses that edge, like a tuck in GRaSP (Lam et al. 2022).

A wrong order has to make up for its arrows with edges that close triangles. So that is where walks
are tried several times, and where most restarts begin.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Set
from contextlib import suppress
from random import Random

from sklearn_rcd.algorithms._engine import OutOfTime
from sklearn_rcd.algorithms._refine._objective import TIE
from sklearn_rcd.algorithms._refine._parent_choice import ParentChoice
from sklearn_rcd.algorithms._refine._scored_dag import ScoredDag

_MAX_STEPS = 20
_MAX_SETBACK = 5
"""A walk ends once it is behind its best place by the penalty of this many edges."""
_MAX_TUCKED = 8
_RETRIES = 4
"""How often a node in a triangle is tried again after its walks found nothing."""
_MAX_VISITS = 30
"""Per node and descent. Small gains never dry up on dense graphs, so after this many visits only a
gain worth an edge earns another."""
_RANDOM_SWAPS = 4
_PERTURBED_IN_TRIANGLES = 0.25
_PERTURBED_ELSEWHERE = 0.05
"""The share of such nodes at which one round of restarts begins."""
_PLATEAU = TIE / 100


def refine(
    scores: ParentChoice, start: list[frozenset[int]], n_restarts: int, rng: Random
) -> tuple[list[frozenset[int]], float]:
    """Improve a DAG that obeys the knowledge, and return its parents and its cost.

    Out of time, the best so far is returned; its cost is NaN if not even the first was scored.
    """
    try:
        dag = ScoredDag(scores, [scores.first_family(*family) for family in enumerate(start)])
    except OutOfTime:
        return start, math.nan
    search, nodes = _Search(dag, rng), range(len(start))
    with suppress(OutOfTime):
        for node in nodes:
            dag.grow(node)
        search.descend(nodes, _RETRIES)
        for _ in range(n_restarts):
            scores.monitor.advance()
            scores.monitor.check_time()
            for node in nodes:
                share = (
                    _PERTURBED_IN_TRIANGLES if dag.is_in_triangle(node) else _PERTURBED_ELSEWHERE
                )
                if rng.random() < share:
                    search.restart_at(node)
    return dag.parents, math.fsum(family.cost for family in dag.families)


class _Search:
    """The moves. Even when the deadline interrupts one, it leaves the DAG no worse."""

    def __init__(self, dag: ScoredDag, rng: Random) -> None:
        self._dag = dag
        self._rng = rng
        self._edge = dag.scores.penalty.of_first_edge
        self._max_setback = _MAX_SETBACK * self._edge

    def descend(self, nodes: Iterable[int], retries: int) -> None:
        """Visit `nodes`, and then those that a gain touched, until none is left."""
        dag, queue = self._dag, deque(nodes)
        queued = set(queue)
        visits: Counter[int] = Counter()
        failures: Counter[int] = Counter()
        while queue:
            dag.scores.monitor.check_time()
            node = queue.popleft()
            queued.remove(node)
            visits[node] += 1
            mark = len(dag.journal)
            self._visit(node)
            if (gain := -dag.change_since(mark)) > TIE:
                again = sorted(dag.touched_since(mark))
                for touched in again:
                    failures[touched] = 0
            else:
                failures[node] += 1
                may_retry = failures[node] <= retries and dag.scores.is_thorough
                again = [node] if may_retry and dag.is_in_triangle(node) else []
            most: float = _MAX_VISITS if dag.scores.is_thorough else 1
            most = math.inf if gain > self._edge + TIE else most
            again = [x for x in again if x not in queued and visits[x] < most]
            queue += again
            queued.update(again)

    def restart_at(self, node: int) -> None:
        """Perturb the order around `node` and descend from there. Keep the outcome if it gains."""
        dag, rng = self._dag, self._rng
        dag.journal.clear()
        try:
            for _ in range(_RANDOM_SWAPS):
                step = self._step(node, rng.random() < 0.5)
                if step and rng.random() < 0.5:
                    node = step[0]
            touched = sorted(dag.touched_since(0))
            rng.shuffle(touched)
            for other in touched:
                dag.grow(other)
            self.descend(touched, retries=0)
        finally:
            if not dag.change_since(0) < -TIE:
                dag.undo(0)

    def _visit(self, node: int) -> None:
        dag = self._dag
        dag.grow(node)
        is_rising = self._rng.random() < 0.5
        self._walk(node, is_rising)
        self._walk(node, not is_rising)
        for parent in sorted(dag.parents[node]) if dag.scores.is_thorough else ():
            current = dag.parents[node]
            if parent in current and not dag.children[parent].isdisjoint(current):
                bypass = dag.between(parent, node)
                if len(bypass) <= _MAX_TUCKED:
                    self._walk(parent, is_rising=False, among=bypass)
                    self._walk(node, is_rising=True, among=bypass)

    def _walk(self, node: int, is_rising: bool, among: Set[int] | None = None) -> None:
        """Move `node` to the best place on its way. An equal place wins half the time."""
        dag = self._dag
        total = best = 0.0
        mark = len(dag.journal)
        try:
            for _ in range(_MAX_STEPS):
                step = self._step(node, is_rising, among)
                if step is None:
                    break
                total += step[1]
                if total > best + self._max_setback:
                    break
                if total < best - TIE or (total < best + _PLATEAU and self._rng.random() < 0.5):
                    best, mark = min(best, total), len(dag.journal)
        finally:
            dag.undo(mark)

    def _step(
        self, node: int, is_rising: bool, among: Set[int] | None = None
    ) -> tuple[int, float] | None:
        """Swap `node` with a random parent, or child; return that one and the change in cost."""
        dag = self._dag
        ahead: Set[int] = dag.parents[node] if is_rising else dag.children[node]
        options = sorted(ahead if among is None else ahead & among)
        while options:
            other = options.pop(int(self._rng.random() * len(options)))
            change = dag.swap(other, node) if is_rising else dag.swap(node, other)
            if change is not None:
                return other, change
        return None
