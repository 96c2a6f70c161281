"""The strength and the sign of a link between columns of any kind, from the rows.

With I the conditional mutual information, the strength is ``sqrt(1 - exp(-2 I))`` (Linfoot 1957).
For Gaussian columns that is the size of the partial correlation.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import entropy, rankdata

from sklearn_rcd._linear_algebra import orthonormal_basis
from sklearn_rcd._statistics import renumber
from sklearn_rcd._table import Schema, Table, Weights
from sklearn_rcd._typing import Floats, Indices

_CURVE_DEGREE = 5
_REPEATS = 4


def measure_link(table: Table, sees_curves: bool) -> tuple[float, int]:
    """The columns of `table` are the cause, its effect, and those that are held fixed."""
    table = table.complete_rows()
    if table.weights and len(table.values):
        # Repeating each of a survey's rows a few times keeps all of them in the measure.
        repeats = _REPEATS * len(table.values) / table.n_effective if table.weights.is_survey else 1
        repeated = replace(table, weights=Weights(table.weights.values * repeats))
        table = repeated.repeated().compact()
    if len(table.values) < 3:
        return 0.0, 0
    levels, columns = table.schema.levels, table.values.T.astype(float)
    is_table, is_signed = all(levels) and not table.groups, has_order(table.schema, (0, 1))
    if is_table and not is_signed:
        return strength_and_sign(_table_information(table.values), [])
    features = [_features(*pair, sees_curves) for pair in zip(columns, levels, strict=True)]
    if groups := table.groups:
        features = [groups.centred(block) for block in features]
    held = orthonormal_basis(_scaled(np.hstack([np.empty((len(table.values), 0)), *features[2:]])))
    # A curve that flattens out on a skewed column shows its trend in the ranks.
    forms = [(column, rankdata(column)) if sees_curves else (column,) for column in columns[:2]]
    if groups:
        forms = [tuple(groups.centred(np.transpose(end)).T) for end in forms]
    firsts, seconds = ([_residual_basis(form[:, None], held) for form in end] for end in forms)
    trends = [float((a.T @ b).sum()) for a in firsts for b in seconds] if is_signed else []
    if is_table:
        return strength_and_sign(_table_information(table.values), trends)
    effect = _features(columns[1], levels[1], False)
    effect = groups.centred(effect) if groups else effect
    correlations = _residual_basis(features[0], held).T @ _residual_basis(effect, held)
    return strength_and_sign(linear_information(correlations, len(held)), trends)


def has_order(schema: Schema, ends: Sequence[int]) -> bool:
    return all(len(schema.levels[j] or ()) <= 2 or j in schema.ordered for j in ends)


def strength_and_sign(information: float, trends: Sequence[float]) -> tuple[float, int]:
    """The `trends` are partial correlations of rising functions of the two ends."""
    strength = math.sqrt(-math.expm1(-2 * max(information, 0.0)))
    return strength, sign_of_trend(max(trends, key=abs, default=0.0), strength)


def sign_of_trend(trend: float, strength: float) -> int:
    """A U shape is strong, but neither rises nor falls, and so has the sign 0."""
    return int(np.sign(trend)) if abs(trend) >= strength / 2 else 0


def _features(column: Floats, levels: Sequence[Hashable] | None, curved: bool) -> Floats:
    if levels is not None:
        return (column[:, None] == np.arange(1, len(levels))).astype(float)
    if not curved:
        return column[:, None]
    ranks = 2 * rankdata(column) / len(column) - 1
    return np.column_stack([column, np.polynomial.legendre.legvander(ranks, _CURVE_DEGREE)[:, 1:]])


def _scaled(features: Floats) -> Floats:
    centred = features - features.mean(axis=0)
    return centred / np.where(np.ptp(features, axis=0) > 0, np.ptp(features, axis=0), np.inf)


def _residual_basis(features: Floats, held: Floats) -> Floats:
    """Return unit vectors for what `held` leaves of `features`. A single one keeps its sign."""
    scaled = _scaled(features)
    vectors, sizes, turn = np.linalg.svd(scaled - held @ (held.T @ scaled), full_matrices=False)
    return (vectors * np.copysign(1, turn.sum(axis=1)))[:, sizes > 1e-9]


def linear_information(correlations: Floats, n_rows: float) -> float:
    """The `correlations` are between two sets of variables, each uncorrelated within."""
    canonical = np.linalg.svd(correlations, compute_uv=False)
    information = -np.log(np.maximum(1 - canonical**2, 1e-16)).sum() / 2
    return float(information - _chance(correlations.size, n_rows))


def _table_information(codes: NDArray[Any]) -> float:
    def split(strata: Indices, column: Indices) -> Indices:
        return renumber(strata * (column.max() + 1) + column)

    x, y, *held = codes.T.astype(np.intp, order="C")
    strata = reduce(split, held, np.zeros_like(x))
    information, dofs, by_x = 0.0, 0, split(strata, x)
    for cells, sign in ((by_x, 1), (split(strata, y), 1), (split(by_x, y), -1), (strata, -1)):
        counts = np.bincount(cells)
        information += sign * entropy(counts)
        dofs -= sign * len(counts)
    return information - _chance(dofs, len(codes))


def _chance(dofs: int, n_rows: float) -> float:
    """Return the information that chance gives to all degrees of freedom but the first."""
    return max(dofs - 1, 0) / (2 * n_rows)
