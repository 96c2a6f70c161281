"""The probabilities of one categorical column given others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from sklearn_rcd._statistics._counts._tallies import renumber
from sklearn_rcd._typing import Floats, Indices


class ConditionalTable:
    """Learns the shares of `classes`. The `regressors` hold codes, in the shape (columns, rows).

    The rows are split by one regressor after another, the most informative first. Each stratum's
    counts are shrunk toward the estimate of the stratum it was split from, so a stratum that
    was never seen keeps that estimate. A gap counts as a level of its own.
    """

    def __init__(
        self, classes: Indices, n_classes: int, regressors: NDArray[Any], weights: Floats
    ) -> None:
        def count(strata: Indices) -> Floats:
            cells, size = strata * n_classes + classes, (strata.max() + 1) * n_classes
            return np.bincount(cells, weights, size).reshape(-1, n_classes).astype(float)

        def remaining_entropy(slot: int) -> float:
            counts = count(columns[slot])
            sizes = counts.sum(axis=1)
            return round(xlogy(sizes, sizes).sum() - xlogy(counts, counts).sum(), 6)

        columns, strata = _codes(regressors), np.zeros(len(classes), dtype=np.intp)
        sizes = np.array([weights.sum()])
        self._overall = shares = (count(strata) + 1) / (weights.sum() + n_classes)
        self._splits: list[tuple[int, int, Indices, Floats]] = []
        """A regressor, its number of codes, the sorted keys of the new strata and their shares."""
        for slot in sorted(range(len(columns)), key=remaining_entropy):
            width = columns[slot].max() + 1
            cells = strata * width + columns[slot]
            strata = renumber(cells)
            keys, counts = np.empty(strata.max() + 1, dtype=np.intp), count(strata)
            keys[strata] = cells
            previous, sizes, shares = (
                sizes[keys // width],
                counts.sum(axis=1),
                shares[keys // width],
            )
            # A stratum that did not split holds the same rows, which must not count twice.
            split = sizes < previous * (1 - 1e-12)
            shares[split] = ((counts + n_classes * shares) / (sizes[:, None] + n_classes))[split]
            self._splits.append((slot, width, keys, shares))
            # A stratum of one row cannot split, and following it would only fill the memory.
            if (n_rows := np.bincount(strata)).min() < 2:
                is_shared = n_rows[strata] > 1
                strata, classes, weights = strata[is_shared], classes[is_shared], weights[is_shared]
                columns = columns[:, is_shared]
            if not len(strata):
                break

    def probabilities(self, regressors: NDArray[Any]) -> Floats:
        columns, rows = _codes(regressors), np.arange(regressors.shape[1])
        result, strata = self._overall.repeat(len(rows), axis=0), np.zeros_like(rows)
        for slot, width, keys, shares in self._splits:
            codes = columns[slot].take(rows)
            cells = strata * width + codes
            strata = np.searchsorted(keys, cells).clip(max=len(keys) - 1)
            is_seen = (keys[strata] == cells) & (codes < width)
            rows, strata = rows[is_seen], strata[is_seen]
            result[rows] = shares[strata]
        return result


def _codes(regressors: NDArray[Any]) -> Indices:
    return np.add(np.fmax(regressors, -1), 1, dtype=np.intp, casting="unsafe", order="C")
