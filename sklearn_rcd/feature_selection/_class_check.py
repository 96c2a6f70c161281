"""Whether whole numbers that were taken for a quantity would select other features as classes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from sklearn_rcd._features import standardize
from sklearn_rcd._linear_algebra import orthonormal_basis
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats

_MIN_ROWS_PER_CLASS = 2
_COLUMNS_AT_ONCE = 256


def features_of_classes(
    table: Table, kept: list[int], dropped: list[int], level: float
) -> list[int]:
    """Return the `dropped` features whose mean differs by class, with those `kept` held fixed.

    The classes are the values of the last column. Outliers mislead an analysis of covariance, and
    ranks bend what was straight, so it has to find the difference both in values and in ranks.
    """
    table = table.take_rows(table.is_complete([table.shape[1] - 1]))
    labels, classes, sizes = np.unique(table.values[:, -1], return_inverse=True, return_counts=True)
    if not 2 < len(labels) <= len(classes) / _MIN_ROWS_PER_CLASS or (labels % 1).any():
        return []
    members = sparse.csr_array((np.ones(len(classes)), (classes, np.arange(len(classes)))))

    def differ(features: Floats, held: Floats) -> NDArray[Any]:
        def residuals(centre: Any) -> tuple[Floats, int]:
            basis, rest = orthonormal_basis(centre(held)), centre(features)
            return np.square(rest - basis @ (basis.T @ rest)).sum(axis=0), basis.shape[1]

        overall, _ = residuals(lambda cells: cells - cells.mean(axis=0))
        within, rank = residuals(lambda cells: cells - (members @ cells / sizes[:, None])[classes])
        between, dofs = len(labels) - 1, len(classes) - len(labels) - rank
        critical = stats.f.isf(level, between, dofs) * between / dofs if dofs > 0 else np.inf
        return np.asarray(overall > (within + 1e-9) * (1 + critical))

    held = np.column_stack([np.zeros(len(classes)), *(f for _, f in _features(table, kept))])
    found: set[int] = set()
    for start in range(0, len(dropped), _COLUMNS_AT_ONCE):
        if listed := list(_features(table, dropped[start : start + _COLUMNS_AT_ONCE])):
            owners, features = (np.array(each).T for each in zip(*listed, strict=True))
            if (is_suspect := differ(features, held)).any():
                owners, features = owners[is_suspect], features[:, is_suspect]
                found.update(owners[differ(_normal(features), _normal(held))].tolist())
    return sorted(found)


def _features(table: Table, columns: list[int]) -> Iterator[tuple[int, Floats]]:
    """Yield each number's z-scores and each level's indicator, with zero for a gap."""
    for column in columns:
        cells, levels = table.values[:, column], table.schema.levels[column]
        for feature in [1.0 * (cells == k) for k in range(1, len(levels))] if levels else [cells]:
            yield column, standardize(feature)


def _normal(features: Floats) -> Floats:
    return np.asarray(stats.norm.ppf(stats.rankdata(features, axis=0) / (len(features) + 1)))
