"""What a careful analyst would notice in a table. Only `_neighbours` depends on the rows' order."""

from sklearn_rcd._table._notices._codes import find_codes
from sklearn_rcd._table._notices._products import find_products
from sklearn_rcd._table._notices._sentinels import find_sentinels, without_values
from sklearn_rcd._table._notices._suspicious_columns import Suspicion, find_suspicions
