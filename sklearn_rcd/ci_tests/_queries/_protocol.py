"""What a search asks of a fitted test: log p-values, singly or in bulk.

Logarithms keep strong dependences apart where the p-values themselves would all round to zero.
Methods take column positions, trust them, and change no state.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._typing import Floats, Indices, Mask

UNTESTABLE = 1.0
"""Stands in for the log p-value of a query with no degrees of freedom or too few rows.

No real log p-value is positive, so a search can tell it from independence. `BaseCITest.pvalue`
states the rule.
"""

Kind: TypeAlias = Literal["linear", "curves", "counts", "kernel", "unknown"]

_BATCH_CELLS = 2**20
"""The most column positions that a default bulk form spells out at once."""
_PIECE_CELLS = 2**19
_PIECE_SCANS = 2**8


class Queries(Protocol):
    """Only `log_pvalues` is needed. The bulk forms are built on it, unless a test knows better."""

    is_cheap: bool = False
    """Whether a query costs about a microsecond, so that no batch pays for a worker."""
    releases_gil: bool = False
    """Whether threads can share the batches of a cheap test."""
    kind: Kind = "unknown"
    """What the test assumes of the columns, from which a search can tell what suits it."""

    @abstractmethod
    def log_pvalues(self, queries: Indices) -> Floats:
        """Answer queries of one size: each row is x, y, then the conditioning set. Never NaN."""

    def for_search(self) -> "Queries":
        """Return what a search should ask, if these answers are too slow for its many queries."""
        return self

    def for_draft(self) -> "Queries":
        """Return what a search should ask if its graph is only the start of a search by score."""
        return self.for_search()

    def for_selection(self) -> "Queries":
        """Return what should select the features of one target, where a missed one costs most."""
        return self.for_search()

    def piece_size(self, width: int, is_scan: bool) -> int:
        """How many rows of a batch a cheap test should get at once: a few milliseconds of work.

        Threads share out the pieces, and the deadline is checked between them.
        """
        size = _PIECE_CELLS // width**2
        return min(size, _PIECE_SCANS) if is_scan else size

    def can_condition_on_all(self, n_columns: int) -> bool:
        """Whether the sample allows tests given all other columns at all."""
        return True

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        """What ``boundary="auto"`` means for this test and sample."""
        return False

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices | None:
        """Do total conditioning over `columns` in bulk, or return None if there is no short cut.

        The result has shape (m, 2): positions within `columns` of the dependent pairs, once each.
        """
        return None

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        """For each row (target, then a given set), find the column most dependent on the target.

        `allowed` masks the columns that may be chosen; a row's own columns never are. Returns per
        row that column (-1 if there is none), its log p-value and the number of tests made.
        """
        best = np.full(len(regressions), -1, dtype=np.intp)
        log_pvalues = np.zeros(len(regressions))
        counts = np.zeros(len(regressions), dtype=np.intp)
        for slot, row in enumerate(regressions):
            candidates = np.setdiff1d(np.flatnonzero(allowed), row, assume_unique=True)
            if len(candidates):
                scanned = self.scan(int(row[0]), row[1:], candidates)
                best[slot] = self._most_dependent(int(row[0]), candidates, scanned)
                log_pvalues[slot], counts[slot] = scanned.min(), len(candidates)
        return best, log_pvalues, counts

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        """Test `target` against each of `candidates`, given one set."""
        return self.log_pvalues(spell_out(target, given, candidates))

    def scan_given_causes(self, target: int, causes: Indices, candidates: Indices) -> Floats:
        """Like `scan`, for a test that is more exact if it knows that the set holds the causes."""
        return self.scan(target, causes, candidates)

    def drop_each(self, rows: Indices) -> Floats:
        """Test a target against each of k columns, given the other k - 1.

        Each row is the target, then the k columns. The result has shape (rows, k).
        """
        width = rows.shape[1]
        return self._given_rest(rows, np.column_stack(np.triu_indices(1, 1, width)))

    def pairs_given_rest(self, rows: Indices) -> Floats:
        """Test every pair of a row's k columns, given that row's other columns.

        The result has shape (rows, k, k), and is symmetric with zeros on the diagonal.
        """
        n_rows, width = rows.shape
        first, second = np.triu_indices(width, 1)
        result = np.zeros((n_rows, width, width))
        log_pvalues = self._given_rest(rows, np.column_stack([first, second]))
        result[:, first, second] = result[:, second, first] = log_pvalues
        return result

    def _most_dependent(self, target: int, candidates: Indices, log_pvalues: Floats) -> int:
        return int(candidates[log_pvalues.argmin()])

    def _given_rest(self, rows: Indices, pairs: Indices) -> Floats:
        """Test the columns at each pair of slots in each row, given the row's other columns."""
        n_rows = len(rows)
        result = np.empty((n_rows, len(pairs)))
        step = max(1, _BATCH_CELLS // max(1, rows.size))
        for start in range(0, len(pairs) if n_rows else 0, step):
            queries = given_rest(rows, pairs[start : start + step])
            result[:, start : start + step] = self.log_pvalues(queries).reshape(n_rows, -1)
        return result


@runtime_checkable
class SubsetQueries(Protocol):
    """Queries that can also sweep all subsets of a pool at once."""

    def all_subsets(self, queries: Indices, n_fixed: int) -> Floats:
        """Test under every subset of a pool.

        Each row is x, y, `n_fixed` columns always conditioned on, then a pool of k columns. The
        result has shape (rows, 2**k); bit i of the second index says that pool[i] is in the set.
        """


def additions_in_bulk(
    answer: Callable[[Indices], Floats], regressions: Indices, allowed: Mask
) -> tuple[Indices, Floats, Indices]:
    """Serve `strongest_additions` from few batches of queries, each with its candidate as x.

    `allowed` may have a row for each regression.
    """
    found = additions_of(answer, regressions, allowed)
    return strongest_of(found, (found < np.inf).sum(axis=1))


def additions_of(
    answer: Callable[[Indices], Floats], regressions: Indices, allowed: Mask
) -> Floats:
    """Return the log p-value of each column for each regression, or infinity if it is barred."""
    is_open = np.broadcast_to(allowed, (len(regressions), allowed.shape[-1])).copy()
    np.put_along_axis(is_open, regressions, False, axis=1)
    found = np.full(is_open.shape, np.inf)
    slots, candidates = np.nonzero(is_open)
    for block in chunks(len(slots), regressions.shape[1], _BATCH_CELLS):
        cells = slots[block], candidates[block]
        found[cells] = answer(np.column_stack([cells[1], regressions[cells[0]]]))
    return found


def strongest_of(found: Floats, counts: Indices) -> tuple[Indices, Floats, Indices]:
    """Return what `strongest_additions` does, from each row's log p-values and count of tests."""
    best = np.where(counts > 0, found.argmin(axis=1), -1)
    return best, np.where(counts > 0, found.min(axis=1), 0.0), counts


def spell_out(target: int, given: Indices, candidates: Indices) -> Indices:
    """Return the queries of a scan."""
    queries = np.empty((len(candidates), 2 + len(given)), dtype=np.intp)
    queries[:, 0], queries[:, 1], queries[:, 2:] = target, candidates, given
    return queries


def given_rest(rows: Indices, pairs: Indices) -> Indices:
    """Return the queries of each pair of slots in each row, given the row's other columns."""
    width = rows.shape[1]
    given = np.nonzero((np.arange(width) != pairs[:, :, None]).all(axis=1))[1]
    return rows[:, np.hstack([pairs, given.reshape(len(pairs), width - 2)])].reshape(-1, width)
