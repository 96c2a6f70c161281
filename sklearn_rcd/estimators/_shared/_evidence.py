"""What a picture of a learner shows beyond its graph."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sklearn_rcd.estimators._shared._basis import arrowhead_bases
from sklearn_rcd.estimators._shared._edge_table import edge_strengths
from sklearn_rcd.estimators._shared._record import fit_record
from sklearn_rcd.knowledge import Pair, resolve


class Evidence(NamedTuple):
    """By column positions, as `edge_strengths` and `arrowhead_bases` give them."""

    strengths: Mapping[Pair, tuple[float, int]] = {}
    bases: Mapping[Pair, str] = {}
    tiers: Mapping[int, int] = {}
    """The tier of each column that has one."""


def evidence_of(learner: Any) -> Evidence:
    knowledge = fit_record(learner).knowledge
    tiers = resolve(knowledge, learner.graph_.nodes, ancestral=False).tier if knowledge else ()
    return Evidence(
        edge_strengths(learner),
        arrowhead_bases(learner),
        {column: tier for column, tier in enumerate(tiers) if tier >= 0},
    )
