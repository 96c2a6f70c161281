"""Random Fourier features that depend on the data of their columns and a seed, and nothing else."""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sklearn_rcd._features import standardize
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._kernel._rcot import FourierFeatures, waves

_N_FREQUENCIES = 3
_MAX_WIDTH = 20
"""The most features of one end of a query. Its cost grows with the fourth power of this."""
_ADDITIVE_FREQUENCIES = 0.75 * np.arange(1, 7)
_MAX_INDICATORS = 100
_ROWS_PER_FEATURE = 5


class Marginal:
    """A column in a form that its unit, its sign and the names of its levels do not change.

    Numbers become normal scores, skewed to the right. Levels are numbered commonest first.
    """

    def __init__(self, values: NDArray[Any], is_categorical: bool) -> None:
        present = values[~np.isnan(values)].astype(float)
        self._distinct, first_rows, counts = np.unique(
            present, return_index=True, return_counts=True
        )
        self.n_levels = len(counts) if is_categorical else 0
        if is_categorical:
            self._scores = np.lexsort([first_rows, -counts]).argsort().astype(float)
            shape = float(counts @ counts.astype(float)) / len(present) ** 2
        else:
            z_scores = standardize(present)
            sign = -1 if np.mean(z_scores**2 * z_scores) < -1e-6 else 1
            middles = counts.cumsum() - counts / 2
            self._scores = ndtri((middles if sign > 0 else len(present) - middles) / len(present))
            shape = float(np.mean(np.abs(z_scores)))
        self.scores = self.score(values)
        # Sorts columns without regard to position, and but for a tie, to the order of rows.
        self.key = (self.n_levels, round(shape, 6), zlib.crc32(self.scores.tobytes()))

    @property
    def width(self) -> int:
        """The number of features as one end of a query."""
        return min(self.n_levels or 2 * _N_FREQUENCIES, _MAX_WIDTH)

    def score(self, values: NDArray[Any]) -> Floats:
        """Return normal scores or level numbers, with NaN for a missing value."""
        gaps = np.isnan(values)
        return np.where(gaps, np.nan, np.interp(values, self._distinct, self._scores))


class FourierMap:
    """The features of the ends of a query, and of its conditioning set."""

    def __init__(self, seed: int, n_components: int) -> None:
        self._seed, self._n_components = seed, n_components
        # One draw from each third of the spectrum: so few plain draws could all be alike.
        jitter = np.random.default_rng(seed).uniform(0.25, 0.75, _N_FREQUENCIES)
        self._frequencies = ndtri(0.5 + 0.5 * (np.arange(_N_FREQUENCIES) + jitter) / _N_FREQUENCIES)

    def end(self, marginal: Marginal, scores: Floats) -> FourierFeatures:
        """Return the features of x or y, for `scores` without a gap."""
        if not marginal.n_levels:
            return FourierFeatures(scores, waves(np.outer(self._frequencies, scores)))
        score = (scores == 0).astype(float)
        if marginal.n_levels <= _MAX_WIDTH:
            return FourierFeatures(score, _indicators(scores, marginal.n_levels))
        return FourierFeatures(score, waves(3 * self._phases(0, marginal, scores, _MAX_WIDTH // 2)))

    def given(self, marginals: Sequence[Marginal], scores: Sequence[Floats]) -> list[Floats]:
        """Return blocks of features: of each column alone, then of all together.

        Joint features alone would spend most of their number on interactions, and leave
        enough of the main effects unexplained to reject a true null.
        """
        if not marginals:
            return []
        budget = len(scores[0]) // (2 * _ROWS_PER_FEATURE)
        share = budget // len(marginals)
        blocks = []
        for marginal, column in zip(marginals, scores, strict=True):
            if marginal.n_levels:
                blocks.append(_indicators(column, min(marginal.n_levels, _MAX_INDICATORS)))
            else:
                blocks += [column[None], waves(np.outer(_ADDITIVE_FREQUENCIES[:share], column))]
        if len(marginals) > 1 or marginals[0].n_levels > _MAX_INDICATORS:
            size = min((self._n_components + 1) // 2, budget)
            phases = np.zeros((size, len(scores[0])), dtype=np.float32)
            for slot, (marginal, column) in enumerate(zip(marginals, scores, strict=True)):
                phases += self._phases(1 + slot, marginal, column, size)
            blocks.append(waves(phases / math.sqrt(len(marginals))))
        return blocks

    def _phases(self, slot: int, marginal: Marginal, scores: Floats, size: int) -> NDArray[Any]:
        """Project a column on `size` random directions; a level is a unit vector of its own."""
        rng = np.random.default_rng([self._seed, slot + 1])
        directions = rng.standard_normal((size, marginal.n_levels or 1), dtype=np.float32)
        if marginal.n_levels:
            return directions.take(scores.astype(np.intp), axis=1)
        return directions * scores.astype(np.float32)


def _indicators(codes: Floats, n_levels: int) -> Floats:
    return (codes == np.arange(n_levels)[:, None]).astype(float)
