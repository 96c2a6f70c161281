from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

class Model:
    work: int
    n_scores: int
    largest_refused: int
    def __init__(
        self,
        correlations: NDArray[np.float64],
        n_samples: float,
        per_edge: float,
        per_hidden: float,
        max_parents: int,
        max_district: int,
        rules: NDArray[np.uint8] | None,
        check: Callable[[], None],
    ) -> None: ...

class LatentSearch:
    def __init__(self, model: Model, seed: int) -> None: ...
    def add_parents(self, node: int, parents: Iterable[int]) -> list[int]: ...
    def add_hidden(self, children: Iterable[int], parents: Iterable[int] = ...) -> None: ...
    def fit(self, tolerance: float, max_rounds: int, may_choose: bool) -> None: ...
    def sweep(self, temperature: float, max_work: int) -> None: ...
    def result(self) -> tuple[list[list[int]], float]: ...
