"""The mean of one column, were another set to each of several values."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np

from sklearn_rcd._parameters import Column, check_number, list_names
from sklearn_rcd.inspection._doubts import Doubts
from sklearn_rcd.inspection._effect import UNKNOWN
from sklearn_rcd.inspection._estimation import Estimate, NoVariation, SlopeModel, plain_mean
from sklearn_rcd.inspection._lagged import lagging_model
from sklearn_rcd.inspection._question import Case, Question, RowOptions

_QUANTILES = np.linspace(0.05, 0.95, 19)


def effect_curve(
    model_or_graph: Any,
    X: Any,
    cause: Column,
    effect: Column,
    *,
    values: Any = None,
    confidence: float = 0.95,
    by: Any = None,
    unmeasured: Any = (),
    clusters: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    survey_weight: Any = None,
) -> Any:
    """Estimate the mean of `effect` if `cause` were set to each of some values in every row.

    For a cause with levels the estimates are doubly robust, as in `total_effect`. For a numeric
    cause they are the mean predictions of one regression: on a spline of the cause, the covariates
    with their splines and products, and interactions of the two. That regression must be right,
    and a step in the curve comes out smoothed. Each interval holds for its own value alone.

    Parameters
    ----------
    model_or_graph, X, cause, effect
        As in `total_effect`, but a model of rows in time is refused.
    values : array-like, default=None
        Levels of the cause, or numbers within its range. By default all its levels, or its
        quantiles from 5% to 95%.
    confidence, by, unmeasured, clusters, groups, sample_weight, survey_weight
        As in `total_effect`.

    Returns
    -------
    pandas.DataFrame
        ``value``, ``estimate``, ``low`` and ``high``; then ``adjustment``, ``n_rows``, ``basis``
        and a column for `by`, as in `total_effect`. There is a curve for each effect that the graph
        allows. Where `cause` cannot affect `effect`, the curve is flat at the mean, and it has an
        interval only if you asserted that.

    Examples
    --------
    >>> import networkx as nx, numpy as np, pandas as pd
    >>> from sklearn_rcd.inspection import effect_curve
    >>> age, first, second = np.random.default_rng(0).normal(size=(3, 20000))
    >>> X = pd.DataFrame({"age": age, "dose": age + first})
    >>> X["pain"] = 1 + X["dose"] ** 2 + age + second
    >>> dag = nx.DiGraph([("age", "dose"), ("age", "pain"), ("dose", "pain")])
    >>> effect_curve(dag, X, "dose", "pain", values=[-1, 0, 2])["estimate"].round(1).tolist()
    [2.0, 1.0, 5.0]
    """
    confidence = check_number(confidence, "confidence", 0, 1)
    if lagging_model(model_or_graph):
        # Its rows may have lost a trend, a season or their unit's mean, so a value has no meaning.
        raise ValueError(
            "effect_curve does not take a model of rows in time. For the slope of an effect, use "
            "total_effect(model, X, (cause, lag), effect)."
        )
    options = RowOptions(by, clusters, groups, sample_weight, survey_weight)
    question = Question(model_or_graph, X, cause, effect, unmeasured, options, doubts := Doubts())
    wanted, rows = _read_values(question, values), []
    for case in question.cases(None if question.levels else np.array(wanted, dtype=float)):
        try:
            found = _estimate(question, case, wanted, confidence)
        except NoVariation:
            question.refuse(case)
            found = [UNKNOWN] * len(wanted)
        else:
            if case.strategy.given is not None:
                question.doubt_intervals(case, found)
        for value, one in zip(wanted, found, strict=True):
            numbers = np.array([one.value, *one.interval(confidence)])
            if question.is_probability:
                numbers = numbers.clip(0, 1)
            row = dict(zip(("value", "estimate", "low", "high"), (value, *numbers), strict=True))
            rows.append((case, row | question.describe(case)))
    doubts.warn()
    return question.frame(rows, "effect_curve")


def _read_values(question: Question, values: Any) -> list[Any]:
    levels, (observed, weights) = question.levels, question.observed(0)
    if values is None:
        if levels is not None:
            return list(levels)
        grid = np.quantile(observed, _QUANTILES, weights=weights, method="inverted_cdf")
        return list(np.unique(grid))
    wanted = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if levels is not None:
        allowed = f"levels of {question.cause!r}, which are {list_names(levels)}"
        wrong = [
            value for value in wanted if not isinstance(value, Hashable) or value not in levels
        ]
    else:
        low, high = observed.min(), observed.max()
        allowed = f"numbers within the range of {question.cause!r}, from {low:g} to {high:g}"
        wrong = [
            value for value in wanted if not isinstance(value, Real) or not low <= value <= high
        ]
    if wrong or not wanted:
        raise ValueError(f"values must be {allowed}; got {list_names(wrong) or 'none'}.")
    return wanted


def _estimate(
    question: Question, case: Case, wanted: list[Any], confidence: float
) -> list[Estimate]:
    if case.strategy.given is None:
        flat = plain_mean(case.sample)
        return [flat if case.strategy.basis == "knowledge" else flat._replace(dofs=0)] * len(wanted)
    if question.levels is None:
        model, values = SlopeModel(case.sample), np.array(wanted, dtype=float)
        # A level of `by` may not span the values, and a spline says nothing beyond its rows.
        is_inside = (case.sample.cause.min() <= values) & (values <= case.sample.cause.max())
        means = iter(model.means(values[is_inside]) if is_inside.any() else ())
        return [next(means) if inside else UNKNOWN for inside in is_inside]
    level_model, codes = question.level_model(case)
    estimates = []
    for level in wanted:
        code = codes.get(question.levels.index(level))
        found = None if code is None else level_model.mean(code, confidence)
        estimates.append(found.estimate if found else UNKNOWN)
        if found:
            remedy = "Keep the rows in which that level is plausible."
            question.doubt_overlap(case, found, [level], remedy)
    return estimates
