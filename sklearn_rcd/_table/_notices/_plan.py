"""Which values of each column are missing, and why: decided once per fit."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from sklearn_rcd._table._missing_codes import Codes, declared_codes
from sklearn_rcd._table._notices._sentinels import as_typed, find_sentinels
from sklearn_rcd._table._notices._suspicious_columns import Suspicion
from sklearn_rcd._table._read import name_columns
from sklearn_rcd._table._time import are_lagged
from sklearn_rcd._table._validated import Schema, Table

_MAX_WRITTEN = 20
"""A warning writes out the declaration for this many columns, so that it stays readable."""


class MissingPlan(NamedTuple):
    """The codes that are read as missing, with what to tell the user of them."""

    codes: Codes = ()
    notes: tuple[tuple[int, str], ...] = ()
    suspicions: tuple[Suspicion, ...] = ()
    is_declared: bool = False
    """Whether the user gave the codes, so that no others are sought in new rows."""


def plan_missing(
    table: Table, missing_values: Any = "auto", names_doubts: bool = True
) -> MissingPlan:
    """Follow the parameter `missing_values`. Under "auto", only unmistakable codes count."""
    schema = table.schema
    # Lags are built from series that have been through their own plan.
    if are_lagged(schema.labels):
        return MissingPlan(is_declared=True)
    if (codes := declared_codes(missing_values, schema)) is not None:
        notes = tuple((j, f"has {_listed(values)} declared as missing") for j, values in codes)
        return MissingPlan(codes, notes, is_declared=True)
    sure, doubtful = find_sentinels(table)
    doubtful = doubtful if names_doubts else {}
    noted = {j: f"has {_listed(v)} as a number, which may be a code" for j, v in doubtful.items()}
    noted |= {j: f"has {_listed(values)} for a missing value" for j, values in sure.items()}
    sentences = [_what_was_done(schema, sure)] if sure else []
    sentences += [_what_was_left(schema, sure, doubtful)] if doubtful else []
    return MissingPlan(
        tuple((j, tuple(values)) for j, values in sure.items()),
        tuple(sorted(noted.items())),
        (Suspicion(" ".join(sentences)),) if sentences else (),
    )


def _what_was_done(schema: Schema, sure: Mapping[int, list[float]]) -> str:
    return (
        f"{_stands_apart(schema, sure)}, and looks like a code for a missing value, so it is read "
        "as missing. Replace it by NaN to silence this warning, or if it is a measurement, give "
        "the learner ci_test=AutoTest(missing_values={})."
    )


def _what_was_left(
    schema: Schema, sure: Mapping[int, list[float]], doubtful: Mapping[int, list[float]]
) -> str:
    # A declaration replaces the search, so it has to repeat what the search found.
    both = {j: sorted([*sure.get(j, ()), *doubtful.get(j, ())]) for j in {*sure, *doubtful}}
    return (
        f"{_stands_apart(schema, doubtful)}. It may be a true value, and is kept as a number. If "
        "it means missing, replace it by NaN or give the learner "
        f"ci_test=AutoTest(missing_values={_written(schema, both)}). If not, "
        f"missing_values={_written(schema, sure)} silences this warning."
    )


def _stands_apart(schema: Schema, found: Mapping[int, list[float]]) -> str:
    values = sorted({value for listed in found.values() for value in listed})
    subject = "Each of " * (len(values) > 1) + _listed(values)
    return f"{subject} stands apart from all other values of {name_columns(schema, found)}"


def _written(schema: Schema, codes: Mapping[int, list[float]]) -> str:
    """Return the value of `missing_values` that declares these codes, as Python."""
    entries = [
        f"{schema.labels[j] if isinstance(schema.labels[j], str) else j!r}: [{_listed(codes[j])}]"
        for j in sorted(codes)[:_MAX_WRITTEN]
    ]
    return "{" + ", ".join(entries + ["..."] * (len(codes) > _MAX_WRITTEN)) + "}"


def _listed(values: list[float] | tuple[Hashable, ...]) -> str:
    return ", ".join(as_typed(v) if isinstance(v, float) else repr(v) for v in values)
