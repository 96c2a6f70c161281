"""Holding the groups fixed: what is left of the features once each group has its own mean."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from sklearn_rcd._features import Encoding
from sklearn_rcd._statistics._gaussian import Centring, TestwiseRows
from sklearn_rcd._table import Table, Weights
from sklearn_rcd._typing import Floats

_SPARE_ROWS = 10


def within_groups(features: NDArray[Any], table: Table) -> tuple[NDArray[Any], Table]:
    """Return the centred `features`, and a table whose weights add up to the evidence left.

    Each group but one costs a row. The features are spread out by as much, to keep their variance.
    """
    if table.groups is None:
        return features, table
    weights = np.ones(len(features)) if table.weights is None else table.weights.values
    is_survey = table.weights is not None and table.weights.is_survey
    n_rows = len(features) if is_survey else table.n_effective
    share = max(1 - (table.groups.n_present - 1) / n_rows, 1 / n_rows)
    centred = table.groups.centred(features, table.row_weights)
    centre = _mean(centred, weights)
    centred -= centre
    centred /= np.sqrt(share)
    centred += centre
    return centred, replace(table, weights=Weights(weights * share, is_survey))


def centring_of(table: Table, within: Table) -> Centring | None:
    """Describe what `within_groups` did to a `table`, given the one that it returned."""
    if table.groups is None:
        return None
    codes = np.unique(table.groups.codes, return_inverse=True)[1]
    is_odd = np.zeros(len(codes))
    if (weights := table.weights) is not None:
        usual = np.ones(len(codes))
        if weights.is_survey:
            np.put(usual, codes, weights.values)
        is_odd = weights.values != usual[codes]
    return Centring(codes, np.bincount(codes, is_odd) == 0, within.n_effective / table.n_effective)


def testwise_rows(encoding: Encoding, numbers: Table) -> TestwiseRows:
    """Return the rows for tests that delete those with gaps. Centring may have made more gaps."""
    features, numbers = within_groups(encoding.features(numbers), numbers)
    if numbers.groups is not None:
        numbers = replace(numbers, values=features[:, encoding.starts])
    return TestwiseRows(features, encoding.owners, numbers)


def at_full_rank(centred: Floats, table: Table) -> tuple[Floats, Floats | None]:
    """Return rows with the moments of the `centred` ones, and no more rows than their rank needs.

    In a wide table, the rank that centring takes away would pass for exact relations.
    """
    weights = table.row_weights
    if table.groups is None or weights is None:
        return centred, weights
    size = max(len(centred) - table.groups.n_present + 1, round(table.n_effective))
    if not 1 < size < min(centred.shape[1] + _SPARE_ROWS, len(centred)):
        return centred, weights
    centre = np.where(np.ptp(centred, axis=0) > 0, _mean(centred, weights), centred[0])
    root = (centred - centre) * np.sqrt(weights * size / weights.sum())[:, None]
    scaled = root / np.maximum(np.abs(root).max(axis=0), 1e-300)
    basis = np.linalg.eigh(scaled @ scaled.T)[1][:, 1 - size :]
    return centre + helmert(size).T @ (basis.T @ root), np.full(size, weights.sum() / size)


def _mean(values: Floats, weights: Floats) -> Floats:
    means = weights @ values / weights.sum()
    for j in np.flatnonzero(np.isnan(means)):
        is_seen = ~np.isnan(values[:, j])
        means[j] = weights[is_seen] @ values[is_seen, j] / max(weights @ is_seen, 1e-300)
    return np.asarray(means)
