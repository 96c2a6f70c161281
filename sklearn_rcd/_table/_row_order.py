"""An order of the rows that follows from what they hold, and not from where they stand.

Every k-th row of a table falls in step with months, visits and waves, and changes when the rows are
shuffled. Sorted by their distance from the centre, the rows have an order that no shuffling of rows
or columns changes, and no choice of units or of names for levels.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._typing import Floats, Indices

_DECIMALS = 8
"""Keys are rounded, so that the order in which a mean was summed decides nothing."""


def centers_and_scales(values: NDArray[Any], weights: Floats | None) -> tuple[Floats, Floats]:
    """Return each column's mean and standard deviation, without its gaps. A constant's is 0."""
    low, high = (np.nan_to_num(end.reduce(values)).astype(float) for end in (np.fmin, np.fmax))
    # A power of two rescales exactly, and keeps squares from overflowing or vanishing.
    unit = np.ldexp(0.5, np.maximum(np.frexp(np.maximum(-low, high))[1], -1000))
    weights = np.ones(len(values)) if weights is None else weights
    centers, scales = np.empty((2, values.shape[1]))
    for block in chunks(values.shape[1], len(values), 2**20):
        shifted = values[:, block] / unit[block] - low[block] / unit[block]
        is_gap = np.isnan(shifted)
        totals = np.maximum(weights @ ~is_gap, 1e-300) if is_gap.any() else weights.sum()
        shifted[is_gap] = 0.0
        centers[block] = weights @ shifted / totals
        shifted -= centers[block]
        shifted[is_gap] = 0.0
        scales[block] = np.sqrt(weights @ np.square(shifted, out=shifted) / totals)
    return (low / unit + centers) * unit, scales * unit


def evenly_spaced(order: Indices, weights: Floats | None, size: int) -> Indices:
    """Pick up to `size` rows along an `order`. A count of three acts as three equal rows."""
    total = len(order) if weights is None else float(weights[order].sum())
    size = min(size, max(round(total), 1))
    places = (np.arange(size) + 0.5) * (total / size)
    if weights is not None:
        places = np.searchsorted(weights[order].cumsum(), places, side="right")
    return order[places.astype(np.intp)]


class Shortcut(NamedTuple):
    """What a caller that has the correlations knows already, which spares passes over the rows."""

    centers: Floats
    scales: Floats
    leading: Indices | slice = slice(None)
    """The columns that sort the rows first. They must be chosen by what they hold."""


def canonical_order(
    values: NDArray[Any], weights: Floats | None, labels: list[int], known: Shortcut
) -> Indices:
    """Sort rows by their sums of squared z-scores. The columns `labels` hold unordered codes."""
    centers, scales = known.centers, np.where(known.scales > 1e-300, known.scales, np.inf)

    def z_scores(rows: Any, columns: Any = slice(None)) -> Floats:
        scores = values[rows][:, columns] - centers[columns]
        scores *= 1 / scales[columns]
        scores[np.isnan(scores)] = 0.0
        return scores

    keys = np.zeros(len(values))
    numbers = np.setdiff1d(np.arange(len(scales))[known.leading], labels)
    for rows in chunks(
        len(values) * bool(len(numbers)), len(numbers), max(2**15, 64 * len(numbers))
    ):
        scores = z_scores(rows, numbers if len(numbers) < len(scales) else slice(None))
        keys[rows] = np.einsum("ij,ij->i", scores, scores)
    for column in labels:
        codes = np.fmax(values[:, column], -1).astype(np.intp) + 1
        counts = np.bincount(codes, weights)
        # This is the squared z-score of the indicator of a row's own level.
        keys += (counts.sum() / counts.clip(1e-300).take(codes)) - 1
    keys = keys.round(_DECIMALS)
    order = np.argsort(keys)
    is_tie = np.diff(keys[order]) == 0
    if not is_tie.any():
        return order
    # Columns with equal margins give different rows one key. How far a row goes with the other
    # tied rows tells most of those apart, and an arbitrary projection the rest.
    slots = np.flatnonzero(np.append(is_tie, False) | np.append(False, is_tie))
    tied = order[slots]
    scores = z_scores(tied)
    shares = np.ones(len(tied)) if weights is None else weights[tied]
    pulls = np.linalg.multi_dot([scores, scores.T * (shares / shares.sum()), scores])
    projection = scores @ np.random.default_rng(0).uniform(1, 2, len(scales))
    further = [projection.round(_DECIMALS), np.vecdot(pulls, scores).round(_DECIMALS), keys[tied]]
    order[slots] = tied[np.lexsort(further)]
    return order
