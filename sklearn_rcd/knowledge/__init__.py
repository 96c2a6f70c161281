"""Background knowledge: what is known about the graph before seeing the data."""

from sklearn_rcd.knowledge._constraints import Constraints, Pair
from sklearn_rcd.knowledge._knowledge import Knowledge, resolve

__all__ = ["Knowledge"]
