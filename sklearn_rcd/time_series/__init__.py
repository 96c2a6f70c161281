"""Causal discovery on rows in time."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.time_series._cycles import Cycle
from sklearn_rcd.time_series._discovery import LaggedDiscovery
from sklearn_rcd.time_series._preprocessing import Preparation
from sklearn_rcd.time_series._scales import Scale
from sklearn_rcd.time_series._time_effects import TimeEffects
from sklearn_rcd.time_series._trend_and_seasons import Baseline

__all__ = ["LaggedDiscovery"]

publish_names(__name__)
