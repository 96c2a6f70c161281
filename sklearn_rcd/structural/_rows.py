"""Reading the rows of the fit, and later rows in the same way."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table import (
    Codes,
    Schema,
    Table,
    load,
    plan_missing,
    read_grouped,
    read_labels,
    read_like,
    read_table,
    split_groups,
    without_columns,
    without_values,
)
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests import BaseCITest, codes_of, rows_of, schema_of
from sklearn_rcd.estimators import quietly
from sklearn_rcd.exceptions import DataWarning


class Study(NamedTuple):
    """What `fit` is told of the rows."""

    sample_weight: Any
    survey_weight: Any
    groups: Any
    interventions: Any

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def read(self, X: Any, test: BaseCITest | None) -> tuple[Table, Codes]:
        """Return the rows and their codes for a missing value, as the learner's `test` has them."""
        arguments = X, self.groups, self.interventions, (self.sample_weight, self.survey_weight)
        if test is None:
            table = read_table(read_grouped(*arguments), allow_missing=True)
            plan = plan_missing(table, names_doubts=False)
            for suspicion in plan.suspicions:
                warn_user(suspicion.message, DataWarning)
            return without_values(table, plan.codes), plan.codes
        # The learner has read these rows too, and has said what is amiss in them.
        with quietly():
            X = read_grouped(*arguments, getattr(test, "categorical", None), dict(codes_of(test)))
            if read_labels(X)[0] != (labels := schema_of(test).labels):
                raise ValueError(
                    f"The frozen learner was fitted on the columns {list_names(labels)}. Give X "
                    "the same, or pass its graph_ instead."
                )
            return rows_of(test, X), codes_of(test)


class NewRows(NamedTuple):
    values: Floats
    """Numbers and codes. A gap is NaN, and so is a level that the fit did not see."""
    groups: Indices
    """-1 for a row without a group, or with one that the fit did not see."""
    is_unseen: Mask


def read_new(
    X: Any, schema: Schema, codes: Codes, group_levels: tuple[Hashable, ...], owner: str
) -> NewRows:
    table = read_like(X, schema, owner=owner, allow_missing=True, allow_unseen=True, codes=codes)
    is_unseen = np.zeros(table.shape, dtype=bool)
    if table.n_unseen is not None and table.n_unseen.any():
        cells = without_values(load(without_columns(X, schema.set_aside)), codes)
        is_unseen = np.isnan(table.values) & ~np.isnan(cells.values)
    groups = np.full(len(table.values), -1)
    if schema.grouped_by and schema.grouped_by in read_labels(X)[0]:
        found = split_groups(X, schema.grouped_by)[1]
        code_of = {level: code for code, level in enumerate(group_levels)}
        groups = np.array([code_of.get(level, -1) for level in found.levels])[found.codes]
    return NewRows(table.values, groups, is_unseen)
