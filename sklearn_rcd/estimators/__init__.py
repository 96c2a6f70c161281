"""The estimators. Import them from :mod:`sklearn_rcd`."""

from sklearn_rcd.estimators._base import BaseDiscovery
from sklearn_rcd.estimators._fitting import Aim, report_redundancies, select_around
from sklearn_rcd.estimators._identification import (
    Assumptions,
    Background,
    Strategy,
    dispensable,
    identify,
)
from sklearn_rcd.estimators._latent_refiner import LatentRefiner
from sklearn_rcd.estimators._learner import (
    aim_of,
    declared_groups,
    fit_from_test,
    has_own_fit,
    is_directed_by_groups,
    largest_pvalues,
    reasons_of,
    start_clock,
    unfitted_test,
)
from sklearn_rcd.estimators._marvel import LMarvel, Marvel
from sklearn_rcd.estimators._order_refiner import OrderRefiner
from sklearn_rcd.estimators._rol import ROLHillClimb, ROLPolicyGradient, ROLValueIteration
from sklearn_rcd.estimators._rsl import RSLBoundedClique, RSLDiamondFree
from sklearn_rcd.estimators._shared import (
    CITestUser,
    Evidence,
    FitRecord,
    GraphModel,
    LagsRows,
    NestedDefault,
    ShowsGraph,
    arrowhead_bases,
    direction_bases,
    edge_strengths,
    evidence_of,
    fit_record,
    is_pair,
    read_node,
)
from sklearn_rcd.estimators._wrapping import clone_learner, map_seeds, override, parts, quietly

__all__ = [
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
