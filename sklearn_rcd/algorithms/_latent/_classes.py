"""Between DAGs and PAGs: the knowledge that a DAG can obey, and the class of what was found."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

from sklearn_rcd.algorithms._orient import Orientation, orient_pag
from sklearn_rcd.graphs import ARROW, marks_of_dag, project
from sklearn_rcd.knowledge import Constraints


def without_mutual_bans(constraints: Constraints | None) -> Constraints | None:
    """Let a DAG join two nodes of which neither may cause the other, as a hidden cause can."""
    if constraints is None:
        return None
    forbidden = frozenset((a, b) for a, b in constraints.forbidden if not constraints.forbids(b, a))
    return replace(constraints, forbidden=forbidden, forbid_within=frozenset())


def class_of_hidden_dag(
    parents: Sequence[Iterable[int]], n_observed: int, constraints: Constraints | None
) -> Orientation:
    """Return the PAG over the first nodes of a DAG, narrowed by the knowledge."""
    mag = project(marks_of_dag(parents), range(n_observed, len(parents)))

    def is_collider(path: Sequence[int]) -> bool:
        a, b, c = path[-3:]
        return mag[a].get(b) == ARROW == mag[c].get(b)

    colliders = [
        (x, middle, y)
        for middle, ends in enumerate(mag)
        for x, y in combinations(sorted(x for x in ends if mag[x][middle] == ARROW), 2)
        if y not in mag[x]
    ]
    found = orient_pag(mag, colliders, is_collider, constraints)
    reasons = {edge: "score" if why == "collider" else why for edge, why in found.reasons.items()}
    return found._replace(reasons=reasons)
