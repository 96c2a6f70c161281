"""The total effect of one column on another, by adjustment."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from sklearn_rcd._parameters import Column, check_choice, check_number
from sklearn_rcd.inspection._doubts import Doubts
from sklearn_rcd.inspection._estimation import Estimate, NoVariation, SlopeModel
from sklearn_rcd.inspection._lagged import lagged_effect, lagging_model
from sklearn_rcd.inspection._question import POOR_OVERLAP, Case, Question, RowOptions

UNKNOWN = Estimate(math.nan, 0, 0)
_NEARLY_ALL = 0.9
"""So many rows lack counterparts only where the covariates decide the cause."""
_DOUBTS = {
    "curved": "is plainly curved, so no one slope describes it. The estimate is an average slope; "
    "effect_curve gives the whole curve.",
    "uneven": "differs with the covariates, and so does the cause's own variation. The estimate "
    "favours the rows in which it varies most. effect_curve averages over all rows, and by= gives "
    "a slope for each group.",
    "leverage": "would be decided by a few rows in which the cause is extreme, so those count for "
    "less. Check them: if they are errors, drop them, and if not, effect_curve shows the effect at "
    "any value.",
}


def total_effect(
    model_or_graph: Any,
    X: Any,
    cause: Column,
    effect: Column,
    *,
    confidence: float = 0.95,
    on: str = "all",
    by: Any = None,
    unmeasured: Any = (),
    clusters: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    survey_weight: Any = None,
) -> Any:
    """Estimate how much `effect` changes if `cause` is set otherwise, by all causal paths.

    For a cause with levels, which includes any column with two values, the estimate is the
    **average effect** of a level against the first: the mean of `effect` if all rows had that
    level, less the mean if all had the first. Text is in alphabetical order unless its dtype has
    one. For a numeric cause it is a **slope** per unit, that of a partially linear model. If the
    effect is curved or differs among rows, this is an average of its slopes, weighted by how much
    the cause varies given the covariates; where that plainly matters, a warning points to
    `effect_curve`. For an effect with two values, changes are in the probability of the second.

    The estimator is doubly robust: the effect and the cause are each regressed on the covariates,
    their splines and their pairwise products, and one of the two must be right. It is cross-fitted
    by leaving out each row or cluster, draws no random numbers, and is the same for any order of
    the rows. The interval covers sampling noise, and **not the chance of a hidden confounder or a
    wrong direction**. See :doc:`/effects`.

    Parameters
    ----------
    model_or_graph : fitted learner, CausalGraph or networkx.DiGraph
        A DAG or MAG is taken as true. A learner's graph, like any class of graphs, is only
        evidence: an absent edge gives no zero, and the columns that the learner's knowledge puts
        before the cause are all adjusted for.
    X : array-like or DataFrame of shape (n_samples, n_features)
        A column for each measured node, matched as in `check_graph`. Gaps are taken to be
        missing at random, with a warning, and the estimate is still for all rows. A covariate with
        gaps is left out if it only adds precision.
    cause, effect : int or str
        Two different columns, by position or name. The effect is numeric or has two levels. For a
        `LaggedDiscovery`, the cause may be a pair (name, lag): see :doc:`/time_series`.
    confidence : float, default=0.95
        The coverage of the interval.
    on : {"all", "treated"}, default="all"
        The rows to average over, for a cause with levels. The treated are those at the level that
        is compared with the first.
    by : int, str or array-like of shape (n_samples,), default=None
        A column with a few levels, each of which gets its own estimate. The cause must not affect
        it; that is checked only if it is a node.
    unmeasured : iterable of int or str, default=()
        The nodes that have no column.
    clusters : str or array-like of shape (n_samples,), default=None
        Labels of rows that may depend on each other, such as the pupils of a school.
    groups : str or array-like of shape (n_samples,), default=None
        Sites, people or other units to hold fixed, so that rows are compared only within them.
        Ten or more also serve as `clusters`, unless those are given. A learner that was fitted
        with groups needs them here too, and finds its own column of groups if X has it. Groups in
        which its `interventions` set the effect, or a column on the way to it, are left out.
    sample_weight : str or array-like of shape (n_samples,), default=None
        Counts: a weight of 3 is three equal rows.
    survey_weight : str or array-like of shape (n_samples,), default=None
        Sampling weights. The estimate is for the population that they describe.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``low``, ``high``, the frozenset ``adjustment``, the complete ``n_rows``, and
        the ``basis``: ``"knowledge"`` if what you asserted settles the direction and the
        adjustment, and ``"data"`` if the learned graph does. Then ``level``, for a cause with more
        than two, and a column named after `by`.

        If the graph leaves directions open that matter, there are rows for each effect that they
        allow (Maathuis et al. 2009), and the data cannot choose among them. Where `cause` cannot
        affect `effect`, the estimate is 0 and the adjustment None. The interval is then 0 to 0 if
        you asserted that, and NaN if it rests on a learned direction.

    Raises
    ------
    ValueError
        If no set of measured columns is valid to adjust for, if `effect` has three or more
        categories, or if the covariates determine `cause`.

    Warns
    -----
    AssumptionWarning
        If overlap is poor, no one slope describes the effect, or a few rows would decide it.

    Examples
    --------
    >>> import networkx as nx, numpy as np, pandas as pd
    >>> from sklearn_rcd.inspection import total_effect
    >>> age, first, second = np.random.default_rng(0).normal(size=(3, 5000))
    >>> X = pd.DataFrame({"age": age, "dose": age + first, "pain": age - 2 * first + second})
    >>> dag = nx.DiGraph([("age", "dose"), ("age", "pain"), ("dose", "pain")])
    >>> found = total_effect(dag, X, "dose", "pain")
    >>> found.drop(columns="adjustment").round(1)
       estimate  low  high  n_rows      basis
    0      -2.0 -2.0  -2.0    5000  knowledge
    >>> found["adjustment"][0]
    frozenset({'age'})
    """
    confidence = check_number(confidence, "confidence", 0, 1)
    on_treated = check_choice(on, "on", ("all", "treated")) == "treated"
    options = RowOptions(by, clusters, groups, sample_weight, survey_weight)
    doubts = Doubts()

    def estimate(
        graph: Any, table: Any, x: Column, y: Column, rows: RowOptions, on_treated: bool
    ) -> Any:
        question = Question(graph, table, x, y, unmeasured, rows, doubts)
        return _answer(question, on_treated, confidence)

    if lagging_model(model_or_graph):
        unused = options._replace(groups=None)._asdict() | {"unmeasured": unmeasured or None}
        found = lagged_effect(
            estimate, model_or_graph, X, cause, effect, groups, unused, on_treated, confidence
        )
    else:
        found = estimate(model_or_graph, X, cause, effect, options, on_treated)
    doubts.warn()
    return found


def _answer(question: Question, on_treated: bool, confidence: float) -> Any:
    levels = question.levels
    if on_treated and levels is None:
        raise ValueError(
            f"on='treated' needs a cause with levels, but {question.cause!r} is numeric. Leave it "
            "out, or replace the cause by a flag."
        )
    compared: tuple[Hashable, ...] = levels[1:] if levels and len(levels) > 1 else (None,)
    if levels and (len(levels) > 2 or isinstance(levels[-1], str)):
        to = "level" if len(levels) > 2 else repr(levels[-1])
        question.header.insert(0, f"{question.cause}: {levels[0]!r} to {to}")

    blocks: dict[Any, list[tuple[Case, dict[str, Any]]]] = {}
    for case in question.cases():
        if case.strategy.given is None:
            width = 0.0 if case.strategy.basis == "knowledge" else math.nan
            numbers = [(0.0, width, width)] * len(compared)
        else:
            try:
                found = _estimate(question, case, on_treated, confidence)
            except NoVariation:
                question.refuse(case)
                found = [UNKNOWN] * len(compared)
            else:
                question.doubt_intervals(case, found)
            numbers = [(one.value, *one.interval(confidence)) for one in found]
        for level, (value, low, high) in zip(compared, numbers, strict=True):
            if question.is_probability and levels:
                value, low, high = np.clip([value, low, high], -1, 1)
            row = {"estimate": value, "low": low, "high": high} | question.describe(case)
            row |= {"n_rows": 0} if case.strategy.given is None else {}
            row |= {"level": level} if len(compared) > 1 else {}
            blocks.setdefault(case.strategy, []).append((case, row))
    ordered = sorted(blocks.values(), key=lambda block: block[0][1]["estimate"])
    return question.frame([row for block in ordered for row in block], "total_effect")


def _estimate(
    question: Question, case: Case, on_treated: bool, confidence: float
) -> list[Estimate]:
    if question.levels is None:
        slope, doubt = SlopeModel(case.sample).slope()
        if doubt:
            subject = f"The effect of {question.cause!r} on {question.effect!r}"
            question.doubt(case, doubt, f"{subject} {_DOUBTS[doubt]}")
        return [slope]
    model, codes = question.level_model(case)
    if 0 not in codes:
        raise NoVariation
    estimates = []
    for position, level in enumerate(question.levels[1:], 1):
        pair = [question.levels[0], level]
        found = (
            model.contrast(codes[position], on_treated, confidence) if position in codes else None
        )
        estimates.append(found.estimate if found else UNKNOWN)
        if found is None:
            continue
        remedy = (
            "Keep the rows in which both levels are plausible, and estimate the effect on those."
        )
        if found.out_of_reach > _NEARLY_ALL and case.sample.sites is None and not case.units:
            remedy += " For a difference in differences, name what was treated in groups=."
        if (
            found.out_of_reach
            > POOR_OVERLAP
            >= model.out_of_reach([0, codes[position]], codes[position])
        ):
            remedy = "The treated do have counterparts: on='treated' gives the effect on them."
        question.doubt_overlap(case, found, pair, remedy)
    return estimates
