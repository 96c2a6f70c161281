"""What a fitted OrderRefiner costs to show, to ask and to store, on 30 columns by 100,000 rows.

Times are shares of the fit's. Each first call is made on a model fresh from its pickle.
"""

import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._measure import Row, timed
from benchmarks._tables import curved
from sklearn_rcd import OrderRefiner
from sklearn_rcd.exceptions import DataWarning


def _thirds(column: pd.Series) -> pd.Series:
    return pd.qcut(column, 3, labels=["low", "mid", "top"]).astype(str)


_RECORDINGS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "smooth curves": lambda X: X,
    "skewed curves": np.exp,
    "curves and a label": lambda X: X.assign(x0=_thirds(X["x0"])),
    "categories": lambda X: X.apply(_thirds),
}


def run(quick: bool) -> list[Row]:
    table = curved("smooth", 0, *((5, 300) if quick else (30, 100_000)))
    X = pd.DataFrame(np.asarray(table.data)).add_prefix("x")
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return [{"workload": name} | _measure(record(X)) for name, record in _RECORDINGS.items()]


def _measure(X: pd.DataFrame) -> Row:
    model, seconds = timed(OrderRefiner().fit, X)
    stored, row = pickle.dumps(model), {"fit seconds": seconds}
    for name, method, arguments in (
        ("display", "_repr_html_", ()),
        ("predict 5", "predict", [X[:5]]),
    ):
        ask = getattr(pickle.loads(stored), method)
        row |= {f"{name}, {turn}": timed(ask, *arguments)[1] / seconds for turn in ("1st", "2nd")}
    return row | {"pickle / table": len(stored) / (8 * X.size)}
