"""Recursive causal discovery as scikit-learn estimators."""

__version__ = "0.1.0"
