"""The Gaussian likelihood of a column given its parents, from the correlations."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_rcd._scores import Blocks
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._linear._correlations import Correlations
from sklearn_rcd.ci_tests._linear._shortlists import Shortlists
from sklearn_rcd.ci_tests._shared import Fits, LocalFit, LocalScores

_MAX_INFLATION = 1e7
"""Up to this variance inflation, a plain inverse keeps nine digits."""


class GaussianScores(LocalScores):
    """Reads a family's fits off one small inverse, and scans wide tables through shortlists."""

    def __init__(self, joint: Correlations, n_samples: int, shortlists: Shortlists | None) -> None:
        self._joint, self.n_effective, self._shortlists = joint, n_samples, shortlists
        self._identities: dict[int, Floats] = {}

    def blocks(self) -> Blocks | None:
        if (matrix := self._joint.moments.matrix) is None:
            return None
        ones = np.ones(len(matrix), dtype=np.intp)
        return Blocks(np.asarray(matrix, dtype=float), ones, ones, self.n_effective)

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        joint = self._joint
        log_variance, changes, dropped = joint.toggle_fits(target, parents, toggles)
        sizes = np.empty(len(toggles))
        sizes.fill(len(parents) + 1)
        sizes[dropped] = len(parents) - 1
        n_samples = joint.n_samples
        return LocalFit(
            n_samples * log_variance, len(parents), n_samples * (changes + log_variance), sizes
        )

    def without_each(self, target: int, parents: list[int]) -> Fits:
        size = len(parents)
        if size not in self._identities:
            self._identities[size] = np.eye(size + 1, order="F")
        block = self._joint.among(np.array([[*parents, target]]))[0]
        _, precision, failed = dposv(block, self._identities[size])
        inflations = precision.diagonal().tolist()
        if failed or not max(inflations) < _MAX_INFLATION:
            return super().without_each(target, parents)
        # With so few numbers, plain floats are faster than arrays.
        n_samples, own = self._joint.n_samples, inflations.pop()
        deviances = [
            -n_samples * math.log(own - cross * cross / inflation)
            for cross, inflation in zip(precision[-1].tolist(), inflations, strict=False)
        ]
        return [*deviances, -n_samples * math.log(own)], [size - 1.0] * size + [size]

    def candidates(self, target: int, parents: list[int], allowed: Mask) -> Indices:
        if self._shortlists is not None and self._shortlists.are_needed(len(allowed)):
            return self._shortlists.candidates(np.array([*parents, target]), allowed)
        return super().candidates(target, parents, allowed)
