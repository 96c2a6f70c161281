"""What each row stands for: a number of equal rows, or a share of a population."""

from typing import NamedTuple

import numpy as np

from sklearn_rcd._typing import Floats

_MAX_SPELLED_OUT = 2**22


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

    @property
    def are_whole(self) -> bool:
        """Whether they are counts of whole rows."""
        return not (self.is_survey or (self.values % 1).any())

    def draw(self, share: float, rng: np.random.Generator, repeats: bool) -> np.ndarray:
        """Draw a `share` of the rows that whole counts stand for, and return the new counts."""
        counts, total = self.values.astype(np.int64), int(self.values.sum())
        if total > _MAX_SPELLED_OUT:
            return np.asarray(
                rng.poisson(share * counts) if repeats else rng.binomial(counts, share)
            )
        drawn = rng.choice(total, max(round(share * total), 1), replace=repeats)
        return np.bincount(
            np.searchsorted(counts.cumsum(), drawn, side="right"), minlength=len(counts)
        )

    def take(self, rows: np.ndarray) -> "Weights":
        taken = self.values[rows]
        return self.of_survey(taken) if self.is_survey else Weights(taken)


def tally(cells: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Return the distinct values of `cells`, rising, and the total weight of each."""
    distinct, totals = np.unique(cells, return_counts=True)
    if weights is not None:
        totals = np.bincount(distinct.searchsorted(cells), weights)
    return distinct.astype(float), totals.astype(float)
