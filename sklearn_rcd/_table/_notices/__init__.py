"""What a careful analyst would notice in a table. Only `_neighbours` depends on the rows' order."""

from sklearn_rcd._table._notices._codes import find_codes
from sklearn_rcd._table._notices._plan import MissingPlan, plan_missing
from sklearn_rcd._table._notices._products import find_products
from sklearn_rcd._table._notices._suspicious_columns import Suspicion, find_suspicions
