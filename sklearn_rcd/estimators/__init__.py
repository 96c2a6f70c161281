"""The estimators. Import them from :mod:`sklearn_rcd`."""

from sklearn_rcd.estimators._base import BaseDiscovery
from sklearn_rcd.estimators._edge_table import make_edge_table
from sklearn_rcd.estimators._graph_model import GraphModel
from sklearn_rcd.estimators._marvel import LMarvel, Marvel
from sklearn_rcd.estimators._nested import NestedDefault
from sklearn_rcd.estimators._order_refiner import OrderRefiner
from sklearn_rcd.estimators._problem import Problem, number_columns, report_redundancies
from sklearn_rcd.estimators._rol import ROLHillClimb, ROLPolicyGradient, ROLValueIteration
from sklearn_rcd.estimators._rsl import RSLBoundedClique, RSLDiamondFree
from sklearn_rcd.estimators._test_owner import CITestUser
from sklearn_rcd.estimators._wrapping import clone_learner, map_seeds, override, quietly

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
