"""The signs that tell curves from skewed noise, and latents from the values that were recorded."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from sklearn_rcd._statistics import GaussianStatistics, covariance_of
from sklearn_rcd._typing import Floats

Gain: TypeAlias = Callable[[int, list[int]], float]
"""From a target and its regressors to the penalised deviance that they save, per row."""

_MAX_SKEW_CURVATURE = 4
"""Skewed noise curves a backward regression by at most about this many times its straight part."""


def lasting_curvature(boundaries: Sequence[list[int]], curved: Gain, straight: Gain) -> float:
    """Return what curved mechanisms add to the gain. Skewed noise curves only backwards.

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
            yield max(whole - line - _MAX_SKEW_CURVATURE * (line + 0.05), 0.0)

    left = {target: measure(target) for target in range(len(around))}
    # The cause in a U shape looks unrelated to its effect, and so would be removed as straight.
    lasting = sum(bend for target in left for bend in u_shapes(target))
    while left:
        target = min(left, key=lambda j: (left[j][0] + 0.001) / (left[j][1] + 0.01))
        lasting += left.pop(target)[0]
        for member in around[target]:
            around[member].remove(target)
            left[member] = measure(member)
    return lasting


def screening_by_latents(statistics: GaussianStatistics, boundaries: Sequence[list[int]]) -> float:
    """Return up to 0.5 if latents screen columns off, and down to -0.5 if recorded values do.

    Given a column's boundary, its covariances with the rest vanish in the right matrix. This finds
    the typical place between the two at which they do.
    """
    joint, owners = statistics.joint, statistics.encoding.owners
    if (
        statistics.evidence is None
        or statistics.latents is None
        or statistics.reliabilities is None
    ):
        return 0.0
    # The errors of a latent's correlations are larger by its noise.
    scales = (1 + statistics.evidence.noise.diagonal())[owners] ** -0.5
    latent = covariance_of(statistics.latents) * np.outer(scales, scales)
    scales /= statistics.reliabilities[owners]
    observed = covariance_of(joint) * np.outer(scales, scales)

    is_member = np.zeros((len(boundaries), len(boundaries)), dtype=bool)
    for target, members in enumerate(boundaries):
        is_member[target, members] = True
    is_member = is_member[:, owners]

    def residuals(matrix: Floats) -> Floats:
        rows = []
        for target in range(len(boundaries)):
            own, given = statistics.encoding.starts[target], is_member[target]
            weights = np.linalg.lstsq(matrix[given][:, given], matrix[given, own])[0]
            rows.append((matrix[own] - weights @ matrix[given])[~given & (owners != target)])
        return np.concatenate(rows) * math.sqrt(joint.n_effective)

    by_observed, by_latent = residuals(observed), residuals(latent)
    gaps = by_observed - by_latent
    # A pair that is dependent under both says nothing of which is right.
    is_telling = (np.abs(gaps) > 0.5) & (np.minimum(np.abs(by_observed), np.abs(by_latent)) < 3)
    if not is_telling.any():
        return 0.0
    places, weights = by_observed[is_telling] / gaps[is_telling], gaps[is_telling] ** 2
    typical = np.quantile(places, 0.5, weights=weights, method="inverted_cdf").clip(0, 1)
    return float(typical - 0.5)
