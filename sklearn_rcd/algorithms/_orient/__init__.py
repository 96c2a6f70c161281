"""From a skeleton and its colliders to a CPDAG or PAG, whatever errors the tests made.

Knowledge is placed first and always holds. Colliders follow, surest first, and then the rules of
Meek or Zhang; a step that contradicts an earlier one is refused.
"""

from sklearn_rcd.algorithms._orient._asymmetry import orient_by_asymmetry, with_arrows
from sklearn_rcd.algorithms._orient._colliders import ColliderJudge
from sklearn_rcd.algorithms._orient._cpdag import class_of_dag, orient_cpdag
from sklearn_rcd.algorithms._orient._orientation import Orientation, Triple
from sklearn_rcd.algorithms._orient._pag import orient_pag
