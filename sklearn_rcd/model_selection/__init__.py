"""Tuning when the true graph is unknown."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.model_selection._search import SyntheticGridSearch

__all__ = ["SyntheticGridSearch"]

publish_names(__name__)
