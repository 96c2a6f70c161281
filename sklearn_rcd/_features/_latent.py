"""How a column with ties stands to the Gaussian that it was cut from.

Its normal scores are a step function of that latent. The coefficients of the standardised function
in Hermite polynomials say all that a correlation needs to know of it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm

from sklearn_rcd._features._margins import cuts_of
from sklearn_rcd._typing import Floats

_N_TERMS = 48
_UNTIED = 0.995
"""Scores that explain this share of their latent's variance stand for it as they are."""

UNCUT = np.eye(1, _N_TERMS)[0]
"""The coefficients of a feature that is its own latent."""


def hermite_coefficients(levels: Floats, counts: NDArray[Any]) -> Floats:
    """Return a_1, a_2, ... for a column whose distinct values have these scores and counts."""
    coefficients = np.zeros(_N_TERMS)
    if len(counts) > 1 and counts.max() > 1:
        cuts = cuts_of(counts)
        earlier, current = np.zeros(len(cuts)), np.diff(levels) * norm.pdf(cuts)
        for k in range(_N_TERMS):
            coefficients[k] = current.sum() / math.sqrt(k + 1)
            earlier, current = current, (cuts * current - math.sqrt(k) * earlier) / math.sqrt(k + 1)
        mean = np.average(levels, weights=counts)
        coefficients /= math.sqrt(np.average((levels - mean) ** 2, weights=counts))
    return coefficients if 0 < coefficients[0] ** 2 < _UNTIED else UNCUT
