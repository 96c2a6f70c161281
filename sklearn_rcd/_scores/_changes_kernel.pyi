import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._statistics import GroupMoments
from sklearn_rcd._typing import Floats, Indices

class Mechanisms:
    def __init__(
        self,
        moments: GroupMoments,
        is_set: NDArray[np.uint8],
        charges: Floats,
        floor: float,
        ridge: float,
        max_rounds: int,
        has_variances: bool,
    ) -> None: ...
    def without_each(self, target: int, features: list[int], n_refitted: int) -> list[float]: ...
    def best(
        self, target: int, features: list[int]
    ) -> tuple[float, Indices, Floats, Floats, Floats, float]: ...
