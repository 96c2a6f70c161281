"""What orienting a skeleton takes and gives."""

from typing import NamedTuple, TypeAlias

from sklearn_rcd.graphs import Marks

Triple: TypeAlias = tuple[int, int, int]
# The parameter of `Knowledge` that the data dispute, and its pair. For "required" the data lack
# the edge a -> b or point it the other way; for the other kinds they show it.
Conflict: TypeAlias = tuple[str, int, int]


class Orientation(NamedTuple):
    """An oriented graph. `reasons` says, per edge (low, high), what decided its latest mark."""

    marks: Marks
    reasons: dict[tuple[int, int], str]
    conflicts: list[Conflict]

    @classmethod
    def of(
        cls, marks: Marks, reasons: dict[tuple[int, int], str], conflicts: list[Conflict]
    ) -> "Orientation":
        by_edge = {((i, j) if i < j else (j, i)): reason for (i, j), reason in reasons.items()}
        return cls(marks, by_edge, list(dict.fromkeys(conflicts)))

    def confirmed_by(self, other: "Orientation") -> "Orientation":
        """Keep only the conflicts that `other` has too."""
        confirmed = set(other.conflicts)
        return self._replace(conflicts=[found for found in self.conflicts if found in confirmed])
