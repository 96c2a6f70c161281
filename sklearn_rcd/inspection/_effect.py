"""The total effect of one column on another, by adjustment."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from sklearn.utils import get_tags

from sklearn_rcd._parameters import Column, check_number
from sklearn_rcd._table import (
    Schema,
    Table,
    find_codes,
    find_sentinels,
    make_frame,
    name_columns,
    read_table,
    without_values,
)
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests import facts_of, reading_of, schema_of
from sklearn_rcd.estimators import GraphModel, unfitted_test
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.graphs import CausalGraph, position_of, possible_adjustments
from sklearn_rcd.inspection._regression import adjusted_slope
from sklearn_rcd.inspection._subject import Subject

_MAX_EFFECTS = 300


def total_effect(
    model_or_graph: Any, X: Any, cause: Column, effect: Column, *, confidence: float = 0.95
) -> Any:
    """Estimate how much `effect` changes if `cause` is set one unit higher.

    The estimate is the least-squares slope of `effect` on `cause`, in their own units, with a
    valid adjustment set held fixed. So it covers all causal paths, and of a curved effect it is an
    average. A cause with two values goes from the first to the second; for an effect with two
    values, the change is in the probability of the second. **Text is in alphabetical order**
    unless its dtype has one, and the result's header then spells out the contrast. Categorical
    covariates enter as indicators. Numeric ones enter as straight lines, unless splines plainly
    fit better and move the estimate by more than its standard error.

    The interval allows for unequal noise (HC3), and **takes the graph as given**: it does not
    cover the chance that the graph is wrong. For interactions or other estimators, hand
    `CausalGraph.adjustment_set` to a package such as DoWhy.

    Parameters
    ----------
    model_or_graph : fitted learner, CausalGraph or networkx.DiGraph
        The graph, learned or drawn by hand.
    X : array-like or DataFrame of shape (n_samples, n_features)
        A column for each node, matched as in `check_graph`. A row that lacks a value which a
        regression needs is left out of it, with a warning unless the learner was told of gaps.
    cause, effect : int or str
        Two different columns, by position or name, each numeric or with two levels.
    confidence : float, default=0.95
        The coverage of the interval.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``low``, ``high``, and the frozenset ``adjustment``. There is one row if the
        graph identifies the effect. If it leaves directions open that matter, there is a row for
        each effect that they allow (Maathuis et al. 2009), and the data cannot choose among them.
        Where `cause` cannot affect `effect`, the row is all zeros and its adjustment None.

    Raises
    ------
    ValueError
        If a PAG or MAG has no valid adjustment set, or `cause` or `effect` has three or more
        categories or was set aside by the learner.

    Examples
    --------
    >>> import networkx as nx, numpy as np, pandas as pd
    >>> from sklearn_rcd.inspection import total_effect
    >>> age, first, second = np.random.default_rng(0).normal(size=(3, 5000))
    >>> X = pd.DataFrame({"age": age, "dose": age + first, "pain": age - 2 * first + second})
    >>> dag = nx.DiGraph([("age", "dose"), ("age", "pain"), ("dose", "pain")])
    >>> total_effect(dag, X, "dose", "pain")[["estimate", "low", "high"]].round(1)
       estimate  low  high
    0      -2.0 -2.0  -2.0
    """
    confidence = check_number(confidence, "confidence", 0, 1)
    graph, learner = subject = Subject.of(model_or_graph)
    x, y = position_of(graph, cause, "cause"), position_of(graph, effect, "effect")
    if x == y:
        raise ValueError(f"cause and effect must be different columns; both are {cause!r}.")
    if learner is not None:
        _check_search(learner, x, y)
    sets = _adjustment_sets(graph, x, y)
    used = [x, y, *sorted(set().union(*filter(None, sets)))]
    declared = getattr(unfitted_test(learner), "categorical", None) if learner else None
    table = _as_read(subject.read(X, declared).take_columns(used), used, learner)
    _check_ends(table)
    rows: list[tuple[Any, ...]] = []
    n_left = len(table.values)
    for given in sets:
        if given is None:
            rows.append((0.0, 0.0, 0.0, None))
            continue
        part = table.take_columns([0, 1, *map(used.index, sorted(given))])
        is_complete = part.is_complete()
        n_left = min(n_left, int(is_complete.sum()))
        slope = adjusted_slope(_with_flags_as_bits(part.take_rows(is_complete), table))
        labels = frozenset(graph.nodes[node] for node in given)
        rows.append((slope.estimate, *slope.interval(confidence), labels))
    expects_gaps = learner is not None and get_tags(learner.ci_test_).input_tags.allow_nan
    if n_left < len(table.values) and not expects_gaps:
        warn_user(
            f"{len(table.values) - n_left:,} of the {len(table.values):,} rows are left out, for a "
            "missing value or a code such as -999 in "
            f"{name_columns(table.schema, table.incomplete)}. That biases the estimate if the "
            "gaps depend on the effect. Drop or impute those rows to silence this warning.",
            DataWarning,
        )
    rows.sort(key=lambda row: row[0])
    names = ("estimate", "low", "high", "adjustment")
    frame = make_frame(dict(zip(names, zip(*rows, strict=True), strict=True)), "total_effect")
    return frame.rename_axis(columns=_contrast(table.schema))


def _check_search(learner: GraphModel, x: int, y: int) -> None:
    """An edge that was never looked for is no evidence of an effect of zero."""
    facts = facts_of(learner.ci_test_)
    for column, sources in facts.redundancies():
        if column in (x, y):
            names = facts.schema.list_names
            remedy = (
                f"It is an exact function of {names(sources)}: drop one of those, and fit again."
                if sources
                else "It is constant: fit on rows in which it varies."
            )
            raise ValueError(
                f"The graph says nothing of {names([column])}, which was set aside. {remedy}"
            )
    if not getattr(learner, "complete_", True):
        warn_user(
            "The search for this graph was cut short (complete_ is False), so an edge that the "
            "effect depends on may be missing or wrong. Fit again with a higher bound.",
            IncompleteSearchWarning,
        )


def _adjustment_sets(graph: CausalGraph, x: int, y: int) -> list[frozenset[int] | None]:
    """Return a set for each distinct effect, and None for the effect zero."""
    found = list(islice(possible_adjustments(graph, x, y), _MAX_EFFECTS + 1))
    subject = f"the effect of {graph.nodes[x]!r} on {graph.nodes[y]!r}"
    if len(found) > _MAX_EFFECTS:
        raise ValueError(
            f"The graph allows over {_MAX_EFFECTS} values for {subject}. Direct some of the edges "
            f"at {graph.nodes[x]!r}, as by fitting with Knowledge(tiers=...)."
        )
    if any(part.may_affect and part.given is None for part in found):
        raise ValueError(
            f"The graph leaves {subject} open, so no number is given: a hidden cause, the "
            "selection of rows or an unknown direction may account for their relation, whatever "
            "is adjusted for. If you can assume that nothing is hidden, fit OrderRefiner."
        )
    return list(dict.fromkeys(part.given if part.may_affect else None for part in found))


def _as_read(table: Table, columns: list[int], learner: GraphModel | None) -> Table:
    """Apply what the learner made of these columns, or else look for sentinels and codes."""
    if learner is None:
        table = without_values(table, find_sentinels(table))
        codes = [j for j in find_codes(table, table.schema.categorical) if j > 1]
    elif plan := reading_of(learner.ci_test_):
        sentinels = {slot: dict(plan.sentinels).get(j, []) for slot, j in enumerate(columns)}
        table = without_values(table, sentinels)
        table = without_values(table, find_sentinels(table))
        codes = [slot for slot, j in enumerate(columns) if j in plan.unordered]
    else:
        codes = schema_of(learner.ci_test_).take(columns).categorical
    table = read_table(table, categorical=codes or None, allow_missing=True)
    return _in_fitted_order(table, schema_of(learner.ci_test_).take(columns)) if learner else table


def _in_fitted_order(table: Table, fitted: Schema) -> Table:
    """Order two levels as the learner did, so that the estimate agrees with its signs."""
    values, levels = table.values.copy(), list(table.schema.levels)
    for slot, found in enumerate(levels[:2]):
        if found and len(found) == 2 and found[::-1] == fitted.levels[slot]:
            values[:, slot], levels[slot] = 1 - values[:, slot], found[::-1]
    return replace(table, values=values, schema=replace(table.schema, levels=tuple(levels)))


def _contrast(schema: Schema) -> str | None:
    """Say which way a cause or an effect counts, where its levels are text."""
    forms = ("{0}: {1!r} to {2!r}", "P({0} = {2!r})")
    parts = [
        form.format(label, *levels)
        for form, label, levels in zip(forms, schema.labels, schema.levels, strict=False)
        if levels and len(levels) == 2 and isinstance(levels[1], str)
    ]
    return ", ".join(parts) or None


def _check_ends(table: Table) -> None:
    # To keep only some rows of an effect would select on it, and bias the estimate.
    remedies = {
        "cause": "Keep the rows of two of them",
        "effect": "Replace it by a flag that is True for one of them",
    }
    for slot, (role, remedy) in enumerate(remedies.items()):
        if (n_levels := len(table.schema.levels[slot] or ())) > 2:
            raise ValueError(
                f"The {role} {table.schema.list_names([slot])} has {n_levels} categories, so no "
                f"one number describes the effect. {remedy}, or if they stand for amounts, give "
                "them as numbers. Then pass the learner's graph_."
            )


def _with_flags_as_bits(part: Table, whole: Table) -> Table:
    """Make 0 and 1 of a cause or an effect that has two values, such as 1 and 2, in place."""
    for slot in (0, 1):
        values = np.unique(whole.values[:, slot])
        values = values[~np.isnan(values)]
        if len(values) == 2 and whole.schema.levels[slot] is None:
            part.values[:, slot] = part.values[:, slot] == values[1]
    return part
