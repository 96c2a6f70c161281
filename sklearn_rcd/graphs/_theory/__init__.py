"""Graph theory on integer nodes. Nothing here validates its input."""

from sklearn_rcd.graphs._theory._acyclic import AcyclicGraph
from sklearn_rcd.graphs._theory._adjustment import (
    Adjustment,
    Limits,
    adjustment_in_pag,
    adjustment_in_pdag,
    adjustments_by_subclass,
)
from sklearn_rcd.graphs._theory._ancestral import (
    arrows_of,
    defiant_arrows,
    inseparable_pairs,
    made_maximal,
)
from sklearn_rcd.graphs._theory._equivalence import colliders_of, cpdag_of, pag_of
from sklearn_rcd.graphs._theory._extension import (
    dag_of,
    extension_order,
    factorisation,
    mag_of,
    marks_of_dag,
    topological_order,
)
from sklearn_rcd.graphs._theory._marks import ARROW, CIRCLE, TAIL, Marks
from sklearn_rcd.graphs._theory._meek import Pdag, unshielded_colliders
from sklearn_rcd.graphs._theory._projection import project
from sklearn_rcd.graphs._theory._removability import is_r_order, is_removable
from sklearn_rcd.graphs._theory._roles import NO_ROLES, Diagram, Roles
from sklearn_rcd.graphs._theory._separation import (
    anterior,
    is_separated,
    markov_boundaries,
    markov_boundary,
    minimal_separator,
)
from sklearn_rcd.graphs._theory._zhang import IsCollider, Pag
