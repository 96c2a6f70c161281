"""Which columns with gaps an estimate uses, and which others may explain their gaps."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from sklearn_rcd._statistics import complete_moments
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats
from sklearn_rcd.graphs import marks_of
from sklearn_rcd.inspection._estimation import expand
from sklearn_rcd.inspection._subject import Subject

_MAX_HELPERS = 30
_CHEAP_LOSS = 0.05
"""A share of the rows whose loss widens an interval by under 3%."""
_CLEAR, _HARMLESS = 3.0, 0.4
"""In standard errors. A bias of 0.4 of one takes a coverage of 95% down to 93%."""
_MAX_ROWS, _MAX_LEVELS, _EM_ROUNDS = 50_000, 50, 30
"""Bounds on the work of a check that only has to tell plain confounding from none."""


def find_helpers(subject: Subject, gappy: Iterable[int], taken: Iterable[int]) -> list[int]:
    """Return the measured nodes nearest to the `gappy` ones, except those that are `taken`.

    Gaps may depend on any column, but given a column's neighbours, those further off tell nothing
    of its values and so cause no bias.
    """
    skeleton = nx.Graph({node: list(ends) for node, ends in enumerate(marks_of(subject.graph))})
    nearest = [node for layer in nx.bfs_layers(skeleton, list(gappy)) for node in sorted(layer)]
    if subject.is_learned:
        # A learned graph may lack a weak edge.
        nearest = list(dict.fromkeys([*nearest, *skeleton]))
    allowed = set(subject.measured).difference(taken)
    return sorted([node for node in nearest if node in allowed][:_MAX_HELPERS])


def worth_their_gaps(table: Table, n_used: int, spare: list[int], is_learned: bool) -> list[int]:
    """Return the `spare` covariates to adjust for anyway.

    They cost few rows, or they confound although a learned graph lacks their edges.
    The table holds the cause, the effect and the covariates, which make `n_used`, then helpers.
    """
    weights = np.ones(len(table.values)) if table.row_weights is None else table.row_weights
    kept, needed = list[int](), [j for j in range(n_used) if j not in spare]
    least = (1 - _CHEAP_LOSS) * (weights @ table.is_complete(needed))
    for j in sorted(spare, key=lambda j: weights @ ~table.is_complete([j])):
        if weights @ table.is_complete([*needed, *kept, j]) >= least:
            kept.append(j)
    rest = [j for j in spare if j not in kept]
    is_open = is_learned and rest and table.is_complete(range(n_used)).any()
    return spare if is_open and _plainly_confound(table, n_used, rest) else kept


def _plainly_confound(table: Table, n_used: int, suspects: list[int]) -> bool:
    """Whether these columns move a least-squares slope clearly, and by enough to matter.

    The complete rows alone would show confounding wherever gaps depend on the cause and on what a
    column affects. So the slopes come from moments that allow for the gaps.
    """
    table = table.subsample(_MAX_ROWS) if len(table.values) > _MAX_ROWS else table
    weights = np.ones(len(table.values)) if table.row_weights is None else table.row_weights
    blocks = [_lines(table, j, weights) for j in range(table.shape[1])]
    owners = np.repeat(range(len(blocks)), [block.shape[1] for block in blocks])
    if not {0, 1} <= set(owners.tolist()):
        return False
    moments = complete_moments(np.hstack(blocks), table.row_weights, _EM_ROUNDS)[2]
    outcome = owners.tolist().index(1)

    def regress(is_given: np.ndarray) -> tuple[Floats, Floats]:
        given = np.flatnonzero(is_given & (owners != 1) & (owners < n_used))
        inverse = np.linalg.inv(moments[np.ix_(given, given)] + 1e-9 * np.eye(len(given)))
        slopes = inverse @ moments[given, outcome]
        noise = max(1 - slopes @ moments[given, outcome], 0) / weights.sum()
        return slopes[owners[given] == 0], noise * inverse.diagonal()[owners[given] == 0]

    (full, variance), (short, wider) = regress(owners >= 0), regress(~np.isin(owners, suspects))
    seen = np.average(table.is_complete([0, 1, *suspects]), weights=weights)
    moved, by_chance = np.abs(short - full), np.abs(wider - variance) / max(seen, 1e-9)
    return bool(((moved**2 > _CLEAR**2 * by_chance) & (moved**2 > _HARMLESS**2 * variance)).any())


def _lines(table: Table, column: int, weights: Floats) -> Floats:
    """Return a column's linear features, with its gaps."""
    if len(table.schema.levels[column] or ()) > _MAX_LEVELS:
        return np.empty((len(weights), 0))
    is_gap = np.isnan(table.values[:, [column]])
    return np.where(is_gap, np.nan, expand(table, column, weights).linear)
