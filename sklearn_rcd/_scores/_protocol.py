"""What a search by score may ask of a likelihood."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from sklearn_rcd._scores._blocks import MAX_BOUNDARY, Blocks
from sklearn_rcd._typing import Floats, Indices, Mask

Fits: TypeAlias = tuple[list[float], list[float]]
"""Deviances, and numbers of parameters."""


class LocalFit(NamedTuple):
    """One column regressed on a set of parents, and on the sets one change away."""

    deviance: float
    """Minus twice the maximised log-likelihood, up to a constant per column."""
    n_parameters: float
    toggled_deviances: Floats
    toggled_n_parameters: Floats


class LocalScores(Protocol):
    """The fit of a column given its parents, without its `credit`. A toggle equals a refit."""

    n_effective: float
    """The effective sample size."""
    is_held_out: bool = False
    """Whether a deviance is that of predicting each row from the others, by a full table."""
    needs_confirming: bool = False
    """Whether some of what an edge gains may be a flaw of the model: see `confirmed_share`."""
    product_misfit: float = 0.0
    """The deviance that a false parent may save for each product of others that the model lacks."""

    @abstractmethod
    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        """Fit `target` on `parents`, and again with each of `toggles` added or, if in, dropped."""

    def fit_alone(self, target: int, parents: Sequence[int]) -> tuple[float, float]:
        """Return the deviance and the number of parameters of one family."""
        return self.fit(target, parents, np.empty(0, dtype=np.intp))[:2]

    def without_each(self, target: int, parents: list[int]) -> Fits:
        """Fit `target` on `parents` less each one in turn, and last on all of them."""
        fit = self.fit(target, parents, np.array(parents, dtype=np.intp))
        return (
            [*fit.toggled_deviances.tolist(), fit.deviance],
            [*fit.toggled_n_parameters.tolist(), fit.n_parameters],
        )

    def candidates(self, target: int, parents: list[int], allowed: Mask) -> Indices:
        """Return those of the `allowed` columns that may help as a further parent."""
        return allowed.nonzero()[0]

    def self_charged(self) -> "LocalScores":
        """Return the scores for ``penalty="auto"``.

        A score with a charge of its own for complexity adds it to the deviances.
        """
        return self

    def credit(self, target: int, parents: Sequence[int]) -> float:
        """Return what a search subtracts from a family's deviance, once it has pruned it."""
        return 0.0

    def confirmed_share(self, target: int, parent: int, others: Sequence[int]) -> float:
        """Return the share of the deviance that `parent` saves which a slower check bears out."""
        return 1.0

    def select_boundaries(self, n_columns: int, per_member: float) -> list[list[int]]:
        """Select each column's regressors stepwise, by BIC plus `per_member` for each."""
        blocks = self.blocks()
        found = blocks and blocks.select_boundaries([per_member * k for k in range(n_columns + 2)])
        return found or [self._stepwise(j, n_columns, per_member) for j in range(n_columns)]

    def _stepwise(self, target: int, n_columns: int, per_member: float) -> list[int]:
        others = self.candidates(target, [], np.arange(n_columns) != target)
        is_in = np.zeros(len(others), dtype=bool)
        for _ in range(MAX_BOUNDARY if len(others) else 0):
            fit = self.fit(target, others[is_in].tolist(), others)
            changes = fit.toggled_deviances - fit.deviance + np.where(is_in, -1, 1) * per_member
            changes += math.log(self.n_effective) * (fit.toggled_n_parameters - fit.n_parameters)
            if not changes.min() < 0:
                break
            is_in[changes.argmin()] ^= True
        return list(others[is_in].tolist())

    def blocks(self) -> Blocks | None:
        """Return the same scores in the form that a compiled search reads, if they have one."""
        return None
