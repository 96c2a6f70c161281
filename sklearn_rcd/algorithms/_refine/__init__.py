"""The search for the DAG of least penalised deviance."""

from sklearn_rcd.algorithms._refine._best_dag import best_dag
from sklearn_rcd.algorithms._refine._borderline import borderline_price
from sklearn_rcd.algorithms._refine._compiled_search import (
    FEW_NODES,
    REQUIRED,
    edge_rules,
    order_kernel,
)
from sklearn_rcd.algorithms._refine._objective import TIE, Objective, Penalty, ScoredParents
from sklearn_rcd.algorithms._refine._threads import SearchThreads
