"""The graph language of dagitty, in which ``@`` is a circle."""

import re
from collections.abc import Hashable, Sequence

from sklearn_rcd.graphs._formats._dot_syntax import Dialect, Parser, quote
from sklearn_rcd.graphs._formats._edges import Draft, list_edges, text_names
from sklearn_rcd.graphs._theory import ARROW, CIRCLE, TAIL, Marks

_OPERATORS = {
    (TAIL, ARROW): "->",
    (TAIL, TAIL): "--",
    (TAIL, CIRCLE): "--@",
    (ARROW, TAIL): "<-",
    (ARROW, ARROW): "<->",
    (ARROW, CIRCLE): "<-@",
    (CIRCLE, TAIL): "@--",
    (CIRCLE, ARROW): "@->",
    (CIRCLE, CIRCLE): "@-@",
}
_ENDS = {operator: ends for ends, operator in _OPERATORS.items()}
_UNFIT = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]|\\\Z|\A(graph|node|)\Z")
_RULE = (
    "a name cannot be empty, 'graph' or 'node', end in a backslash, or contain a line break or "
    "another control character"
)


def write_dagitty(marks: Marks, kind: str, nodes: Sequence[Hashable]) -> str:
    names = [quote(name) for name in text_names(nodes, "dagitty", _UNFIT, _RULE)]
    edges = [f"{names[i]} {_OPERATORS[a, b]} {names[j]}" for i, j, a, b in list_edges(marks)]
    header = "pdag" if kind == "cpdag" else kind
    return "\n".join([f"{header} {{", *names, *edges, "}"]) + "\n"


def read_dagitty(text: str) -> Draft:
    parsed = Parser(text, _DIALECT)
    parsed.draft.kinds = ("cpdag", "pdag") if parsed.header == "pdag" else (parsed.header,)
    return parsed.draft


_DIALECT = Dialect(
    title="dagitty",
    headers=("dag", "pdag", "mag", "pag"),
    defaults=("graph",),
    tokens=re.compile(
        r"""(?P<skip>[\s;]+)
        | (?P<string>"(?:\\"|[^"])*+")
        | (?P<operator><->|<-@|@->|@-@|@--|--@|->|<-|--)
        | (?P<word>-?[\w.]+)
        | (?P<sign>[][{}=,+])""",
        re.VERBOSE,
    ),
    unquote=lambda inside: inside.replace('\\"', '"').replace("\\\n", ""),
    ends=lambda operator, attributes, where: _ENDS[operator],
)
