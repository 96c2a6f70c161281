"""The estimators. Import them from :mod:`sklearn_rcd`."""

from sklearn_rcd.estimators._base import (
    BaseDiscovery,
    aim_of,
    fit_learner,
    has_own_fit,
    start_clock,
)
from sklearn_rcd.estimators._fitting import Aim, LocalSearch, report_redundancies
from sklearn_rcd.estimators._identification import (
    Assumptions,
    Background,
    Strategy,
    dispensable,
    identify,
)
from sklearn_rcd.estimators._latent_refiner import LatentRefiner
from sklearn_rcd.estimators._marvel import LMarvel, Marvel
from sklearn_rcd.estimators._order_refiner import OrderRefiner
from sklearn_rcd.estimators._rol import ROLHillClimb, ROLPolicyGradient, ROLValueIteration
from sklearn_rcd.estimators._rsl import RSLBoundedClique, RSLDiamondFree
from sklearn_rcd.estimators._separating_sets import SeparatingSets
from sklearn_rcd.estimators._shared import (
    Attributes,
    CITestUser,
    Evidence,
    Findings,
    FitRecord,
    GraphModel,
    LagsRows,
    NestedDefault,
    ShowsGraph,
    arrowhead_bases,
    direction_bases,
    edge_strengths,
    evidence_of,
    explain_series,
    findings_of,
    fit_record,
    read_node,
    unfitted_test,
    write_summary,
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
