"""One column's block of features: as given, normal scores, indicators or a spline basis."""

from sklearn_rcd._features._blocks import Encoding
from sklearn_rcd._features._forms import (
    AS_GIVEN,
    CATEGORIES,
    CURVES,
    FORMS,
    GENERAL,
    LATENT,
    NORMAL_SCORES,
    NOT_READ,
    RANKED_CURVES,
    SMOOTH,
    Form,
)
from sklearn_rcd._features._latent import expand_in_hermite, hermite_coefficients
from sklearn_rcd._features._normal_scores import Margins
from sklearn_rcd._features._shapes import ShapeBasis, shapes_of_residual
from sklearn_rcd._features._spline_basis import SplineBasis
from sklearn_rcd._features._z_scores import center_and_scale, standardize, z_scores
