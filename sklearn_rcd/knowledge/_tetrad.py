"""Tetrad's knowledge files."""

import re
from typing import Any

_SECTIONS = {"addtemporal": "tiers", "forbiddirect": "forbidden", "requiredirect": "required"}
_TIER_LINE = re.compile(r"(?P<number>[0-9]+)(?P<star>\s*\*)?(\s+(?P<names>.*))?")


def parse_knowledge(text: str) -> dict[str, Any]:
    """Return the arguments of `Knowledge` that a file states."""
    stripped = ((number, line.strip()) for number, line in enumerate(text.split("\n"), start=1))
    lines = [(number, line) for number, line in stripped if line and not line.startswith("//")]
    if not lines or lines[0][1].lower() != "/knowledge":
        raise ValueError("This is no Tetrad knowledge file: its first line must be '/knowledge'.")

    tiers: dict[int, list[str]] = {}
    starred: set[int] = set()
    pairs: dict[str, list[list[str]]] = {"forbidden": [], "required": []}
    section = None
    for number, line in lines[1:]:
        if line.lower() in _SECTIONS:
            section = _SECTIONS[line.lower()]
        elif section == "tiers" and (match := _TIER_LINE.fullmatch(line)):
            tiers.setdefault(int(match["number"]), []).extend((match["names"] or "").split())
            if match["star"]:
                starred.add(int(match["number"]))
        elif section in pairs and len(line.split()) == 2:
            pairs[section].append(line.split())
        else:
            expected = {None: "", "tiers": "a tier such as '1 a b' or '2* c d', or "}.get(
                section, "two column names, or "
            )
            raise ValueError(
                f"Line {number} of the knowledge file is {line!r}; expected {expected}"
                f"one of the headings {', '.join(_SECTIONS)}."
            )
    numbers = sorted(tiers)
    return {
        "tiers": [tiers[number] for number in numbers],
        "forbid_within": [position for position, number in enumerate(numbers) if number in starred],
        **pairs,
    }
