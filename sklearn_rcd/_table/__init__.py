"""Table validation: from whatever the user holds to numbers, labels and category levels."""

from sklearn_rcd._table._model import Schema, Table
from sklearn_rcd._table._read import read_like, read_table

__all__ = ["Schema", "Table", "read_like", "read_table"]
