"""Correlations of the Gaussian columns behind columns with ties.

A tied column's normal scores are a step function g of its latent Gaussian. With a_k the
coefficients of the standardised g in Hermite polynomials, two such columns whose latents have the
correlation r have the correlation ``sum(a_k * b_k * r**k)`` (Mehler's formula). That is solved for
r. The aim is Olsson's (1979); solving a moment equation for it follows Fan et al. (2017).
"""

from collections.abc import Sequence

import numpy as np

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._statistics._gaussian._sample_moments import normalise
from sklearn_rcd._typing import Floats

_N_STEPS = 12
_MAX_Z = 5.0
_WEAK, _WEAK_TERMS, _MANY_PAIRS = 0.1, 10, 1000
"""Most of many pairs are weak. Their series end early, which changes nothing in nine digits."""


def latent_correlations(
    observed: Floats, coefficients: Floats, n_rows: float, labels: Sequence[slice] = ()
) -> Floats:
    """Return a positive definite matrix, from the correlations of the scores.

    `labels` are the blocks of indicators. Nothing depends on the level that each leaves out.
    """
    is_tied, is_number = coefficients[:, 0] < 1, np.ones(len(observed), dtype=bool)
    matrix, roots = observed / np.outer(coefficients[:, 0], coefficients[:, 0]), []
    for label in labels:
        is_number[label] = False
        variances, directions = np.linalg.eigh(observed[label, label])
        roots.append(root := directions * np.sqrt(variances.clip(1e-12)))
        matrix[label] = np.linalg.solve(root, matrix[label])
        matrix[:, label] = np.linalg.solve(root, matrix[:, label].T).T
    is_solved = (is_tied[:, None] | is_tied) & np.outer(is_number, is_number)
    first, second = np.nonzero(np.triu(is_solved, 1))
    rough = np.abs(observed[first, second]) / (coefficients[first, 0] * coefficients[second, 0])
    is_weak = rough < _WEAK if len(rough) > _MANY_PAIRS else np.zeros(len(rough), dtype=bool)
    for pairs, terms in (is_weak, coefficients.T[:_WEAK_TERMS]), (~is_weak, coefficients.T):
        xs, ys = first[pairs], second[pairs]
        for block in chunks(len(xs), len(terms)):
            x, y = xs[block], ys[block]
            matrix[x, y] = matrix[y, x] = invert_mehler(
                terms[:, x] * terms[:, y], observed[x, y], n_rows
            )
    np.fill_diagonal(matrix, 1.0)
    # Pairs are solved one by one, so together they may be impossible. No direction keeps less
    # variance than the error of its estimate.
    errors = np.sqrt((coefficients[:, 0] ** -2 - 1) / n_rows) + 1e-12
    variances, directions = np.linalg.eigh(matrix)
    lifts = np.maximum(errors @ directions**2 - variances, 0)
    matrix += (directions * lifts) @ directions.T
    for label, root in zip(labels, roots, strict=True):
        matrix[label] = root @ matrix[label]
        matrix[:, label] = matrix[:, label] @ root.T
    matrix = (matrix + matrix.T) / 2
    normalise(matrix)
    return matrix


def noise_covariances(matrix: Floats, coefficients: Floats) -> Floats:
    """Return the covariances of what the cuts add to the latents: the terms past the first."""
    noise, tied = np.zeros(matrix.shape), np.flatnonzero(coefficients[:, 0] < 1)
    ratios, among = coefficients[tied, 1:] / coefficients[tied, :1], matrix[np.ix_(tied, tied)]
    for block in chunks(len(tied), len(tied), 2**15):
        total = np.zeros(among[block].shape)
        for ratio in ratios.T[::-1]:
            total += ratio[block, None] * ratio
            total *= among[block]
        noise[np.ix_(tied[block], tied)] = total * among[block]
    return noise


def invert_mehler(series: Floats, observed: Floats, n_rows: float) -> Floats:
    """Solve for Fisher's z of r, by Newton steps that stay within a shrinking bracket.

    A pull towards zero, as strong as one row, decides where the data cannot: two rare flags that
    never coincide would otherwise have r = -1.
    """
    pull = 1 / (n_rows * series[0])
    low, high = np.full(observed.shape, -_MAX_Z), np.full(observed.shape, _MAX_Z)
    z = np.arctanh(np.clip(observed / series[0], -0.9, 0.9))
    for _ in range(_N_STEPS):
        r = np.tanh(z)
        terms = series * _powers(r, len(series))
        value, slope = r * terms.sum(axis=0), np.arange(1.0, len(series) + 1) @ terms
        excess = value + pull * z - observed
        if np.abs(excess).max() < 1e-9:
            break
        low, high = np.where(excess < 0, z, low), np.where(excess < 0, high, z)
        z = z - excess / (np.maximum(slope, 0) * (1 - r**2) + pull)
        z = np.where((low <= z) & (z <= high), z, (low + high) / 2)
    return np.tanh(z)


def _powers(base: Floats, count: int) -> Floats:
    """Return the powers from 0 on, in rows, by doubling."""
    powers, done = np.ones((count, len(base))), 1
    while done < count:
        size = min(done, count - done)
        np.multiply(powers[:size], powers[done - 1] * base, out=powers[done : done + size])
        done += size
    return powers
