"""Steers the compiled search among linear Gaussian DAGs with hidden nodes.

A hidden node pays once for each child and parent, where a graph over the observed nodes alone pays
for each pair of them. So the search sees confounding whose single edges are too weak to be kept.
It anneals from the best DAG. Each restart does so anew, and the best outcome wins.
"""

import math
from contextlib import suppress
from dataclasses import replace
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._typing import Floats
from sklearn_rcd.algorithms._engine import Monitor, OutOfTime
from sklearn_rcd.algorithms._refine import TIE, Objective, ScoredParents, SearchThreads, edge_rules

MAX_DISTRICT = 40
_PER_HIDDEN = 0.5
"""As a share of the penalty of an edge. It settles near ties in favour of nothing being hidden."""
_HEAT = 0.15
"""The first temperature, as such a share. It falls to zero shortly before the end."""
_COLD_FROM = 0.85
_SPARE_PARENTS = 16
_LEAST_VARIANCE, _ADDED_NOISE = 1e-11, 1e-5

_MIN_SWEEPS, _MAX_SWEEPS = 5, 40
_WORK_PER_NODE = 5 * 10**6
_MIN_WORK = 5 * 10**8
"""In about as many multiplications. Annealing is paced to fit, and automatic restarts fill it."""
_MAX_OVERRUN = 20
"""The fewest sweeps may take this many times that work. Then the search is cut."""
_MAX_AUTOMATIC_RESTARTS = 7
_BATCH = 16
_NOT_ADJACENT = 4
_KERNEL = f"{__package__}._latent_kernel"


class _Outcome(NamedTuple):
    parents: list[frozenset[int]]
    cost: float
    n_scores: int
    work: int
    is_cut: bool


def search_hidden(
    objective: Objective,
    dag: list[frozenset[int]],
    n_restarts: int | None,
    rng: Random,
    monitor: Monitor,
    n_jobs: int | None,
) -> ScoredParents | None:
    """Return a DAG whose nodes past those of `dag` are hidden, or None if there is no kernel."""
    if (
        load_kernel(_KERNEL) is None
        or objective.blocks is None
        or objective.blocks.widths.max() > 1
    ):
        return None
    size = len(objective.columns)
    with SearchThreads(monitor, n_jobs) as threads:
        annealer = _Annealer(objective, dag[:size], threads)
        best = annealer.run(rng.getrandbits(64))
        n_scores = best.n_scores
        is_counted = n_restarts is not None
        if n_restarts is None:
            n_restarts = min(annealer.budget // (best.work + 1) - 1, _MAX_AUTOMATIC_RESTARTS)
        while n_restarts > 0 and not monitor.ran_out_of_time:
            seeds = [(rng.getrandbits(64),) for _ in range(min(n_restarts, _BATCH))]
            n_restarts -= len(seeds)
            monitor.advance(len(seeds) * is_counted)
            for outcome in threads.map(annealer.run, seeds):
                n_scores += outcome.n_scores
                if outcome.cost < best.cost - TIE:
                    best = outcome
    if best.is_cut:
        monitor.other_cuts.append(
            "hidden causes tie too many columns together to be fitted quickly (the limit is "
            f"{MAX_DISTRICT}), so some of them may show as edges between their effects; "
            "fit fewer of the columns that measure the same thing"
        )
    # The redundant nodes go between the searched and the hidden ones.
    shift = len(dag) - size
    parents = [frozenset(x + shift * (x >= size) for x in given) for given in best.parents]
    return ScoredParents(parents[:size] + dag[size:] + parents[size:], best.cost, n_scores, True)


class _Annealer:
    def __init__(
        self, objective: Objective, dag: list[frozenset[int]], threads: SearchThreads
    ) -> None:
        self._dag, self._check = dag, threads.check
        self._required = sorted(objective.constraints.required) if objective.constraints else []
        self.budget = max(_MIN_WORK, _WORK_PER_NODE * len(dag))
        per_parameter, per_size = objective.penalty
        # One price for all edges, that of a second parent, as hidden nodes blur whose they are.
        self._per_edge = per_parameter + per_size[2] - per_size[1]
        largest = max(map(len, dag))
        assert objective.blocks is not None
        self._arguments = (
            _clear_of_rounding(objective.blocks.covariance, dag),
            objective.scores.n_effective,
            self._per_edge,
            _PER_HIDDEN * self._per_edge,
            max(1, largest, min(largest + _SPARE_PARENTS, objective.most_fitted)),
            MAX_DISTRICT,
            _ancestral_rules(objective),
            threads.check,
        )

    def run(self, seed: int) -> _Outcome:
        model = load_kernel(f"{__package__}._likelihood_kernel").Model(*self._arguments)
        search = load_kernel(_KERNEL).LatentSearch(model, seed)
        try:
            self._check()
            for parent, child in self._required:
                search.add_parents(child, [parent])
            refused = [search.add_parents(x, sorted(given)) for x, given in enumerate(self._dag)]
            # Where knowledge says that neither end is the cause, something hidden is.
            for child, given in enumerate(refused):
                for parent in given:
                    search.add_hidden([parent, child])
        except OutOfTime:
            return _Outcome(self._dag, math.nan, model.n_scores, model.work, False)
        start, limit, n_sweeps = search.result(), _MAX_OVERRUN * self.budget, 0
        with suppress(OutOfTime):
            while model.work < limit:
                by_work = min(model.work / self.budget, n_sweeps / _MIN_SWEEPS)
                progress = max(by_work, n_sweeps / _MAX_SWEEPS)
                if progress >= 1:
                    break
                self._check()
                model.largest_refused = 0
                search.sweep(_HEAT * self._per_edge * max(0, 1 - progress / _COLD_FROM), limit)
                n_sweeps += 1
            search.fit(TIE, 100, True)
        parents, cost = search.result()
        # With nothing hidden, the search among DAGs has already done better, under its own penalty.
        is_plain = len(parents) == len(start[0]) == len(self._dag)
        if is_plain or not cost < start[1]:
            parents, cost = start
        is_cut = model.largest_refused > 0 or model.work >= limit
        return _Outcome(list(map(frozenset, parents)), cost, model.n_scores, model.work, is_cut)


def _clear_of_rounding(correlations: Floats, dag: list[frozenset[int]]) -> Floats:
    """Add a little noise to each column that is so nearly exact that rounding would decide."""
    scales = np.ones(len(dag))
    for node, given in enumerate(map(sorted, dag)):
        cross = correlations[given, node]
        fitted = cross @ np.linalg.lstsq(correlations[np.ix_(given, given)], cross)[0]
        if 1 - fitted < _LEAST_VARIANCE:
            scales[node] = math.sqrt(1 - _ADDED_NOISE)
    noisy = correlations * scales * scales[:, None]
    np.fill_diagonal(noisy, correlations.diagonal())
    return noisy


def _ancestral_rules(objective: Objective) -> NDArray[np.uint8] | None:
    if objective.constraints is None:
        return None
    size = len(objective.columns)
    rules = edge_rules(replace(objective.constraints, nonadjacent=frozenset()), size)
    for a, b in objective.constraints.nonadjacent:
        if b < size:
            rules[[a, b], [b, a]] |= _NOT_ADJACENT
    return rules
