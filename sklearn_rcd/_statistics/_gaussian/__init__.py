"""Moments of features, and the regressions that follow from them."""

from sklearn_rcd._statistics._gaussian._block_regressions import BlockCovariance, Residuals
from sklearn_rcd._statistics._gaussian._column_regressions import Correlations
from sklearn_rcd._statistics._gaussian._gaps import Centring, Gaps, complete_moments
from sklearn_rcd._statistics._gaussian._linear_redundancies import (
    MIN_SPARE_ROWS,
    Redundancy,
    Screening,
    correlated_pairs,
    find_linear_redundancies,
    rounding_errors,
)
from sklearn_rcd._statistics._gaussian._partial_correlation import (
    drop_slopes,
    last_pair_slopes,
    pair_slopes,
)
from sklearn_rcd._statistics._gaussian._polychoric import (
    invert_mehler,
    latent_correlations,
    noise_covariances,
)
from sklearn_rcd._statistics._gaussian._rare_pairs import RarePairs, pilot_of
from sklearn_rcd._statistics._gaussian._sample_moments import (
    Moments,
    compute_moments,
    correlate,
    from_correlations,
    from_estimate,
    merge_moments,
    normalise,
)
from sklearn_rcd._statistics._gaussian._stacks import count_rank, factorize, partial_out
from sklearn_rcd._statistics._gaussian._testwise_deletion import TestwiseRows
from sklearn_rcd._statistics._gaussian._variance_inflation import VarianceInflation
