"""What if, and what went wrong: a mechanism for each column of a causal graph."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.structural._dtypes import ColumnType
from sklearn_rcd.structural._frames import Template
from sklearn_rcd.structural._mechanisms import (
    Forest,
    LabelMechanism,
    Noise,
    NumberMechanism,
    Regression,
    Support,
    Tails,
    Term,
    UsersRegression,
)
from sklearn_rcd.structural._model import StructuralModel
from sklearn_rcd.structural._structure import Structure
from sklearn_rcd.structural._system import System

__all__ = ["StructuralModel"]

publish_names(__name__)
