"""A decision on how to read a table."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_rcd._features import CATEGORIES, Form
from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._table import Codes, MissingPlan, Suspicion, Table, read_table


@dataclass(frozen=True, repr=False)
class Reading:
    """What `AutoTest` chose, and why. It also holds for other rows of the same columns."""

    form: Form
    labels: tuple[Hashable, ...] = ()
    """The columns that the rest speaks of."""
    unordered: tuple[int, ...] = ()
    """Those that are read as unordered categories, whatever the form."""
    sentinels: Codes = ()
    """Those that have codes for a missing value, each with its codes."""
    has_declared_codes: bool = False
    """Whether the user gave those codes, so that no others are sought in new rows."""
    products: tuple[Redundancy, ...] = ()
    """Those that are an exact product or ratio of two others."""
    has_ties: bool = False
    reason: str = ""
    notes: tuple[tuple[int, str], ...] = ()
    """What was particular about some columns."""
    suspicions: tuple[Suspicion, ...] = ()
    is_hurried: bool = False
    """Whether time ran out before a better reading was found or computed."""
    is_read_once: bool = False
    """Whether the input allowed only one pass, so that no form was compared with this one."""

    def __repr__(self) -> str:
        return f"<reading as {self.form.name}>"

    def of(self, table: Table) -> "Reading":
        """Return the reading itself, or for a table of other columns, only its form."""
        is_same = table.schema.labels == self.labels
        return self if is_same else Reading(self.form, has_ties=True, reason="it was asked for")

    def hurried(self, form: Form) -> "Reading":
        return replace(self, form=form, reason="max_time left no time for more", is_hurried=True)

    def following(self, plan: MissingPlan) -> "Reading":
        notes = tuple(sorted(dict(self.notes + plan.notes).items()))
        told = replace(self, notes=notes, suspicions=plan.suspicions + self.suspicions)
        return replace(told, sentinels=plan.codes, has_declared_codes=plan.is_declared)

    def with_types(self, table: Table) -> Table:
        """Return the table with categories where the reading has them."""
        schema, size = table.schema, table.shape[1]
        wanted = range(size) if self.form == CATEGORIES else self.unordered
        if any(schema.levels[j] is None for j in wanted):
            table = read_table(table, categorical=np.isin(range(size), wanted), allow_missing=True)
        ordered = tuple(column for column in schema.ordered if column not in self.unordered)
        return (
            table
            if ordered == schema.ordered
            else replace(table, schema=replace(table.schema, ordered=ordered))
        )
