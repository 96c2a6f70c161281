from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

class Families:
    work: int
    n_scores: int
    def __init__(
        self,
        correlations: NDArray[np.float64],
        n_samples: float,
        penalties: NDArray[np.float64],
        max_parents: int,
        rules: NDArray[np.uint8] | None,
        check: Callable[[], None],
    ) -> None: ...
    def fit(self, node: int, parents: Iterable[int]) -> tuple[list[int], float, list[int]]: ...

class OrderSearch:
    def __init__(self, fits: Families, setback: float, max_bytes: int) -> None: ...
    def start(self, order: Sequence[int], parents: Sequence[Iterable[int]], seed: int) -> None: ...
    def result(self) -> tuple[list[int], list[list[int]], list[float]] | None: ...
    def descend(self) -> None: ...
    def shake(self, n_shakes: int) -> None: ...
