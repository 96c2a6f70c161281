"""What the fitted local models say of later steps."""

from collections.abc import Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from sklearn_rcd._models import LocalModels
from sklearn_rcd._table import Schema, Series, Table, find_missing, recode
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests import BaseCITest, models_of
from sklearn_rcd.time_series._trend_and_seasons import without_rounding


def continued(
    models: LocalModels, parents: Sequence[Sequence[int]], history: Series, known_ahead: Floats
) -> Floats:
    """Return the next values by unit, step and series. Each stands in for the truth in the next.

    `known_ahead` has that shape too, with NaN for what is to be predicted.
    """
    n_steps = known_ahead.shape[1]
    n_series, width = len(parents), len(models.schema.labels)
    max_lag = width // n_series - 1
    own = replace(models.schema, levels=history.schema.levels * (max_lag + 1))
    same_step = nx.DiGraph(
        {j: [x for x in given if x < n_series] for j, given in enumerate(parents)}
    )
    generations = list(nx.topological_generations(same_step.reverse()))
    # Gaps in the last known steps are filled in the same way, from the steps before them.
    steps = history.steps[history.lasts, None] + np.arange(1 - 2 * max_lag, n_steps + 1)
    values = history.at(history.units[history.lasts, None], steps)
    values[:, -n_steps:] = known_ahead
    for step in range(max_lag, steps.shape[1]):
        for members in generations:
            known = values[:, step, members]
            if np.isnan(known).any():
                window = values[:, step - np.arange(max_lag + 1)].reshape(len(values), width)
                given = [parents[j] if j in members else [] for j in range(width)]
                found = models.predict(_recoded(window, own, models.schema), given)
                found = _recoded(found, models.schema, own).values
                values[:, step, members] = np.where(np.isnan(known), found[:, members], known)
    return values[:, -n_steps:]


def one_step_score(
    models: LocalModels, parents: Sequence[Sequence[int] | None], table: Table
) -> float:
    """Return the mean log-likelihood of a step. A series counts where its family is seen."""
    width, table = table.shape[1], _recoded(table.values, table.schema, models.schema)
    families = {j: given for j, given in enumerate(parents) if given is not None}
    total = 0.0
    for part in [{j: families[j]} for j in families] if table.incomplete else [families]:
        is_seen = table.is_complete({*part}.union(*part.values()))
        if not is_seen.any():
            raise ValueError(
                f"No step of X has a value for {table.schema.list_names(part)} and for all its "
                "causes, so there is nothing to score. Give more rows."
            )
        rows = find_missing(Table(table.values[is_seen], models.schema))
        total += models.log_likelihoods(rows, [part.get(j) for j in range(width)]).mean()
    return float(total)


def residuals_of(test: BaseCITest, parents: Sequence[Sequence[int]], table: Table) -> Floats:
    """Return what its causes leave of each number. For a category, that is NaN."""
    if test.__parts__().models is None:
        return np.full((len(table.values), len(parents)), np.nan)
    models = models_of(test)
    n_series, levels = len(parents), (table.schema.levels, models.schema.levels)
    is_number = [first is second is None for first, second in zip(*levels, strict=True)]
    given = [parents[j] if j < n_series and is_number[j] else [] for j in range(table.shape[1])]
    fitted = models.predict(_recoded(table.values, table.schema, models.schema), given)
    present = table.values[:, :n_series]
    residuals = without_rounding(present - fitted[:, :n_series], present)
    residuals[:, np.logical_not(is_number[:n_series])] = np.nan
    return residuals


def _recoded(values: Floats, old: Schema, new: Schema) -> Table:
    """A test may have read numbers as categories, or have seen fewer levels at some lag."""
    values = values.copy()
    for j, (before, after) in enumerate(zip(old.levels, new.levels, strict=True)):
        if after is None and before is not None:
            values[:, j] = recode(values[:, j], np.array(before, dtype=float))
        elif after is not None and before != after:
            code = {level: code for code, level in enumerate(after)}
            if before is None:
                values[:, j] = [code.get(value, np.nan) for value in values[:, j].tolist()]
            else:
                values[:, j] = recode(values[:, j], [code.get(level, np.nan) for level in before])
    return find_missing(Table(values, new))
