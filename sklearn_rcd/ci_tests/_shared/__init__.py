"""What the tests share: the base class, the protocols, and numerical helpers."""

from sklearn_rcd._linear_algebra import (
    EPSILON,
    cholesky,
    chunks,
    gram,
    invert_lower,
    upper_factor,
)
from sklearn_rcd._scores import Fits, LocalFit, LocalScores
from sklearn_rcd.ci_tests._shared._base import BaseCITest, read_only
from sklearn_rcd.ci_tests._shared._complete_cases import CompleteCases
from sklearn_rcd.ci_tests._shared._data_test import DataTest
from sklearn_rcd.ci_tests._shared._docstrings import with_shared_docs
from sklearn_rcd.ci_tests._shared._log_tails import log_beta_tail, log_chi2_tail
from sklearn_rcd.ci_tests._shared._moments import (
    MAX_INFLATION,
    Moments,
    compute_moments,
    from_correlations,
    merge_moments,
    normalise,
)
from sklearn_rcd.ci_tests._shared._protocols import (
    ColumnFacts,
    ColumnReading,
    Link,
    LocalModels,
    Redundancy,
    causal_order,
    plain_readings,
    table_of_draws,
    to_codes,
)
from sklearn_rcd.ci_tests._shared._queries import UNTESTABLE, Queries, SubsetQueries
from sklearn_rcd.ci_tests._shared._row_models import (
    Curves,
    RowModels,
    center_and_scale,
    standardize,
)
