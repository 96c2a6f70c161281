"""Tetrad's knowledge files."""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, NoReturn

from sklearn_rcd._parameters import list_names
from sklearn_rcd._warn import warn_user

_HEADINGS = (
    "addtemporal",
    "tierstructure",
    "forbiddirect",
    "requiredirect",
    "forbiddengroup",
    "requiredgroup",
)
_TIER_LINE = re.compile(r"(?P<number>[0-9]+)(?P<flags>[*-]+|\s+\*)?(\s+(?P<names>.*))?")
_SPACED_NAME = re.compile(r'"([^"]*)"|(\S+)')
_COMMA_NAME = re.compile(r'"([^"]*)"|([^,\s](?:[^,]*[^,\s])?)')


class _Line(NamedTuple):
    number: int
    text: str
    name_syntax: re.Pattern[str]

    def names(self, start: int = 0) -> list[str]:
        return [quoted or bare for quoted, bare in self.name_syntax.findall(self.text, start)]

    def refuse(self, expected: str = "") -> NoReturn:
        raise ValueError(
            f"Line {self.number} of the knowledge file is {self.text!r}; expected {expected}"
            f"one of the headings {', '.join(_HEADINGS)}."
        )


class _Tier(NamedTuple):
    names: list[str]
    flags: set[str]
    """A star forbids edges within the tier, and a dash lets it cause the next tier alone."""


def parse_knowledge(text: str) -> dict[str, Any]:
    """Return the arguments of `Knowledge` that a file states."""
    tier_lines: list[_Line] = []
    forbidden: list[tuple[str, str]] = []
    required: list[tuple[str, str]] = []
    for heading, lines in _sections(text):
        if heading == "addtemporal":
            tier_lines += lines
        elif heading == "tierstructure":
            forbidden += _backward_pairs(_tiers(lines))
        else:
            pairs = _group_pairs(lines) if heading.endswith("group") else _listed_pairs(lines)
            (forbidden if heading.startswith("forbid") else required).extend(pairs)
            if heading == "requiredirect":  # Tetrad lets it lift an earlier ban
                lifted = set(required)
                forbidden = [pair for pair in forbidden if pair not in lifted]
    tiers = _tiers(tier_lines)
    _warn_of_dashes(tiers)
    forbidden += _release_required(tiers, required)
    return {
        "tiers": [tier.names for tier in tiers.values()],
        "forbid_within": [i for i, tier in enumerate(tiers.values()) if "*" in tier.flags],
        "forbidden": forbidden,
        "required": required,
    }


def _release_required(
    tiers: dict[int, _Tier], required: list[tuple[str, str]]
) -> list[tuple[str, str]]:
    """Take the cause of each required edge that the tiers forbid out of its tier.

    Return the other pairs that the tiers forbade it, which still hold.
    """
    if not required:
        return []
    banned, lifted = list(_backward_pairs(tiers)), set(required)
    released = {cause for cause, _ in lifted.intersection(banned)}
    for tier in tiers.values():
        tier.names[:] = [name for name in tier.names if name not in released]
    return [pair for pair in banned if released.intersection(pair) and pair not in lifted]


def _warn_of_dashes(tiers: dict[int, _Tier]) -> None:
    for number, tier in tiers.items():
        skipping = [name for late in tiers if late > number + 1 for name in tiers[late].names]
        if "-" in tier.flags and tier.names and skipping:
            warn_user(
                f"The dash after tier {number}, which lets it cause the next tier alone, is not "
                f"applied. To rule out edges from {list_names(tier.names)} to "
                f"{list_names(skipping)}, give those pairs as Knowledge(nonadjacent=...).",
                UserWarning,
            )


def _sections(text: str) -> list[tuple[str, list[_Line]]]:
    stripped = ((number, line.strip()) for number, line in enumerate(text.split("\n"), start=1))
    numbered = [(number, line) for number, line in stripped if line and not line.startswith("//")]
    first = numbered[0][1].lower() if numbered else ""
    has_title = first.startswith("/knowledge")
    if not (has_title or _heading(first)):
        raise ValueError("This is no Tetrad knowledge file: its first line must be '/knowledge'.")
    name_syntax = _COMMA_NAME if has_title and "comma" in first else _SPACED_NAME
    sections: list[tuple[str, list[_Line]]] = []
    for line in (_Line(*entry, name_syntax) for entry in numbered[has_title:]):
        if heading := _heading(line.text.lower()):
            sections.append((heading, []))
        elif sections:
            sections[-1][1].append(line)
        else:
            line.refuse()
    return sections


def _heading(text: str) -> str | None:
    if text.split()[:1] == ["tierstructure"]:  # its name follows
        return "tierstructure"
    return text if text in _HEADINGS else None


def _tiers(lines: list[_Line]) -> dict[int, _Tier]:
    tiers: dict[int, _Tier] = {}
    for line in lines:
        match = _TIER_LINE.fullmatch(line.text)
        if match is None:
            line.refuse("a tier such as '1 a b' or '2* c d', or ")
        tier = tiers.setdefault(int(match["number"]), _Tier([], set()))
        tier.names.extend(line.names(match.start("names")) if match["names"] else ())
        tier.flags.update(match["flags"] or "")
    return dict(sorted(tiers.items()))


def _backward_pairs(tiers: dict[int, _Tier]) -> Iterator[tuple[str, str]]:
    for late, early in product(tiers, tiers):
        if late > early or (late == early and "*" in tiers[late].flags):
            yield from _pairs_between(tiers[late].names, tiers[early].names)


def _listed_pairs(lines: list[_Line]) -> Iterator[tuple[str, str]]:
    for line in lines:
        if len(names := line.names()) != 2:
            line.refuse("two column names, or ")
        yield names[0], names[1]


def _group_pairs(lines: list[_Line]) -> Iterator[tuple[str, str]]:
    if len(lines) % 2:
        lines[-1].refuse("a line of effects after this line of causes, or ")
    for causes, effects in zip(lines[::2], lines[1::2], strict=True):
        yield from _pairs_between(causes.names(), effects.names())


def _pairs_between(causes: list[str], effects: list[str]) -> list[tuple[str, str]]:
    # A pattern paired with itself still speaks of the different columns that match it.
    return [(a, b) for a, b in product(causes, effects) if a != b or "*" in a]
