"""The Gaussian likelihood of a column given its parents, as `Blocks` defines it, in plain NumPy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_rcd._scores._blocks import Blocks
from sklearn_rcd._scores._protocol import Fits, LocalFit, LocalScores
from sklearn_rcd._scores._residual_credit import ResidualCredit
from sklearn_rcd._scores._row_check import RowCheck
from sklearn_rcd._statistics import Correlations, GaussianStatistics, covariance_of, factorize
from sklearn_rcd._typing import Floats, Indices, Mask

_MAX_INFLATION = 1e7
"""Up to this variance inflation, a plain inverse keeps nine digits."""
_MAX_FAMILIES = 2**16
_MIN_ROWS = 8
_PER_INDICATOR = 3
"""In deviance, of which chance gives each parameter 1."""
_PER_SHAPE, _LEAST_SHARE = 2.5, 0.2
"""Under the general reading, the same for each parameter of an edge after its first. On many rows
it is this share of the first one's price, since misfit spreads over all of them."""
_PER_PRODUCT = 1 / 3
"""Of what a parameter pays for misfit, beyond BIC. More gains nothing on twins of real tables, and
loses weak causes."""


def gaussian_scores(
    statistics: GaussianStatistics, has_credit: bool = True, check: RowCheck | None = None
) -> LocalScores:
    """Return the score of any reading but categories. Curves get a credit for their residuals.

    A resample may be given the `check` of the whole table.
    """
    joint, encoding = statistics.latents or statistics.joint, statistics.encoding
    if isinstance(joint, Correlations) and statistics.evidence is None:
        return _WidthOneScores(joint)
    blocks = Blocks(covariance_of(joint), encoding.heads, encoding.widths, joint.n_effective)
    if statistics.evidence is not None:
        blocks = _with_inflation(blocks, statistics.edge_inflation)
    excerpt = statistics.excerpt if has_credit and statistics.form.is_curved else None
    residuals = ResidualCredit(statistics, excerpt) if excerpt else None
    check = (check or RowCheck(statistics)) if statistics.form.is_general else None
    return BlockScores(blocks, statistics.discount, residuals, check)


def _with_inflation(blocks: Blocks, factors: Floats) -> Blocks:
    """Charge each edge as if the table had only as many rows as that pair has evidence."""
    n, is_pair = blocks.n_effective, ~np.eye(len(factors), dtype=bool)
    # The extended BIC charges about this much for choosing a second parent.
    of_choice = 3 * math.log(max(len(factors) / 2, 1))
    least = min(float(factors.min(where=is_pair, initial=n)), n / min(_MIN_ROWS, n))
    per_parameter = math.log(max(n / least, 2))

    def inflation(factor: Floats | float) -> Floats:
        penalty = factor * (np.log(np.maximum(n / factor, _MIN_ROWS)) + of_choice)
        return np.asarray(np.maximum(penalty / (least * (per_parameter + of_choice)), 1.0))

    return replace(
        blocks,
        n_effective=n / least,
        inflation=inflation(factors),
        edge_parameters=of_choice / per_parameter,
        plain_inflation=float(inflation(1.0)),
    )


class BlockScores(LocalScores):
    """Fits each family afresh. Under ``penalty="auto"`` a parameter counts `discount` times."""

    def __init__(
        self,
        blocks: Blocks,
        discount: float = 1.0,
        residuals: ResidualCredit | None = None,
        check: RowCheck | None = None,
    ) -> None:
        self._check, self.needs_confirming = check, check is not None
        self._blocks, self._discount, self.residuals = blocks, discount, residuals
        self.n_effective, self._heads = blocks.n_effective, blocks.heads.tolist()
        self._starts = blocks.starts.tolist()
        if check:
            for_misfit = (discount - 1) * math.log(max(self.n_effective, 2))
            self.product_misfit = _PER_PRODUCT * for_misfit
        self.family = lru_cache(_MAX_FAMILIES)(self._fit_family)
        """From a target and a tuple of parents to the deviance and each parent's width."""
        self._credit = lru_cache(_MAX_FAMILIES)(self._measure_residual)

    def self_charged(self) -> "BlockScores":
        # BIC would bar a label with many levels, and a search would turn arrows round to avoid it.
        # Labels with few levels need no such help, and would get edges by chance from it.
        price = self._discount * math.log(max(self.n_effective, 2))
        share = min(_PER_INDICATOR / min(price, int(self._blocks.heads.max(initial=1))), 1.0)
        if self._check:
            share = min(max(_PER_SHAPE / price, _LEAST_SHARE), 1.0)
        blocks = replace(self._blocks, parameter_weight=self._discount, indicator_share=share)
        return BlockScores(blocks, self._discount, self.residuals, self._check)

    def confirmed_share(self, target: int, parent: int, others: Sequence[int]) -> float:
        return self._check.share(target, parent, others) if self._check else 1.0

    def blocks(self) -> Blocks:
        def credit(target: int, parents: list[int], widths: list[int]) -> float:
            return self._credit(target, tuple(parents), tuple(widths))

        return replace(self._blocks, credit=credit) if self.residuals else self._blocks

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        sets = [set(parents), *(set(parents) ^ {toggle} for toggle in toggles.tolist())]
        deviances, counts = np.array([self.fit_alone(target, list(given)) for given in sets]).T
        return LocalFit(deviances[0], counts[0], deviances[1:], counts[1:])

    def candidates(self, target: int, parents: list[int], allowed: Mask) -> Indices:
        inflation = self._blocks.inflation
        return np.flatnonzero(
            allowed if inflation is None else allowed & (inflation[target] < np.inf)
        )

    def credit(self, target: int, parents: Sequence[int]) -> float:
        given = tuple(sorted(parents))
        return (
            self._credit(target, given, tuple(self.family(target, given)[1]))
            if self.residuals
            else 0.0
        )

    def fit_alone(self, target: int, parents: Sequence[int]) -> tuple[float, float]:
        parents, blocks, heads = tuple(sorted(parents)), self._blocks, self._heads
        deviance, widths = self.family(target, parents)
        head, extra, total = heads[target], blocks.edge_parameters, 0.0
        for x, factor, width in zip(
            parents, self._inflations(target, parents), widths, strict=True
        ):
            size = head * width - (1 - blocks.indicator_share) * (head * heads[x] - 1)
            total += factor * (blocks.parameter_weight * size + extra) - extra
        return deviance, total

    def _inflations(self, target: int, parents: Sequence[int]) -> list[float]:
        if (inflation := self._blocks.inflation) is None:
            return [1.0] * len(parents)
        factors = (inflation.item(target, x) for x in parents)
        # Knowledge may require an edge of which the rows say nothing.
        return [factor if factor < math.inf else 1.0 for factor in factors]

    def _fit_family(self, target: int, parents: tuple[int, ...]) -> tuple[float, list[int]]:
        if found := self._blocks.family(target, parents):
            return found
        blocks, given = self._blocks, np.array(parents, dtype=np.intp)
        heads, widths = blocks.heads[given], blocks.widths[given]
        charge = blocks.parameter_weight * math.log(self.n_effective) * blocks.heads[target]
        used = heads.copy()
        for slot in np.flatnonzero((widths > heads) & (2 * widths.sum() <= self.n_effective)):
            order = np.roll(np.arange(len(given)), -1 - slot)
            deviances = self._deviances(
                target, given[order], widths[order], widths[slot] - heads[slot]
            )
            (factor,) = self._inflations(target, [given[slot]])
            used[slot] += np.argmin(deviances + factor * charge * np.arange(len(deviances)))
        return float(self._deviances(target, given, used, 0)[0]), used.tolist()

    def _deviances(self, target: int, parents: Indices, widths: Indices, n_spare: int) -> Floats:
        """Fit the target with all but `n_spare` of the features, with one more, and so on."""
        head = self._blocks.heads[target]
        features = self._blocks.features(np.append(parents, target), np.append(widths, head))
        matrix, size = self._blocks.covariance[features[:, None], features], len(features) - head
        loadings = factorize(matrix[:, :size, None])[0][size:, :, 0]
        runs = (loadings[:, :stop] for stop in range(size - n_spare, size + 1))
        residuals = np.transpose([matrix[size:, size:] - run @ run.T for run in runs])
        return np.asarray(self.n_effective * np.log(factorize(residuals)[1]).sum(axis=0))

    def _measure_residual(
        self, target: int, parents: tuple[int, ...], widths: tuple[int, ...]
    ) -> float:
        if not (self.residuals and self.residuals.measures(target)):
            return 0.0
        starts, covariance = self._starts, self._blocks.covariance
        spans = (range(starts[x], starts[x] + k) for x, k in zip(parents, widths, strict=True))
        features = np.fromiter(chain.from_iterable(spans), dtype=np.intp)
        matrix = covariance[features[:, None], features]
        matrix.flat[:: len(features) + 1] += 1e-9
        weights = dposv(matrix, covariance[starts[target], features])[1] if parents else np.empty(0)
        return self.residuals.gain(target, features, weights, list(widths))


class _WidthOneScores(LocalScores):
    """Reads a family's fits off one small inverse, and scans wide tables through shortlists."""

    def __init__(self, joint: Correlations) -> None:
        self._joint, self.n_effective, self._shortlists = joint, joint.n_effective, joint.shortlists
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
        n = joint.n_effective
        return LocalFit(n * log_variance, len(parents), n * (changes + log_variance), sizes)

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
        n, own = self._joint.n_effective, inflations.pop()
        deviances = [
            -n * math.log(own - cross * cross / inflation)
            for cross, inflation in zip(precision[-1].tolist(), inflations, strict=False)
        ]
        return [*deviances, -n * math.log(own)], [size - 1.0] * size + [size]

    def candidates(self, target: int, parents: list[int], allowed: Mask) -> Indices:
        if self._shortlists is not None and self._shortlists.are_needed(len(allowed)):
            return self._shortlists.candidates(np.array([*parents, target]), allowed)
        return super().candidates(target, parents, allowed)
