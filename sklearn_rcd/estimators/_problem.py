"""The border between the user's columns and the integer nodes that the algorithms see."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_rcd._typing import Indices
from sklearn_rcd.algorithms import Monitor, Orientation, Pair, Skeleton
from sklearn_rcd.ci_tests import BaseCITest, Redundancy
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.knowledge import Constraints, Knowledge, resolve

_MAX_NAMED = 10


@dataclass(frozen=True)
class Problem:
    """A fitted test, with its columns numbered for a search."""

    test: BaseCITest
    monitor: Monitor
    columns: Indices
    """The column of each node: first those searched, sorted by a statistic, then the redundant."""
    redundancies: list[Redundancy]
    samples: Any
    """The caller's X, for a `boundary` callable alone; None after `fit_covariance`."""

    @property
    def searched(self) -> Indices:
        return self.columns[: len(self.columns) - len(self.redundancies)]

    def constraints(self, knowledge: Knowledge | None, *, ancestral: bool) -> Constraints | None:
        """Return `knowledge` in terms of nodes; None if it says nothing."""
        if knowledge is None:
            return None
        by_column = resolve(knowledge, self.test._schema.labels, ancestral)
        return by_column.relabel(np.argsort(self.columns).tolist()) if by_column else None


@dataclass(frozen=True)
class Solution:
    """What a search found, in terms of nodes."""

    skeleton: Skeleton
    orientation: Orientation
    kind: str
    counts: dict[str, int]
    n_untestable: int
    largest_pvalues: dict[Pair, float]


def pose_problem(test: BaseCITest, samples: Any, monitor: Monitor, on_collinear: str) -> Problem:
    """Report the redundant columns, and number all of them."""
    redundancies = test._redundancies()
    report_redundancies(test, redundancies, on_collinear, "left isolated in the graph")
    return number_columns(test, redundancies, samples, monitor)


def number_columns(
    test: BaseCITest, redundancies: list[Redundancy], samples: Any, monitor: Monitor
) -> Problem:
    """Set the redundant columns aside, and sort the rest so that their order cannot matter."""
    redundant = np.array([found.column for found in redundancies], dtype=np.intp)
    searched = np.setdiff1d(np.arange(test.n_features_in_), redundant)
    if len(searched) > 1:
        searched = searched[np.argsort(test._tie_breakers(searched), kind="stable")]
    return Problem(test, monitor, np.concatenate([searched, redundant]), redundancies, samples)


def report_redundancies(
    test: BaseCITest, redundancies: list[Redundancy], on_collinear: str, fate: str
) -> None:
    """Warn once or raise, naming the columns; `fate` says what becomes of them."""
    if not redundancies:
        return
    schema = test._schema
    constant = [found.column for found in redundancies if not found.sources]
    findings = [
        f"{schema.list_names([column])} is an exact function of {schema.list_names(sources)}"
        for column, sources in redundancies
        if sources
    ]
    if len(findings) > _MAX_NAMED:
        findings[_MAX_NAMED:] = [f"so are {len(findings) - _MAX_NAMED} more"]
    if constant:
        verb = "is" if len(constant) == 1 else "are"
        findings.insert(0, f"{schema.list_names(constant)} {verb} constant")
    found = f"Redundant columns: {'; '.join(findings)}."
    if on_collinear == "raise":
        raise ValueError(f"{found} Drop them, or set on_collinear='warn' to have them {fate}.")
    warnings.warn(
        f"{found} They are {fate}; drop them to silence this warning.",
        DataWarning,
        stacklevel=5,
    )
