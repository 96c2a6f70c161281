from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._scores._blocks import Blocks

class Families:
    work: int
    n_scores: int
    def __init__(
        self,
        blocks: Blocks,
        per_parameter: float,
        per_size: Sequence[float],
        max_parents: int = ...,
        rules: NDArray[np.uint8] | None = ...,
        check: Callable[[], None] | None = ...,
    ) -> None: ...
    def fit(self, node: int, parents: Iterable[int]) -> tuple[list[int], float, list[int]]: ...
    def deviance(self, node: int, parents: Sequence[int]) -> tuple[float, list[int]]: ...
    def adopt(self, other: Families) -> None: ...
    def select(self, node: int) -> list[int]: ...
