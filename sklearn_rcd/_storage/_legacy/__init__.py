"""Pickles of 0.1.0 to 0.3.0, which named private classes. They load as version 1 of the state."""

from sklearn_rcd._storage._legacy._estimators import convert_old_state, is_old_state
from sklearn_rcd._storage._legacy._names import register_old_names
from sklearn_rcd._storage._legacy._stand_ins import FIRST_VERSION
