"""What suits a search under each kind of test, which is what its parameters mean by "auto"."""

from sklearn_rcd.ci_tests import Queries

_EXHAUSTIVE_SIZES = {"curves": 8, "kernel": 6}
"""These tests are slow, and lose power quickly as more is held fixed."""


def exhaustive_size(queries: Queries) -> int:
    """Return the size of the largest Markov boundary whose subsets are all tried."""
    return _EXHAUSTIVE_SIZES.get(queries.kind, 12)


def prefers_refresh(queries: Queries) -> bool:
    """Tell whether selecting boundaries anew pays. It takes many tests, so they must be quick."""
    return queries.kind in ("linear", "curves", "counts")
