"""Tables of results. They are the one use of pandas, which is optional."""

from collections.abc import Mapping
from typing import Any


def make_frame(columns: Mapping[Any, Any], method: str) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            f"{method}() returns a pandas DataFrame. Install pandas to use it."
        ) from error
    return pd.DataFrame(columns)
