"""Moments of a table that arrives in batches of rows: from the caller, or from Dask."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

from sklearn_rcd._statistics._gaussian import Moments, compute_moments, merge_moments
from sklearn_rcd._table import Schema, Table, name_columns, read_table

GAPS_NEED_ROWS = (
    "needs all rows in memory, which partial_fit and Dask input do not keep. Use "
    "missing='listwise', or call fit on the whole table."
)


def refuse_many_levels(schema: Schema, owner: str, allowed: Collection[int] = ()) -> None:
    """Raise if a column has more than two categories; two can stand as 0 and 1."""
    many = [
        j for j, levels in enumerate(schema.levels) if len(levels or ()) > 2 and j not in allowed
    ]
    if many:
        raise ValueError(
            f"{owner} needs numbers, but there are more than two categories in "
            f"{name_columns(schema, many)}. Use MixedLikelihoodRatio for mixed data or GSquared "
            "for categorical data; ci_test='auto' picks between them."
        )


class BatchMoments(NamedTuple):
    """All that is kept of some rows."""

    schema: Schema
    moments: Moments


def read_batch(X: Any, categorical: Any, missing: str) -> Table:
    """Validate a batch and return its complete rows, of which there may be none."""
    table = read_table(X, categorical=categorical, allow_missing=missing != "raise")
    refuse_many_levels(table.schema, "FisherZ")
    if table.incomplete and missing != "listwise":
        names = name_columns(table.schema, table.incomplete)
        raise ValueError(
            f"Values are missing (NaN) in {names}. missing={missing!r} {GAPS_NEED_ROWS}"
        )
    return table.complete_rows()


def summarise(table: Table) -> BatchMoments | None:
    return (
        BatchMoments(table.schema, compute_moments(table.values, table.row_weights))
        if len(table.values)
        else None
    )


def merge_summaries(first: BatchMoments | None, second: BatchMoments | None) -> BatchMoments | None:
    """Join two batches that have the same columns; the labels are those of the first."""
    if first is None or second is None:
        return first or second
    schema = _join_schemas(first.schema, second.schema)
    return BatchMoments(schema, merge_moments(_recode(first, schema), _recode(second, schema)))


def summarise_dask(X: Any, categorical: Any, missing: str) -> BatchMoments | None:
    """Summarise each partition where it lies, and merge the summaries pairwise."""
    if getattr(X, "ndim", None) != 2:
        raise ValueError(
            "Expected a 2D Dask array or a Dask DataFrame, with one row per sample and one column "
            f"per variable; got a {type(X).__name__} with ndim={getattr(X, 'ndim', None)}."
        )
    delayed = import_module("dask").delayed
    is_array = hasattr(X, "rechunk")
    if is_array and X.numblocks[1] > 1:
        X = X.rechunk({1: -1})
    parts = X.to_delayed().ravel() if is_array else X.to_delayed()
    tasks = [delayed(_summarise_part)(part, categorical, missing) for part in parts]
    while len(tasks) > 1:
        pairs = zip(tasks[::2], tasks[1::2], strict=False)
        tasks = [delayed(merge_summaries)(*pair) for pair in pairs] + tasks[len(tasks) // 2 * 2 :]
    return tasks[0].compute()


def _summarise_part(part: Any, categorical: Any, missing: str) -> BatchMoments | None:
    return summarise(read_batch(part, categorical, missing)) if len(part) else None


def _join_schemas(first: Schema, second: Schema) -> Schema:
    levels = list(first.levels)
    for column in sorted({*first.categorical, *second.categorical}):
        old, new = first.levels[column], second.levels[column]
        if old is None or new is None:
            raise ValueError(
                f"Some batches hold numbers in {name_columns(first, [column])} and others hold "
                "categories. Give it one type throughout."
            )
        longer, shorter = (old, new) if len(old) >= len(new) else (new, old)
        joined = list(dict.fromkeys(longer + shorter))
        if len(joined) > len(longer):
            with suppress(TypeError):
                joined = sorted(joined)  # type: ignore[type-var]
        levels[column] = tuple(joined)
    epsilons = tuple(map(max, first.epsilons, second.epsilons))
    schema = Schema(first.labels, tuple(levels), epsilons, first.is_integer and second.is_integer)
    refuse_many_levels(schema, "FisherZ")
    return schema


def _recode(summary: BatchMoments, schema: Schema) -> Moments:
    """Restate the moments in the codes of `schema`; a batch may have seen one level of two."""
    moments = summary.moments
    if summary.schema.levels == schema.levels:
        return moments
    mean, vectors = moments.mean.copy(), moments.vectors.copy()
    for column in schema.categorical:
        seen, joined = summary.schema.levels[column] or (), schema.levels[column] or ()
        if seen[0] != joined[0]:
            mean[column], vectors[column] = 1 - mean[column], -vectors[column]
    return replace(moments, mean=mean, vectors=vectors, matrix=None, precision=None)
