"""Groups of rows, and the columns that are set from outside in them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from sklearn_rcd._parameters import ColumnLookup, check_integer, check_number
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.graphs import CausalGraph, Pdag, arrows_of, marks_of, wrap_marks

_SET_MEAN = 2.0
"""How far a column that is set lies from zero, in standard deviations of its noise."""


class Grouping(NamedTuple):
    codes: Indices
    offsets: Mapping[Hashable, Floats]
    """For each node, the intercept of each group, in standard deviations of the noise."""
    set_in: Mapping[Hashable, frozenset[int]]
    """For each node, the groups in which it is set."""

    def apply(self, node: Hashable, total: Floats, noise: Floats, scale: float) -> Floats:
        """Return a node's values, given what they would be without groups."""
        is_set = np.isin(self.codes, list(self.set_in[node]))
        total = np.where(is_set, noise + _SET_MEAN * scale, total)
        return total + scale * self.offsets[node][self.codes]

    def narrow(self, cpdag: CausalGraph, dag: nx.DiGraph) -> CausalGraph:
        """Direct the edges whose ends are set in different groups (Hauser and Bühlmann 2012)."""
        marks, position = marks_of(cpdag), {node: k for k, node in enumerate(cpdag.nodes)}
        decided = [
            (position[a], position[b]) for a, b in dag.edges if self.set_in[a] != self.set_in[b]
        ]
        graph = Pdag(marks)
        for arrow in (*arrows_of(marks), *decided):
            graph.orient(*arrow, "")
        graph.close()
        return wrap_marks(graph.to_marks(), "pdag", cpdag.nodes)


def draw_grouping(
    dag: nx.DiGraph,
    columns: Sequence[Hashable],
    n_samples: int,
    n_groups: Any,
    group_scale: Any,
    interventions: Any,
    rng: np.random.Generator,
) -> Grouping | None:
    """Return None, and draw nothing, if there are no groups."""
    if n_groups is None:
        if interventions is not None:
            raise ValueError("interventions names groups, so give n_groups too.")
        return None
    if check_integer(n_groups, "n_groups", 1) > n_samples:
        raise ValueError(f"n_groups can be at most n_samples, {n_samples}; got {n_groups}.")
    scale = check_number(group_scale, "group_scale", 0, include_low=True)
    given = {} if interventions is None else interventions
    if not isinstance(given, Mapping) or not set(given) <= set(range(n_groups)):
        raise ValueError(
            f"interventions must map groups, from 0 to {n_groups - 1}, to lists of columns; got "
            f"{interventions!r}."
        )
    if given and len(columns) < len(dag):
        raise ValueError("interventions cannot be simulated with hidden variables. Drop either.")
    index, set_in = ColumnLookup(columns), dict.fromkeys(dag, frozenset[int]())
    for group, targets in given.items():
        for target in (
            [targets] if isinstance(targets, str) or not np.iterable(targets) else targets
        ):
            set_in[columns[index.position(target, "interventions")]] |= {group}
    offsets = dict(zip(dag, scale * rng.normal(size=(len(dag), n_groups)), strict=True))
    return Grouping(np.arange(n_samples) * n_groups // n_samples, offsets, set_in)
