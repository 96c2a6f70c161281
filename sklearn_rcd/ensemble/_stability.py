"""What held among the resamples: marks, sentences about them, and a ranking of all pairs."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import rankdata

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._table import require_memory
from sklearn_rcd._typing import Floats
from sklearn_rcd.algorithms import Pair, pair
from sklearn_rcd.ci_tests import BaseCITest, facts_of, queries_of
from sklearn_rcd.graphs import ARROW, CIRCLE, STABLE, SYMBOLS, TAIL, Marks, edge_list

_ENDS = {symbol: ends for ends, symbol in SYMBOLS.items()}


def direction_share(by_type: Mapping[str, Floats], marks: Marks, i: int, j: int) -> float:
    """Return the share of all resamples that join two columns with the marks that `marks` has."""
    if SYMBOLS.get((marks[j][i], marks[i][j])) not in by_type:
        i, j = j, i
    return float(by_type[SYMBOLS[marks[j][i], marks[i][j]]][i, j])


def unstable_ends(
    by_type: Mapping[str, Floats], marks: Marks, bases: Mapping[Pair, str], is_pag: bool
) -> dict[Pair, int]:
    """Return the open mark for each end that claims more than held in the resamples.

    A key (a, b) stands for the end at b. Edges that no finding in the data directs are left alone.
    """
    found = {}
    for head in (head for head, basis in bases.items() if basis == "data"):
        # A tail claims something of its own only in a PAG.
        for a, b in (head, head[::-1]) if is_pag else (head,):
            is_claim = marks[a][b] != CIRCLE and bases.get((a, b), "data") == "data"
            if is_claim and _mark_share(by_type, a, b, marks[a][b]) < STABLE:
                found[a, b] = CIRCLE if is_pag else TAIL
    return found


def _mark_share(by_type: Mapping[str, Floats], a: int, b: int, mark: int) -> float:
    total = 0.0
    for symbol, shares in by_type.items():
        first, last = _ENDS[symbol]
        total += shares[a, b] * (last == mark) + shares[b, a] * (first == mark != last)
    # A sum of shares can round to just below the share of the summed counts.
    return round(total, 12)


def describe_stability(
    adjacent: Floats, by_type: Mapping[str, Floats], marks: Marks, bases: Mapping[Pair, str]
) -> str:
    """Count what held. `bases` says what the direction of each edge rests on."""
    edges = [(i, j) for i, j, _ in edge_list(marks)]
    arrows = [(i, j) for i, j in edges if ARROW in (marks[i][j], marks[j][i])]
    held = [edge for edge in arrows if direction_share(by_type, marks, *edge) >= STABLE]
    text = (
        f"{sum(adjacent[edge] >= STABLE for edge in edges):,} of {len(edges):,} edges and "
        f"{len(held):,} of {len(arrows):,} arrows held in nine resamples of ten."
    )
    n_learned, n_held = (sum(bases[pair(*e)] == "data" for e in some) for some in (arrows, held))
    if 0 < n_learned < len(arrows):
        text += f" Of the {n_learned:,} that rest on the data, {n_held:,} held."
    if n_held < n_learned:
        text += " A direction from the data that did not hold is no finding."
    return text


def score_pairs(adjacent: Floats, test: BaseCITest) -> Floats:
    """Rank the pairs by their frequency, and within one frequency by the p-value of the pair."""
    require_memory(48 * adjacent.size, "Ranking all pairs")
    first, second = np.triu_indices(len(adjacent), 1)
    queries, log_pvalues = queries_of(test).for_search(), np.zeros(len(first))
    redundant = [found.column for found in facts_of(test).redundancies()]
    tested = np.flatnonzero(~np.isin(first, redundant) & ~np.isin(second, redundant))
    for chunk in chunks(len(tested), 8):
        slots = tested[chunk]
        log_pvalues[slots] = queries.log_pvalues(np.column_stack([first[slots], second[slots]]))
    dependence = (rankdata(-log_pvalues.clip(max=0), method="min") - 1) / max(len(first), 1)
    # Dependence adds less than the smallest step between two frequencies.
    step = np.diff(np.union1d(adjacent[adjacent > 0], [0, 1])).min()
    scores = np.zeros(adjacent.shape)
    scores[first, second] = (adjacent[first, second] + step * dependence) / (1 + step)
    return scores + scores.T
