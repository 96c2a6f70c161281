"""The sentences of `explain`."""

import math
from typing import Any, cast

import numpy as np

from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._table import Schema, are_lagged
from sklearn_rcd.algorithms import pair
from sklearn_rcd.ci_tests import UNTESTABLE, facts_of, queries_of, schema_of
from sklearn_rcd.estimators._shared._basis import arrowhead_bases
from sklearn_rcd.estimators._shared._edge_table import edge_strengths, link_of
from sklearn_rcd.estimators._shared._lags import parents_of_later
from sklearn_rcd.graphs import SYMBOLS, marks_of, member_of, minimal_separator

_CLAIMS = {
    "-->": "{x} is a direct cause of {y}, if no common cause of the two is hidden.",
    "---": "One of {x} and {y} is a direct cause of the other, if no common cause of the two is "
    "hidden. The graph does not say which.",
}
_PAG_CLAIMS = {
    "-->": "{x} is a cause of {y}, perhaps through something hidden, and {y} is no cause of {x}.",
    "o->": "{y} is no cause of {x}. Either {x} causes {y}, or they share a hidden cause, or both.",
    "<->": "Neither of {x} and {y} causes the other: they share a hidden cause.",
    "o-o": "Either of {x} and {y} may cause the other, or they may share a hidden cause.",
    "---": "{x} and {y} may both affect which rows were selected, and that alone may link them.",
    "--o": "{x} may be a cause of {y}, or of the selection of rows. The mark at {y} is open.",
}
_TENTATIVE_CLAIMS = {
    "-->": "The two are linked, and the data suggest that {x} acts on {y}.",
    "o->": "The two are linked, and the data suggest that {y} does not act on {x}: that {x} acts "
    "on {y}, or that they share a hidden cause, or both.",
    "<->": "The two are linked, and the data suggest that they share a hidden cause and that "
    "neither acts on the other.",
}
_SETTLED_BY = {
    "knowledge": "the knowledge that was given",
    "time": "the order in time",
    "experiment": "an experiment",
}
_TENTATIVE = (
    "That rests on the data, so it is tentative: on real tables such findings are often wrong."
)
_SELECTION_CLAIMS = {
    "-->": "In place of causing it, {x} may affect which rows were selected.",
    "o->": "Or {x} affects which rows were selected, and that links them.",
    "o-o": "Or the way in which the rows were selected links them.",
}
_REASONS = {
    "collider": "Tests orient it: two columns with no edge between them become dependent once a "
    "neighbour that they share is held fixed, so both point at that neighbour.",
    "score": "The score orients it: graphs in which it meets another arrow head to head fit the "
    "data better.",
    "asymmetry": "Asymmetry orients it: a curve or the shape of the noise fits clearly better in "
    "this direction. That assumes noise that adds to the causes' effects.",
    "change": "A change among the groups orients it: fewer mechanisms have to differ from group to "
    "group if it points this way.",
    "consistency": "The tests contradict each other here, and it was oriented only to keep the "
    "graph valid, so its direction is weak evidence.",
}
_FOLLOWS = (
    "It follows from other marks together with the links found around it, and is no surer than "
    "they are."
)
_ON_RANKS = (
    "The graph was read on ranks, while total_effect gives an effect in the columns' own units, "
    "so the two can differ."
)
_MAX_NAMED = 6
_SEPARATING_PVALUE = 0.01


def explain_edge(model: Any, i: int, j: int, pvalue: float, reason: str) -> list[str]:
    graph, schema = model.graph_, schema_of(model.ci_test_)
    marks = marks_of(graph)
    cause, effect, held = link_of(marks, i, j)
    claims = _PAG_CLAIMS if graph.kind == "pag" else _CLAIMS
    if SYMBOLS.get((marks[effect][cause], marks[cause][effect])) not in claims:
        cause, effect = effect, cause
    symbol = SYMBOLS[marks[effect][cause], marks[cause][effect]]
    x, y = (schema.list_names([column]) for column in (cause, effect))
    bases = arrowhead_bases(model)
    heads = {head: bases[head] for head in ((cause, effect), (effect, cause)) if head in bases}
    # In a PAG a tail claims more than the arrowhead opposite it, and has grounds of its own.
    has_found_tail = graph.kind == "pag" and symbol == "-->" and reason not in _SETTLED_BY
    is_tentative = "data" in heads.values() or has_found_tail
    claim = (_TENTATIVE_CLAIMS if is_tentative else claims)[symbol]
    sentences = [f"The graph has {x} {symbol} {y}.", claim.format(x=x, y=y)]
    may_select = getattr(getattr(model, "estimator_", model), "selection_bias", False)
    if may_select and symbol in _SELECTION_CLAIMS:
        sentences.append(_SELECTION_CLAIMS[symbol].format(x=x))
    if is_tentative:
        sentences += _TENTATIVE, _REASONS.get(reason, _FOLLOWS)
    elif not heads:
        sentences.append(_FOLLOWS if reason else "Nothing in the data or the knowledge orients it.")
    sentences += [
        f"That {schema.list_names([near])} does not cause {schema.list_names([far])} rests on "
        f"{_SETTLED_BY[basis]}."
        for (far, near), basis in heads.items()
        if basis != "data"
    ]
    ((strength, sign),) = edge_strengths(model, [pair(i, j)]).values()
    if not math.isnan(strength):
        fixed = f", with {schema.list_names(held)} held fixed" if held else ""
        sentences.append(f"Its strength is {strength:.2f} on a scale from 0 to 1{fixed}.")
        trend = f"{_end(schema, cause, 1)} goes with {_end(schema, effect, sign)}"
        word = "positive" if sign > 0 else "negative"
        sentences.append(f"It is {word}: {trend}." if sign else "It has no one sign.")
    if not math.isnan(pvalue):
        sentences.append(f"The weakest evidence for it in any test was {_quote(pvalue)}.")
    return [*sentences, *_ranks(model, i, j), *_conflicts(model, i, j)]


def explain_gap(model: Any, i: int, j: int) -> list[str]:
    facts = facts_of(model.ci_test_)
    names = facts.schema.list_names
    opening = f"The graph has no edge between {names([i])} and {names([j])}."
    for redundancy in facts.redundancies():
        if redundancy.column in (i, j):
            why = describe_redundancy(facts.schema, redundancy)
            return [opening, f"{names([redundancy.column])} was set aside untested: it is {why}."]
    if conflicts := _conflicts(model, i, j):
        return [opening, *conflicts]
    # What testing established may be all other columns, which explains little.
    separator = model.sepsets_[i, j] if hasattr(model, "sepsets_") else None
    if are_lagged(model.graph_.nodes):
        separator = parents_of_later(model.graph_, i, j)
    elif separator is None or len(separator) > _MAX_NAMED:
        separator = minimal_separator(member_of(model.graph_), i, j)
    if separator is None:
        return [opening, "No set of other columns separates them in the graph."]
    given = sorted(separator)
    log_pvalue = queries_of(model.ci_test_).log_pvalues(np.array([[i, j, *given]]))[0]
    condition = f"With {names(given)} held fixed" if given else "With nothing held fixed"
    pvalue = math.exp(log_pvalue)
    if log_pvalue == UNTESTABLE:
        verdict = "the graph has them independent, but there are too few rows to test that."
    elif pvalue > _SEPARATING_PVALUE:
        verdict = f"they test as independent ({_quote(pvalue)}). A weak effect can pass unseen."
    else:
        verdict = (
            f"the graph has them independent. Some dependence is left ({_quote(pvalue)}), so an "
            "edge may be missing."
        )
    return [opening, f"{condition}, {verdict}", *_ranks(model, i, j)]


def describe_redundancy(schema: Schema, redundancy: Redundancy) -> str:
    sources, labels = redundancy.sources, cast("Any", schema.labels)
    if not sources and are_lagged(labels) and labels[redundancy.column].lag:
        # The gaps of a lag that reaches no row were filled with one value.
        return "without values that vary"
    within = " within every group" * (schema.grouped_by is not None)
    return (
        f"an exact function of {schema.list_names(sources)}" if sources else "constant"
    ) + within


def _end(schema: Schema, column: int, sign: int) -> str:
    """Name the high or the low end of a column."""
    name, levels = schema.list_names([column]), schema.levels[column]
    if levels is not None and len(levels) == 2:
        return f"{name} = {levels[sign > 0]!r}"
    return f"{'higher' if sign > 0 else 'lower'} {name}"


def _quote(pvalue: float) -> str:
    return "p < 1e-16" if pvalue < 1e-16 else f"p = {pvalue:.2g}"


def _ranks(model: Any, i: int, j: int) -> list[str]:
    readings = facts_of(model.ci_test_).readings()
    return [_ON_RANKS] if readings[i].form.is_ranked or readings[j].form.is_ranked else []


def _conflicts(model: Any, i: int, j: int) -> list[str]:
    ends = {model.graph_.nodes[i], model.graph_.nodes[j]}
    return [
        f"The data disagree with the knowledge ({kind}) about this pair, and the knowledge holds."
        for kind, *named in getattr(model, "knowledge_conflicts_", ())
        if set(named) == ends
    ][:1]
