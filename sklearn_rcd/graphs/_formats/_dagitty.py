"""The graph language of dagitty, in which ``@`` is a circle."""

import re
from collections.abc import Hashable, Sequence

from sklearn_rcd.graphs._formats._dot_syntax import Dialect, Parser, quote
from sklearn_rcd.graphs._formats._edges import Draft, list_edges, text_names
from sklearn_rcd.graphs._theory import ARROW, CIRCLE, TAIL, Diagram, Marks, Roles, arrows_of
from sklearn_rcd.graphs._validation import check_marks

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
_KINDS_OF_HEADER = {
    "dag": ("dag",),
    "pdag": ("cpdag", "pdag"),
    "mag": ("mag",),
    "pag": ("pag",),
    "graph": (),
    "digraph": (),
}
_SPELLINGS = {"latent": {"latent", "l", "unobserved", "u"}, "selected": {"selected", "s"}}
# Statements without a header are a dag, if there is an arrow among them.
_HEADER = re.compile(rf"\s*(strict\s+)?({'|'.join(_KINDS_OF_HEADER)})\b[^{{<>-]*{{", re.IGNORECASE)
_ARROW = re.compile("->|<-")
_UNFIT = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]|\\\Z|\A(graph|node|)\Z")
_RULE = (
    "a name cannot be empty, 'graph' or 'node', end in a backslash, or contain a line break or "
    "another control character"
)


def write_dagitty(marks: Marks, kind: str, nodes: Sequence[Hashable], roles: Roles) -> str:
    names = [quote(name) for name in text_names(nodes, "dagitty", _UNFIT, _RULE)]
    header, edges = "pdag" if kind == "cpdag" else kind, list(list_edges(marks))
    if roles.diagram:
        header = "dag"
        edges = [(i, j, TAIL, ARROW) for i, j in roles.diagram.arrows]
        edges += [(i, j, ARROW, ARROW) for i, j in roles.diagram.confounded]
    lines = []
    for node, name in enumerate(names):
        held = [role for role in _SPELLINGS if node in getattr(roles, role)]
        lines.append(f"{name} [{','.join(held)}]" if held else name)
    lines += [f"{names[i]} {_OPERATORS[a, b]} {names[j]}" for i, j, a, b in edges]
    return "\n".join([f"{header} {{", *lines, "}"]) + "\n"


def read_dagitty(text: str) -> Draft:
    is_bare = not _HEADER.match(text) and _ARROW.search(text)
    parsed = Parser(f"dag {{{text}}}" if is_bare else text, _DIALECT)
    ends = {edge[2:4] for edge in parsed.edges}
    if parsed.header == "dag" and ends - {(TAIL, ARROW), (ARROW, TAIL)} == {(ARROW, ARROW)}:
        draft = _with_hidden_causes(parsed)
    else:
        draft = Draft(parsed.nodes, parsed.edges)
        draft.kinds = _KINDS_OF_HEADER[parsed.header]
    latent, selected = (
        frozenset(draft.index[name] for name, keys in parsed.nodes.items() if words & keys.keys())
        for words in _SPELLINGS.values()
    )
    draft.roles = draft.roles._replace(latent=latent, selected=selected)
    return draft


def _with_hidden_causes(parsed: Parser) -> Draft:
    """Return the MAG of a dag in which <-> stands for a hidden cause, even beside an arrow."""
    directed = Draft(parsed.nodes, [edge for edge in parsed.edges if TAIL in edge[2:4]])
    check_marks(directed.marks, "dag", list(parsed.nodes))
    draft = Draft(parsed.nodes, [edge for edge in parsed.edges if TAIL not in edge[2:4]])
    confounded = tuple(edge[:2] for edge in list_edges(draft.marks))
    diagram = Diagram(tuple(sorted(arrows_of(directed.marks))), confounded)
    draft.marks, draft.kinds = diagram.to_mag(len(parsed.nodes)), ("mag",)
    draft.roles = Roles(diagram=diagram)
    return draft


_DIALECT = Dialect(
    title="dagitty",
    headers=tuple(_KINDS_OF_HEADER),
    keywords=re.compile("graph"),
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
