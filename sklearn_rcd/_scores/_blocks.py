"""The Gaussian score over blocks of features, in the form that the compiled searches read.

With U the `inflation` and k_x the number of features that a parent x enters with::

    cost(y, P) = n_effective * log det Cov(head of y | those features) + per_size[len(P)]
        + per_parameter * sum over x in P of (U[y, x] * (parameter_weight * size(y, x)
                                                         + edge_parameters) - edge_parameters)
        - credit(y, P, k)
    size(y, x) = heads[y] * k_x - (1 - indicator_share) * (heads[y] * heads[x] - 1)

Given all features of the other parents, k_x minimises the deviance plus ``U[y, x] *
parameter_weight * log(n_effective) * heads[y] * k_x``; a tie goes to the smaller. If the parents
have more features than half of `n_effective`, each enters with its head alone. A feature that
those before it determine counts with a fixed tiny variance in a determinant.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._linear_algebra import submatrix
from sklearn_rcd._typing import Floats, Indices

Credit: TypeAlias = Callable[[int, list[int], list[int]], float]
"""From a target, its parents and their numbers of features to the deviance that is also saved."""

_KERNEL = "sklearn_rcd._scores._gaussian_kernel"
MAX_BOUNDARY = 16
"""The most regressors that a quick selection gives a column, which bounds its time."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """The covariance of standardised features, of which column j has ``widths[j]`` in a row."""

    covariance: Floats
    heads: Indices
    """How many of a column's features stand for the column itself. They may be rank deficient. The
    rest are its spline basis, smoothest first, and are never a target."""
    widths: Indices
    n_effective: float
    parameter_weight: float = 1.0
    inflation: Floats | None = None
    """A symmetric factor of at least 1 on each pair's penalty. Infinity forbids the edge."""
    edge_parameters: float = 0.0
    """The parameters that `inflation` also multiplies for each edge, whatever its width."""
    credit: Credit | None = None
    indicator_share: float = 1.0
    """What the further parameters that labels bring to an edge count for."""
    places: Indices | None = None
    """Where each block starts in `covariance`. By default they fill it, one after the other."""
    plain_inflation: float = 1.0
    """The `inflation` of a pair without noise. It exceeds 1 where weights favour other pairs."""
    _idle: list[Any] = field(default_factory=list, init=False, repr=False)
    """The kernels of `family`, each of which serves one thread at a time."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    @cached_property
    def starts(self) -> Indices:
        return self.widths.cumsum() - self.widths if self.places is None else self.places

    def features(self, columns: Indices, counts: Indices) -> Indices:
        """Return the first `counts` features of each of the `columns`."""
        shifts = self.starts[columns] - (counts.cumsum() - counts)
        return np.asarray(shifts.repeat(counts) + np.arange(counts.sum()))

    def take(self, columns: Sequence[int] | Indices) -> Self:
        """Return the blocks of these columns, numbered in this order."""
        kept, credit = np.asarray(columns, dtype=np.intp), self.credit
        covariance, places, column_of = self.covariance, self.starts[kept], kept.tolist()
        # The kernels sweep numbers faster in their own order. Wide blocks are too large to copy.
        if is_narrow := self.widths[kept].max(initial=1) == 1:
            covariance = submatrix(covariance, places)

        def renumbered(target: int, parents: list[int], widths: list[int]) -> float:
            return (
                credit(column_of[target], [column_of[x] for x in parents], widths) if credit else 0
            )

        return replace(
            self,
            covariance=covariance,
            places=None if is_narrow else places,
            heads=self.heads[kept],
            widths=self.widths[kept],
            inflation=None if self.inflation is None else self.inflation[np.ix_(kept, kept)],
            credit=None if credit is None else renumbered,
        )

    def families(self, per_parameter: float, per_size: Sequence[float], *limits: Any) -> Any:
        """Return the kernel's `Families` under this penalty, or None without the kernel."""
        kernel = load_kernel(_KERNEL)
        return kernel and kernel.Families(self, per_parameter, per_size, *limits)

    def select_boundaries(self, per_size: Sequence[float]) -> list[list[int]] | None:
        """Select each column's regressors forwards, with pruning, by BIC plus `per_size`.

        There are at most 16, and no credit. Without the kernel this returns None.
        """
        plain, most = replace(self, credit=None), min(MAX_BOUNDARY, len(per_size) - 1)
        fits = plain.families(math.log(max(self.n_effective, 1)), per_size, most)
        return fits and [fits.select(target) for target in range(len(self.widths))]

    def family(self, target: int, parents: Sequence[int]) -> tuple[float, list[int]] | None:
        """Return the deviance without credit and each parent's k, or None without the kernel."""
        try:
            fits = self._idle.pop()
        except IndexError:
            if (fits := self.families(0, [0])) is None:
                return None
        found: tuple[float, list[int]] = fits.deviance(target, parents)
        self._idle.append(fits)
        return found
