"""What a drawn graph says beyond its marks: which nodes were not measured, or chose the rows."""

from collections.abc import Mapping
from typing import NamedTuple

from sklearn_rcd.graphs._theory._marks import ARROW, TAIL, Marks
from sklearn_rcd.graphs._theory._projection import project


class Diagram(NamedTuple):
    """A DAG in which some pairs also have a hidden cause.

    Its MAG forgets which arrows have no hidden cause beside them, and so identifies fewer effects.
    """

    arrows: tuple[tuple[int, int], ...]
    confounded: tuple[tuple[int, int], ...]

    def to_dag(self, n_nodes: int) -> Marks:
        """Return the DAG that has a further node for each hidden cause."""
        marks: Marks = [{} for _ in range(n_nodes + len(self.confounded))]
        hidden = [(n_nodes + k, end) for k, pair in enumerate(self.confounded) for end in pair]
        for tail, head in (*self.arrows, *hidden):
            marks[tail][head], marks[head][tail] = ARROW, TAIL
        return marks

    def to_mag(self, n_nodes: int) -> Marks:
        return project(self.to_dag(n_nodes), range(n_nodes, n_nodes + len(self.confounded)))


class Roles(NamedTuple):
    latent: frozenset[int] = frozenset()
    selected: frozenset[int] = frozenset()
    diagram: Diagram | None = None
    """What was drawn, if the marks are its MAG."""

    def among(self, new_id: Mapping[int, int]) -> "Roles":
        """Return the roles in a subgraph, whose marks need not be the MAG of any diagram."""
        latent, selected = (
            frozenset(new_id[node] for node in nodes if node in new_id)
            for nodes in (self.latent, self.selected)
        )
        return Roles(latent, selected)


NO_ROLES = Roles()
