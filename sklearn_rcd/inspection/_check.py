"""Testing the independences that a graph implies."""

import math
from collections.abc import Hashable, Iterator
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from sklearn_rcd._models import causal_order
from sklearn_rcd._table import Table, make_frame, require_memory, split_groups, split_weights
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests import (
    UNTESTABLE,
    AdditiveSplines,
    AutoTest,
    FisherZ,
    GSquared,
    facts_of,
    fit_test,
    make_test,
    queries_of,
    reading_of,
    warn_of_doubts,
)
from sklearn_rcd.estimators import report_redundancies, unfitted_test
from sklearn_rcd.graphs import Marks, factorisation, member_of, minimal_separator, project
from sklearn_rcd.inspection._confirmation import second_opinions
from sklearn_rcd.inspection._subject import Subject

Claim: TypeAlias = tuple[Indices, int, Indices]
"""Some columns, a later one, and a set that separates it from each of them."""

_CONFIRMED_LEVEL = 0.5
_BYTES_PER_PAIR = 100


def check_graph(
    model_or_graph: Any,
    X: Any,
    *,
    ci_test: Any = None,
    unmeasured: Any = (),
    groups: Any = None,
    sample_weight: Any = None,
    survey_weight: Any = None,
) -> Any:
    """Test the independences that a graph implies, to find where the data contradict it.

    Each pair of columns with no edge is tested once, given the causes of the later one in some
    member of the class. A small ``adjusted_pvalue`` points to a missing edge, a wrong direction,
    or a test that does not suit the data. No such value does not prove the graph: other graphs
    imply the same, and an edge too many contradicts nothing. A graph learned from X has been
    fitted to pass, so fresh rows make the sterner check.

    Parameters
    ----------
    model_or_graph : fitted learner, CausalGraph or networkx.DiGraph
        The graph, learned or drawn by hand.
    X : array-like or DataFrame of shape (n_samples, n_features)
        A column for each measured node. They are matched by name if both have names, and other
        columns are then ignored.
    ci_test : CI test, str or callable, default=None
        None is the learner's test, reading X as it read its own table; for a graph it is "auto".
        With "auto", a small p-value must be confirmed by a regression that allows for curves and
        interactions among the given columns, and the larger of the two is given.
    unmeasured : iterable of int or str, default=()
        The nodes that have no column. Only what the graph implies for the others is tested.
    groups : str or array-like of shape (n_samples,), default=None
        Sites, people or experiments to hold fixed, as in `total_effect`. A column is not tested in
        the groups in which the learner was told that it was set from outside.
    sample_weight, survey_weight : str or array-like of shape (n_samples,), default=None
        Counts or sampling weights, as in `total_effect`.

    Returns
    -------
    pandas.DataFrame
        A row per pair, worst first: ``x``, ``y``, the tuple ``given``, the ``pvalue``, and the
        ``adjusted_pvalue`` by Holm's method. If the graph is true and the test suits the data, all
        of those exceed 0.05 with a chance of 95%. Both are NaN where there are too few rows to
        test. Constant columns and exact functions of others are left out.

    Examples
    --------
    >>> import networkx as nx
    >>> from sklearn_rcd.datasets import make_sem
    >>> from sklearn_rcd.inspection import check_graph
    >>> true = nx.DiGraph([("age", "dose"), ("dose", "pain"), ("age", "pain")])
    >>> X = make_sem(500, graph=true, as_frame=True, random_state=0).data
    >>> worst = check_graph(nx.DiGraph([("age", "dose"), ("dose", "pain")]), X).iloc[0]
    >>> worst["x"], worst["y"], worst["given"], bool(worst["adjusted_pvalue"] < 0.05)
    ('age', 'pain', ('dose',), True)
    """
    subject = Subject.of(model_or_graph, unmeasured)
    graph, learner, limits = subject.graph, subject.learner, subject.limits
    if learner is not None and ci_test is None:
        test = unfitted_test(learner)
    else:
        test = make_test("auto" if ci_test is None else ci_test)
    is_automatic, member = isinstance(test, AutoTest), member_of(graph)
    if (groups := subject.groups(X, groups)) is not None:
        X, groups = split_groups(X, groups)
    subject.check_weights(sample_weight, survey_weight)
    X, weights = split_weights(X, sample_weight, survey_weight)
    test, table = subject.fit_test(test, X, ci_test is None, groups, weights)
    if limits.unmeasured or limits.selected:
        member = project(member, limits.unmeasured - limits.selected, limits.selected)
    redundancies = facts_of(test).redundancies()
    if learner is None:
        report_redundancies(test.__parts__(), redundancies, "warn", "left out of the check")
        warn_of_doubts(test)
    is_tested = np.ones(len(member), dtype=bool)
    is_tested[[found.column for found in redundancies]] = False
    require_memory(_BYTES_PER_PAIR * len(is_tested) ** 2 // 2, "A row for each pair of columns")

    claims = list(_implied_independences(member, is_tested))
    labels = np.fromiter(table.schema.labels, dtype=object)

    @cache
    def without(set_in: frozenset[Hashable]) -> tuple[Any, Table]:
        if not set_in or table.groups is None:
            return queries_of(test), table
        is_set = np.array([level in set_in for level in table.groups.levels])
        rows = table.take_rows(~is_set[table.groups.codes])
        if not rows.values.size:
            return None, rows
        return queries_of(fit_test(test, rows, reading_of(test))), rows

    parts = [without(subject.set_in(subject.measured[y])) for _, y, _ in claims]
    scans = [
        queries.scan_given_causes(y, given, xs) if queries else np.full(len(xs), UNTESTABLE)
        for (queries, _), (xs, y, given) in zip(parts, claims, strict=True)
    ]
    if is_automatic and not isinstance(test, GSquared):
        tables = [rows for _, rows in parts]
        _confirm(scans, claims, tables, if_nonlinear=isinstance(test, FisherZ | AdditiveSplines))
    log_pvalues = np.concatenate([np.empty(0), *scans])
    log_pvalues[log_pvalues == UNTESTABLE] = np.nan
    order = np.argsort(log_pvalues, kind="stable")
    owners = np.arange(len(claims)).repeat([len(xs) for xs, _, _ in claims])[order]
    pvalues = np.exp(np.minimum(log_pvalues[order], 0))
    columns = {
        "x": labels[np.concatenate([np.empty(0, np.intp), *(xs for xs, _, _ in claims)])[order]],
        "y": labels[[y for _, y, _ in claims]][owners],
        "given": np.fromiter((tuple(labels[given]) for _, _, given in claims), object)[owners],
        "pvalue": pvalues,
        "adjusted_pvalue": _holm(pvalues),
    }
    return make_frame(columns, "check_graph").infer_objects()


def _confirm(
    scans: list[Floats], claims: list[Claim], tables: list[Table], if_nonlinear: bool
) -> None:
    """Raise the worst log p-values to those of a more flexible test, in place."""
    level = math.log(_CONFIRMED_LEVEL / max(sum(map(len, scans)), 1))
    unweighted = cache(Table.unweighted)
    for log_pvalues, (xs, y, given), table in zip(scans, claims, tables, strict=True):
        doubted = np.flatnonzero(log_pvalues < level)
        if len(doubted) and len(given):
            second = second_opinions(unweighted(table), xs[doubted], y, given, if_nonlinear)
            log_pvalues[doubted] = np.maximum(second, log_pvalues[doubted])


def _implied_independences(member: Marks, is_tested: Mask) -> Iterator[Claim]:
    sets, is_earlier = factorisation(member), np.zeros(len(member), dtype=bool)
    for y in causal_order(sets):
        if not is_tested[y]:
            continue
        is_apart = is_earlier.copy()
        is_apart[[*sets[y], *member[y]]] = False
        if is_apart.any():
            yield np.flatnonzero(is_apart), y, np.array(sets[y], dtype=np.intp)
        # Hidden causes put columns into the set that are no neighbours.
        for x in sets[y]:
            if is_tested[x] and (given := minimal_separator(member, x, y)) is not None:
                yield np.array([x]), y, np.array(sorted(given), dtype=np.intp)
        is_earlier[y] = True


def _holm(ascending: Floats) -> Floats:
    """Adjust sorted p-values. NaN comes last, and does not count as a test."""
    factors = np.count_nonzero(~np.isnan(ascending)) - np.arange(len(ascending))
    return np.asarray(np.minimum(np.maximum.accumulate(ascending * factors), 1))
