"""The stability of edges under resampling."""

from sklearn_rcd.ensemble._bootstrap import BootstrapDiscovery

__all__ = ["BootstrapDiscovery"]
