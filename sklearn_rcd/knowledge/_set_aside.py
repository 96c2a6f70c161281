"""Knowledge about columns that turn out to be no nodes."""

from collections.abc import Collection, Hashable, Iterable
from fnmatch import fnmatchcase
from typing import Any

from sklearn_rcd.knowledge._knowledge import Knowledge


def without_names(
    knowledge: Knowledge, names: Collection[str], labels: Collection[Hashable]
) -> Knowledge:
    """Drop the statements about `names`. A wildcard stays if it also matches one of `labels`."""

    def matches(column: Any, among: Iterable[Hashable]) -> bool:
        pattern = str(column).replace("[", "[[]").replace("?", "[?]")
        return isinstance(column, str) and any(fnmatchcase(str(name), pattern) for name in among)

    def columns(given: Iterable[Any]) -> list[Any]:
        return [c for c in given if not matches(c, names) or matches(c, labels)]

    def pairs(given: Iterable[Any]) -> list[Any]:
        return [ends for ends in given if len(columns(ends)) == 2]

    return Knowledge(
        [columns(tier) for tier in knowledge.tiers],
        pairs(knowledge.required),
        pairs(knowledge.forbidden),
        pairs(knowledge.nonadjacent),
        forbid_within=knowledge.forbid_within,
        roots=columns(knowledge.roots),
        sinks=columns(knowledge.sinks),
    )
