"""Causal discovery on rows in time."""

from sklearn_rcd.time_series._discovery import LaggedDiscovery

__all__ = ["LaggedDiscovery"]
