"""."""

from sklearn_rcd.ci_tests._contingency import ChiSquared, GSquared

__all__ = [
    "ChiSquared",
    "GSquared",
]
