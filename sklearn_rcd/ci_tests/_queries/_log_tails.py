"""Logarithms of upper tail probabilities that stay finite where the probabilities underflow.

Beyond the range of a float the usual continued fractions (DLMF 8.9.2 and 8.17.22) take over. So
far from the mean, a few of their terms are exact to rounding.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sklearn_rcd._typing import Floats

_TINY = 1e-250
"""Below this, intermediate results in scipy may be subnormal and lose digits."""
_N_TERMS = 4


def log_chi2_tail(statistics: Floats, dofs: NDArray[Any]) -> Floats:
    """Return log P(chi-squared > statistic), for two arrays of one shape."""
    tails = special.chdtrc(dofs, statistics)
    logs = np.log(np.maximum(tails, _TINY))
    far = tails < _TINY
    if far.any():
        a, x = dofs[far] / 2, statistics[far] / 2
        gap = x - a
        fraction = gap + (2 * _N_TERMS + 1)
        for i in range(_N_TERMS, 0, -1):
            fraction = gap + (2 * i - 1) + i * (a - i) / fraction
        logs[far] = a * np.log(x) - x - special.gammaln(a) - np.log(fraction)
    return logs


def log_beta_tail(log_x: Floats, a: Floats, b: Floats) -> Floats:
    """Return log P(Beta(a, b) < x), for three arrays of one shape."""
    tails = special.betainc(a, b, np.exp(log_x))
    logs = np.log(np.maximum(tails, _TINY))
    far = tails < _TINY
    if far.any():
        log_x, a, b = log_x[far], a[far], b[far]
        x = np.exp(log_x)
        fraction = np.ones_like(x)
        for i in range(_N_TERMS, -1, -1):
            base = a + 2 * i
            fraction = 1 - (a + i) * (a + b + i) * x / (base * (base + 1) * fraction)
            if i:
                fraction = 1 + i * (b - i) * x / ((base - 1) * base * fraction)
        logs[far] = a * log_x + b * np.log1p(-x) - special.betaln(a, b) - np.log(a * fraction)
    return logs
