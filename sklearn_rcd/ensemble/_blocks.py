"""Resampling rows in time, whose table of lags draws whole blocks."""

from typing import Any

from sklearn_rcd._table import Table
from sklearn_rcd.estimators import BaseDiscovery


def fit_in_time(model: Any, X: Any, groups: Any, *others: Any) -> tuple[BaseDiscovery, Table]:
    """Fit a model that lags its rows, and return the learner within it and the table of lags."""
    if any(given is not None for given in others):
        raise ValueError(f"Beside X, {type(model).__name__} takes only groups. Leave out the rest.")
    model.fit(X, groups=groups)
    return model.estimator_, model.__lagged__()
