"""Tuning when the true graph is unknown."""

from sklearn_rcd.model_selection._search import SyntheticGridSearch

__all__ = ["SyntheticGridSearch"]
