"""Recursive causal discovery as scikit-learn estimators."""

from sklearn_rcd import _storage
from sklearn_rcd._storable import publish_names
from sklearn_rcd.estimators import (
    LatentRefiner,
    LMarvel,
    Marvel,
    OrderRefiner,
    ROLHillClimb,
    ROLPolicyGradient,
    ROLValueIteration,
    RSLBoundedClique,
    RSLDiamondFree,
)
from sklearn_rcd.graphs import CausalGraph
from sklearn_rcd.knowledge import Knowledge

__version__ = "0.4.0"

__all__ = [
    "CausalGraph",
    "Knowledge",
    "LMarvel",
    "LatentRefiner",
    "Marvel",
    "OrderRefiner",
    "ROLHillClimb",
    "ROLPolicyGradient",
    "ROLValueIteration",
    "RSLBoundedClique",
    "RSLDiamondFree",
]

publish_names(__name__)
_storage.install()
