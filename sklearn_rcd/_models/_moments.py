"""The models of a tall table with labels or curves, from its moments wherever those suffice."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.stats import rankdata

from sklearn_rcd._features import SplineBasis
from sklearn_rcd._linear_algebra import EXPLAINED, whitening
from sklearn_rcd._models._regressions import (
    Expansion,
    Normal,
    Regressors,
    indicators,
    leading_features,
    with_curve,
)
from sklearn_rcd._models._rows import Curves, RowModels
from sklearn_rcd._models._strength import has_order, linear_information, strength_and_sign
from sklearn_rcd._statistics import GaussianStatistics, covariance_of
from sklearn_rcd._table import evenly_spaced
from sklearn_rcd._typing import Floats

_N_QUANTILES = 1000


class MomentModels(RowModels):
    """Rows still serve categorical targets, and regressions that involve gaps or ordered levels."""

    _is_tall = True

    def __init__(self, statistics: GaussianStatistics, curves: Curves | None) -> None:
        margins = statistics.encoding.margins
        super().__init__(
            statistics.schema, statistics.rows, statistics.form.is_curved, curves, margins
        )
        self._statistics, self._encoding = statistics, statistics.encoding

    def _fit_normal(self, target: int, *given: int) -> Normal:
        rows, joint, heads = self._training, self._statistics.joint, self._encoding.heads
        has_gaps = rows is not None and not {target, *given}.isdisjoint(rows.incomplete)
        if has_gaps or not self._has_all_levels(given):
            return super()._fit_normal(target, *given)
        bases = dict(zip(given, self._bases(target, given), strict=True))
        widths = [heads[j] + (basis.size if basis else 0) for j, basis in bases.items()]
        features = leading_features(self._encoding, [*given, target], [*widths, 1])
        matrix, mean, std = (
            covariance_of(joint, features),
            joint.mean[features],
            joint.std[features],
        )
        matrix = matrix * np.outer(std > 0, std > 0)
        slopes = np.linalg.lstsq(matrix[:-1, :-1], matrix[:-1, -1], rcond=EXPLAINED)[0]
        variance = max(matrix[-1, -1] - slopes @ matrix[:-1, -1], EXPLAINED)
        scale = np.where(std > 0, std, 1.0)
        design = Regressors(
            [self._expansion(*pair) for pair in bases.items()], mean[:-1], scale[:-1]
        )
        deviation = scale[-1] * math.sqrt(variance)
        return Normal(design, mean[-1], scale[-1], np.asarray(slopes), deviation, bool(std[-1] > 0))

    def _measure(self, *columns: int) -> tuple[float, int]:
        rows, encoding, joint = self._training, self._encoding, self._statistics.joint
        share = rows.is_complete(columns).mean() if rows and rows.incomplete else 1.0
        is_table = all(self.schema.levels[j] for j in columns)
        # Where most rows have a gap, the moments rest more on a model of gaps than on the rows.
        if is_table or share < 0.5 or not self._has_all_levels(columns):
            return super()._measure(*columns)
        (x, y), widths = columns[:2], encoding.widths[list(columns)]
        features, size = leading_features(self._encoding, columns, widths), widths[0] + widths[1]
        varies = joint.std[features] > 0
        matrix = covariance_of(joint, features) * np.outer(varies, varies)
        explained = matrix[:size, size:] @ whitening(matrix[size:, size:])
        left = matrix[:size, :size] - explained @ explained.T
        cause, effect = slice(widths[0]), slice(widths[0], size)

        def correlations(of_cause: Floats, of_effect: Floats) -> Floats:
            """Correlate what the held columns leave of some combinations of each end's features."""
            a, b = (
                weights @ whitening(weights.T @ left[end, end] @ weights)
                for weights, end in ((of_cause, cause), (of_effect, effect))
            )
            return a.T @ left[cause, effect] @ b

        head = np.eye(widths[1], encoding.heads[y])
        information = linear_information(
            correlations(np.eye(widths[0]), head), share * joint.n_effective
        )
        if not has_order(self.schema, (x, y)):
            return strength_and_sign(information, [])
        firsts, seconds = self._once(self._rising, x), self._once(self._rising, y)
        trends = [float(correlations(a, b).sum()) for a in firsts for b in seconds]
        return strength_and_sign(information, trends)

    def _has_all_levels(self, columns: Sequence[int]) -> bool:
        """Whether no column's levels were taken for numbers, which only two levels can bear."""
        levels, heads = self.schema.levels, self._encoding.heads
        return all(len(levels[j] or ()) <= heads[j] + 1 for j in columns)

    def _expansion(self, column: int, basis: SplineBasis | None) -> Expansion:
        if (head := self._encoding.heads[column]) > 1:
            return partial(indicators, range(1, head + 1))
        if self._margins and self.schema.levels[column]:
            # The moments are of the normal scores of two levels, and new rows hold their codes.
            return partial(_scores_of_codes, self._margins.knots[column])
        return partial(with_curve, basis)

    def _rising(self, column: int) -> list[Floats]:
        """Return the weights of a column's features that give the column, and about its ranks."""
        start, width = self._encoding.starts[column], self._encoding.widths[column]
        forms, std = [np.eye(width, 1)], self._statistics.joint.std[start : start + width]
        if self._encoding.heads[column] > 1:
            # A code is the sum of the indicators, each times the code of its level.
            return [(np.arange(1, width + 1) * std)[:, None]]
        if (basis := self._encoding.bases.get(column)) is None:
            return forms
        cells = self._quantiles(column)
        design = with_curve(basis, cells).T
        design = (design - design.mean(axis=0)) / np.where(std > 0, std, np.inf)
        ranks = rankdata(cells) / len(cells)
        return [*forms, np.linalg.lstsq(design, ranks, rcond=1e-6)[0][:, None]]

    def _quantiles(self, column: int) -> Floats:
        """Return evenly spaced values of a column, as it was read. A pickle gives the same."""
        rows = self._training
        rows = rows if rows and rows.incomplete else self._statistics.excerpt
        assert rows is not None
        cells = rows.values[:, column]
        order = np.argsort(cells)[: len(cells) - np.isnan(cells).sum()]
        cells = cells[evenly_spaced(order, rows.row_weights, _N_QUANTILES)].astype(float)
        return np.interp(cells, *self._margins.knots[column]) if self._margins else cells


def _scores_of_codes(knots: tuple[Floats, Floats], codes: Floats) -> Floats:
    return np.interp(codes, *knots)[None]
