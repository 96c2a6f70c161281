"""What a learner remembers of its fit beyond the public attributes, for other packages."""

from collections.abc import Hashable, Iterable, Sized
from typing import Any, NamedTuple

from sklearn_rcd._table import Table
from sklearn_rcd.knowledge import Knowledge, Pair


class FitRecord(NamedTuple):
    """None stands for what is not known, as in a pickle from before these were kept."""

    knowledge: Knowledge | None
    n_rows: int | None = None
    """The number of rows given."""
    warnings: tuple[str, ...] | None = None
    weighted_by: str | None = None
    """The argument of `fit` that gave weights, if any did."""

    @classmethod
    def of(cls, knowledge: Knowledge | None, X: Any, warnings: Iterable[str]) -> "FitRecord":
        # The length of a lazy table is no integer, and would take a pass over it.
        shape = getattr(X, "shape", None) or [len(X) if isinstance(X, Sized) else None]
        n_rows = shape[0] if isinstance(shape[0], int) else None
        weighted_by = None
        if isinstance(X, Table) and X.weights:
            weighted_by = "survey_weight" if X.weights.is_survey else "sample_weight"
        return cls(knowledge, n_rows, tuple(dict.fromkeys(warnings)), weighted_by)


def fit_record(learner: Any) -> FitRecord:
    """Return the record of a fitted learner, or as much of one as its parameters give."""
    record: FitRecord | None = learner._record
    # A meta-estimator's knowledge is that of the learner inside it.
    if record is None and hasattr(learner, "estimator_"):
        return FitRecord(fit_record(learner.estimator_).knowledge)
    return record or FitRecord(learner.knowledge)


class Findings(NamedTuple):
    """What a fit found out about its edges. A pair holds column positions, the lower first."""

    largest_pvalues: dict[Pair, float]
    reasons: dict[Pair, str]
    """What oriented each edge."""
    set_in: tuple[frozenset[Hashable], ...]
    """The groups in which each column was set, or nothing without interventions."""
    edge_price: float | None
    """The most that an edge cost, if weak effects lowered the automatic penalty."""

    @property
    def is_directed_by_groups(self) -> bool:
        return bool(self.set_in) or "change" in self.reasons.values()


def findings_of(learner: Any) -> Findings:
    return Findings(
        learner._largest_pvalues, learner._reasons, learner._set_in, learner._edge_price
    )
