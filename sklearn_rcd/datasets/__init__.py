"""Simulated tables whose causal graph is known."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.datasets._sem import make_sem

__all__ = ["make_sem"]

publish_names(__name__)
