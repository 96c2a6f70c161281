"""The stability of edges under resampling."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.ensemble._bootstrap import BootstrapDiscovery

__all__ = ["BootstrapDiscovery"]

publish_names(__name__)
