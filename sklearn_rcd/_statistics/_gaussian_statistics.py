"""What the Gaussian readings keep of a table, whatever they take its numbers for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from sklearn_rcd._features import AS_GIVEN, RANKED_CURVES, Encoding, Form
from sklearn_rcd._statistics._gaussian import (
    BlockCovariance,
    Correlations,
    Moments,
    Redundancy,
    TestwiseRows,
    VarianceInflation,
    from_estimate,
    rounding_errors,
)
from sklearn_rcd._statistics._within_groups import testwise_rows
from sklearn_rcd._table import Schema, Table
from sklearn_rcd._typing import Floats, Indices

EXCERPT_ROWS = 3000
"""The most rows that the shape of a residual is measured on. A table with more is tall."""

Joint: TypeAlias = Correlations | BlockCovariance
"""The moments of all features. `Correlations` is the faster and more exact, for width one."""


@dataclass(frozen=True, eq=False)
class GaussianStatistics:
    schema: Schema
    encoding: Encoding
    joint: Joint
    """Of the features as they would be without gaps."""
    redundancies: list[Redundancy]
    spreads: tuple[Floats, Floats]
    """Each column's own mean and standard deviation, as given."""
    form: Form = AS_GIVEN
    latents: Joint | None = None
    """Of the Gaussians behind the features, if those are cut."""
    reliabilities: Floats | None = None
    """The correlation of each column with its latent."""
    evidence: VarianceInflation | None = None
    """None if every row is whole evidence of every column."""
    testwise: TestwiseRows | None = None
    """If tests delete rows. Scores never do."""
    rows: Table | None = None
    """Kept only where a model or a score needs them."""
    levels: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)
    """For each column that has few values, those values and their shares."""
    is_chosen: bool = False
    """Whether the form was chosen for the table, and so only approximates it."""
    pooled: "GaussianStatistics | None" = None
    """Where the rest holds groups fixed, the same across groups, to predict rows of any group."""
    is_tall: bool = False
    """Whether the fit kept rows, and so many that models read the moments wherever they can."""
    stored_excerpt: Table | None = None
    """The `excerpt`, in a copy that has left the `rows` out."""
    has_gaps: bool = False

    @classmethod
    def of_moments(cls, schema: Schema, moments: Moments, rounding: Floats | None = None) -> Self:
        """Summarise values as given that are known only by their moments."""
        spreads = moments.mean, moments.std
        rounding = rounding_errors(*spreads, schema.epsilons) if rounding is None else rounding
        joint, encoding = Correlations(moments, rounding), Encoding(np.ones(len(rounding), np.intp))
        return cls(schema, encoding, joint, joint.redundancies, spreads)

    @cached_property
    def with_deletion(self) -> "GaussianStatistics":
        """The same for tests that delete rows, made from the `rows` that are kept."""
        assert self.rows is not None
        numbers = self.encoding.numbers(self.rows)
        testwise = testwise_rows(self.encoding, numbers)
        return replace(self, testwise=testwise)

    @cached_property
    def excerpt(self) -> Table | None:
        """Complete rows that show the shape of the noise. None if most rows have a gap."""
        if self.rows is None:
            return self.stored_excerpt
        if self.rows.is_complete().mean() <= 0.5:
            return None
        return self.rows.complete_rows().subsample(EXCERPT_ROWS)

    @cached_property
    def as_curves(self) -> "GaussianStatistics":
        """The same rows as curves of normal scores, which predict for the general reading."""
        from sklearn_rcd._statistics._sample import Sample

        assert self.rows is not None
        return Sample(self.rows).gaussian(RANKED_CURVES, in_blocks=True, pools_groups=True)

    @cached_property
    def edge_inflation(self) -> Floats:
        """The factor that the `evidence` puts on the penalty of each edge."""
        assert self.evidence is not None
        redundant = [found.column for found in self.redundancies]
        return self.evidence.of_edges((self.latents or self.joint).n_effective, redundant)

    @property
    def for_new_rows(self) -> "GaussianStatistics":
        """Those whose features predict a row, of whichever group."""
        statistics = self.as_curves if self.form.is_general else self
        return statistics.pooled or statistics

    def __getstate__(self) -> dict[str, Any]:
        """Spare workers the rows that no query reads. A stored fit does not pass through here."""
        derived = "with_deletion", "excerpt", "as_curves", "edge_inflation"
        state = {k: v for k, v in vars(self).items() if k not in derived}
        # Labels are predicted from the rows, and tests across gaps are confirmed on them.
        rows = self.rows
        may_go = self.is_tall and self.is_chosen and not self.schema.categorical
        may_go &= not self.form.is_general
        if may_go and rows and not rows.incomplete and len(rows.values) > EXCERPT_ROWS:
            state |= {"rows": None, "stored_excerpt": self.excerpt}
        return state

    @property
    def gives_means(self) -> bool:
        """Whether a prediction of a ranked column is a mean. Otherwise it is a median."""
        return self.is_chosen or self.rows is not None or self.latents is not None

    @property
    def moments(self) -> Moments:
        """Those of all columns, which must be of width one."""
        assert isinstance(self.joint, Correlations)
        return self.joint.moments

    @property
    def discount(self) -> float:
        """How many rows count as one where parameters are charged automatically.

        A few features only approximate a mechanism, and many rows reveal the rest as dependence.
        """
        n = max(self.joint.n_effective, 2)
        is_approximate = self.form.is_curved or self.form.is_general
        return max(1.0, math.sqrt(n) / 4 / math.log(n)) if is_approximate else 1.0


class UnfactoredMoments(NamedTuple):
    """The moments of all features, before they are factored."""

    mean: Floats
    std: Floats
    correlations: Floats
    noise: Floats | None = None
    """What is added to the covariance of the mean of the z-scores, times the sample size."""

    def as_joint(self, encoding: Encoding, table: Table, in_blocks: bool) -> Joint:
        if in_blocks:
            return BlockCovariance(encoding, table.n_effective, *self[:3])
        moments = from_estimate(table.n_effective, *self[:3])
        return Correlations(moments, rounding_errors(self.mean, self.std, table.schema.epsilons))


def covariance_of(joint: Joint, features: Indices | None = None) -> Floats:
    """Return the covariance of some standardised features, or by default of all."""
    if isinstance(joint, BlockCovariance):
        matrix = joint.covariance
        return matrix if features is None else matrix[features[:, None], features]
    if features is None and joint.moments.matrix is not None:
        return joint.moments.matrix
    return joint.among((np.arange(len(joint.mean)) if features is None else features)[None])[0]
