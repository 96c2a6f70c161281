"""How a column with ties stands to the Gaussian that it was cut from.

Its normal scores are a step function of that latent. The coefficients of the standardised function
in Hermite polynomials say all that a correlation needs to know of it.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from sklearn_rcd._features._normal_scores import Margins, cuts_of
from sklearn_rcd._typing import Floats

_N_TERMS = 48
_GRID = np.linspace(-5, 5, 1001)
"""Of a latent. Its spacing is a hundredth of the shortest wave among the polynomials."""
_UNTIED = 0.995
"""Scores that explain this share of their latent's variance stand for it as they are."""


def hermite_coefficients(margins: Margins, columns: Sequence[int]) -> Floats:
    """Return a_1, a_2, ... in a row for each column. All but `columns` are their own latents."""
    counts = margins.counts or []
    coefficients = np.tile(np.eye(1, _N_TERMS), (len(counts), 1))
    tied, all_cuts, all_steps = [], [], []
    for j in columns:
        if len(counts[j]) > 1 and counts[j].max() > 1:
            levels, shares, cuts = (
                margins.knots[j][1],
                counts[j] / counts[j].sum(),
                cuts_of(counts[j]),
            )
            variance = shares @ (levels - shares @ levels) ** 2
            steps = (levels[1:] - levels[:-1]) * np.exp(-(cuts**2) / 2)
            steps /= math.sqrt(2 * math.pi * variance)
            if 0 < steps.sum() ** 2 < _UNTIED:
                tied.append(j)
                all_cuts.append(cuts)
                all_steps.append(steps)
    if tied:
        starts = np.cumsum([0, *map(len, all_cuts[:-1])])
        cuts, current = np.concatenate(all_cuts), np.concatenate(all_steps)
        earlier, sums = np.zeros(len(cuts)), np.empty((_N_TERMS, len(tied)))
        for k in range(_N_TERMS):
            sums[k] = np.add.reduceat(current, starts)
            earlier, current = current, (cuts * current - math.sqrt(k) * earlier) / math.sqrt(k + 1)
        coefficients[tied] = sums.T / np.sqrt(np.arange(1, _N_TERMS + 1))
    return coefficients


def expand_in_hermite(features: Floats, margins: Margins, column: int) -> Floats:
    """Return a_1, a_2, ... for each row of `features`, which holds one for each distinct value.

    The features are standardised first. Integrals are interpolated, to about four digits.
    """
    assert margins.counts is not None
    counts = margins.counts[column]
    shares = counts / counts.sum()
    spreads = np.sqrt(np.square(features - (features @ shares)[:, None]) @ shares)
    # Each step of a feature is shared between the two points of the grid around its cut.
    places = np.interp(cuts_of(counts), _GRID, np.arange(len(_GRID)))
    below = np.minimum(places.astype(int), len(_GRID) - 2)
    steps = [
        np.bincount(below, rises * (below + 1 - places), len(_GRID))
        + np.bincount(below + 1, rises * (places - below), len(_GRID))
        for rises in np.diff(features) / spreads[:, None]
    ]
    return np.asarray(steps @ _unit_steps_on_grid())


@cache
def _unit_steps_on_grid() -> Floats:
    """Return the coefficients of a step of height 1 at each point of the grid, in rows."""
    terms = np.empty((_N_TERMS, len(_GRID)))
    earlier, current = np.zeros(len(_GRID)), np.exp(-(_GRID**2) / 2) / math.sqrt(2 * math.pi)
    for k in range(_N_TERMS):
        terms[k] = current / math.sqrt(k + 1)
        earlier, current = current, (_GRID * current - math.sqrt(k) * earlier) / math.sqrt(k + 1)
    return terms.T
