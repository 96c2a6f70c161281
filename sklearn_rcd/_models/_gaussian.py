"""Predictions and likelihoods of linear Gaussian models, from the moments alone."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._linear_algebra import chunks, invert_lower
from sklearn_rcd._models._protocol import Link, LocalModels, causal_order, table_of_draws, to_codes
from sklearn_rcd._statistics import Correlations, Gaps, Moments, last_pair_slopes
from sklearn_rcd._table import Schema, Table
from sklearn_rcd._typing import Floats, Indices

_LOG_2PI = math.log(2 * math.pi)
_BLOCK_CELLS = 2**20


class GaussianModels(LocalModels):
    """Linear models of the columns."""

    def __init__(self, schema: Schema, joint: Correlations) -> None:
        self.schema, self._joint = schema, joint

    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        return to_codes(_predict_columns(self._joint, table.values, regressors), self.schema)

    def log_likelihoods(self, table: Table, parents: Sequence[Sequence[int] | None]) -> Floats:
        return _log_densities(self._joint, table.values, parents)

    def strengths(self, links: Sequence[Link]) -> list[tuple[float, int]]:
        factors = (self._joint.factor(np.array([[*given, x, y]])) for x, y, given in links)
        slopes = [float(last_pair_slopes(lower)[0]) for lower in factors]
        return [(abs(slope) / math.hypot(1, slope), int(np.sign(slope))) for slope in slopes]

    def sample(
        self, parents: Sequence[Sequence[int]], n_rows: int, rng: np.random.Generator
    ) -> Table:
        whitener, moments = _whitener(self._joint, parents), self._joint.moments
        scores = np.zeros((len(parents), n_rows))
        for target in causal_order(parents):
            pull = (whitener[[target]] @ scores)[0]
            scores[target] = (rng.normal(size=n_rows) - pull) / whitener[target, target]
        values = to_codes(moments.mean + scores.T * moments.std, self.schema)
        return table_of_draws(values, self.schema)

    def spreads(self, regressors: Sequence[Sequence[int]]) -> Floats:
        """Return each column's standard deviation around its prediction."""
        return self._joint.moments.std / _whitener(self._joint, regressors).diagonal()


def _predict_columns(
    correlations: Correlations, values: NDArray[Any], regressors: Sequence[Sequence[int]]
) -> Floats:
    """Predict each column by least squares from those of its `regressors` that a row has."""
    moments = correlations.moments
    whitener = _whitener(correlations, regressors)
    weights = sparse.diags_array(-1 / whitener.diagonal()) @ whitener
    weights.setdiag(0.0)
    scores = _standardise(moments, values)
    gaps = np.isnan(scores)
    scores[gaps] = 0.0
    predicted = (weights @ scores.T).T
    for target, given in enumerate(regressors if gaps.any() else ()):
        columns = np.array(list(given), dtype=np.intp)
        rows = np.flatnonzero(gaps[:, columns].any(axis=1))
        if len(rows):
            # A linear prediction from what is observed is the prediction from the filled row.
            inverse = invert_lower(correlations.factor(columns[None])[0])
            block = np.ix_(rows, columns)
            filled = scores[block]
            list(Gaps(gaps[block]).fill(filled, _steady(inverse.T @ inverse)))
            predicted[rows, target] = filled @ weights[[target]].toarray()[0, columns]
    return moments.mean + predicted * moments.std


def _log_densities(
    correlations: Correlations, values: NDArray[Any], parents: Sequence[Sequence[int] | None]
) -> Floats:
    """Return the log-density of each row under a DAG, with missing cells integrated out."""
    moments = correlations.moments
    # A constant has no density.
    parents = [given if std > 0 else None for given, std in zip(parents, moments.std, strict=True)]
    is_modelled = np.array([given is not None for given in parents])
    whitener = _whitener(correlations, parents)
    log_std = np.log(np.where(is_modelled, moments.std, 1.0))
    peak = np.log(whitener.diagonal()[is_modelled]) - log_std[is_modelled] - _LOG_2PI / 2
    total = np.full(len(values), peak.sum())
    for block in chunks(len(values), values.shape[1], _BLOCK_CELLS):
        scores = _standardise(moments, values[block])
        gaps = np.isnan(scores)
        scores[gaps] = 0.0
        gaps &= is_modelled
        if gaps.any():
            precision = _steady((whitener.T @ whitener).toarray())
            for rows, columns, covariances in Gaps(gaps).fill(scores, precision):
                total[block][rows] += np.linalg.slogdet(covariances)[1] / 2
                total[block][rows] += (log_std[columns] + _LOG_2PI / 2).sum(axis=1)
        total[block] -= np.square(whitener @ scores.T).sum(axis=0) / 2
    return total


def _standardise(moments: Moments, values: NDArray[Any]) -> Floats:
    return (values - moments.mean) / np.where(moments.std > 0, moments.std, 1.0)


def _steady(precision: Floats) -> Floats:
    """Keep every block of `precision` invertible where a column is an exact function of others."""
    return precision + np.diag(1e-13 * precision.diagonal())


def _whitener(correlations: Correlations, parents: Sequence[Sequence[int] | None]) -> Any:
    """Return the sparse matrix that maps z-scores to each column's standardised residual."""
    empty = np.empty(0, dtype=np.intp)
    targets, sources, entries = [empty], [empty], [np.empty(0)]
    for rows in _stack_families(correlations, parents):
        targets.append(np.repeat(rows[:, -1], rows.shape[1]))
        sources.append(rows.ravel())
        entries.append(invert_lower(correlations.factor(rows))[:, -1].ravel())
    cells = np.concatenate(targets), np.concatenate(sources)
    return sparse.csr_array((np.concatenate(entries), cells), shape=(len(parents), len(parents)))


def _stack_families(
    correlations: Correlations, parents: Sequence[Sequence[int] | None]
) -> Iterator[Indices]:
    by_width = defaultdict(list)
    for target, given in enumerate(parents):
        if given is not None:
            by_width[len(given) + 1].append([*given, target])
    for width, families in by_width.items():
        for block in chunks(len(families), correlations.cells_per_row(width)):
            yield np.array(families[block], dtype=np.intp)
