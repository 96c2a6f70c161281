"""Spline bases and the series of cut columns, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.stats import multivariate_normal, norm

from sklearn_rcd._features import Encoding, Margins, SplineBasis, _blocks, hermite_coefficients
from sklearn_rcd._statistics._gaussian import _polychoric, latent_correlations
from sklearn_rcd._table import read_table

COLUMNS = {
    "normal": lambda rng: rng.normal(size=900),
    "skewed": lambda rng: rng.lognormal(sigma=1.5, size=900),
    "few values": lambda rng: rng.integers(5, size=900).astype(float),
    "far outlier": lambda rng: np.append(rng.normal(size=899), -300),
    "gaps": lambda rng: np.where(rng.random(900) < 0.2, np.nan, rng.normal(size=900)),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_basis_is_orthonormal_and_spans_the_natural_splines(kind):
    column = COLUMNS[kind](np.random.default_rng(0))
    basis = SplineBasis.fit(read_table(column[:, None], allow_missing=True), 0, 6)
    column = column[~np.isnan(column)]
    scores, knots = (column - basis.center) / basis.scale, basis.splines.x[1:-1]
    design = np.vstack([np.ones(len(scores)), scores, basis(column)])
    assert basis.size == len(knots) - 2 == (3 if kind == "few values" else 6)
    assert_allclose(design @ design.T / len(scores), np.eye(len(knots)), atol=0.01)

    spline, inside = (
        CubicSpline(knots, np.eye(len(knots)), bc_type="natural"),
        scores.clip(*knots[[0, -1]]),
    )
    expected = spline(inside) + spline(inside, 1) * (scores - inside)[:, None]
    fitted = design.T @ np.linalg.lstsq(design.T, expected)[0]
    assert_allclose(fitted, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(("room", "width"), [(1000, 8), (70, 7), (10, 6)])
def test_a_wide_table_gets_fewer_splines_but_never_too_few(room, width, monkeypatch):
    monkeypatch.setattr(_blocks, "_MAX_FEATURES", room)
    table = read_table(np.random.default_rng(0).normal(size=(2000, 10)))
    assert Encoding.fit(table, None, is_curved=True).widths.tolist() == [width] * 10


def cut_columns(n_columns):
    rng = np.random.default_rng(0)
    latents = rng.normal(size=(2000, n_columns)) + rng.normal(size=(2000, 1)) * rng.uniform(
        -0.7, 0.7, n_columns
    )
    cuts = [np.sort(rng.uniform(-1.3, 1.3, rng.integers(1, 5))) for _ in range(n_columns)]
    table = read_table(np.transpose(list(map(np.digitize, latents.T, cuts))).astype(float))
    margins, scores = Margins.fit(table, ())
    return margins, np.corrcoef(scores.values.T), hermite_coefficients(margins, range(n_columns))


@pytest.mark.parametrize("r", [-0.7, 0.05, 0.5])
def test_the_series_gives_the_correlation_of_two_cut_gaussians(r):
    margins, _, coefficients = cut_columns(2)
    shares = [counts / counts.sum() for counts in margins.counts]
    a, b = (norm.ppf(np.append(0, each.cumsum()).clip(1e-12, 1 - 1e-12)) for each in shares)
    below = multivariate_normal([0, 0], [[1, r], [r, 1]]).cdf(np.dstack(np.meshgrid(a, b)))
    cells = np.diff(np.diff(below, axis=0), axis=1).T
    x, y = (knots[1] - each @ knots[1] for knots, each in zip(margins.knots, shares, strict=True))
    expected = x @ cells @ y / np.sqrt((shares[0] @ x**2) * (shares[1] @ y**2))
    powers = r ** np.arange(1, coefficients.shape[1] + 1)
    assert coefficients.prod(axis=0) @ powers == pytest.approx(expected, abs=2e-4)


def test_short_series_for_weak_pairs_change_no_correlation(monkeypatch):
    _, observed, coefficients = cut_columns(60)
    short = latent_correlations(observed, coefficients, 2000)
    assert 0.2 < (np.abs(short) < _polychoric._WEAK).mean() < 0.8
    monkeypatch.setattr(_polychoric, "_WEAK", 0)
    assert_allclose(short, latent_correlations(observed, coefficients, 2000), atol=1e-8)
