"""The steps between a fitted test and a search, and the border between columns and nodes."""

from sklearn_rcd.estimators._fitting._aim import Aim
from sklearn_rcd.estimators._fitting._boundary_choice import BOUNDARY_NAMES, find_boundaries
from sklearn_rcd.estimators._fitting._experiments import Change, Experiments
from sklearn_rcd.estimators._fitting._local_search import LocalSearch
from sklearn_rcd.estimators._fitting._problem import (
    Problem,
    QueryCounts,
    number_columns,
    report_redundancies,
)
from sklearn_rcd.estimators._fitting._weak_edges import without_weak_edges
