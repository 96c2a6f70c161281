"""Feature selection by the Markov boundary of the target."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.feature_selection._selector import MarkovBoundarySelector

__all__ = ["MarkovBoundarySelector"]

publish_names(__name__)
