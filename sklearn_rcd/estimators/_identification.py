"""What a graph, and the knowledge behind it, say to adjust for.

A DAG or MAG is the user's assertion. A class of graphs is what a learner finds, and is only
evidence: it leaves out weak edges, which is right for a graph and wrong for an adjustment set.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_rcd._parameters import list_names
from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._typing import Mask
from sklearn_rcd.ci_tests import facts_of
from sklearn_rcd.estimators._base import BaseDiscovery, aim_of
from sklearn_rcd.estimators._fitting import Aim
from sklearn_rcd.graphs import (
    Adjustment,
    CausalGraph,
    Limits,
    arrows_of,
    marks_of,
    possible_adjustments,
)
from sklearn_rcd.knowledge import Constraints

_MAX_EFFECTS = 300


class Background(NamedTuple):
    """What a learner knew beside its graph. A figure keeps this, so it holds no rows."""

    aim: Aim
    redundancies: Sequence[Redundancy]

    @classmethod
    def of(cls, learner: Any) -> Self:
        inner = learner if isinstance(learner, BaseDiscovery) else learner.estimator_
        return cls(aim_of(inner), facts_of(learner.ci_test_).redundancies())


@dataclass(frozen=True)
class Assumptions:
    """A graph, and the background of the learner behind it if any."""

    graph: CausalGraph
    background: Background | None
    limits: Limits
    """The nodes that have no column."""

    @property
    def is_learned(self) -> bool:
        """A class of graphs counts as learned even without its learner."""
        return self.background is not None or self.graph.kind not in ("dag", "mag")

    def constraints(self) -> Constraints | None:
        """Return the knowledge that the learner was given."""
        return self.background.aim.constraints(self.graph.nodes) if self.background else None

    def functions_of(self, *nodes: int) -> set[int]:
        """Return the nodes that the learner set aside as exact functions of any of `nodes`."""
        found = self.background.redundancies if self.background else ()
        return {column for column, sources in found if not set(sources).isdisjoint(nodes)}


class Strategy(NamedTuple):
    """One possible effect, and how to estimate it."""

    given: frozenset[int] | None
    """None for an effect of zero."""
    basis: str


class _Order(NamedTuple):
    """Where knowledge alone puts the other nodes, as seen from the cause."""

    earlier: frozenset[int]
    later: frozenset[int]
    unplaced: frozenset[int]


def identify(assumed: Assumptions, x: int, y: int, by: frozenset[int]) -> list[Strategy]:
    """Return a strategy for each distinct effect of x on y. Each set holds the nodes `by`."""
    graph, limits = assumed.graph, assumed.limits
    order = _order_around(assumed.constraints(), x, len(graph.nodes))
    if y not in order.later | order.unplaced:
        return [Strategy(None, "knowledge")]
    parts = _parts(assumed, x, y, limits)
    if not assumed.is_learned and not parts[0].may_affect:
        return [Strategy(None, "knowledge")]
    if any(part.may_affect and part.given is None for part in parts):
        raise ValueError(_why_open(assumed, x, y))
    _check_modifiers(assumed, x, by, order)
    if not assumed.is_learned:
        [part] = _parts(assumed, x, y, limits._replace(included=by))
        if part.given is None:
            raise ValueError(_opens_a_path(assumed, by))
        return [Strategy(part.given, "knowledge")]

    # A parent of the cause may have lost a weak edge to the effect, and so may an earlier column.
    # A later column may have lost one from the cause, and would then block part of the effect.
    parents = {tail for tail, head in arrows_of(marks_of(graph)) if head == x} - order.later
    barred = limits.unmeasured | limits.selected | assumed.functions_of(x, y) | {y}
    included = by | ((order.earlier | parents) - barred)
    cautious = Limits(limits.unmeasured | (order.later - {y}), limits.selected, included)
    is_known = y in order.later and not order.unplaced and not order.earlier & limits.unmeasured
    basis = "knowledge" if is_known and graph.kind != "pag" else "data"
    found, has_absent_edge = [], False
    for part, wider in zip(parts, _parts(assumed, x, y, cautious), strict=True):
        is_reversed = y in marks_of(graph)[x] or (part.is_reversed and y not in order.later)
        if not part.may_affect and is_reversed:
            found.append(Strategy(None, "data"))
            continue
        if not part.may_affect and has_absent_edge:
            continue
        has_absent_edge |= not part.may_affect
        if wider.given is not None:
            found.append(Strategy(wider.given, basis))
        elif graph.kind != "pag" and not limits.unmeasured:
            # The graph contradicts the order in time, through a column that has no tier.
            found.append(Strategy(included, "data"))
        elif part.given is None:
            raise ValueError(_why_open(assumed, x, y))
        elif not by <= part.given:
            raise ValueError(_opens_a_path(assumed, by))
        else:
            found.append(Strategy(part.given, "data"))
    return list({strategy.given: strategy for strategy in found}.values())


def dispensable(
    assumed: Assumptions, x: int, y: int, given: frozenset[int], candidates: Iterable[int]
) -> frozenset[int]:
    """Return candidates that, by the graph, can all be left out of `given` without confounding."""
    spare: frozenset[int] = frozenset()
    others = frozenset(range(len(assumed.graph.nodes))) - given - {x, y}

    def n_valid(hidden: frozenset[int]) -> int:
        parts = _parts(
            assumed, x, y, assumed.limits._replace(unmeasured=hidden, included=given - hidden)
        )
        return sum(part.given is not None for part in parts)

    n_needed = max(n_valid(others), 1)
    for node in candidates:
        if n_valid(others | spare | {node}) >= n_needed:
            spare |= {node}
    return spare


def _parts(assumed: Assumptions, x: int, y: int, limits: Limits) -> list[Adjustment]:
    nodes = assumed.graph.nodes
    found = list(islice(possible_adjustments(assumed.graph, x, y, limits), _MAX_EFFECTS + 1))
    if len(found) > _MAX_EFFECTS:
        raise ValueError(
            f"The graph allows over {_MAX_EFFECTS} values for the effect of {nodes[x]!r} on "
            f"{nodes[y]!r}. Direct some of the edges at {nodes[x]!r}, as by fitting with "
            "Knowledge(tiers=...)."
        )
    return found


def _order_around(known: Constraints | None, x: int, n_nodes: int) -> _Order:
    others = frozenset(range(n_nodes)) - {x}
    if known is None:
        return _Order(frozenset(), frozenset(), others)
    # Tiers are an order in time, which a path through a column without one cannot undo.
    tiers, own = np.array(known.tier), known.tier[x]
    is_before, is_after = (tiers >= 0) & (tiers < own), (tiers > own) & (own >= 0)
    in_earlier_tier = frozenset(np.flatnonzero(is_before).tolist())
    no_ancestors = known.forbidden if known.ancestral else frozenset()
    for node in others:
        is_before[node] |= known.requires_path(node, x) or (x, node) in no_ancestors
        is_after[node] |= known.requires_path(x, node) or (node, x) in no_ancestors
    may_cause = np.array([known.allowed_parents(node) for node in range(n_nodes)]).T
    below = _reach(x, may_cause & ~is_before)
    above = _reach(x, may_cause.T & ~is_after)
    return _Order((above - below) | in_earlier_tier, below - above, above & below)


def _reach(start: int, steps: Mask) -> frozenset[int]:
    found, stack = {start}, [start]
    while stack:
        new = set(np.flatnonzero(steps[stack.pop()]).tolist()) - found
        found |= new
        stack += new
    return frozenset(found - {start})


def _check_modifiers(assumed: Assumptions, x: int, by: frozenset[int], order: _Order) -> None:
    graph = assumed.graph
    for node in by - order.earlier:
        parts = _parts(assumed, x, node, Limits())
        if node in order.later or all(part.may_affect for part in parts):
            raise ValueError(
                f"by={graph.nodes[node]!r} may itself be affected by {graph.nodes[x]!r}, so the "
                "rows within one of its levels are not comparable. Give a column that was settled "
                "before the cause. If this one was, say so in the graph or in Knowledge(tiers=...)."
            )


def _opens_a_path(assumed: Assumptions, by: frozenset[int]) -> str:
    names = list_names([assumed.graph.nodes[node] for node in by])
    return (
        f"Within the levels of {names}, a hidden cause may link the cause and the effect, whatever "
        "is adjusted for. Leave out by= for the effect over all rows."
    )


def _why_open(assumed: Assumptions, x: int, y: int) -> str:
    nodes, limits = assumed.graph.nodes, assumed.limits
    start = (
        f"The graph leaves the effect of {nodes[x]!r} on {nodes[y]!r} open, so no number is given"
    )
    if absent := [nodes[node] for node in sorted(limits.unmeasured | limits.selected)]:
        return (
            f"{start}: with {list_names(absent)} unmeasured or selected on, no set of columns is "
            "valid to adjust for. For an instrument or a front door, pass the graph to DoWhy."
        )
    advice = " If you can assume that nothing is hidden, fit OrderRefiner." * assumed.is_learned
    return (
        f"{start}: a hidden cause, the selection of rows or an unknown direction may account for "
        f"their relation, whatever is adjusted for.{advice}"
    )
