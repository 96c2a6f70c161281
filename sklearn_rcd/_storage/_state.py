"""The state of an estimator or a test: its attributes, with the private ones under one key."""

import copyreg
from typing import Any

from sklearn_rcd._reading import Reading
from sklearn_rcd._storage import _versions
from sklearn_rcd._storage._codec import Reader, Walk, Writer
from sklearn_rcd._storage._legacy import FIRST_VERSION, convert_old_state, is_old_state
from sklearn_rcd._storage._records import as_attributes, stored_names
from sklearn_rcd._storage._versions import from_later_release, migrate
from sklearn_rcd._table import Lagged
from sklearn_rcd.ci_tests import (
    BaseCITest,
    CallableTest,
    ChiSquared,
    ChoosableTest,
    DSeparationOracle,
    GSquared,
    RandomFourier,
)
from sklearn_rcd.estimators import GraphModel, OrderRefiner, SeparatingSets
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.structural import StructuralModel
from sklearn_rcd.time_series import LaggedDiscovery

_KEY = "__sklearn_rcd__"

_PRIVATE_ATTRIBUTES: dict[Any, dict[str, str]] = {
    BaseCITest: stored_names(schema="_schema", suspicions="_suspicions", rows="_rows"),
    ChoosableTest: stored_names(
        statistics="_statistics", as_given="_as_given", fitted_reading="_reading"
    ),
    GSquared | ChiSquared: stored_names(corrects="_corrects"),
    CallableTest: stored_names(samples="_samples"),
    RandomFourier: stored_names(fourier_map="_map", fourier_columns="_marginals"),
    DSeparationOracle: stored_names(parents="_parents", children="_children", selected="_selected"),
    GraphModel: stored_names(
        fit_record="_record",
        reasons="_reasons",
        largest_pvalues="_largest_pvalues",
        set_in="_set_in",
        edge_price="_edge_price",
        predicts_past_gaps="_predicts_past_gaps",
    ),
    MarkovBoundarySelector: stored_names(set_aside="_set_aside"),
    OrderRefiner: stored_names(changes="_changes"),
    StructuralModel: stored_names(
        system="_system",
        schema="_schema",
        template="_template",
        missing_codes="_missing_codes",
        tentative="_tentative",
        group_levels="_group_levels",
    ),
    LaggedDiscovery: stored_names(preparation="_preparation", max_lag="_max_lag"),
}
"""For the instances of each class, from stored names to attributes. Public ones need no entry."""

_CACHES_OF_TESTS = ("_made_parts", "_columns")


def write_state(estimator: Any, attributes: dict[str, Any]) -> dict[str, Any]:
    """Return what to pickle of an estimator that has these `attributes`."""
    state, write = dict(attributes), Writer()
    for name in _CACHES_OF_TESTS if isinstance(estimator, BaseCITest) else ():
        state.pop(name, None)
    names = _private_names(estimator)
    private = {stored: state.pop(name) for stored, name in names.items() if name in state}
    return _with_public(write, state) | {
        _KEY: {"version": _versions.VERSION, "private": write.fields(private)}
    }


def read_state(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes for a `state` of any release. Those of today pass as they are."""
    if _KEY in state:
        state = dict(state)
        stored = state.pop(_KEY)
        if (version := stored["version"]) > _versions.VERSION:
            raise from_later_release(f"a {type(estimator).__name__} in version {version}")
        private = stored["private"]
    elif is_old_state(estimator, state):
        version, (state, private) = FIRST_VERSION, convert_old_state(estimator, state)
    else:
        return state
    read = Reader(version)
    private = read.fields(migrate("estimator", private, version))
    return _with_public(read, state) | as_attributes(private, _private_names(estimator))


def register_handed_out() -> None:
    """Give a versioned pickle to the private objects that a user can get hold of and store."""
    for live_class in (Reading, SeparatingSets, Lagged):
        copyreg.pickle(live_class, _as_fitted_attribute)


def _as_fitted_attribute(value: Any) -> Any:
    """Pickle `value` inside a blank test, which lends it a version and a public class."""
    carrier = BaseCITest()
    carrier.value_ = value
    return getattr, (carrier, "value_")


def _private_names(estimator: Any) -> dict[str, str]:
    return {
        stored: name
        for owner, names in _PRIVATE_ATTRIBUTES.items()
        if isinstance(estimator, owner)
        for stored, name in names.items()
    }


def _with_public(convert: Walk, state: dict[str, Any]) -> dict[str, Any]:
    """Convert the fitted attributes, and the one parameter that holds an object of ours."""
    return {
        name: convert(value) if name.endswith("_") or name == "reading" else value
        for name, value in state.items()
    }
