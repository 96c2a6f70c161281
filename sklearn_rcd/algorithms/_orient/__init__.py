"""From a skeleton to a CPDAG or PAG."""

from sklearn_rcd.algorithms._orient._colliders import ColliderJudge, Triple
from sklearn_rcd.algorithms._orient._orientation import (
    Orientation,
    class_of_dag,
    orient_cpdag,
    orient_pag,
)
