"""What a picture of a learner shows beyond its graph."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sklearn_rcd.estimators._shared._basis import arrowhead_bases, disputed_ends
from sklearn_rcd.estimators._shared._edge_table import edge_strengths
from sklearn_rcd.estimators._shared._record import fit_record
from sklearn_rcd.graphs import Marks
from sklearn_rcd.knowledge import Pair, resolve


class Evidence(NamedTuple):
    """By column positions, as `edge_strengths` and `arrowhead_bases` give them."""

    strengths: Mapping[Pair, tuple[float, int]] = {}
    bases: Mapping[Pair, str] = {}
    tiers: Mapping[int, int] = {}
    """The tier of each column that has one."""
    unstable: Mapping[Pair, int] = {}
    """The open mark that is drawn at each end that did not hold in resamples, keyed as `bases`."""

    def drawn(self, marks: Marks) -> Marks:
        """Return the marks to draw."""
        return [
            {b: self.unstable.get((a, b), mark) for b, mark in ends.items()}
            for a, ends in enumerate(marks)
        ]


def evidence_of(learner: Any) -> Evidence:
    knowledge = fit_record(learner).knowledge
    tiers = resolve(knowledge, learner.graph_.nodes, ancestral=False).tier if knowledge else ()
    unstable = disputed_ends(learner)
    return Evidence(
        edge_strengths(learner),
        {head: basis for head, basis in arrowhead_bases(learner).items() if head not in unstable},
        {column: tier for column, tier in enumerate(tiers) if tier >= 0},
        unstable,
    )
