"""The report of `summary`: a heading, then a few lines on each topic."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from sklearn_rcd.ci_tests import facts_of
from sklearn_rcd.estimators._shared._basis import BASES, arrowhead_bases, direction_bases
from sklearn_rcd.estimators._shared._explain import describe_redundancy
from sklearn_rcd.estimators._shared._record import FitRecord, fit_record
from sklearn_rcd.graphs import ARROW, SYMBOLS, layout, marks_of, shorten
from sklearn_rcd.knowledge import suggested_constraints

_WIDTH, _MARGIN = 96, 11
_MAX_LISTED = 6
_MAX_WARNINGS = 4
_UNMEASURED = "BootstrapDiscovery(learner).fit(X) shows which edges and arrows hold in resamples."
_CELL = 'style="text-align:left;vertical-align:top;padding:0.25em 0.6em;overflow-wrap:break-word"'


class Summary(str):
    """Text that a console shows without quotes, and a notebook as a table."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summarise(learner: Any) -> Summary:
    record, graph = fit_record(learner), learner.graph_
    bases, doubts = Counter(direction_bases(learner).values()), _against_names(learner)
    # A bootstrap's consensus has no conflicts of its own, but its fit on all rows has.
    judge = learner if hasattr(learner, "knowledge_conflicts_") else learner.estimator_
    conflicts = [f"{_name(a)} and {_name(b)} ({kind})" for kind, a, b in judge.knowledge_conflicts_]
    topics = {
        "Rows": [_rows(learner.ci_test_.n_samples_, record.n_rows)],
        **_columns(learner),
        "Arrows": [_arrows(bases)] if bases else [],
        "Stability": [_UNMEASURED] if bases and record.n_rows else [],
        "Doubtful": _listed("These go against Knowledge.suggest(X)", doubts),
        "Conflicts": _listed("Without the knowledge, the fit differs on", conflicts),
        "Search": [] if learner.complete_ else ["Cut short by a bound on its work."],
        "Warnings": _warnings(record),
        "Next": [_next_step(record, bases, bool(doubts), bool(conflicts))],
    }
    topics |= getattr(learner, "_topics", {})
    size = f"{_count(graph.n_edges, 'edge')} among {_count(len(graph.nodes), 'column')}"
    return write_summary(f"{type(learner).__name__}: {size}", topics)


def _rows(n_used: int, n_given: int | None) -> str:
    if n_given is None or n_given <= n_used:
        return f"{n_used:,} used."
    return f"{n_used:,} used of {n_given:,}; {n_given - n_used:,} set aside."


def _columns(learner: Any) -> dict[str, list[str]]:
    facts = facts_of(learner.ci_test_)
    labels = facts.schema.labels
    aside = {
        found.column: describe_redundancy(facts.schema, found) for found in facts.redundancies()
    }
    readings = Counter(r.read_as for k, r in enumerate(facts.readings()) if k not in aside)
    ways = ", ".join(f"{n:,} as {way.removeprefix('as ')}" for way, n in readings.most_common())
    reason = getattr(facts, "reason", "")
    named = [f"{_name(labels[column])} is {why}" for column, why in aside.items()]
    return {
        "Columns": [f"{readings.total():,} used.", *_listed(f"{len(aside):,} set aside", named)],
        "Read": [f"{ways}: {reason.rstrip('.')}." if reason else f"{ways}."] if ways else [],
    }


def _arrows(bases: Counter[str]) -> str:
    parts = [
        f"{bases[basis]:,} {'rests' if bases[basis] == 1 else 'rest'} on "
        + ("the data (tentative)" if basis == "data" else basis)
        for basis in (*BASES[1:], BASES[0])
        if bases[basis]
    ]
    if bases[""]:
        parts.append(f"{_count(bases[''], 'edge')} without a direction")
    return f"{'; '.join(parts)}."


def _against_names(learner: Any) -> list[str]:
    """List the arrows from the data that the names of their columns speak against."""
    names, marks = learner.graph_.nodes, marks_of(learner.graph_)
    suggested = suggested_constraints(names)
    return [
        f"{_name(names[a])} {SYMBOLS[marks[b][a], ARROW]} {_name(names[b])}"
        for (a, b), basis in sorted(arrowhead_bases(learner).items())
        if basis == "data" and marks[b][a] != ARROW and suggested.forbids(a, b)
    ]


def _warnings(record: FitRecord) -> list[str]:
    if record.warnings is None:
        return ["Not recorded for this fit."]
    shown, n_more = list(record.warnings[:_MAX_WARNINGS]), len(record.warnings) - _MAX_WARNINGS
    return [*shown, f"And {n_more:,} more."] if n_more > 0 else shown or ["None."]


def _next_step(
    record: FitRecord, bases: Counter[str], has_doubts: bool, has_conflicts: bool
) -> str:
    if has_doubts and record.knowledge is None:
        return "Print Knowledge.suggest(X), check it, and fit again with it as knowledge."
    if has_doubts:
        return "Print Knowledge.suggest(X), add what is right to your knowledge, and fit again."
    if has_conflicts:
        return (
            "Keep the knowledge unless you doubt it for those pairs. On real tables even true "
            "knowledge often has conflicts, as from a hidden cause or the selection of rows."
        )
    if bases["data"] or bases[""]:
        return (
            "Say which columns come first, with knowledge=Knowledge(tiers=...), to settle more "
            "directions. explain(a, b) tells what an edge rests on."
        )
    return "Test the graph with inspection.check_graph, and estimate with inspection.total_effect."


def _name(label: Any) -> str:
    return repr(shorten(label))


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def _listed(opening: str, items: Sequence[str]) -> list[str]:
    more = f"; and {len(items) - _MAX_LISTED:,} more" if len(items) > _MAX_LISTED else ""
    return [f"{opening}: {'; '.join(items[:_MAX_LISTED])}{more}."] if items else []


def write_summary(heading: str, topics: Mapping[str, list[str]]) -> Summary:
    lines, rows = [heading], []
    for topic, paragraphs in topics.items():
        paragraphs = [layout.printable(paragraph) for paragraph in paragraphs]
        wrapped = [
            line
            for paragraph in paragraphs
            for line in textwrap.wrap(paragraph, _WIDTH - _MARGIN, break_on_hyphens=False)
        ]
        lines += [f"{'' if k else topic:<{_MARGIN}}{line}" for k, line in enumerate(wrapped)]
        if paragraphs:
            cell = "<br>".join(map(escape, paragraphs))
            rows.append(f"<tr><th {_CELL}>{topic}</th><td {_CELL}>{cell}</td></tr>")
    summary = Summary("\n".join(lines))
    # It sets no colour, so it suits light and dark pages. The classes keep MathJax off "$".
    summary.html = (
        '<table class="tex2jax_ignore mathjax_ignore" style="max-width:56em;margin:0.5em 0">'
        f'<tr><th colspan="2" {_CELL}>{escape(heading)}</th></tr>{"".join(rows)}</table>'
    )
    return summary
