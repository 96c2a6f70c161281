"""What a search can ask. Each kind of request knows how to put it to a test and read the reply.

Rows name nodes, and answers are natural logarithms of p-values. An untestable query is answered
with minus infinity, and never picked as an addition. So it neither separates a pair nor brings a
variable into a boundary that is being selected.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.algorithms._engine._batches import Batch
from sklearn_rcd.algorithms._engine._ledger import Ledger
from sklearn_rcd.ci_tests import UNTESTABLE, Queries, SubsetQueries

Row: TypeAlias = tuple[int, ...]

_SUBSETS_PER_PIECE = 1 << 18


def query(x: int, y: int, given: Iterable[int]) -> Row:
    """Return the row that asks whether `x` and `y` are independent given a set."""
    return (x, y, *sorted(given)) if x < y else (y, x, *sorted(given))


class Numbering:
    """Node i is the column ``columns[i]``."""

    def __init__(self, columns: Indices, n_columns: int) -> None:
        self.columns = columns
        # The extra slot maps "no column", which is -1, to "no node".
        self.nodes = np.full(n_columns + 1, -1, dtype=np.intp)
        self.nodes[columns] = np.arange(len(columns))
        self.allowed: Mask = self.nodes[:-1] >= 0
        """The columns that may be picked as additions."""


class Kind(ABC):
    """A kind of request. A stack is an array of its rows that are of one shape."""

    def shapes(self, rows: list[Row]) -> Iterable[Hashable]:
        return map(len, rows)

    def max_rows(self, rows: list[Row]) -> int:
        """Return how many rows may be answered before their replies are reduced."""
        return len(rows)

    @abstractmethod
    def batch(self, stack: Indices, numbering: Numbering, test: Queries) -> Batch: ...

    @abstractmethod
    def digest(
        self, stack: Indices, reply: Any, numbering: Numbering, ledger: Ledger
    ) -> Iterable[Any]:
        """Book the tests in a reply, and reduce it to one answer per row."""


class _Queries(Kind):
    def batch(self, stack: Indices, numbering: Numbering, test: Queries) -> Batch:
        size = test.piece_size(stack.shape[1], False)
        return Batch(self.call, numbering.columns[stack], size)

    @staticmethod
    def call(test: Queries, rows: Indices) -> Floats:
        return test.log_pvalues(rows)

    def digest(self, stack: Indices, reply: Any, numbering: Numbering, ledger: Ledger) -> Any:
        ledger.note_evidence(stack[:, 0], stack[:, 1], reply)
        return ledger.admit(reply).tolist()


class _DropEach(_Queries):
    @staticmethod
    def call(test: Queries, rows: Indices) -> Floats:
        return test.drop_each(rows)

    def digest(self, stack: Indices, reply: Any, numbering: Numbering, ledger: Ledger) -> Any:
        targets = stack[:, 0].repeat(stack.shape[1] - 1)
        ledger.note_evidence(targets, stack[:, 1:].ravel(), reply.ravel())
        return ledger.admit(reply).tolist()


class _StrongestAddition(Kind):
    def batch(self, stack: Indices, numbering: Numbering, test: Queries) -> Batch:
        size = test.piece_size(stack.shape[1], True)
        return Batch(self.call, numbering.columns[stack], size, (numbering.allowed,))

    @staticmethod
    def call(test: Queries, rows: Indices, allowed: Mask) -> tuple[Indices, Floats, Indices]:
        return test.strongest_additions(rows, allowed)

    def digest(self, stack: Indices, reply: Any, numbering: Numbering, ledger: Ledger) -> Any:
        best, log_pvalues, counts = reply
        ledger.count(int(counts.sum()), int(counts[log_pvalues == UNTESTABLE].sum()))
        return zip(numbering.nodes[best].tolist(), log_pvalues.tolist(), strict=True)


class _PairsGivenRest(Kind):
    def shapes(self, rows: list[Row]) -> Iterable[Hashable]:
        return [(len(row), row[0]) for row in rows]

    def batch(self, stack: Indices, numbering: Numbering, test: Queries) -> Batch:
        size = test.piece_size(stack.shape[1] - 1, False)
        return Batch(self.call, numbering.columns[stack[:, 1:]], size)

    @staticmethod
    def call(test: Queries, rows: Indices) -> Floats:
        return test.pairs_given_rest(rows)

    def digest(self, stack: Indices, reply: Any, numbering: Numbering, ledger: Ledger) -> Any:
        free = reply[:, stack[0, 0] :, stack[0, 0] :]
        first, second = _upper_triangle(free.shape[1])
        return ledger.admit(free[:, first, second]).max(axis=1).tolist()


class _BestSubset(Kind):
    def shapes(self, rows: list[Row]) -> Iterable[Hashable]:
        return [(len(row), row[0]) for row in rows]

    def max_rows(self, rows: list[Row]) -> int:
        return 16 * _SUBSETS_PER_PIECE >> max(len(row) - row[0] - 3 for row in rows)

    def batch(self, stack: Indices, numbering: Numbering, test: Queries) -> Batch:
        n_fixed = int(stack[0, 0])
        size = _SUBSETS_PER_PIECE >> stack.shape[1] - n_fixed - 3
        return Batch(self.call, numbering.columns[stack[:, 1:]], size, (n_fixed,))

    @staticmethod
    def call(test: SubsetQueries, rows: Indices, n_fixed: int) -> Floats:
        return test.all_subsets(rows, n_fixed)

    def digest(self, stack: Indices, reply: Any, numbering: Numbering, ledger: Ledger) -> Any:
        log_pvalues = ledger.admit(reply)
        best, rows = log_pvalues.argmax(axis=1), np.arange(len(stack))
        ledger.note_evidence(stack[:, 1], stack[:, 2], reply[rows, best])
        return zip(log_pvalues[rows, best].tolist(), best.tolist(), strict=True)


@cache
def _upper_triangle(size: int) -> tuple[Indices, ...]:
    return np.triu_indices(size, 1)


class Ask:
    """The kinds of request, by what a row holds and what is answered for it."""

    QUERIES: Kind = _Queries()
    """x, y, then a sorted set, with x < y. One log p-value, cached."""
    DROP_EACH: Kind = _DropEach()
    """A target, then k nodes. For each of them, its test with the target given the others."""
    PAIRS_GIVEN_REST: Kind = _PairsGivenRest()
    """A count, that many fixed nodes, then k nodes. The largest log p-value of any pair of the k,
    given all others."""
    STRONGEST_ADDITION: Kind = _StrongestAddition()
    """A target, then a set. The remaining node most dependent given it, and its log p-value."""
    BEST_SUBSET: Kind = _BestSubset()
    """The size of a fixed set, x, y, that set, then a pool. The largest log p-value under any
    subset of the pool, and that subset as a bit mask."""
