"""Rows in time: their steps, and the table of their lags."""

from sklearn_rcd._table._time._calendar import Clock, Times, split_times
from sklearn_rcd._table._time._series import Lagged, LaggedTable, Series, are_lagged
