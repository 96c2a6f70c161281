"""What tests, scores and models keep of a table: moments of blocks of features, or counts."""

from sklearn_rcd._statistics._batches import (
    GAPS_NEED_ROWS,
    BatchMoments,
    merge_summaries,
    read_batch,
    refuse_many_levels,
    summarise,
    summarise_dask,
)
from sklearn_rcd._statistics._count_statistics import CountStatistics
from sklearn_rcd._statistics._counts import (
    ConditionalTable,
    Counts,
    Detail,
    PlainTallier,
    Tallies,
    Terms,
    renumber,
)
from sklearn_rcd._statistics._covariance_input import read_covariance
from sklearn_rcd._statistics._gaussian import (
    BlockCovariance,
    Correlations,
    Gaps,
    Moments,
    Redundancy,
    Residuals,
    Screening,
    TestwiseRows,
    VarianceInflation,
    complete_moments,
    count_rank,
    drop_slopes,
    factorize,
    invert_mehler,
    last_pair_slopes,
    pair_slopes,
    partial_out,
)
from sklearn_rcd._statistics._gaussian_statistics import GaussianStatistics, covariance_of
from sklearn_rcd._statistics._group_moments import GroupMoments
from sklearn_rcd._statistics._relabellings import find_redundancies
from sklearn_rcd._statistics._resamples import SharedFeatures
from sklearn_rcd._statistics._residual_blocks import ResidualBlocks, ResidualPair
from sklearn_rcd._statistics._sample import Sample
from sklearn_rcd._statistics._shared_rows import never_together
from sklearn_rcd._statistics._within_groups import within_groups
