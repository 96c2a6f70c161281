"""Tetrad's text format: a line of node names, then a numbered line per edge."""

import re
from collections.abc import Hashable, Sequence

from sklearn_rcd.graphs._formats._edges import ENDS, Draft, text_names
from sklearn_rcd.graphs._theory import Marks
from sklearn_rcd.graphs._validation import edge_list

_UNFIT = re.compile(r"[\s;,\x00-\x1f\ud800-\udfff]|\A\Z|\A\(.*\)\Z|\A\[.*\]\Z")
_RULE = "a name cannot be empty, in parentheses or in brackets, or contain white space, ';' or ','"
# A bootstrap also lists the pairs that only some of its samples joined.
_NO_EDGE = "..."
_OTHER_SECTION = re.compile(r"(graph (node |edge )?attributes|.* triples\b.*):", re.IGNORECASE)


def write_tetrad(marks: Marks, nodes: Sequence[Hashable]) -> str:
    names = text_names(nodes, "Tetrad's text format", _UNFIT, _RULE)
    lines = ["Graph Nodes:", ";".join(names), "", "Graph Edges:"]
    for number, (i, j, symbol) in enumerate(edge_list(marks), 1):
        lines.append(f"{number}. {names[i]} {symbol} {names[j]}")
    return "\n".join(lines) + "\n"


def read_tetrad(text: str) -> Draft:
    lines = [" ".join(line.split()) for line in text.split("\n")]
    headings = [line.lower() for line in lines]
    try:
        nodes_at = headings.index("graph nodes:")
        edges_at = headings.index("graph edges:", nodes_at)
    except ValueError:
        raise ValueError(
            "A Tetrad graph has a line 'Graph Nodes:' and then a line 'Graph Edges:'. "
            f"This text starts with {text[:60]!r}."
        ) from None
    listed = lines[nodes_at + 1 : edges_at]
    separator = ";" if any(";" in line for line in listed) else ","
    names = [name.strip() for line in listed for name in line.split(separator)]
    # Here, but not in the edges, parentheses mark a latent variable and brackets a selected one.
    draft = Draft(re.sub(r"\A(?:\((.+)\)|\[(.+)\])\Z", r"\1\2", name) for name in names if name)
    in_edges = True
    for number, line in enumerate(lines[edges_at + 1 :], edges_at + 2):
        if line.lower() == "graph nodes:":
            raise ValueError(f"Line {number} starts a second graph; keep one graph per file.")
        in_edges = in_edges and not _OTHER_SECTION.fullmatch(line)
        if line and in_edges:
            _read_edge(draft, line, f"Line {number} ({line!r:.80})")
    return draft


def _read_edge(draft: Draft, line: str, where: str) -> None:
    words = re.sub(r"\A\d+\. ", "", line).split()
    at = next((k for k in range(1, len(words) - 1) if words[k] in (*ENDS, _NO_EDGE)), None)
    if at is None:
        raise ValueError(f"{where} is not an edge such as '1. a --> b' or '2. a o-> b'.")
    # Edge properties (dd, nl, ...) and bootstrap shares in brackets may follow the second name.
    rest = " ".join(words[at + 1 :])
    a, b = " ".join(words[:at]), rest
    if b not in draft.index:
        b = re.split(r" (?:\[|(?:dd|nl|pd|pl)\b)", rest)[0]
    for name in (a, b):
        if name not in draft.index:
            raise ValueError(f"{where} names {name!r}, which is not under 'Graph Nodes:'.")
    if words[at] != _NO_EDGE:
        draft.add_edge(a, b, *ENDS[words[at]], where)
