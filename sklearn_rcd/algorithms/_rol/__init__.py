"""ROL: searches for the removal order whose graph has the fewest edges."""

from sklearn_rcd.algorithms._rol._hill_climb import hill_climb
from sklearn_rcd.algorithms._rol._order_cost import OrderScorer, Step, cost
from sklearn_rcd.algorithms._rol._policy_gradient import policy_gradient
from sklearn_rcd.algorithms._rol._value_iteration import components, value_iteration
