"""What kind of graph a learner is after."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from sklearn_rcd._table import Schema
from sklearn_rcd.algorithms import Orientation, Triple, orient_cpdag, orient_pag
from sklearn_rcd.graphs import IsCollider
from sklearn_rcd.knowledge import Constraints, Knowledge, resolve, without_names


class Aim(NamedTuple):
    """All that decides how a skeleton and its colliders become a graph."""

    learns_pag: bool
    knowledge: Knowledge | None
    selection_bias: bool = False
    uses_asymmetry: bool = False

    def within(self, schema: Schema) -> "Aim":
        """Drop what the knowledge says of the columns that held groups or weights."""
        if self.knowledge is None or not schema.set_aside:
            return self
        return self._replace(
            knowledge=without_names(self.knowledge, schema.set_aside, schema.labels)
        )

    def constraints(self, labels: Sequence[Hashable]) -> Constraints | None:
        """Return the knowledge in terms of column positions; None if it says nothing."""
        if self.knowledge is None:
            return None
        return resolve(self.knowledge, labels, self.learns_pag) or None

    def orient(
        self,
        neighbours: Sequence[Iterable[int]],
        colliders: Iterable[Triple],
        is_collider: IsCollider,
        constraints: Constraints | None,
    ) -> Orientation:
        if not self.learns_pag:
            return orient_cpdag(neighbours, colliders, constraints)
        bias = self.selection_bias
        return orient_pag(neighbours, colliders, is_collider, constraints, selection_bias=bias)

    def kind(self, is_narrowed: bool) -> str:
        """Name the graph. One that has more arrows than its class is no CPDAG."""
        if self.learns_pag:
            return "pag"
        return "pdag" if is_narrowed or self.uses_asymmetry else "cpdag"
