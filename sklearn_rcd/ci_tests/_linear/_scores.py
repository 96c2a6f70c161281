"""The two questions that a score search puts to a test, and short cuts for Gaussian data."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from sklearn_rcd._typing import Indices
from sklearn_rcd.ci_tests._linear._gaussian import GaussianTest
from sklearn_rcd.ci_tests._shared import BaseCITest

Fits: TypeAlias = tuple[list[float], list[float]]
"""Deviances, and numbers of parameters."""

_MAX_INFLATION = 1e7
"""Up to this variance inflation, a plain inverse keeps nine digits."""


class FamilyFits:
    """Answers through `_local_fit`, so for any test with a likelihood."""

    def __init__(self, test: BaseCITest) -> None:
        self.test = test

    def without_each(self, target: int, parents: list[int]) -> Fits:
        """Fit `target` on `parents` less each one in turn, and last on all of them."""
        fit = self.test._local_fit(target, parents, np.array(parents, dtype=np.intp))
        return (
            [*fit.toggled_deviances.tolist(), fit.deviance],
            [*fit.toggled_n_parameters.tolist(), fit.n_parameters],
        )

    def candidates(self, target: int, parents: list[int], allowed: NDArray[np.bool_]) -> Indices:
        """Return those of the `allowed` columns that are worth trying as a further parent."""
        return allowed.nonzero()[0]


class _GaussianFits(FamilyFits):
    """Reads all the fits off one small inverse, and scans wide tables through shortlists."""

    def __init__(self, test: GaussianTest) -> None:
        super().__init__(test)
        self._joint = test._joint()
        self._shortlists = test._shortlists
        self._identities: dict[int, NDArray[np.float64]] = {}

    def without_each(self, target: int, parents: list[int]) -> Fits:
        size = len(parents)
        if size not in self._identities:
            self._identities[size] = np.eye(size + 1, order="F")
        block = self._joint._among(np.array([[*parents, target]]))[0]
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

    def candidates(self, target: int, parents: list[int], allowed: NDArray[np.bool_]) -> Indices:
        if self._shortlists is not None and self._shortlists.are_needed(len(allowed)):
            return self._shortlists.candidates(np.array([*parents, target]), allowed)
        return super().candidates(target, parents, allowed)


def family_fits(test: BaseCITest) -> FamilyFits:
    """Return the fastest way to score families with a fitted `test`."""
    return _GaussianFits(test) if isinstance(test, GaussianTest) else FamilyFits(test)
