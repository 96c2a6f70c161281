"""What a pickle of an estimator holds: versioned plain data, apart from the classes that use it."""

from sklearn_rcd._storage._legacy import register_old_names
from sklearn_rcd._storage._state import read_state, register_handed_out, write_state
from sklearn_rcd._storage._versions import VERSION


def install() -> None:
    """Teach `pickle` the names in old pickles, and the private objects that users get to hold."""
    register_old_names()
    register_handed_out()
