"""The sums over a stratified two-way table from which all tests and scores follow.

A stratum is one combination of levels of the conditioning columns. This file defines the sums, and
computes them where there is no compiled kernel.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._typing import Floats, Indices

_SMALL_EXPECTED = 5


class Detail(IntEnum):
    """How many of the tallies are wanted. The others may be left at zero."""

    GAIN = 0
    """Up to `n_samples`."""
    MEAN = 1
    """Up to `g_mean`."""
    PEARSON = 2


class Tallies(NamedTuple):
    """Of x against y, on the rows that have no gap in the query.

    T(S) is the sum of ``terms[count]`` over the combinations of levels of S and the strata.
    """

    gain: Floats
    """T(x, y) - T(y) - base. With terms of 2 n log n, this is G."""
    base: Floats
    """T(x) - T()."""
    dof: Floats
    """The sum over strata of (levels of x seen - 1) (levels of y seen - 1)."""
    n_samples: Floats
    g_mean: Floats
    """About the mean of G if y is shuffled within strata."""
    x2: Floats
    """Pearson's statistic."""
    x2_mean: Floats
    rare_term: Floats
    """The largest term of `x2` from a cell that occurs, and has a small expected count."""


def renumber(keys: NDArray[Any]) -> Indices:
    """Return the rank of each key among the distinct ones."""
    if keys.max(initial=0) > 8 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return np.asarray((np.bincount(keys) > 0).cumsum()[keys] - 1)


def group_rows(codes: NDArray[Any]) -> Indices:
    """Number the distinct rows. `codes` has shape (columns, rows)."""
    keys, bound = np.zeros(codes.shape[1], np.int64), 1
    for column in codes:
        radix = int(column.max(initial=0)) + 1
        if bound * radix > 2**62:
            keys, bound = renumber(keys), len(keys)
        keys *= radix
        keys += column
        bound *= radix
    return renumber(keys)


class PlainTallier:
    """Tallies one query at a time. Results have the fields of `Tallies` on the first axis."""

    def __init__(self, codes: NDArray[Any], n_levels: Indices, weights: NDArray[Any]) -> None:
        self._codes, self._n_levels, self._weights = codes, n_levels, weights

    def within(self, sets: Indices, pairs: Indices, terms: NDArray[Any], detail: int) -> Floats:
        """For each set of columns, tally those at each pair of slots, given its others."""
        result = np.empty((len(Tallies._fields), len(sets), len(pairs)))
        for j, pair in enumerate(pairs):
            queries = np.hstack([sets[:, pair], np.delete(sets, pair, axis=1)])
            for i, query in enumerate(queries):
                result[:, i, j] = self._tally(query, terms, detail)
        return result

    def scan(self, sets: Indices, candidates: Indices, terms: NDArray[Any], detail: int) -> Floats:
        """For each set, tally its first column against each candidate, given its others."""
        result = np.empty((len(Tallies._fields), len(sets), len(candidates)))
        for i, (x, *given) in enumerate(sets):
            for j, y in enumerate(candidates):
                result[:, i, j] = self._tally(np.array([x, y, *given]), terms, detail)
        return result

    def _tally(self, query: Indices, terms: NDArray[Any], detail: int) -> list[float]:
        codes, weights = self._codes[query], self._weights
        is_complete = (codes < self._n_levels[query, None]).all(axis=0)
        if not is_complete.all():
            codes, weights = codes[:, is_complete], weights[is_complete]
        groups = group_rows(codes)
        cells = np.bincount(groups, weights).astype(np.intp)
        # From here on, one row stands for each cell that occurs.
        examples = np.empty(len(cells), np.intp)
        examples[groups] = np.arange(len(groups))
        x, y, *_ = codes = codes[:, examples]
        strata = group_rows(codes[2:])
        with_x, with_y = group_rows(np.array([strata, x])), group_rows(np.array([strata, y]))
        a, b, n = (np.bincount(part, cells).astype(np.intp) for part in (with_x, with_y, strata))
        base = terms[a].sum() - terms[n].sum()
        gain = terms[cells].sum() - terms[b].sum() - base
        n_x, n_y = _count_parts(strata, with_x), _count_parts(strata, with_y)
        dofs = (n_x - 1) * (n_y - 1)
        tallies = [gain, base, dofs.sum(), n.sum(), 0, 0, 0, 0]
        if detail >= Detail.MEAN:
            tallies[4] = _mean_of_g(a, b, n, n_x, n_y)
        if detail >= Detail.PEARSON:
            expected = a[with_x] * (b[with_y] / n[strata])
            rare_terms = ((cells - expected) ** 2 / expected)[expected < _SMALL_EXPECTED]
            tallies[5] = (cells**2 / expected).sum() - n.sum()
            tallies[6:] = (dofs * n / np.maximum(n - 1, 1)).sum(), rare_terms.max(initial=0)
        return tallies


def _count_parts(coarse: Indices, fine: Indices) -> Indices:
    owners = np.empty(fine.max(initial=-1) + 1, dtype=np.intp)
    owners[fine] = coarse
    return np.bincount(owners)


def _mean_of_g(by_x: Indices, by_y: Indices, sizes: Indices, n_x: Indices, n_y: Indices) -> float:
    """Sum over all cells, also the empty ones. The margins are listed stratum by stratum."""
    # Levels of y with the same stratum and count add the same, so thousands of them cost little.
    strata = np.arange(len(sizes)).repeat(n_y)
    _, kinds, repeats = np.unique(group_rows(np.array([strata, by_y])), True, return_counts=True)
    widths = np.where(n_x > 1, n_x, 0)[strata[kinds]]
    y = kinds.repeat(widths)
    x = np.arange(len(y)) - (widths.cumsum() - widths).repeat(widths)
    a, b, n = by_x[x + (n_x.cumsum() - n_x)[strata[y]]], by_y[y], sizes[strata[y]]
    # The count O is hypergeometric, and E[O log O] = E[O] E[log(1 + H)] for the count H with
    # one row fewer in a, b and n. That logarithm is expanded to the second order.
    expected = a * (b / n)
    mean = (a - 1) * ((b - 1) / (n - 1))
    variance = mean * (n - a) * (n - b) / ((n - 1.0) * np.maximum(n - 2, 1))
    means = expected * (2 * np.log((1 + mean) / expected) - variance / (1 + mean) ** 2)
    return float(means @ repeats.repeat(widths))
