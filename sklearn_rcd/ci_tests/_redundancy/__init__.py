"""Finding the columns that are constant, or exact functions of others."""

from sklearn_rcd.ci_tests._redundancy._collinearity import (
    MAX_ROUNDING,
    MIN_SPARE_ROWS,
    correlated_pairs,
    find_linear_redundancies,
    rounding_errors,
    screen,
)
from sklearn_rcd.ci_tests._redundancy._relabellings import find_redundancies
