"""One column's block of features: as given, normal scores, indicators or a spline basis."""

from sklearn_rcd._features._encoding import (
    AS_GIVEN,
    CATEGORIES,
    CURVES,
    LATENT,
    NORMAL_SCORES,
    RANKED_CURVES,
    Encoding,
    Form,
)
from sklearn_rcd._features._latent import hermite_coefficients
from sklearn_rcd._features._margins import Margins
from sklearn_rcd._features._splines import SplineBasis
from sklearn_rcd._features._z_scores import center_and_scale, standardize, z_scores
