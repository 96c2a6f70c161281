"""How well a reading explains a table: with few links, and much dependence.

A wrong reading cannot hold a column fixed, and needs further links to make up for that. So the
right one gives the sparsest Markov boundaries. But a reading that sees nothing needs no links at
all, so the links are weighed against the dependence that they account for.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy.stats import entropy

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._shared import LocalScores

Gain: TypeAlias = Callable[[int, list[int]], float]
"""From a target and its regressors to the penalised deviance that they save, per row."""

_MAX_STEPS = 16
_DEPENDENCE_WEIGHT = 4
"""A reading must have 4% fewer links to make up for 1% less dependence."""
_SPARE_LINKS, _SPARE_GAIN = 0.5, 0.15
"""Added per column, so that the ratios stay calm where there is little to find."""
_MAX_SKEW_BEND = 4
"""Skewed noise bends a backward regression by at most about this many times its straight part."""
_MIN_LASTING_SHARE = 0.03
_SPARE_GAPS = 20
"""In squared standard errors. With this much evidence, a lean counts half."""


def select_boundaries(scores: LocalScores, n_columns: int) -> list[list[int]]:
    """Select each column's Markov boundary stepwise, by the extended BIC."""
    per_parameter, per_member = math.log(scores.n_effective), 2 * math.log(n_columns)
    boundaries = []
    for target in range(n_columns):
        others, is_in = np.delete(np.arange(n_columns), target), np.zeros(n_columns - 1, bool)
        for _ in range(_MAX_STEPS):
            fit = scores.fit(target, others[is_in].tolist(), others)
            changes = (
                fit.toggled_deviances - fit.deviance + np.where(is_in, -per_member, per_member)
            )
            changes += per_parameter * (fit.toggled_n_parameters - fit.n_parameters)
            if not changes.min() < 0:
                break
            is_in[changes.argmin()] ^= True
        boundaries.append(others[is_in].tolist())
    return boundaries


def cost_of(boundaries: Sequence[list[int]], halves: Sequence[Gain], trial: Table) -> float:
    """Return a reading's cost. Dependence counts as far as both halves of the rows show it."""
    # A fit by least squares would credit a rare flag with far more than there is to know of it.
    most = [2 * entropy(np.unique(cells, return_counts=True)[1]) for cells in trial.values.T]
    n_links = sum(len(members) + _SPARE_LINKS for members in boundaries)
    dependence = sum(
        max(min(most[target], *(gain(target, members) for gain in halves)), 0) + _SPARE_GAIN
        for target, members in enumerate(boundaries)
    )
    return math.log(n_links) - _DEPENDENCE_WEIGHT * math.log(dependence)


def gain_by_scores(scores: LocalScores) -> Gain:
    def cost(target: int, given: list[int]) -> float:
        deviances, counts = scores.without_each(target, given)
        return deviances[-1] + math.log(scores.n_effective) * counts[-1]

    return lambda target, given: (cost(target, []) - cost(target, given)) / scores.n_effective


def gain_by_cells(table: Table) -> Gain:
    """Fit a mean to each combination of levels, so that tables compare with linear fits."""
    values, schema, n_rows = table.values, table.schema, len(table.values)

    def gain(target: int, given: list[int]) -> float:
        cells = np.zeros(n_rows, dtype=np.intp)
        for column in given:
            cells = np.unique(cells + 1j * values[:, column], return_inverse=True)[1]
        features = values[None, :, target].astype(float)
        if (levels := schema.levels[target]) and target not in schema.ordered:
            features = (features == np.arange(1, max(len(levels), 2))[:, None]).astype(float)
        sizes = np.bincount(cells)
        means = np.array([np.bincount(cells, feature) / sizes for feature in features])
        before, after = (
            np.linalg.slogdet(np.cov(rest) + 1e-9 * np.eye(len(rest)))[1]
            for rest in (features, features - means[:, cells])
        )
        return float(before - after - len(features) * (len(sizes) - 1) * math.log(n_rows) / n_rows)

    return gain


def needs_curves(boundaries: Sequence[list[int]], curved: Gain, straight: Gain) -> bool:
    """Tell curved mechanisms from straight ones with skewed noise, which bend only backwards.

    With straight mechanisms, a column that has no effects is straight in all the others. So the
    columns can be removed one by one, the straightest first, and no curvature is ever met.
    """
    around = [set(members) for members in boundaries]
    for target, members in enumerate(boundaries):
        for member in members:
            around[member].add(target)

    def measure(target: int) -> tuple[float, float]:
        given = sorted(around[target])
        line = max(straight(target, given), 0.0)
        return max(curved(target, given) - line, 0.0), line

    def u_shapes(target: int) -> Iterator[float]:
        """Yield what each cause adds by its curve, beyond what skewed noise could explain."""
        given = sorted(around[target])
        all_curved, all_straight = curved(target, given), straight(target, given)
        for cause in boundaries[target]:
            others = sorted(around[target] - {cause})
            whole = all_curved - curved(target, others)
            line = max(all_straight - straight(target, others), straight(target, [cause]), 0.0)
            yield max(whole - line - _MAX_SKEW_BEND * (line + 0.05), 0.0)

    left = {target: measure(target) for target in range(len(around))}
    total = sum(bend for bend, _ in left.values())
    # The cause in a U shape looks unrelated to its effect, and so would be removed as straight.
    lasting = sum(bend for target in left for bend in u_shapes(target))
    while left:
        target = min(left, key=lambda j: (left[j][0] + 0.001) / (left[j][1] + 0.01))
        lasting += left.pop(target)[0]
        for member in around[target]:
            around[member].remove(target)
            left[member] = measure(member)
    return lasting > _MIN_LASTING_SHARE * total + 0.01


def lean_to_latents(
    observed: Floats, latent: Floats, boundaries: Sequence[list[int]], n_rows: int
) -> float:
    """Return up to 0.5 if latents screen columns off, and down to -0.5 if recorded values do.

    Given a column's boundary, its covariances with the rest vanish in the right matrix. This finds
    the typical place between the two at which they do. `latent` is on the observed scale.
    """

    def residuals(matrix: Floats) -> Floats:
        rows = []
        for target, given in enumerate(boundaries):
            weights = np.linalg.lstsq(matrix[np.ix_(given, given)], matrix[given, target])[0]
            rows.append(np.delete(matrix[target] - weights @ matrix[given], [target, *given]))
        return np.concatenate(rows) * math.sqrt(n_rows)

    by_observed, by_latent = residuals(observed), residuals(latent)
    gaps = by_observed - by_latent
    # A pair that is dependent under both says nothing of which is right.
    is_telling = (np.abs(gaps) > 0.5) & (np.minimum(np.abs(by_observed), np.abs(by_latent)) < 3)
    if not is_telling.any():
        return 0.0
    places, weights = by_observed[is_telling] / gaps[is_telling], gaps[is_telling] ** 2
    typical = np.quantile(places, 0.5, weights=weights, method="inverted_cdf").clip(0, 1)
    return float((typical - 0.5) * weights.sum() / (weights.sum() + _SPARE_GAPS))
