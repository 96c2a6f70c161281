"""The warnings this package issues, so that each can be filtered on its own."""

from sklearn.exceptions import ConvergenceWarning

__all__ = ["AssumptionWarning", "DataWarning", "IncompleteSearchWarning"]


class DataWarning(UserWarning):
    """The table has a flaw that was worked around, such as a constant column."""


class AssumptionWarning(UserWarning):
    """The learned graph contradicts an assumption the method was given."""


class IncompleteSearchWarning(ConvergenceWarning):
    """A bound on size or time cut the search, and ``complete_`` is False."""
