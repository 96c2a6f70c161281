"""Graphviz's DOT language. Marks are arrow shapes, so the drawing shows them too."""

import re
from collections.abc import Hashable, Sequence

from sklearn_rcd.graphs._formats._dot_syntax import Dialect, Parser, quote
from sklearn_rcd.graphs._formats._edges import Draft, list_edges, text_names
from sklearn_rcd.graphs._theory import ARROW, CIRCLE, TAIL, Marks

_SHAPES = {TAIL: "none", ARROW: "normal", CIRCLE: "odot"}
_MARKS = {shape: mark for mark, shape in _SHAPES.items()} | {"dot": CIRCLE}
_MARKS |= dict.fromkeys(["vee", "open", "empty", "onormal"], ARROW)

_UNFIT = re.compile(
    r"""[\x00-\x08\x0b-\x1f\ud800-\udfff]
    | \A%                                # Graphviz renames these, taking them for its own
    | (?<!\\)\\(\\\\)*(["\n]|\Z)         # a backslash that would escape what follows
    | (\A|["\\])\n(["\\]|\Z)             # a line break that Graphviz's scanner drops
    """,
    re.VERBOSE,
)
_RULE = (
    "a name cannot start with '%', contain a control character, have a backslash before a quote, "
    "a line break or its end, or have a line break with only quotes or backslashes beside it"
)


def write_dot(marks: Marks, kind: str, nodes: Sequence[Hashable]) -> str:
    names = text_names(nodes, "DOT", _UNFIT, _RULE)
    lines = [f"kind={kind};"]
    for name in names:
        # A label, unlike a name, has its backslash escapes and HTML entities expanded.
        label = name.replace("\\", "\\\\").replace("&", "&amp;")
        lines.append(quote(name) + (";" if label == name else f" [label={quote(label)}];"))
    for i, j, at_i, at_j in list_edges(marks):
        style = f" [dir=both, arrowtail={_SHAPES[at_i]}, arrowhead={_SHAPES[at_j]}]"
        is_plain = (at_i, at_j) == (TAIL, ARROW)
        lines.append(f"{quote(names[i])} -> {quote(names[j])}{'' if is_plain else style};")
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def read_dot(text: str) -> Draft:
    parsed = Parser(text, _DIALECT)
    draft = Draft(parsed.nodes, parsed.edges)
    if "kind" in parsed.attributes:
        draft.kinds = (parsed.attributes["kind"],)
    return draft


def _unquote(inside: str) -> str:
    escapes = {'\\"': '"', "\\\n": ""}
    return re.sub(r"(?s)\\.", lambda match: escapes.get(match.group(), match.group()), inside)


def _ends(operator: str, attributes: dict[str, str], where: str) -> tuple[int, int]:
    direction = attributes.get("dir") or ("forward" if operator == "->" else "none")
    if direction not in ("forward", "back", "both", "none"):
        raise ValueError(f"{where} has dir={direction!r}; use forward, back, both or none.")

    def mark(attribute: str, shown_by: str) -> int:
        is_shown = direction in (shown_by, "both")
        shape = (attributes.get(attribute) or "normal") if is_shown else "none"
        if shape not in _MARKS:
            raise ValueError(f"{where} has {attribute}={shape!r}; use normal, odot or none.")
        return _MARKS[shape]

    return mark("arrowtail", "back"), mark("arrowhead", "forward")


_DIALECT = Dialect(
    title="DOT",
    headers=("digraph", "graph"),
    keywords=re.compile("graph|node|edge|subgraph", re.IGNORECASE),
    tokens=re.compile(
        r"""(?P<skip>[\s;]+ | (?://|\#)[^\n]* | /\*.*?\*/)
        | (?P<string>"(?:[^"\\]|\\.)*" | <(?:[^<>]|<[^<>]*>)*>)
        | (?P<operator>->|--)
        | (?P<word>-?[\w.\x80-\U0010ffff]+)
        | (?P<sign>[][{}=,:+])""",
        re.VERBOSE | re.DOTALL,
    ),
    unquote=_unquote,
    ends=_ends,
)
