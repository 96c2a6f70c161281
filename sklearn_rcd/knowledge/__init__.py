"""Background knowledge: what is known about the graph before seeing the data."""

from sklearn_rcd.knowledge._constraints import Constraints, Pair
from sklearn_rcd.knowledge._knowledge import Knowledge, resolve, suggested_constraints

__all__ = ["Knowledge"]
from sklearn_rcd.knowledge._set_aside import without_names
