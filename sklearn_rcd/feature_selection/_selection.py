"""From a table whose last column is the target to the features to keep."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from sklearn_rcd._features import GENERAL
from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._table import Table, without_values
from sklearn_rcd._warn import held_back
from sklearn_rcd.ci_tests import (
    AutoTest,
    BaseCITest,
    codes_of,
    facts_of,
    fit_test,
    reading_of,
)
from sklearn_rcd.estimators import LocalSearch, report_redundancies

_MAX_GENERAL_COLUMNS = 2000
"""The covariance of their general features takes 300 MB, and grows with the square."""
_COPY_CORRELATION = 1 - 1e-6
"""Of the ranks of two copies. It leaves room for the few ties that rounding makes or breaks."""


class Selection(NamedTuple):
    test: BaseCITest
    kept: list[int]
    boundary: list[int]
    """With the fixed features, and before any member was dropped or added on request."""
    candidates: list[int]
    n_tests: int


@dataclass(frozen=True)
class Request:
    """What the parameters of a selector ask for."""

    unfitted_test: BaseCITest
    alpha: float
    only_neighbours: bool
    fixed: list[int]
    min_features: int
    on_collinear: str
    n_jobs: int | None

    def select(self, table: Table) -> Selection:
        test, target = fit_test(self.unfitted_test, table), table.shape[1] - 1
        values = without_values(table, codes_of(test))
        sources = dict(facts_of(test).redundancies())
        exact = sources.pop(target, None)
        idle = self._set_aside(test, values, sources)
        candidates = [j for j in range(target) if j not in idle and j not in self.fixed]
        search = LocalSearch(test, candidates, self.fixed, self.alpha, self.n_jobs)
        if exact is None:
            search, found = self._boundary(search, table)
            # A coarser label may have been selected before the finer one that determines it.
            known = [*found, *self.fixed]
            boundary = [j for j in found if not any(_coarsens(values, j, k) for k in known)]
            kept = search.neighbours(boundary) if self.only_neighbours else boundary
        else:
            # A derived feature may give the target all by itself.
            copies = [j for j in sources if j not in idle and _is_copy(values, target, j)]
            boundary = kept = [j for j in copies[:1] or exact if j not in self.fixed]
        chosen = self._filled(search, kept)
        return Selection(
            search.test,
            self.fixed + chosen,
            self.fixed + boundary,
            candidates if exact is None else [],
            search.n_tests,
        )

    def _set_aside(
        self, test: BaseCITest, table: Table, sources: dict[int, tuple[int, ...]]
    ) -> set[int]:
        """Report and return the constants and the copies. Other derived features compete."""
        target = table.shape[1] - 1
        idle = {
            j
            for j, given in sources.items()
            if j not in self.fixed
            and (
                not given
                or (given[1:] == () and target not in given and _is_copy(table, j, *given))
            )
        }
        reported = sources if self.on_collinear == "raise" else sorted(idle)
        redundancies = [Redundancy(j, sources[j]) for j in reported]
        report_redundancies(test.__parts__(), redundancies, self.on_collinear, "never selected")
        return idle

    def _boundary(self, search: LocalSearch, table: Table) -> tuple[LocalSearch, list[int]]:
        """Let a narrow reading select only if the general one finds nothing that it missed.

        `AutoTest` judges a table as a whole, so the target may be the one column that does not fit.
        """
        found, auto, reading = search.boundary(), self.unfitted_test, reading_of(search.test)
        is_auto = type(auto) is AutoTest and auto.reading == "auto"
        is_affordable = table.shape[1] <= _MAX_GENERAL_COLUMNS
        if not (is_auto and is_affordable and reading) or reading.form == GENERAL:
            return search, found
        reason = "a narrower reading missed what the target depends on"
        with held_back():  # The first fit has said all that there is to say of the table.
            test = fit_test(auto, table, replace(reading, form=GENERAL, reason=reason))
        general = replace(search, test=test)
        if general.misses_any(found):
            return general, general.boundary()
        search.n_tests = general.n_tests
        return search, found

    def _filled(self, search: LocalSearch, kept: list[int]) -> list[int]:
        """Go on selecting, at any level, up to `min_features`."""
        kept, n_wanted = list(kept), self.min_features - len(self.fixed)
        while len(kept) < n_wanted:
            best, _ = search.next_best([j for j in kept if j in search.candidates])
            if best is None:
                rest = dict.fromkeys([*search.candidates, *range(search.test.n_features_in_ - 1)])
                kept += [j for j in rest if j not in (*kept, *self.fixed)][: n_wanted - len(kept)]
            else:
                kept.append(best)
        return kept


def _coarsens(table: Table, column: int, source: int) -> bool:
    """Tell whether one label merges levels of another, and so says nothing more."""
    coarse, fine = (len(table.schema.levels[j] or ()) for j in (column, source))
    if not 0 < coarse < fine or source in table.incomplete:
        return False
    codes = np.nan_to_num(table.values[:, column], nan=coarse)
    return len(np.unique(codes * fine + table.values[:, source])) <= fine


def _is_copy(table: Table, column: int, source: int) -> bool:
    """Tell whether two columns are the same labels renamed, or numbers in the same order."""
    rows = table.values[:, [source, column]][table.is_complete([source, column])]
    are_labels = [table.schema.levels[j] is not None for j in (source, column)]
    if any(are_labels):
        pairs = np.unique(rows, axis=0)
        return all(are_labels) and all(len(np.unique(side)) == len(pairs) for side in pairs.T)
    if not (len(rows) and np.ptp(rows, axis=0).all()):
        return False
    return bool(abs(np.corrcoef(rankdata(rows, axis=0).T)[0, 1]) > _COPY_CORRELATION)
