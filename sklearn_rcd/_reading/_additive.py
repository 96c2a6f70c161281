"""Whether each column is a sum of lines or curves of its causes, plus independent noise.

Then a column without effects leaves a residual that is independent of its Markov boundary, and the
same holds again once that column is gone (Peters, Mooij, Janzing and Schölkopf 2014).
"""

from collections import deque
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import chdtrc

from sklearn_rcd._deadline import check_time
from sklearn_rcd._features import GENERAL, Encoding, shapes_of_residual
from sklearn_rcd._reading._trial import LEVEL, Trial
from sklearn_rcd._typing import Floats

_CURVE_ROWS, _MEAN_MISFIT = 1500, 0.015
"""Splines only approximate a curve, so their misfit is measured on enough rows, and not tested. In
simulations its mean is under 0.01 with additive curves, and over 0.05 with products."""
_GROSS_MISFIT = 0.15
"""A single column with more hides an edge from curves, as a pure product does."""


def has_straight_lines(trial: Trial) -> bool:
    tests = _peel(trial, is_curved=False)
    # Errors of the slopes about double the statistic of very skewed noise, so the level is squared.
    return all(pvalue > (LEVEL / trial.table.shape[1]) ** 2 for pvalue, _ in tests)


def has_additive_curves(trial: Trial) -> bool:
    total, count = 0.0, 0
    for _, misfit in _peel(trial, is_curved=True):
        total, count = total + misfit, count + 1
        # No later column can bring the mean down far enough.
        if misfit > _GROSS_MISFIT or total > _MEAN_MISFIT * trial.table.shape[1]:
            return False
    return total <= _MEAN_MISFIT * count


def _peel(trial: Trial, is_curved: bool) -> Iterator[tuple[float, float]]:
    """Remove the columns, those that fit first. Yield the test of each that has a boundary left."""
    general = trial.statistics(GENERAL).encoding
    around = [set(members) for members in trial.boundaries(GENERAL)]
    for column, members in enumerate(trial.boundaries(GENERAL)):
        for member in members:
            around[member].add(column)
    # Noise that is added leaves no ties, so of two neighbours with ties one must fail. That settles
    # most real tables before any regression.
    tied = set(range(len(around))) - {j for j in trial.numbers if general.is_continuous(j)}
    for column in sorted(tied):
        if any(other > column for other in around[column] & tied):
            yield 0.0, _GROSS_MISFIT
        around[column] -= tied

    rows = trial.table.subsample(_CURVE_ROWS) if is_curved else trial.table
    rows = rows.with_numbers(rows.schema.ordered)
    additive = Encoding.fit(rows, None, is_curved)
    shapes, terms = (
        cache(lambda j, encoding=encoding: _scaled(encoding.block_of_values(j, rows.values[:, j])))
        for encoding in (general, additive)
    )

    @cache
    def test(column: int, *given: int) -> tuple[float, float]:
        check_time()
        if column in tied:
            return 0.0, _GROSS_MISFIT
        kept = rows.is_complete([column, *given]) if rows.incomplete else slice(None)
        causes, tested = (np.vstack([of(j) for j in given])[:, kept] for of in (terms, shapes))
        return _test_residual(terms(column)[0, kept], causes, tested)

    left = deque(range(len(around)))
    while left := deque(column for column in left if around[column]):
        tried = {}
        for _ in range(len(left)):
            tried[left[0]] = found = test(left[0], *sorted(around[left[0]]))
            left.rotate(-1)
            if found[0] > 0.1:
                break
        best = max(tried, key=lambda j: (tried[j][0], -tried[j][1]))
        yield tried[best]
        while around[best]:
            around[around[best].pop()].remove(best)


def _test_residual(effect: Floats, causes: Floats, tested: Floats) -> tuple[float, float]:
    """Return a p-value, and the misfit: the squared canonical correlations, less chance's."""
    if (n_rows := len(effect)) <= 2 * len(causes):
        return 1.0, 0.0
    residual = effect - _coefficients(causes, effect[None])[0][:, 0] @ causes
    shapes = shapes_of_residual((residual - residual.mean()) / (residual.std() or 1))
    forwards, covariances = _coefficients(tested, shapes)
    explained = np.linalg.solve(np.cov(shapes) + 1e-9 * np.eye(3), covariances.T @ forwards).trace()
    pvalue = chdtrc(covariances.size, n_rows * explained)
    return float(pvalue), explained - covariances.size / n_rows


def _coefficients(features: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Regress each row of `targets` on the rows of `features`. Also return their covariances."""
    means, n_rows = features.mean(axis=1), features.shape[1]
    among = features @ features.T / n_rows - np.outer(means, means) + 1e-9 * np.eye(len(means))
    across = features @ targets.T / n_rows - np.outer(means, targets.mean(axis=1))
    return np.linalg.solve(among, across), across


def _scaled(features: Floats) -> Floats:
    """Standardise each row. Gaps stay."""
    seen = features[:, ~np.isnan(features[0])]
    centres, spreads = seen.mean(axis=1, keepdims=True), seen.std(axis=1, keepdims=True)
    return np.asarray((features - centres) / np.where(spreads > 0, spreads, 1))
