"""A parser for the statement syntax that DOT and dagitty share."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NoReturn

from sklearn_rcd.graphs._formats._edges import Edge

_MAX_NESTING = 50


@dataclass(frozen=True)
class Dialect:
    """What sets one of the two languages apart.

    `tokens` has the groups skip, string, operator, word and sign. `unquote` turns the inside of
    a string into text, and `ends` an operator and its attributes into the marks of an edge.
    `keywords` matches the words that, inside the braces, are no names.
    """

    title: str
    headers: tuple[str, ...]
    keywords: re.Pattern[str]
    tokens: re.Pattern[str]
    unquote: Callable[[str], str]
    ends: Callable[[str, dict[str, str], str], tuple[int, int]]


def quote(name: str) -> str:
    return '"' + name.replace('"', '\\"') + '"'


class Parser:
    """Reads one graph into `nodes`, `edges`, `header` and the graph's own `attributes`.

    `nodes` maps each name to its attributes.
    """

    def __init__(self, text: str, dialect: Dialect) -> None:
        self._dialect = dialect
        self._tokens: list[tuple[str, str, int]] = []
        self._position = 0
        self.nodes: dict[str, dict[str, str]] = {}
        self.edges: list[Edge] = []
        self.attributes: dict[str, str] = {}
        self._tokenize(text)
        self._keyword("strict")
        self.header = self._keyword(*dialect.headers) or self._fail(" or ".join(dialect.headers))
        if not self._is("{"):
            self._name()
        self._block({}, 0)
        if not self._is("end"):
            self._fail("the end of the text")

    def _tokenize(self, text: str) -> None:
        offset, line = 0, 1
        while offset < len(text):
            match = self._dialect.tokens.match(text, offset)
            if match is None:
                self._tokens.append(("unknown", text[offset : offset + 20], line))
                return
            category = match.group() if match.lastgroup == "sign" else str(match.lastgroup)
            if category != "skip":
                self._tokens.append((category, match.group(), line))
            offset, line = match.end(), line + match.group().count("\n")
        self._tokens.append(("end", "", line))

    def _is(self, category: str) -> bool:
        return self._tokens[self._position][0] == category

    def _take(self, category: str) -> str:
        """Consume the next token and return its text if it is of `category`, else return ''."""
        if not self._is(category):
            return ""
        self._position += 1
        return self._tokens[self._position - 1][1]

    def _keyword(self, *keywords: str) -> str:
        is_keyword = self._tokens[self._position][1].lower() in keywords
        return self._take("word").lower() if is_keyword else ""

    def _reserved(self, *keywords: str) -> str:
        is_reserved = self._dialect.keywords.fullmatch(self._tokens[self._position][1])
        return self._keyword(*keywords) if is_reserved else ""

    def _where(self) -> str:
        return f"Line {self._tokens[self._position][2]} of the {self._dialect.title} text"

    def _fail(self, expected: str) -> NoReturn:
        found = self._tokens[self._position][1]
        shown = repr(found[:40]) if found else "nothing more"
        raise ValueError(f"{self._where()} has {shown} where it needs {expected}.")

    def _name(self) -> str:
        if word := self._take("word"):
            return word
        parts = [self._take("string") or self._fail("a name")]
        while self._take("+"):
            parts.append(self._take("string") or self._fail("a quoted name"))
        return "".join(self._dialect.unquote(part[1:-1]) for part in parts)

    def _attribute_lists(self) -> dict[str, str]:
        attributes = {}
        while self._take("["):
            while not self._take("]"):
                key = self._name()
                attributes[key] = self._name() if self._take("=") else ""
                self._take(",")
        return attributes

    def _block(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        """Read statements in braces and return the nodes they mention."""
        if depth > _MAX_NESTING:
            self._fail("fewer nested braces")
        if not self._take("{"):
            self._fail("'{'")
        edge_defaults, members = dict(edge_defaults), []
        while not self._take("}"):
            if self._is("end"):
                self._fail("'}'")
            if keyword := self._reserved("graph", "node", "edge"):
                attributes = self._attribute_lists()
                if keyword == "edge":
                    edge_defaults.update(attributes)
                elif keyword == "graph" and depth == 0:
                    self.attributes.update(attributes)
            elif not self._assignment(self.attributes if depth == 0 else {}):
                members += self._chain(edge_defaults, depth)
        return list(dict.fromkeys(members))

    def _assignment(self, attributes: dict[str, str]) -> bool:
        following = self._tokens[self._position + 1 : self._position + 2]
        if not following or following[0][0] != "=":
            return False
        key = self._name()
        self._take("=")
        attributes[key] = self._name()
        return True

    def _chain(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        """Read ``a``, ``a -> b -> c`` or ``a -> {b c}``, with any attributes."""
        where = self._where()
        groups, operators = [self._operand(edge_defaults, depth)], []
        while operator := self._take("operator"):
            operators.append(operator)
            groups.append(self._operand(edge_defaults, depth))
        stated = self._attribute_lists()
        attributes = edge_defaults | stated
        for name in () if operators else groups[0]:
            self.nodes[name].update(stated)
        for left, operator, right in zip(groups, operators, groups[1:], strict=False):
            ends = self._dialect.ends(operator, attributes, where)
            self.edges += [(a, b, *ends, where) for a, b in product(left, right)]
        return [name for group in groups for name in group]

    def _operand(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        is_subgraph = self._reserved("subgraph")
        if is_subgraph and not self._is("{"):
            self._name()
        if is_subgraph or self._is("{"):
            return self._block(edge_defaults, depth + 1)
        names: list[str] = []
        while not names or self._take(","):
            names.append(self._name())
            self.nodes.setdefault(names[-1], {})
            while self._take(":"):  # a port only says where the line is drawn
                self._name()
        return names
