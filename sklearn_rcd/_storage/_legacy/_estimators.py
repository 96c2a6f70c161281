"""From the attributes of an old estimator or test to version 1 of its state."""

from typing import Any

from sklearn_rcd._storage._legacy._before_0_3 import as_of_0_3_0
from sklearn_rcd._storage._legacy._stand_ins import Converter, StandIn
from sklearn_rcd._storage._versions import Fields
from sklearn_rcd.ci_tests import (
    AutoTest,
    BaseCITest,
    CallableTest,
    ChiSquared,
    ChoosableTest,
    DSeparationOracle,
    GSquared,
    RandomFourier,
)
from sklearn_rcd.estimators import GraphModel, OrderRefiner
from sklearn_rcd.time_series import LaggedDiscovery

_PRIVATE_ATTRIBUTES = {
    BaseCITest: "_schema _suspicions _rows",
    ChoosableTest: "_statistics _as_given _reading",
    GSquared | ChiSquared: "_corrects",
    CallableTest: "_samples",
    RandomFourier: "_map _marginals",
    DSeparationOracle: "_parents _children _selected",
    GraphModel: "_record _reasons _largest_pvalues _set_in _predicts_past_gaps",
    OrderRefiner: "_changes",
    LaggedDiscovery: "_preparation _max_lag",
}
"""Those of 0.3.0. Version 1 has the same names without the underscore, but for `_RENAMED`."""
_RENAMED = {
    "_reading": "fitted_reading",
    "_map": "fourier_map",
    "_marginals": "fourier_columns",
    "_record": "fit_record",
}


def is_old_state(estimator: Any, state: Fields) -> bool:
    """Tell an old state without a version from today's attributes, which have none either."""
    if isinstance(estimator, AutoTest) and "reading" not in state:
        return True
    if isinstance(estimator, BaseCITest):
        return isinstance(state.get("_schema"), StandIn)
    # Only learners from before 0.3.0 lack a record.
    record = state.get("_record")
    return isinstance(record, StandIn) or (record is None and "_reasons" in state)


def convert_old_state(estimator: Any, old: Fields) -> tuple[Fields, Fields]:
    """Return the attributes that stay as they are, and the private ones by their stored names."""
    convert = Converter()
    state = convert.fields(old)
    if isinstance(estimator, BaseCITest):
        state = as_of_0_3_0(state, convert)
        state.pop("_columns", None)
    else:
        state.pop("_constant_columns", None)
    if isinstance(estimator, AutoTest):
        # Version 0.1.0 had no such parameter, and went by the types.
        state.setdefault("reading", "raw")
    private = {
        _RENAMED.get(name, name[1:]): state.pop(name)
        for owner, names in _PRIVATE_ATTRIBUTES.items()
        for name in names.split()
        if isinstance(estimator, owner) and name in state
    }
    return state, private
