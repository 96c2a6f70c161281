"""Whether it takes the latents behind tied columns to hold them fixed, or the recorded values."""

import numpy as np

from sklearn_rcd._features import LATENT, NORMAL_SCORES
from sklearn_rcd._reading._trial import Trial
from sklearn_rcd._statistics import covariance_of
from sklearn_rcd._typing import Floats, Mask

_MOST_PER_PAIR = 2
"""Of a squared z-score. A pair with more counts as dependent, and cannot outvote the others."""
_ONE_LATENT = 0.97
"""A flag that is cut from another column has its latent, and their estimate is then over 0.98."""


def screening_by_latents(trial: Trial) -> float:
    """Return how many more pairs look independent given latents than given the recorded values.

    Given a column's boundary, its covariances with the rest vanish in the right matrix.
    """
    statistics = trial.statistics(LATENT)
    joint, owners, evidence = statistics.joint, statistics.encoding.owners, statistics.evidence
    if evidence is None or statistics.latents is None or statistics.reliabilities is None:
        return 0.0
    # Two readings of one latent would each screen the other off from all its neighbours.
    firsts = statistics.encoding.starts[trial.numbers]
    n_values = np.array([len(trial.counts(j)) for j in trial.numbers])
    flags, others = firsts[n_values == 2], firsts[n_values > 2]
    if (np.abs(covariance_of(statistics.latents)[flags][:, others]) > _ONE_LATENT).any():
        return -np.inf
    # The errors of a latent's correlations are larger by its noise.
    scales = (1 + evidence.noise.diagonal())[owners] ** -0.5
    latent = covariance_of(statistics.latents) * np.outer(scales, scales)
    scales /= statistics.reliabilities[owners]
    observed = covariance_of(joint) * np.outer(scales, scales)

    # A label's indicators depend on which level is spelled first.
    is_number = np.isin(owners, trial.numbers)

    def n_dependent(matrix: Floats, target: int, given: Mask) -> float:
        own = statistics.encoding.starts[target]
        weights = np.linalg.lstsq(matrix[given][:, given], matrix[given, own])[0]
        left = (matrix[own] - weights @ matrix[given])[~given & (owners != target) & is_number]
        return float(np.minimum(joint.n_effective * left**2 / _MOST_PER_PAIR, 1).sum())

    both = zip(trial.boundaries(NORMAL_SCORES), trial.boundaries(LATENT), strict=True)
    families = [(j, np.isin(owners, a + b)) for j, (a, b) in enumerate(both) if j in trial.numbers]
    return sum(n_dependent(observed, *f) - n_dependent(latent, *f) for f in families)
