"""Whether all numbers are rising functions of one multivariate Gaussian, cut into steps or not.

By Mehler's formula, two such functions have the covariance ``sum(a_k * b_k * r**k)``, where a and b
are their coefficients in Hermite polynomials, and r is the correlation of their Gaussians. So one r
must explain all covariances between the features of two columns.
"""

from collections.abc import Hashable
from typing import cast

import numpy as np
from scipy.stats import chi2

from sklearn_rcd._features import GENERAL, Margins, expand_in_hermite
from sklearn_rcd._reading._trial import LEVEL, Trial
from sklearn_rcd._statistics import invert_mehler

_MIXED_SHARE, _MIXED_MISFIT = 0.05, 0.05
"""A label makes its effects mixtures of Gaussians, which bends a copula a little. In simulated
surveys under 2% of the pairs then fail, by under 0.04 a row. In real tables over 30% do, and the
worst by over 0.08."""


def pair_off_copula(trial: Trial) -> list[Hashable]:
    """Return the two columns that fit worst, if any fail. Two flags cannot fail."""
    encoding, rows = trial.statistics(GENERAL).encoding, trial.table.values
    margins = cast("Margins", encoding.margins)
    numbers = [j for j in trial.numbers if len(margins.knots[j][0]) > 1]
    if len(numbers) < 2 or not encoding.shapes:
        return []
    blocks = [encoding.block_of_values(j, rows[:, j]) for j in numbers]
    at_values = ((encoding.block_of_values(j, margins.knots[j][0]), j) for j in numbers)
    series = np.vstack([expand_in_hermite(block, margins, j) for block, j in at_values])
    widths = encoding.widths[numbers]
    owners, starts = np.arange(len(numbers)).repeat(widths), widths.cumsum() - widths
    features = np.vstack(blocks)
    features -= np.nanmean(features, axis=1, keepdims=True)
    features = np.nan_to_num(features / np.nanstd(features, axis=1, keepdims=True))
    is_seen = ~np.isnan(rows[:, numbers]) * 1.0
    counts = np.maximum(is_seen.T @ is_seen, 1)[np.ix_(owners, owners)]
    observed = features @ features.T / counts
    variances = np.square(features) @ np.square(features).T / counts - observed**2

    pairs = x, y = np.triu_indices(len(numbers), 1)
    latent = np.zeros((len(numbers),) * 2)
    latent[pairs] = invert_mehler(
        (series[starts[x]] * series[starts[y]]).T, observed[starts[x], starts[y]], len(rows)
    )
    latent, expected = latent[np.ix_(owners, owners)], np.zeros(observed.shape)
    for terms in series.T[::-1]:
        expected = (expected + np.outer(terms, terms)) * latent
    # Under independence a product has variance 1. Less is the luck of rare values.
    squares = counts * (observed - expected) ** 2 / np.maximum(variances, 1)
    squares[np.ix_(starts, starts)] = 0
    statistics = np.add.reduceat(np.add.reduceat(squares, starts), starts, axis=1)[pairs]
    log_ps = chi2.logsf(statistics, np.maximum(widths[x] * widths[y] - 1, 1))
    fails = log_ps < np.log(LEVEL / len(x))
    is_slight = fails.mean() < _MIXED_SHARE and statistics.max() < _MIXED_MISFIT * len(rows)
    if not fails.any() or (encoding.labels and is_slight):
        return []
    worst = np.lexsort([-statistics, log_ps])[0]
    return sorted((trial.table.schema.labels[numbers[end[worst]]] for end in pairs), key=str)
