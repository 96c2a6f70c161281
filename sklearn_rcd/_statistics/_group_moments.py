"""The moments of the features within each group."""

from typing import NamedTuple, Self

import numpy as np

from sklearn_rcd._features import Encoding, z_scores
from sklearn_rcd._statistics._gaussian import complete_moments
from sklearn_rcd._table import Table, centers_and_scales
from sklearn_rcd._typing import Floats, Indices

_MAX_CELLS = 2**25
_ROWS_PER_FEATURE = 3
_EM_ROUNDS = 5


class GroupMoments(NamedTuple):
    """Of standardised features, for the groups that have two rows or more."""

    codes: Indices
    sizes: Floats
    means: Floats
    """Shape (features, groups)."""
    covariances: Floats
    """Shape (features, features, groups), with divisor n."""
    owners: Indices
    """The column of each feature."""

    @classmethod
    def of(cls, numbers: Table, encoding: Encoding) -> Self | None:
        """Return None if fewer than two groups can be described, or memory is short."""
        assert numbers.groups is not None
        width = len(encoding.owners)
        if numbers.groups.n_present * width**2 > _MAX_CELLS:
            return None
        features = encoding.features(numbers)
        centers, scales = centers_and_scales(features, numbers.row_weights)
        scores = z_scores(features, centers, np.where(scales > 0, scales, np.inf))
        scores = np.where(np.isnan(features), np.nan, scores)
        weights = np.ones(len(scores)) if numbers.weights is None else numbers.weights.values
        is_survey = numbers.weights is not None and numbers.weights.is_survey
        found = []
        for rows in numbers.groups.members():
            block, shares = scores[rows], weights[rows]
            size = shares.sum() ** 2 / (shares @ shares) if is_survey else shares.sum()
            moments = (_across_gaps if numbers.incomplete else _plain)(block, shares)
            if moments and (size := size * moments[0]) >= 2:
                found.append((numbers.groups.codes[rows[0]], size, *moments[1:]))
        if len(found) < 2:
            return None
        codes, sizes, means, covariances = (np.array(part).T for part in zip(*found, strict=True))
        return cls(codes, sizes, means.copy(), covariances.copy(), encoding.owners)


def _plain(block: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    shares = weights / weights.sum()
    centred = block - (mean := shares @ block)
    return 1.0, mean, (centred.T * shares) @ centred


def _across_gaps(block: Floats, weights: Floats) -> tuple[float, Floats, Floats] | None:
    """Return the share of the rows that counts as evidence, the means and the covariance."""
    is_seen = ~np.isnan(block)
    if not is_seen.all() and is_seen.sum(axis=0).min() >= _ROWS_PER_FEATURE * block.shape[1]:
        mean, std, matrix, _ = complete_moments(block, weights, max_rounds=_EM_ROUNDS)
        # A family has several columns, and each of their gaps costs evidence.
        return float(np.sort(is_seen.mean(axis=0))[:4].prod()), mean, matrix * np.outer(std, std)
    if not (rows := is_seen.all(axis=1)).any():
        return None
    return weights[rows].sum() / weights.sum(), *_plain(block[rows], weights[rows])[1:]
