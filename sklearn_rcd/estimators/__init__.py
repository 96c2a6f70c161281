"""The estimators. Import them from :mod:`sklearn_rcd`."""

from sklearn_rcd.estimators._marvel import LMarvel, Marvel
from sklearn_rcd.estimators._order_refiner import OrderRefiner
from sklearn_rcd.estimators._rol import ROLHillClimb, ROLPolicyGradient, ROLValueIteration
from sklearn_rcd.estimators._rsl import RSLBoundedClique, RSLDiamondFree

__all__ = [
    "LMarvel",
    "Marvel",
    "OrderRefiner",
    "ROLHillClimb",
    "ROLPolicyGradient",
    "ROLValueIteration",
    "RSLBoundedClique",
    "RSLDiamondFree",
]
