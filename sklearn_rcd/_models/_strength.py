"""The strength and the sign of a link between columns of any kind, from the rows.

With I the conditional mutual information, the strength is ``sqrt(1 - exp(-2 I))`` (Linfoot 1957).
For Gaussian columns that is the size of the partial correlation.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import entropy, rankdata

from sklearn_rcd._linear_algebra import orthonormal_basis
from sklearn_rcd._models._protocol import Link
from sklearn_rcd._table import Table, Weights
from sklearn_rcd._typing import Floats

_CURVE_DEGREE = 5
_REPEATS = 4


def measure_link(training: Table, link: Link, sees_curves: bool) -> tuple[float, int]:
    x, y, given = link
    table = training.take_columns([x, y, *given]).complete_rows()
    if table.weights and len(table.values):
        # Repeating each of a survey's rows a few times keeps all of them in the measure.
        repeats = _REPEATS * len(table.values) / table.n_effective if table.weights.is_survey else 1
        repeated = replace(table, weights=Weights(table.weights.values * repeats))
        table = repeated.repeated().compact()
    if len(table.values) < 3:
        return 0.0, 0
    levels, columns = table.schema.levels, table.values.T.astype(float)
    features = [_features(*pair, sees_curves) for pair in zip(columns, levels, strict=True)]
    if groups := table.groups:
        features = [groups.centred(block) for block in features]
    held = orthonormal_basis(_scaled(np.hstack([np.empty((len(table.values), 0)), *features[2:]])))
    # A curve that flattens out on a skewed column shows its trend in the ranks.
    forms = [(column, rankdata(column)) if sees_curves else (column,) for column in columns[:2]]
    if groups:
        forms = [tuple(groups.centred(np.transpose(end)).T) for end in forms]
    firsts, seconds = ([_residual_basis(form[:, None], held) for form in end] for end in forms)
    trend = max((float((a.T @ b).sum()) for a in firsts for b in seconds), key=abs)
    if all(levels) and not groups:
        information = _table_information(table.values)
    else:
        effect = _features(columns[1], levels[1], False)
        effect = groups.centred(effect) if groups else effect
        information = _linear_information(features[0], effect, held)
    strength = math.sqrt(-math.expm1(-2 * max(information, 0.0)))
    has_order = all(len(levels[j] or ()) <= 2 or j in table.schema.ordered for j in (0, 1))
    # A U shape is strong, but neither rises nor falls.
    has_sign = has_order and abs(trend) >= strength / 2
    return strength, int(np.sign(trend)) if has_sign else 0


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


def _linear_information(first: Floats, second: Floats, held: Floats) -> float:
    first, second = _residual_basis(first, held), _residual_basis(second, held)
    correlations = np.linalg.svd(first.T @ second, compute_uv=False)
    information = -np.log(np.maximum(1 - correlations**2, 1e-16)).sum() / 2
    return float(information - _chance(first.shape[1] * second.shape[1], len(held)))


def _table_information(codes: NDArray[Any]) -> float:
    information, dofs = 0.0, 0
    for kept, sign in (([0], 1), ([1], 1), ([0, 1], -1), ([], -1)):
        columns = [*kept, *range(2, codes.shape[1])]
        counts = np.unique(codes[:, columns], axis=0, return_counts=True)[1]
        information += sign * entropy(counts)
        dofs -= sign * len(counts)
    return information - _chance(dofs, len(codes))


def _chance(dofs: int, n_rows: int) -> float:
    """Return the information that chance gives to all degrees of freedom but the first."""
    return max(dofs - 1, 0) / (2 * n_rows)
