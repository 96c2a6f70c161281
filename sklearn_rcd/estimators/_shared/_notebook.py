"""A fitted learner in a notebook: scikit-learn's box of parameters, its summary and its graph."""

from collections.abc import Callable
from functools import lru_cache
from html import escape
from typing import Any

from sklearn.base import BaseEstimator

from sklearn_rcd.estimators._shared._evidence import evidence_of
from sklearn_rcd.estimators._shared._summary import summarise
from sklearn_rcd.graphs import TOO_LARGE, is_legible, marks_of, style_by_strength, write_svg


class _Figure:
    """The arguments of `write_svg`. Two figures are equal if those read alike."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments, self._text = arguments, repr(arguments)

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Figure) and self._text == other._text


@lru_cache(16)
def _draw(figure: _Figure) -> str:
    return write_svg(*figure.arguments)


class ShowsGraph(BaseEstimator):
    """Adds ``summary()`` and ``graph_`` to the HTML that scikit-learn gives, if it gives any."""

    @property
    def _repr_html_(self) -> Callable[[], str]:
        write_box = super()._repr_html_
        return lambda: self._beside_graph(write_box())

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**kwargs)
        if "text/html" in bundle:
            bundle["text/html"] = self._beside_graph(bundle["text/html"])
        return bundle

    def _beside_graph(self, box: str) -> str:
        if not hasattr(self, "graph_"):
            return box
        graph, marks = self.graph_, marks_of(self.graph_)
        learner = getattr(self, "best_estimator_", self)
        if is_legible(marks):
            strengths, bases, tiers, unstable = evidence = evidence_of(learner)
            marks = evidence.drawn(marks)
            matrix = getattr(self, "edge_frequency_", None)
            frequencies = None if matrix is None else {edge: matrix[edge] for edge in strengths}
            style = style_by_strength(strengths, frequencies)._replace(bases=bases, tiers=tiers)
            style = style.with_marks_of(marks, graph.kind, bool(unstable))
            picture = _draw(_Figure(marks, graph.nodes, style))
        else:
            picture = f"<p>{escape(repr(graph))}<br>{escape(TOO_LARGE)}</p>"
        return (
            '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">'
            '<div style="flex:1 1 24em;max-width:44em">'
            f'<div style="width:fit-content;max-width:100%">{box}</div>'
            f"{summarise(learner).html}</div>"
            f'<div style="max-width:100%">{picture}</div></div>'
        )
