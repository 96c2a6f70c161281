"""The fitted model of one column given others. None of them holds a row."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from sklearn_rcd._features import Encoding, SplineBasis, center_and_scale, z_scores
from sklearn_rcd._models._softmax import fit_softmax
from sklearn_rcd._table import Table, centers_and_scales
from sklearn_rcd._typing import Floats, Indices

_MIN_VARIANCE = 1e-16
"""The floor of a residual variance, relative to the target's own: an exact fit stays finite."""
_MAX_NEWTON_PARAMETERS = 500
"""The cost of a Hessian grows with the square of their number."""

Expansion: TypeAlias = Callable[[Floats], Floats]
"""From a column to its features, in the shape (k, rows). A gap is NaN in all of them."""


def indicators(codes: Sequence[int], column: Floats) -> Floats:
    return (column == np.array(codes)[:, None]) + 0 * column


def with_curve(basis: SplineBasis | None, column: Floats) -> Floats:
    return column[None] if basis is None else np.vstack([column, basis(column)])


def leading_features(encoding: Encoding, columns: Sequence[int], widths: Iterable[int]) -> Indices:
    """Return the positions of the first few features of each column."""
    runs = zip(encoding.starts[list(columns)], widths, strict=True)
    return np.concatenate([start + np.arange(width) for start, width in runs])


class Regressors(NamedTuple):
    """Turns the regressors, a row of the input for each, into centred features. A gap gives 0."""

    expansions: list[Expansion]
    center: Floats
    scale: Floats

    @classmethod
    def fit(cls, family: Table, bases: Sequence[SplineBasis | None]) -> tuple[Self, Floats]:
        """Return the design of all columns of `family` but the first, and its matrix there."""
        expansions: list[Expansion] = [
            partial(indicators, range(len(levels))) if levels else partial(with_curve, basis)
            for levels, basis in zip(family.schema.levels[1:], bases, strict=True)
        ]
        blocks = _expand(expansions, family.values.T[1:])
        features = np.vstack(blocks).T
        center, scale = centers_and_scales(features, family.row_weights)
        is_label = np.repeat(list(map(bool, family.schema.levels)), list(map(len, blocks)))
        scale = np.where(is_label | (scale == 0), 1.0, scale)
        return cls(expansions, center, scale), z_scores(features, center, scale)

    def __call__(self, regressors: NDArray[Any]) -> Floats:
        return z_scores(np.vstack(_expand(self.expansions, regressors)).T, self.center, self.scale)


def _expand(expansions: Sequence[Expansion], regressors: NDArray[Any]) -> list[Floats]:
    """The first block is empty, so that there is one to stack."""
    pairs = zip(expansions, regressors.astype(float), strict=True)
    return [np.empty((0, regressors.shape[1])), *(expand(column) for expand, column in pairs)]


class Normal(NamedTuple):
    """Least squares, with the maximum-likelihood standard deviation."""

    design: Regressors
    center: float
    scale: float
    slopes: Floats
    """Of the target's z-scores."""
    deviation: float
    varies: bool

    @classmethod
    def fit(cls, family: Table, bases: Sequence[SplineBasis | None]) -> Self:
        """The target is the first column of `family`, and has no gap."""
        target, weights = family.values[:, 0], weights_of(family)
        center, scale = center_and_scale(target, weights)
        scores, roots = z_scores(target, center, scale), np.sqrt(weights)
        design, matrix = Regressors.fit(family, bases)
        slopes = np.linalg.lstsq(matrix * roots[:, None], scores * roots, rcond=None)[0]
        variance = float(np.average((scores - matrix @ slopes) ** 2, weights=weights))
        deviation = scale * math.sqrt(max(variance, _MIN_VARIANCE))
        return cls(
            design, center, scale, np.asarray(slopes), deviation, bool(target.max() > target.min())
        )

    def means(self, regressors: NDArray[Any]) -> Floats:
        return self.center + self.scale * (self.design(regressors) @ self.slopes)


class Logistic(NamedTuple):
    """Multinomial logistic regression."""

    design: Regressors
    coefficients: Floats
    """A row for each level, which starts with its intercept."""
    n_effective: float

    @classmethod
    def fit(cls, family: Table, bases: Sequence[SplineBasis | None], is_tall: bool) -> Self:
        """The target is the first column of `family`, and has no gap."""
        design, matrix = Regressors.fit(family, bases)
        classes, weights = family.values[:, 0].astype(np.intp), weights_of(family)
        n_classes = len(family.schema.levels[0] or ())
        if is_tall and n_classes * matrix.shape[1] <= _MAX_NEWTON_PARAMETERS:
            features = np.vstack([np.ones(len(matrix)), matrix.T])
            coefficients = fit_softmax(features, classes, n_classes, weights)
        else:
            # In scikit-learn 1.6 the default solver passes options that newer SciPy deprecates.
            model = LogisticRegression(solver="newton-cg", max_iter=1000)
            model.fit(matrix, classes, weights)
            coefficients = np.column_stack([model.intercept_, model.coef_])
            if len(coefficients) == 1:
                coefficients = np.vstack([0 * coefficients, coefficients])
        return cls(design, coefficients, family.n_effective)

    def probabilities(self, regressors: NDArray[Any]) -> Floats:
        """Return the probability of each level for each new row. None is zero."""
        intercepts, slopes, n = self.coefficients[:, 0], self.coefficients[:, 1:], self.n_effective
        fitted = softmax(intercepts + self.design(regressors) @ slopes.T, axis=1)
        return np.asarray((n * fitted + 1 / len(slopes)) / (n + 1))


def weights_of(table: Table) -> Floats:
    return np.ones(len(table.values)) if table.weights is None else table.weights.values
