"""What each row stands for: a number of equal rows, or a share of a population."""

from typing import NamedTuple

import numpy as np

from sklearn_rcd._typing import Floats


class Weights(NamedTuple):
    """A weight for each row. Their sum is the effective sample size."""

    values: Floats
    is_survey: bool = False
    """Whether they are sampling weights. Otherwise they are counts."""

    @classmethod
    def of_survey(cls, values: Floats) -> "Weights":
        """Scale sampling weights so that they add up to Kish's effective sample size."""
        if not values.any():
            return cls(values, is_survey=True)
        shares = values / values.max()
        return cls(shares * (shares.sum() / (shares @ shares)), is_survey=True)

    def take(self, rows: np.ndarray) -> "Weights":
        taken = self.values[rows]
        return self.of_survey(taken) if self.is_survey else Weights(taken)
