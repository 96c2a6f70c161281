from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

class Model:
    work: int
    n_scores: int
    largest_refused: int
    def __init__(
        self,
        correlations: NDArray[np.float64],
        n_effective: float,
        per_edge: float,
        per_hidden: float,
        max_parents: int,
        max_district: int,
        rules: NDArray[np.uint8] | None,
        check: Callable[[], None],
        owners: NDArray[np.intp] | None = ...,
        surcharges: NDArray[np.float64] | None = ...,
    ) -> None: ...
