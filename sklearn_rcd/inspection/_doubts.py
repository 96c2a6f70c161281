"""The warnings of one call: one of each kind, however many levels and strata raise it."""

from typing import NamedTuple

from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import DataWarning

GAPS = "gaps"


class _Doubt(NamedTuple):
    message: str
    category: type[Warning]
    size: float


class Doubts:
    def __init__(self) -> None:
        self._by_kind: dict[str, list[_Doubt]] = {}
        self.guesses: list[str] = []
        """Which values were taken for gaps. They go into the warning about those, if any."""

    def add(self, kind: str, message: str, category: type[Warning], size: float = 0) -> None:
        """Of the doubts of one kind, that with the largest `size` is spelled out."""
        self._by_kind.setdefault(kind, []).append(_Doubt(message, category, size))

    def warn(self) -> None:
        guesses = list(dict.fromkeys(self.guesses))
        if guesses and GAPS not in self._by_kind:
            warn_user(" ".join(guesses), DataWarning)
        for kind, doubts in self._by_kind.items():
            worst = max(doubts, key=lambda doubt: doubt.size)
            sentences = [worst.message, *guesses * (kind == GAPS)]
            if kind != GAPS and (n_more := len({doubt.message for doubt in doubts}) - 1):
                sentences.append(f"The like holds for {n_more:,} more of the estimates.")
            warn_user(" ".join(sentences), worst.category)
