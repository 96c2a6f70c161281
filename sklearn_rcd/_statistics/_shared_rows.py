"""Which rows two columns have in common."""

import numpy as np

from sklearn_rcd._linear_algebra import gram
from sklearn_rcd._table import Suspicion, Table
from sklearn_rcd._typing import Floats


def shared_rows(table: Table) -> Floats | None:
    """Return the share of the rows that have each pair of columns, or None if all have all."""
    if not table.incomplete:
        return None
    present = ~np.isnan(table.values.T)
    return (
        gram(present * np.sqrt(table.weights.values if table.weights else 1.0)) / table.n_effective
    )


def never_together(table: Table) -> list[Suspicion]:
    """Name the columns that share no row, and so cannot be related."""
    if len(table.incomplete) < 2:
        return []
    columns = np.array(table.incomplete)
    shared = shared_rows(table.take_columns(columns))
    pairs = columns[np.argwhere(np.triu(shared == 0, 1))]
    if not len(pairs):
        return []
    first, second = (table.schema.list_names([j]) for j in pairs[0])
    others = f", nor of other pairs among {table.schema.list_names(np.unique(pairs))}"
    return [
        Suspicion(
            f"No row has values of both {first} and {second}{others * (len(pairs) > 1)}. Such "
            "columns get no edge, which says nothing of whether one causes the other. To learn "
            "that, measure both in some rows."
        )
    ]
