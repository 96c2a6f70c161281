"""Chooses between the compiled search and the general one."""

import math
from collections.abc import Iterable, Sequence
from random import Random

from sklearn_rcd.algorithms._engine import Monitor
from sklearn_rcd.algorithms._refine._compiled_search import CompiledSearch, order_kernel
from sklearn_rcd.algorithms._refine._confirmation import confirmed
from sklearn_rcd.algorithms._refine._objective import Objective, ScoredParents
from sklearn_rcd.algorithms._refine._parent_choice import ParentChoice
from sklearn_rcd.algorithms._refine._refinement import refine
from sklearn_rcd.algorithms._refine._threads import SearchThreads


def best_dag(
    objective: Objective,
    parents: Sequence[Iterable[int]],
    n_restarts: int | None,
    rng: Random,
    monitor: Monitor,
    n_jobs: int | None = None,
) -> ScoredParents:
    """Improve a DAG that obeys the knowledge. Out of time, the best so far is returned.

    With `n_restarts` None, the compiled search restarts while that pays, and the general one never.
    """
    choice = ParentChoice(objective, parents, monitor)
    found = _search(objective, choice, parents, n_restarts, rng, n_jobs)
    found = confirmed(objective, found, monitor)
    if objective.max_parents is None or not math.isnan(found.cost):
        return found
    # Time ran out before any family was pruned, and the cap holds all the same.
    ranked = (
        sorted(given, key=lambda x: (not choice.is_required(x, node), x))
        for node, given in enumerate(found.parents)
    )
    return found._replace(parents=[frozenset(given[: objective.max_parents]) for given in ranked])


def _search(
    objective: Objective,
    choice: ParentChoice,
    parents: Sequence[Iterable[int]],
    n_restarts: int | None,
    rng: Random,
    n_jobs: int | None,
) -> ScoredParents:
    monitor = choice.monitor
    start = [choice.admissible(node, frozenset(given)) for node, given in enumerate(parents)]
    size = len(objective.columns)
    # The kernel knows nothing of redundant nodes, through which a required path may lead.
    are_apart = not any(start[size:]) and all(x < size for given in start for x in given)
    found = ScoredParents(start, math.nan, 0)
    if are_apart and order_kernel(objective.scores):
        with SearchThreads(monitor, n_jobs) as threads:
            search = CompiledSearch(objective, monitor, threads)
            found = search.run(start[:size], n_restarts, rng)
        found = found._replace(parents=found.parents + start[size:], is_compiled=True)
        if search.is_precise() or monitor.ran_out_of_time:
            return found
        # The scores' own fits may keep more digits than their covariance does.
        n_restarts = 0
    refined, cost = refine(choice, found.parents, n_restarts or 0, rng)
    return ScoredParents(refined, cost, found.n_scores + choice.n_scores, found.is_compiled)
