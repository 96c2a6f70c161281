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
from sklearn_rcd._scores import Blocks
from sklearn_rcd._typing import Floats
from sklearn_rcd.algorithms._engine import Monitor, OutOfTime
from sklearn_rcd.algorithms._latent._nodes import Nodes
from sklearn_rcd.algorithms._orient import class_of_dag
from sklearn_rcd.algorithms._refine import (
    REQUIRED,
    TIE,
    Objective,
    ScoredParents,
    SearchThreads,
    edge_rules,
)
from sklearn_rcd.graphs import TAIL, dag_of

MAX_DISTRICT = 40
_PER_HIDDEN = 0.5
"""As a share of the penalty of an edge. It settles near ties in favour of nothing being hidden."""
_HEAT = 0.15
"""The first temperature, as such a share. It falls to zero shortly before the end."""
_COLD_FROM = 0.85
_SPARE_PARENTS = 16
_MAX_VARIATES = 16
"""Of one label. With more, annealing runs out of work, and tests make fewer errors."""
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
    """Return a DAG whose nodes past those of `dag` are hidden.

    Return None if there is no kernel, or if `dag` needs curves or very wide labels.
    """
    blocks, size = objective.blocks, len(objective.columns)
    if load_kernel(_KERNEL) is None or blocks is None or _uses_splines(blocks, dag[:size]):
        return None
    nodes = Nodes.of(blocks, dag[:size])
    if nodes.widest > _MAX_VARIATES:
        return None
    with SearchThreads(monitor, n_jobs) as threads:
        annealer = _Annealer(objective, nodes, dag[:size], threads)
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


def _uses_splines(blocks: Blocks, dag: list[frozenset[int]]) -> bool:
    fits = ((blocks.family(y, given), given) for y, given in enumerate(map(sorted, dag)))
    return any(fit is None or sum(fit[1]) > blocks.heads[given].sum() for fit, given in fits)


class _Annealer:
    def __init__(
        self, objective: Objective, nodes: Nodes, dag: list[frozenset[int]], threads: SearchThreads
    ) -> None:
        self._nodes, self._dag, self._check, blocks = nodes, dag, threads.check, objective.blocks
        assert blocks is not None
        place = {column: i for i, column in enumerate(nodes.columns.tolist())}
        start = [frozenset(map(place.__getitem__, dag[column])) for column in place]
        if objective.constraints is None:
            # Which member of its class the DAG is depends on all columns, and is arbitrary.
            member = dag_of(class_of_dag(start).marks)
            start = [frozenset(x for x, mark in ends.items() if mark == TAIL) for ends in member]
        self._start, rules = nodes.split(start), _ancestral_rules(objective, blocks, nodes)
        self._required = [] if rules is None else np.argwhere(rules & REQUIRED).tolist()
        self.budget = max(_MIN_WORK, _WORK_PER_NODE * len(self._start))
        # One price for all edges, that of a second parent, as hidden nodes blur whose they are.
        penalty = objective.penalty
        per_parameter = penalty.per_parameter * blocks.parameter_weight
        self._per_edge = per_parameter + penalty.of_second_parent(max(len(place), 1) / len(dag))
        self._rebate = per_parameter + penalty.of_second_parent() - self._per_edge
        extra = nodes.extra_parameters(blocks)
        if extra is not None:
            # Hidden nodes pay as plain pairs do, or a cheap end would make them cheaper than edges.
            plain = (blocks.plain_inflation - 1) * (
                blocks.parameter_weight + blocks.edge_parameters
            )
            self._per_edge += penalty.per_parameter * plain
            extra = np.where(nodes.owners == nodes.owners[:, None], 0, extra - plain)
        largest = max(map(len, self._start), default=0) + nodes.widest - 1
        self._arguments = (
            _clear_of_rounding(nodes.correlations, self._start),
            blocks.n_effective,
            self._per_edge,
            _PER_HIDDEN * self._per_edge,
            max(1, largest, min(largest + _SPARE_PARENTS, objective.most_fitted)),
            MAX_DISTRICT,
            rules,
            threads.check,
            nodes.owners,
            None if extra is None else penalty.per_parameter * extra,
        )

    def run(self, seed: int) -> _Outcome:
        model = load_kernel(f"{__package__}._likelihood_kernel").Model(*self._arguments)
        search = load_kernel(_KERNEL).LatentSearch(model, seed)
        try:
            self._check()
            # The variates of a label are joined first, so that each can stand for all in a path.
            owners = self._nodes.owners
            for child, parent in sorted(self._required, key=lambda x: np.ptp(owners[x]) > 0):
                search.add_parents(child, [parent])
            refused = [search.add_parents(x, given) for x, given in enumerate(self._start)]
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
        is_plain = len(parents) == len(start[0]) == len(self._start)
        if is_plain or not cost < start[1]:
            parents, cost = start
        is_cut = model.largest_refused > 0 or model.work >= limit
        merged = self._nodes.merge(parents, len(self._dag))
        # Searches that leave out different columns must be comparable, so all pay the full price.
        cost += self._rebate * sum(map(len, merged))
        return _Outcome(merged, cost, model.n_scores, model.work, is_cut)


def _clear_of_rounding(correlations: Floats, dag: list[list[int]]) -> Floats:
    """Add a little noise to each column that is so nearly exact that rounding would decide."""
    scales = np.ones(len(dag))
    for node, given in enumerate(dag):
        cross = correlations[given, node]
        fitted = cross @ np.linalg.lstsq(correlations[np.ix_(given, given)], cross)[0]
        if 1 - fitted < _LEAST_VARIANCE:
            scales[node] = math.sqrt(1 - _ADDED_NOISE)
    noisy = correlations * scales * scales[:, None]
    np.fill_diagonal(noisy, correlations.diagonal())
    return noisy


def _ancestral_rules(
    objective: Objective, blocks: Blocks, nodes: Nodes
) -> NDArray[np.uint8] | None:
    """Return the rules by child and parent. Each variate of a label has those before it."""
    constraints, size, owners = objective.constraints, len(objective.columns), nodes.owners
    rules = np.zeros((size, size), dtype=np.uint8)
    if constraints is not None:
        rules = edge_rules(replace(constraints, nonadjacent=frozenset()), size)
        for a, b in constraints.nonadjacent:
            if b < size:
                rules[[a, b], [b, a]] |= _NOT_ADJACENT
    if blocks.inflation is not None:
        rules[np.isinf(blocks.inflation) & (rules != REQUIRED)] |= _NOT_ADJACENT
    rules = rules[np.ix_(nodes.columns[owners], nodes.columns[owners])]
    is_within = owners == owners[:, None]
    rules[is_within] = REQUIRED * np.tri(len(owners), k=-1, dtype=np.uint8)[is_within]
    return rules if rules.any() else None
