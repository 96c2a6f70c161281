import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._typing import Floats

def expect(
    centred: Floats, gaps: NDArray[np.uint8], precision: Floats, pulls: Floats, shares: Floats
) -> Floats: ...
