"""What the direction of each edge rests on.

An arrowhead at b on an edge from a says that b does not cause a. It rests on knowledge, time or an
experiment only if that alone says so. One that follows from such an arrowhead by an orientation
rule also needs the pattern of edges and colliders around it, and so rests on the data.
"""

from typing import Any

from sklearn_rcd.algorithms import Pair, pair
from sklearn_rcd.graphs import ARROW, CausalGraph, edge_list, marks_of
from sklearn_rcd.knowledge import Knowledge, resolve

BASES = ("data", "knowledge", "time", "experiment")
"""Weakest first."""


def arrowhead_bases(model: Any) -> dict[Pair, str]:
    """Return the basis of each arrowhead, by the positions of its edge's far end and its own."""
    learner = getattr(model, "best_estimator_", model)
    settled = learner._settled_arrowheads()
    return {head: settled.get(head, "data") for head in _arrowheads(learner.graph_)}


def direction_bases(model: Any) -> dict[Pair, str]:
    """Return the basis of a fitted learner's edges, by positions, the lower first.

    That of an edge with two arrowheads is the weaker of theirs, and that of one with none is "".
    """
    bases = {pair(i, j): "" for i, j, _ in edge_list(marks_of(model.graph_))}
    for head, basis in arrowhead_bases(model).items():
        bases[pair(*head)] = min(basis, bases[pair(*head)] or basis, key=BASES.index)
    return bases


def disputed_ends(learner: Any) -> dict[Pair, int]:
    """Return the open mark for each end that did not hold in resamples, keyed as arrowheads."""
    return dict(learner._unstable_ends())


def known_arrowheads(graph: CausalGraph, knowledge: Knowledge | None) -> list[Pair]:
    """Return the arrowheads of `graph` that the knowledge demands whatever the data."""
    if knowledge is None:
        return []
    known = resolve(knowledge, graph.nodes, ancestral=graph.kind == "pag")
    return [
        (a, b) for a, b in _arrowheads(graph) if known.forbids(b, a) or known.requires_path(a, b)
    ]


def _arrowheads(graph: CausalGraph) -> list[Pair]:
    marks = marks_of(graph)
    return [(a, b) for a, ends in enumerate(marks) for b, mark in ends.items() if mark == ARROW]
