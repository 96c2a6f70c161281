"""Dropping the edges of a DAG that its score sees in the moments, and the rows do not bear out.

Searching again without them would only bring others in their place, so this is done once, last.
"""

from contextlib import suppress

from sklearn_rcd.algorithms._engine import Monitor, OutOfTime
from sklearn_rcd.algorithms._refine._objective import Objective, ScoredParents

_MIN_OTHER_PARENTS = 2
"""A false edge stands for a product of other parents, and a product takes two."""
_SHARE_OF_PENALTY = 0.7
"""An edge stays if what the rows confirm of its gain still pays this share of its penalty. The
check holds more fixed than the score, so a true edge loses a little too."""


def confirmed(objective: Objective, dag: ScoredParents, monitor: Monitor) -> ScoredParents:
    """Return `dag` without those edges. Its cost stays the one that the search reached."""
    if not objective.scores.needs_confirming:
        return dag
    parents = list(dag.parents)
    with suppress(OutOfTime):
        for node in range(len(objective.columns)):
            parents[node] = _confirmed_parents(objective, node, parents[node], monitor)
    return dag._replace(parents=parents)


def _confirmed_parents(
    objective: Objective, node: int, parents: frozenset[int], monitor: Monitor
) -> frozenset[int]:
    scores, penalty, columns = objective.scores, objective.penalty, objective.columns.tolist()
    required = objective.constraints.required if objective.constraints else ()
    fitted = sorted(x for x in parents if x < len(columns))
    unchecked = {x for x in fitted if (x, node) not in required}
    while unchecked and len(fitted) > _MIN_OTHER_PARENTS:
        given = [columns[x] for x in fitted]
        (*without, deviance), (*fewer, size) = scores.without_each(columns[node], given)
        # The weakest parent goes first, so that of two stand-ins for each other the better stays.
        for slot in sorted(range(len(fitted)), key=without.__getitem__):
            if fitted[slot] not in unchecked:
                continue
            monitor.check_time()
            unchecked.remove(fitted[slot])
            price = penalty.per_parameter * (size - fewer[slot]) + penalty.of_parent(len(fitted))
            others = given[:slot] + given[slot + 1 :]
            share = scores.confirmed_share(columns[node], given[slot], others)
            if share < 1 and share * (without[slot] - deviance) < _SHARE_OF_PENALTY * price:
                parents -= {fitted.pop(slot)}
                break
    return parents
