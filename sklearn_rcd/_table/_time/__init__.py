"""Rows in time: their steps, and the table of their lags."""

from sklearn_rcd._table._time._calendar import Clock
from sklearn_rcd._table._time._series import Lagged, LaggedTable, Series, are_lagged
from sklearn_rcd._table._time._stamps import (
    Times,
    counted_times,
    read_times,
    split_dates,
    split_named_times,
)
from sklearn_rcd._table._time._unread import packed_dates, refuse_unread_column, unread_times
