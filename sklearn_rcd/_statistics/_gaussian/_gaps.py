"""The moments of features with gaps, by expectation-maximisation (Dempster et al. 1977).

The features are treated as jointly Gaussian. That is consistent whatever their distribution if gaps
fall at random, and where gaps depend on observed values, if those act linearly on the features.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._features import z_scores
from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._linear_algebra import cholesky, chunks, gram
from sklearn_rcd._statistics._gaussian._sample_moments import normalise
from sklearn_rcd._table import centers_and_scales, require_memory
from sklearn_rcd._typing import Floats, Indices, Mask

_TOLERANCE = 0.05
"""In standard errors of a correlation. The fit need only be exact beside the sample's error."""
_ROWS_PER_FEATURE = 2
"""With fewer, a regression on all features would fit a column's own rows exactly."""
_PRIOR_ROWS, _MAX_PRIOR = 8, 3
"""Imaginary rows of a seldom seen column's residual, and at most of its whole variance."""
_MIN_SUPPORT = 4
"""A feature whose variance rests on fewer rows fills no gaps."""
_SMALL_GROUP = 20
"""In rows. The means of more differ too little with their gaps to matter."""
_MAX_JOINT_GAPS = 100
"""In one group. Filling them together takes time in proportion to the cube of their number."""
_WIDE_BLOCK = 48
"""From this many features that are missing together, as a label's are, the cube of their number
makes it worth inverting their block once for all the rows that lack it."""


class Centring(NamedTuple):
    """How features have lost the means of their groups."""

    codes: Indices
    """The group of each row."""
    is_even: Mask
    """For each group, whether its rows are single ones of equal weight."""
    share: float
    """Of the evidence that is left. The features were divided by its root."""


def complete_moments(
    features: NDArray[Any],
    weights: Floats | None,
    max_rounds: int,
    centring: Centring | None = None,
) -> tuple[Floats, ...]:
    """Return the fields of `UnfactoredMoments`, for features that have NaN for a gap."""
    n_rows, size = features.shape
    require_memory(8 * (12 * size**2 + 5 * features.size), f"Modelling gaps in {size:,} features")
    centers, scales = centers_and_scales(features, weights)
    gaps, weights = (
        np.isnan(features) & (scales > 0),
        np.ones(n_rows) if weights is None else weights,
    )
    scores = z_scores(features, centers, np.where(scales > 0, scales, np.inf))
    step = _Step(scores, gaps, weights, centring)
    moments, tolerances = step.start(), step.tolerances()
    for _ in range(max_rounds):
        # Two steps show where the next ones would lead (SQUAREM, Varadhan and Roland 2008).
        first = step(moments)
        second = step(first)
        change, turn = first - moments, second - 2 * first + moments
        reach = max(float(np.linalg.norm(change) / (np.linalg.norm(turn) + 1e-300)), 1.0)
        if (reach * np.abs(second - first)[1:].max(axis=1) < tolerances).all():
            break
        while reach > 1.1 and not _is_positive(
            ahead := moments + reach * (2 * change + reach * turn)
        ):
            reach = (reach + 1) / 2
        moments = ahead if reach > 1.1 else second
    mean, covariance = _split(second)
    noise = step.noise(covariance)
    _assume_no_link(covariance, (~gaps).T.astype(np.float32) @ (~gaps).astype(np.float32) == 0)
    std = normalise(covariance)
    return centers + mean * scales, std * scales, covariance, noise / np.outer(std, std)


class Gaps:
    """The gaps of some rows, and their Gaussian distribution given the rest of each row."""

    def __init__(self, gaps: Mask) -> None:
        self._gaps = np.ascontiguousarray(gaps)

    def expect(self, centred: Floats, precision: Floats, shares: Floats) -> Floats:
        """Do what `fill` does, and return the mean covariance of the gaps over the rows."""
        if not self._by_blocks:
            return self.expect_by_row(centred, precision, shares)
        total = np.zeros(precision.shape)
        for rows, lacked, rest, gaps in self._by_blocks:
            # The other gaps are filled without the block, which is then regressed on the rest.
            own = np.linalg.inv(precision[np.ix_(lacked, lacked)])
            across = precision[np.ix_(lacked, rest)]
            slopes, values = -own @ across, centred[np.ix_(rows, rest)]
            marginal = precision[np.ix_(rest, rest)] + across.T @ slopes
            unseen = gaps.expect_by_row(values, marginal, shares[rows])
            centred[np.ix_(rows, rest)], centred[np.ix_(rows, lacked)] = values, values @ slopes.T
            passed_on = slopes @ unseen
            total[np.ix_(rest, rest)] += unseen
            total[np.ix_(lacked, rest)] += 2 * passed_on
            total[np.ix_(lacked, lacked)] += shares[rows].sum() * own + passed_on @ slopes.T
        return (total + total.T) / 2

    @cached_property
    def _by_blocks(self) -> list[tuple[Indices, Indices, Indices, "Gaps"]]:
        """Sets of rows, the wide blocks that they all lack, the other features, and their gaps."""
        gaps, size = self._gaps, self._gaps.shape[1]
        starts = np.flatnonzero(np.r_[True, (gaps[:, 1:] != gaps[:, :-1]).any(axis=0)])
        widths = np.diff(starts, append=size)
        is_wide = (widths >= _WIDE_BLOCK) & gaps[:, starts].any(axis=0)
        if not is_wide.any():
            return []
        patterns, kinds, counts = np.unique(
            gaps[:, starts[is_wide]], axis=0, return_inverse=True, return_counts=True
        )
        # A set of rows takes products as large as the whole matrix, which a few rows do not repay.
        pays = counts * (patterns @ widths[is_wide]) ** 2 > 2 * size**2
        kinds, found = np.where(pays[kinds.ravel()], kinds.ravel(), -1), []
        for kind in np.unique(kinds):
            rows, lacks = np.flatnonzero(kinds == kind), np.zeros(len(starts), dtype=bool)
            lacks[is_wide] = patterns[kind] & (kind >= 0)
            lacked, rest = (np.flatnonzero(mask.repeat(widths)) for mask in (lacks, ~lacks))
            found.append((rows, lacked, rest, Gaps(gaps[np.ix_(rows, rest)])))
        return found

    def expect_by_row(self, centred: Floats, precision: Floats, shares: Floats) -> Floats:
        """Do what `expect` does, with an inverse for each row."""
        size = len(precision)
        total = np.zeros((size, size))
        if kernel := load_kernel(f"{__package__}._gaps_kernel"):
            for rows in chunks(len(centred), size, max(2**17, size**2 // 4)):
                block, gaps = centred[rows], self._gaps[rows]
                block *= ~gaps
                total += kernel.expect(
                    block, gaps.view(np.uint8), precision, block @ precision, shares[rows]
                )
            return total + np.tril(total, -1).T
        for some, columns, covariances in self.fill(centred, precision):
            cells = columns[:, :, None], columns[:, None, :]
            np.add.at(total, cells, covariances * shares[some, None, None])
        return (total + total.T) / 2

    def fill(self, centred: Floats, precision: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Replace the gaps by their conditional means, in place, a stack of rows at a time.

        Yields the rows of each stack, their missing columns, and the covariances of those.
        """
        centred[self._gaps] = 0.0
        pulls = centred @ precision
        for rows, columns in self._stacks():
            cells = columns[:, :, None] * len(precision) + columns[:, None, :]
            covariances = np.asarray(np.linalg.inv(precision.take(cells)), dtype=float)
            pulled = pulls[rows[:, None], columns][:, None, :]
            centred[rows[:, None], columns] = -np.vecdot(covariances, pulled)
            yield rows, columns, covariances

    def _stacks(self) -> Iterator[tuple[Indices, Indices]]:
        counts = self._gaps.sum(axis=1)
        for count in np.unique(counts[counts > 0]).tolist():
            alike = np.flatnonzero(counts == count)
            for block in chunks(len(alike), count**2):
                yield alike[block], np.nonzero(self._gaps[alike[block]])[1].reshape(-1, count)


class _GapsInGroups:
    """Gaps in rows that have lost the means of their groups.

    In a small group, columns with different gaps lose the means of different rows, which acts like
    noise in the measurement. So the gaps of such a group are filled together, and it is centred
    again. That is the restricted likelihood of Patterson and Thompson (1971).
    """

    def __init__(self, gaps: Mask, centring: Centring) -> None:
        codes, self._share = centring.codes, centring.share
        sizes, counts = np.bincount(codes), np.bincount(codes, gaps.sum(axis=1)).astype(np.intp)
        is_joint = centring.is_even & (sizes <= _SMALL_GROUP) & (counts <= _MAX_JOINT_GAPS)
        self._is_plain = ~(is_joint & (counts > 0))[codes]
        self._plain, self._gaps = Gaps(gaps[self._is_plain]), gaps
        order = np.argsort(codes, kind="stable")
        firsts, shapes = sizes.cumsum() - sizes, np.column_stack([sizes, counts])
        self._stacks = [
            order[firsts[(shapes == shape).all(axis=1) & is_joint, None] + np.arange(shape[0])]
            for shape in np.unique(shapes[is_joint & (counts > 0)], axis=0)
        ]

    def expect(self, centred: Floats, precision: Floats, shares: Floats) -> Floats:
        """Do what `Gaps.expect` does."""
        plain, size = centred[self._is_plain], len(precision)
        total = self._plain.expect(plain, precision, shares[self._is_plain])
        centred[self._is_plain] = plain
        for stack in self._stacks:
            n_gaps = self._gaps[stack[0]].sum()
            for block in chunks(len(stack), max(n_gaps**2, stack.shape[1] * size)):
                rows = stack[block]
                centred[rows], cells, unseen = self._fill(
                    centred[rows], self._gaps[rows], precision
                )
                unseen *= shares[rows[:, :1], None] / self._share
                total += np.bincount(cells.ravel(), unseen.ravel(), size**2).reshape(size, size)
        return (total + total.T) / 2

    @staticmethod
    def _fill(values: Floats, gaps: Mask, precision: Floats) -> tuple[Floats, Indices, Floats]:
        """Return groups of one shape filled and centred, and what their gaps add to which cells."""
        groups, rows, columns = (axis.reshape(len(gaps), -1) for axis in gaps.nonzero())
        values[gaps], each = 0.0, 1 / gaps.shape[1]
        pulls = ((values - values.mean(axis=1, keepdims=True)) @ precision)[groups, rows, columns]
        cells = columns[:, :, None] * len(precision) + columns[:, None, :]
        centring = (rows[:, :, None] == rows[:, None, :]) - each
        # A column without a value in the group has no mean there. Any will do, as it is taken out.
        is_free = gaps.min(axis=1)[groups, columns, None] & (columns[..., None] == columns[:, None])
        covariances = np.linalg.inv(precision.take(cells) * (centring + each * is_free))
        values[groups, rows, columns] = -np.vecdot(covariances, pulls[:, None, :])
        return values - values.mean(axis=1, keepdims=True), cells, covariances * centring


class _Step:
    """Maps the second moments of the z-scores, after a leading one, to their next estimate."""

    def __init__(
        self, scores: Floats, gaps: Mask, weights: Floats, centring: Centring | None
    ) -> None:
        self._scores, self._shares = scores, weights / weights.sum()
        self._gaps = Gaps(gaps) if centring is None else _GapsInGroups(gaps, centring)
        n, size = weights.sum(), scores.shape[1]
        self._n, self._observed = n, self._shares @ ~gaps
        self._spare = 1 - size / (n * self._observed)
        self._is_scarce = self._spare < 1 / _ROWS_PER_FEATURE
        # One imaginary uncorrelated row bounds a likelihood that too few rows leave unbounded.
        self._ridge = np.where(scores.any(axis=0), 1 / n if self._is_scarce.any() else 1e-9, 1.0)
        self._unseen = np.zeros((size, size))
        # The indicator of a rare level would explain any value that its few rows were filled with.
        powers = np.square(scores)
        variances = self._shares @ powers
        is_common = n * variances**2 >= _MIN_SUPPORT * (
            self._shares @ np.square(powers, out=powers)
        )
        self._is_used = np.outer(is_common, is_common) | np.eye(size, dtype=bool)

    def start(self) -> Floats:
        """Return the moments with each gap at its mean, but each variance whole."""
        return self._moments(self._scores.copy(), np.diag(1 - self._observed))

    def tolerances(self) -> Floats:
        """Return for each feature how far its moments may stay from those of most likelihood.

        Features fill each other's gaps by chance too, which moves the moments by about the gaps in
        a row over the number of rows. Steps within that only fit the chance more closely. A feature
        that is seldom seen moves in small steps, so it is held to that much less.
        """
        by_chance = (1 - self._observed).sum() / self._n
        return np.asarray(np.maximum(_TOLERANCE / math.sqrt(self._n), by_chance * self._observed))

    def __call__(self, moments: Floats) -> Floats:
        mean, covariance = _split(moments)
        covariance *= self._is_used
        filled = np.subtract(self._scores, mean, order="C")
        precision = np.asarray(np.linalg.inv(covariance), dtype=float)
        self._unseen = self._gaps.expect(filled, precision, self._shares)
        # Columns that are seldom seen together would otherwise explain each other by chance.
        prior = (1 - self._observed) * np.minimum(_PRIOR_ROWS / precision.diagonal(), _MAX_PRIOR)
        filled += mean
        return self._moments(filled, self._unseen + np.diag(prior / self._n))

    def noise(self, covariance: Floats) -> Floats:
        """Invert the information that the rows have of the mean, and take off the covariance."""
        seen = covariance * self._is_used - self._unseen + np.diag(self._ridge)
        noise = self._unseen + self._unseen @ np.linalg.solve(seen, self._unseen)
        # A regression on all features understates its residual, and adds errors of its own.
        scales = 1 / np.maximum(self._spare, 1 / _ROWS_PER_FEATURE)
        noise *= np.outer(scales, scales)
        scarce = np.flatnonzero(self._is_scarce)
        noise[scarce], noise[:, scarce] = 0.0, 0.0
        # With too few rows for that, a gap is as uncertain as its best single predictor leaves it.
        variances = covariance.diagonal()
        explained = covariance[scarce] ** 2 / np.outer(variances[scarce], variances)
        explained[np.arange(len(scarce)), scarce] = 0.0
        # A column that is mostly gaps finds such a predictor by chance, so it gets no credit.
        observed = self._observed[scarce]
        unknown = np.where(observed > 1 / 2, 1 - explained.max(axis=1), _ROWS_PER_FEATURE)
        noise[scarce, scarce] = unknown * (1 / observed - 1)
        return np.asarray(noise + noise.T) / 2

    def _moments(self, filled: Floats, unseen: Floats) -> Floats:
        moments = np.ones((len(unseen) + 1,) * 2)
        moments[0, 1:] = moments[1:, 0] = self._shares @ filled
        filled *= np.sqrt(self._shares)[:, None]
        moments[1:, 1:] = gram(filled.T) + unseen + np.diag(self._ridge)
        return moments


def _split(moments: Floats) -> tuple[Floats, Floats]:
    mean = moments[0, 1:]
    return mean, moments[1:, 1:] - np.outer(mean, mean)


def _is_positive(matrix: Floats) -> bool:
    try:
        return cholesky(matrix) is not None
    except np.linalg.LinAlgError:
        return False


def _assume_no_link(covariance: Floats, is_apart: Mask) -> None:
    """Make features that share no row independent given the rest, since no row says otherwise."""
    patterns, kinds = np.unique(is_apart, axis=0, return_inverse=True)
    for kind in np.tile(np.flatnonzero(patterns.any(axis=1)), 3):
        is_own, is_far = kinds.ravel() == kind, patterns[kind]
        own, far, rest = map(np.flatnonzero, (is_own, is_far, ~is_own & ~is_far))
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[np.ix_(rest, far)])
        covariance[np.ix_(own, far)] = implied = covariance[np.ix_(own, rest)] @ weights
        covariance[np.ix_(far, own)] = implied.T
