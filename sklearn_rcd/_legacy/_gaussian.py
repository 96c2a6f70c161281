"""From the state of an old Gaussian test to its statistics. Stored numbers are kept as they are."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from sklearn_rcd._features import Encoding, Form, Margins, SplineBasis
from sklearn_rcd._legacy._statistics import StoredGaussian, StoredLatents, StoredTestwise
from sklearn_rcd._linear_algebra import EPSILON, cholesky, gram
from sklearn_rcd._statistics import (
    BlockCovariance,
    Correlations,
    Gaps,
    Moments,
    Sample,
    TestwiseRows,
    find_redundancies,
)
from sklearn_rcd._table import Table, centers_and_scales
from sklearn_rcd._typing import Floats

_MAX_EM_STEPS = 200
_MAX_LEVELS = 20


def of_correlations(state: dict[str, Any], form: Form, rows: Table | None) -> StoredGaussian:
    """Convert `FisherZ`, `SpearmanZ` or `LatentCorrelation`."""
    schema, sample, size = state["_schema"], state["_sample"], state["n_features_in_"]
    spreads, levels = (sample.moments.mean, sample.moments.std), Sample(rows).levels if rows else {}
    n_present, testwise, margins = np.full(size, state["n_samples_"]), None, None
    if had_gaps := hasattr(sample, "observed"):
        joint = _correlations(sample.joint) if hasattr(sample, "joint") else _model_gaps(sample)
        n_present = sample.observed.sum(axis=1)
        values = np.where(sample.observed.T, spreads[0] + spreads[1] * sample.scores.T, np.nan)
        of_values = replace(schema, epsilons=(EPSILON,) * size) if form.is_ranked else schema
        incomplete = tuple(np.flatnonzero(n_present < len(values)).tolist())
        testwise = TestwiseRows(values, np.arange(size), Table(values, of_values, incomplete))
    else:
        joint = _correlations(sample)
    if form.is_ranked:
        margins = Margins(state["_knots"], state.get("_counts"))
        spreads, levels = _describe(margins, n_present, schema.categorical)
    statistics = StoredGaussian(
        schema=schema,
        encoding=Encoding(heads=np.ones(size, dtype=np.intp), margins=margins),
        joint=joint,
        redundancies=list(state.get("_redundant", sample.redundancies)),
        spreads=spreads,
        form=form,
        testwise=testwise,
        rows=rows,
        levels=levels,
        is_chosen=state.get("_is_chosen", False),
        had_gaps=had_gaps,
    )
    return _with_latents(statistics, state) if form.is_latent else statistics


def of_embedding(state: dict[str, Any], form: Form, rows: Table) -> StoredGaussian:
    """Convert `MixedLikelihoodRatio` or `AdditiveSplines`."""
    embedding = state["_embedding"]
    bases = {
        column: SplineBasis(center=old.center, scale=old.scale, splines=old.splines)
        for column, old in state.get("_bends", {}).items()
    }
    heads = getattr(embedding, "heads", embedding.widths)
    encoding = Encoding(heads=heads, margins=state.get("_margins"), bases=bases)
    numbers = encoding.numbers(rows)
    features = encoding.features(numbers)
    matrix = _standardised(embedding.covariance[:-1, :-1])[1]
    joint = BlockCovariance(encoding, embedding.n_rows, *centers_and_scales(features, None), matrix)
    testwise = None
    if rows.incomplete:
        testwise = StoredTestwise(
            features, encoding.owners, numbers, np.pad(joint.covariance, (0, 1))
        )
    return StoredGaussian(
        schema=state["_schema"],
        encoding=encoding,
        joint=joint,
        redundancies=find_redundancies(rows),
        spreads=rows.spreads,
        form=form,
        testwise=testwise,
        rows=rows,
        levels=Sample(rows).levels,
        is_chosen=state.get("_is_chosen", False),
        had_gaps=bool(rows.incomplete),
    )


def _correlations(old: Any, n_effective: int | None = None) -> Correlations:
    stored = old.moments
    moments = Moments(
        n_rows=stored.n_samples,
        n_effective=n_effective or stored.n_samples,
        mean=stored.mean,
        std=stored.std,
        vectors=stored.vectors,
        matrix=stored.matrix,
        precision=stored.precision,
    )
    # The floors are the rounding errors with a cap, which hides only which columns are constant.
    rounding = old.floors.copy()
    rounding[[column for column, sources in old.redundancies if not sources]] = np.inf
    return Correlations(moments, rounding)


def _with_latents(statistics: StoredGaussian, state: dict[str, Any]) -> StoredGaussian:
    n_rows, noise = state["n_samples_"], state["_noise"]
    latents = _correlations(state["_latents"], n_rows)
    # A column's own noise is due to its gaps and to its cuts.
    present = np.array([counts.sum() for counts in state["_counts"]]) / n_rows
    reliabilities = np.where(state["_is_cut"], (present * (1 + noise.diagonal())) ** -0.5, 1.0)
    tested = StoredLatents(latents, noise)
    return replace(statistics, latents=latents, reliabilities=reliabilities, testwise=tested)


def _describe(
    margins: Margins, n_present: Any, categorical: list[int]
) -> tuple[tuple[Floats, Floats], dict[int, tuple[Floats, Floats]]]:
    """Return the spreads of the columns as given, and the shares of those that have few values."""
    means, stds = np.empty((2, len(n_present)))
    levels = {}
    for j, (distinct, scores) in enumerate(margins.knots):
        values = distinct.astype(float)
        counts = margins.counts[j] if margins.counts else _counts_behind(scores, n_present[j])
        (means[j],), (stds[j],) = centers_and_scales(values[:, None], counts)
        if len(values) <= _MAX_LEVELS or j in categorical:
            levels[j] = values, counts / counts.sum()
    return (means, stds), levels


def _counts_behind(scores: Floats, n_rows: int) -> Floats:
    """Version 0.1.0 kept no counts, but a mean rank lies halfway between two of their sums."""
    signs = (-1.0) ** np.arange(len(scores))
    sums_of_two = np.rint(2 * ndtr(scores) * (n_rows + 1) - 1)
    return np.diff(signs * (signs * sums_of_two).cumsum(), prepend=0)


def _model_gaps(old: Any) -> Correlations:
    """Run the EM algorithm as the old test would have when a model was first asked of it."""
    scores, gaps = old.scores.T, Gaps(~old.observed.T)
    n_rows, size = scores.shape
    ridge = 1 / n_rows if old.observed.sum(axis=1).min() <= 2 * size else 1e-8
    mean, covariance = np.zeros(size), np.eye(size)
    for _ in range(_MAX_EM_STEPS):
        centred, unseen = scores - mean, np.zeros((size, size))
        precision = np.asarray(np.linalg.inv(covariance), dtype=float)
        for _, columns, stack in gaps.fill(centred, precision):
            cells = columns[:, :, None] * size + columns[:, None, :]
            np.add.at(unseen.reshape(-1), cells.ravel(), stack.ravel())
        step, previous = centred.mean(axis=0), covariance
        mean += step
        covariance = (gram((centred - step).T) + (unseen + unseen.T) / 2) / n_rows
        covariance += ridge * np.eye(size)
        if np.abs(covariance - previous).max() < 1e-3 / math.sqrt(n_rows):
            break
    (std, matrix), own = _standardised(covariance), old.moments
    n_effective = max(1, round(n_rows * old.observed.mean() ** 2))
    moments = Moments(
        n_rows=n_effective,
        n_effective=n_effective,
        mean=own.mean + mean * own.std,
        std=std * own.std,
        vectors=cholesky(matrix),
        matrix=matrix,
    )
    return Correlations(moments, old.rounding)


def _standardised(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviations and the correlations, which are 0 for a constant."""
    std = np.sqrt(covariance.diagonal())
    scales = np.where(std > 0, std, 1.0)
    return std, covariance / np.outer(scales, scales)
