"""What all formats share: listing edges for a writer and collecting them for a reader."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from re import Pattern
from typing import Any, TypeAlias

from sklearn_rcd._parameters import list_names
from sklearn_rcd.graphs._theory import ARROW, CIRCLE, NO_ROLES, TAIL, Marks
from sklearn_rcd.graphs._validation import SYMBOLS, edge_list

Edge: TypeAlias = tuple[Hashable, Hashable, int, int, str]
"""The arguments of `Draft.add_edge`."""

MARK_NAMES = {TAIL: "tail", ARROW: "arrow", CIRCLE: "circle"}
ENDS = {symbol: ends for ends, symbol in SYMBOLS.items()}


def list_edges(marks: Marks) -> Iterator[tuple[int, int, int, int]]:
    """Give each edge once, as (i, j, mark at i, mark at j), with any lone arrowhead at j."""
    return ((i, j, *ENDS[symbol]) for i, j, symbol in edge_list(marks))


def text_names(nodes: Sequence[Hashable], title: str, unfit: Pattern[str], rule: str) -> list[str]:
    """Give the labels as text, refusing those that match `unfit` or become the same text."""
    names = [str(node) for node in nodes]
    uses = Counter(names)
    refused = [node for node, name in zip(nodes, names, strict=True) if unfit.search(name)]
    if not refused:
        refused = [node for node, name in zip(nodes, names, strict=True) if uses[name] > 1]
        rule = "they are the same when written as text"
    if refused:
        raise ValueError(
            f"{title} cannot hold the node names {list_names(refused)}: {rule}. "
            "Rename those columns, or use to_json()."
        )
    return names


def mark_named(name: Any, where: str) -> int:
    """Return the mark called `name`."""
    for mark, known in MARK_NAMES.items():
        if isinstance(name, str) and name == known:
            return mark
    raise ValueError(f"{where} has the mark {name!r}; use 'tail', 'arrow' or 'circle'.")


class Draft:
    """A graph as a reader found it, not yet checked against its kind.

    `kinds` lists what the source says the graph may be, most specific first.
    """

    def __init__(self, nodes: Iterable[Hashable] = (), edges: Iterable[Edge] = ()) -> None:
        self.index: dict[Hashable, int] = {}
        self.marks: Marks = []
        self.kinds: tuple[str, ...] = ()
        self.roles = NO_ROLES
        for node in nodes:
            if node in self.index:
                raise ValueError(f"The node {node!r} is listed twice; names must be unique.")
            self.add_node(node)
        for edge in edges:
            self.add_edge(*edge)

    def add_node(self, node: Hashable) -> int:
        """Return the position of `node`, appending it if it is new."""
        if node not in self.index:
            self.index[node] = len(self.marks)
            self.marks.append({})
        return self.index[node]

    def add_edge(self, a: Hashable, b: Hashable, at_a: int, at_b: int, where: str) -> None:
        """Join two nodes; `where` names the place in the source for an error."""
        i, j = self.add_node(a), self.add_node(b)
        if i == j:
            raise ValueError(f"{where} gives {a!r} an edge to itself; a causal graph has no loops.")
        if (self.marks[j].setdefault(i, at_a), self.marks[i].setdefault(j, at_b)) != (at_a, at_b):
            raise ValueError(
                f"{where} gives a second, different edge between {a!r} and {b!r}. "
                "Keep one edge per pair of nodes."
            )

    def possible_kinds(self) -> tuple[str, ...]:
        """Return the kinds the source states, or else those that its edges suggest."""
        if self.kinds:
            return self.kinds
        ends = {(at_i, at_j) for _, _, at_i, at_j in list_edges(self.marks)}
        if any(CIRCLE in pair for pair in ends):
            return ("pag",)
        if (ARROW, ARROW) in ends:
            return ("mag",)
        return ("cpdag", "pdag") if (TAIL, TAIL) in ends else ("dag",)
