"""Level and power of the CI tests at alpha 0.05, each on data that suits it.

x and y are noisy functions of the same conditioning columns; for the power, y also depends a
little on x. A level from 2,000 null pairs has a standard error of 0.005, one from 500 of 0.01.
The last rows have gaps at random, under ``missing="auto"``, or survey weights. Unrelated weights
are log-normal. Informative ones undo a sample that favours rows with a high x + y five to one.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray

from benchmarks._measure import Row
from sklearn_rcd.ci_tests import (
    AdditiveSplines,
    BaseCITest,
    CanonicalCorrelation,
    ChiSquared,
    FisherZ,
    GSquared,
    LatentCorrelation,
    MixedLikelihoodRatio,
    RandomFourier,
    SpearmanZ,
)

_ALPHA = 0.05
_PAIRS = 25
"""Pairs that share one draw of z. Their noises are independent, and so, given z, their p-values."""
_RATINGS = (-1.2, -0.4, 0.4, 1.2)
_BENDS = (np.square, np.abs, lambda v: np.sin(2 * v), lambda v: np.tanh(2 * v))

Array = NDArray[Any]


class Draw(NamedTuple):
    """Columns for one fit: z, then `_PAIRS` each of x, of a null y and of a dependent y."""

    z: Array
    x: Array
    null: Array
    alternative: Array


def _linear(rng: np.random.Generator, n: int, k: int) -> Draw:
    z = rng.normal(size=(n, k))
    x_noise, y_noise = rng.normal(size=(2, n, _PAIRS))
    x, y = (z @ rng.uniform(0.5, 1, (k, _PAIRS)) + noise for noise in (x_noise, y_noise))
    return Draw(z, x, y, y + 3 / np.sqrt(n) * x)


def _skewed(rng: np.random.Generator, n: int, k: int) -> Draw:
    return Draw(*map(np.exp, _linear(rng, n, k)))


def _categorical(rng: np.random.Generator, n: int, k: int) -> Draw:
    z = rng.integers(2, size=(n, k))
    shift = 0.5 * (z - 0.5).sum(axis=1, keepdims=True)
    x, y = shift + rng.normal(size=(2, n, _PAIRS))
    x = _three_levels(x)
    return Draw(z, x, _three_levels(y), _three_levels(y + 6 / np.sqrt(n) * (x - 1)))


def _cut(rng: np.random.Generator, n: int, k: int) -> Draw:
    """A flag x, a rating y, and z ratings and skewed numbers in turn, all from Gaussians."""
    z = rng.normal(size=(n, k))
    x, y = (z @ rng.uniform(0.3, 0.8, (k, _PAIRS)) + rng.normal(size=(n, _PAIRS)) for _ in "xy")
    z[:, ::2], z[:, 1::2] = np.digitize(z[:, ::2], _RATINGS), np.exp(z[:, 1::2])
    return Draw(z, x > 0.3, np.digitize(y, _RATINGS), np.digitize(y + 4 / np.sqrt(n) * x, _RATINGS))


def _mixed(rng: np.random.Generator, n: int, k: int) -> Draw:
    """A categorical x, a continuous y, and z categorical and continuous in turn."""
    z = rng.normal(size=(n, k))
    z[:, ::2] = _three_levels(z[:, ::2])
    x, y = 0.5 * (z - z.mean(axis=0)).sum(axis=1, keepdims=True) + rng.normal(size=(2, n, _PAIRS))
    x = _three_levels(x)
    return Draw(z, x, y, y + 7 / np.sqrt(n) * (x == 1))


def _nonlinear(rng: np.random.Generator, n: int, k: int) -> Draw:
    """x and y share one bent function of z, which leaves the most for the test to explain."""
    z = rng.normal(size=(n, k))
    shared = sum((_BENDS[rng.integers(len(_BENDS))](column) for column in z.T), np.zeros(n))
    x, y = (shared - shared.mean())[:, None] + rng.normal(size=(2, n, _PAIRS))
    return Draw(z, x, y, y + 7 / np.sqrt(n) * np.cos(1.5 * x / x.std()))


def _tied(rng: np.random.Generator, n: int, k: int) -> Draw:
    """An amount x that is mostly zero and a count y, which follow z as it was recorded."""
    z = np.maximum(rng.normal(size=(n, k)), -0.5)
    x, y = (z @ rng.uniform(0.2, 0.5, (k, _PAIRS)) for _ in "xy")
    x = np.expm1(np.maximum(x + rng.normal(size=x.shape) - 0.5, 0))
    return Draw(z, x, rng.poisson(np.exp(y)), rng.poisson(np.exp(y + 7 / np.sqrt(n) * (x > 0))))


def _three_levels(values: Array) -> Array:
    return np.digitize(values, [-0.45, 0.45])


_CASES: tuple[tuple[type[Any], str, Callable[..., Draw], int, int], ...] = (
    (FisherZ, "linear Gaussian", _linear, 500, 2000),
    (SpearmanZ, "log-normal", _skewed, 500, 2000),
    (GSquared, "categorical", _categorical, 2000, 2000),
    (ChiSquared, "categorical", _categorical, 2000, 2000),
    (MixedLikelihoodRatio, "mixed", _mixed, 500, 2000),
    (LatentCorrelation, "cut", _cut, 1000, 2000),
    (AdditiveSplines, "nonlinear", _nonlinear, 1000, 2000),
    (CanonicalCorrelation, "log-normal", _skewed, 500, 2000),
    (CanonicalCorrelation, "zeros and counts", _tied, 1000, 2000),
    (RandomFourier, "nonlinear", _nonlinear, 500, 2000),
    (RandomFourier, "nonlinear", _nonlinear, 2000, 500),
)
_GAPS = {"a tenth missing": 0.1, "three tenths missing": 0.3}
_DESIGNS = (*_GAPS, "unrelated weights", "informative weights")
_IMPERFECT_GIVEN, _IMPERFECT_PAIRS = 2, 500
_CHANCES = (0.1, 0.5)
"""Of being sampled, for a row outside the top quarter of x + y, and for one inside it."""


def run(quick: bool) -> list[Row]:
    return _complete_rows(quick) + _imperfect_rows(quick)


def _complete_rows(quick: bool) -> list[Row]:
    rows = []
    for test_class, data, simulate, n_rows, n_pairs in _CASES:
        for n_given in (0, 3) if quick else range(4):
            rng = np.random.default_rng([n_rows, n_given])
            n_draws = 1 if quick else n_pairs // _PAIRS
            draws = (simulate(rng, 300 if quick else n_rows, n_given) for _ in range(n_draws))
            levels, powers = zip(*(_reject(test_class, draw) for draw in draws), strict=True)
            rows.append(
                {
                    "test": test_class.__name__,
                    "data": data,
                    "n": 300 if quick else n_rows,
                    "given": n_given,
                    "null pairs": n_draws * _PAIRS,
                    "level": float(np.mean(levels)),
                    "power": float(np.mean(powers)),
                }
            )
    return rows


def _reject(test_class: type[Any], draw: Draw) -> tuple[float, float]:
    """Return the shares of null and of dependent pairs rejected. Power needs fewer pairs."""
    n_alternatives = _PAIRS // 5
    X = np.hstack([*draw[:3], draw.alternative[:, :n_alternatives]])
    test: BaseCITest = test_class(categorical=_categories(test_class, X)).fit(X)
    k = draw.z.shape[1]
    queries = [(k + i % _PAIRS, k + _PAIRS + i, range(k)) for i in range(_PAIRS + n_alternatives)]
    rejected = test.pvalues(queries) <= _ALPHA
    return rejected[:_PAIRS].mean(), rejected[_PAIRS:].mean()


def _categories(test_class: type[Any], X: Array) -> Array:
    return (X % 1 == 0).all(axis=0) & (test_class is not LatentCorrelation)


def _imperfect_rows(quick: bool) -> list[Row]:
    # The last case only repeats a test on more rows.
    cells = product(_CASES[:-1], _DESIGNS)
    jobs = (delayed(_imperfect_row)(*case[:4], design, quick) for case, design in cells)
    return list(Parallel(n_jobs=1 if quick else -1)(jobs))


def _imperfect_row(
    test_class: type[Any],
    data: str,
    simulate: Callable[..., Draw],
    n: int,
    design: str,
    quick: bool,
) -> Row:
    """Fit each pair by itself, since informative weights depend on it. Power needs fewer pairs."""
    n, n_pairs = (300, 5) if quick else (n, _IMPERFECT_PAIRS)
    rng, levels, powers = np.random.default_rng([n, _DESIGNS.index(design)]), [], []
    for pair in range(n_pairs):
        if (slot := pair % _PAIRS) == 0:
            # About a fifth of the rows get into an informative sample.
            draw = simulate(rng, 5 * n if design == "informative weights" else n, _IMPERFECT_GIVEN)
        null, alternative = (np.c_[draw.x[:, slot], y[:, slot], draw.z] for y in draw[2:])
        levels.append(_rejects(test_class, null, design, rng))
        if pair % 5 == 0:
            powers.append(_rejects(test_class, alternative, design, rng))
    return {
        "test": test_class.__name__,
        "data": f"{data}, {design}",
        "n": n,
        "given": _IMPERFECT_GIVEN,
        "null pairs": n_pairs,
        "level": float(np.mean(levels)),
        "power": float(np.mean(powers)),
    }


def _rejects(test_class: type[Any], X: Array, design: str, rng: np.random.Generator) -> bool:
    """Test the first two columns given the rest, on rows with the gaps or weights of `design`."""
    test, weights = test_class(categorical=_categories(test_class, X), missing="auto"), None
    if design in _GAPS:
        X = np.where(rng.random(X.shape) < _GAPS[design], np.nan, X)
    elif design == "unrelated weights":
        weights = rng.lognormal(0, 0.7, len(X))
    else:
        sums = (X[:, :2] / X[:, :2].std(axis=0)).sum(axis=1) + 1e-9 * rng.random(len(X))
        chances = np.take(_CHANCES, sums > np.quantile(sums, 0.75))
        is_sampled = rng.random(len(X)) < chances
        X, weights = X[is_sampled], 1 / chances[is_sampled]
    return bool(test.fit(X, survey_weight=weights).pvalue(0, 1, range(2, X.shape[1])) <= _ALPHA)
