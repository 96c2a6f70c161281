"""The probabilities of one categorical column given others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from sklearn_rcd._statistics._counts._tallies import renumber
from sklearn_rcd._typing import Floats, Indices


def conditional_table(
    classes: Indices,
    n_classes: int,
    regressors: Sequence[NDArray[Any]],
    weights: Floats,
    n_new: int,
) -> Floats:
    """Learn from the rows of `classes`, and predict `n_new` more, whose regressors follow theirs.

    The rows are split by one regressor after another, the most informative first. Each stratum's
    counts are shrunk toward the estimate of the stratum it was split from, so a stratum that
    was never seen keeps that estimate. A gap counts as a level of its own.
    """
    n_old = len(classes)

    def count(strata: Indices) -> Floats:
        cells, size = strata[:n_old] * n_classes + classes, (strata.max() + 1) * n_classes
        return np.bincount(cells, weights, size).reshape(-1, n_classes).astype(float)

    def remaining_entropy(codes: Indices) -> float:
        counts = count(codes)
        sizes = counts.sum(axis=1)
        return round(xlogy(sizes, sizes).sum() - xlogy(counts, counts).sum(), 6)

    strata, sizes = np.zeros(n_old + n_new, dtype=np.intp), np.full(n_new, weights.sum())
    result = np.tile((count(strata) + 1) / (weights.sum() + n_classes), (n_new, 1))
    columns = [np.fmax(column, -1).astype(np.intp) + 1 for column in regressors]
    for codes in sorted(columns, key=remaining_entropy):
        strata = renumber(strata * (codes.max() + 1) + codes)
        counts = count(strata)[strata[n_old:]]
        previous, sizes = sizes, counts.sum(axis=1)
        # A stratum that did not split holds the same rows, which must not count twice.
        split = sizes < previous * (1 - 1e-12)
        result[split] = ((counts + n_classes * result) / (sizes[:, None] + n_classes))[split]
    return result
