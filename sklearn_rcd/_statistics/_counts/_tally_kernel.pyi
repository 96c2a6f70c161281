from typing import Any

from numpy.typing import NDArray

from sklearn_rcd._typing import Floats, Indices

class Tallier:
    def __init__(self, codes: NDArray[Any], n_levels: Indices, weights: NDArray[Any]) -> None: ...
    def within(self, sets: Indices, pairs: Indices, terms: NDArray[Any], detail: int) -> Floats: ...
    def scan(
        self, sets: Indices, candidates: Indices, terms: NDArray[Any], detail: int
    ) -> Floats: ...
