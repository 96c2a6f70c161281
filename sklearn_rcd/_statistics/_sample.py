"""From a table to its Gaussian statistics, in any form."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._features import (
    AS_GIVEN,
    Encoding,
    Form,
    Margins,
    hermite_coefficients,
    z_scores,
)
from sklearn_rcd._linear_algebra import gram, whitening
from sklearn_rcd._statistics._gaussian import (
    BlockCovariance,
    Correlations,
    RarePairs,
    Redundancy,
    VarianceInflation,
    complete_moments,
    compute_moments,
    correlate,
    latent_correlations,
    noise_covariances,
    pilot_of,
)
from sklearn_rcd._statistics._gaussian_statistics import (
    EXCERPT_ROWS,
    GaussianStatistics,
    Joint,
    UnfactoredMoments,
    covariance_of,
)
from sklearn_rcd._statistics._relabellings import (
    copies_among_gaps,
    find_redundancies,
    with_earliest_copies,
)
from sklearn_rcd._statistics._shared_rows import shared_rows
from sklearn_rcd._statistics._within_groups import (
    at_full_rank,
    centring_of,
    testwise_rows,
    within_groups,
)
from sklearn_rcd._table import Shortcut, Suspicion, Table, find_suspicions, require_memory, tally
from sklearn_rcd._typing import Floats

FEW_ROWS = 50
_N_LEADING = 16
_MAX_VALUES = 20
_MIN_ROWS_PER_FEATURE = 2


class Sample:
    """A table, and what several readings of it have in common. Each part is computed once."""

    def __init__(self, table: Table, em_rounds: int = 15) -> None:
        self.table, self._rows, self._em_rounds = table, table, em_rounds
        if table.n_effective <= FEW_ROWS and (not table.weights or table.weights.are_whole):
            # So few rows fit exactly, and rounding decides. In one order they round alike.
            self._rows = table.subsample(FEW_ROWS)
        self._moments: dict[tuple[bool, ...], tuple[Encoding, Joint, Floats | None]] = {}

    @cached_property
    def redundancies(self) -> list[Redundancy]:
        """The constants and the exact functions of other columns, in the values as given."""
        table = self._rows
        if table.incomplete or any(len(levels or ()) > 2 for levels in table.schema.levels):
            return find_redundancies(table)
        return self.as_given.redundancies

    @property
    def as_given(self) -> Correlations:
        """The moments of the values as given, with any codes taken for numbers."""
        return cast("Correlations", self._summarise(AS_GIVEN, in_blocks=False)[1])

    @property
    def spreads(self) -> tuple[Floats, Floats]:
        """Each column's mean and standard deviation, from the moments if those are at hand."""
        if self._rows.incomplete or self._rows.schema.unordered or self._rows.groups:
            return self._rows.spreads
        return self.as_given.mean, self.as_given.std

    def subsample(self, size: int) -> Table:
        """Return what `Table.subsample` does, but sort a wide table by a few of its columns."""
        known = Shortcut(*self.spreads)
        if self.table.shape[1] > _N_LEADING and not (
            self.table.incomplete or self.table.schema.unordered
        ):
            dependence = self.as_given.total_dependence(np.arange(self.table.shape[1]))
            known = known._replace(leading=np.argsort(-dependence)[:_N_LEADING])
        return self.table.subsample(size, known)

    @cached_property
    def suspicions(self) -> list[Suspicion]:
        return find_suspicions(self.table)

    @cached_property
    def levels(self) -> dict[int, tuple[Floats, Floats]]:
        """The values and their shares, for each column that is categorical or has few."""
        table, found = self._rows, {}
        # A look at the first rows rules most columns out.
        head = np.sort(table.values[: 2 * _MAX_VALUES], axis=0)
        has_few = (head[1:] > head[:-1]).sum(axis=0) < _MAX_VALUES
        for j in {*np.flatnonzero(has_few).tolist(), *table.schema.categorical}:
            is_seen = table.is_complete([j])
            weights = table.weights.values[is_seen] if table.weights else None
            values, counts = tally(table.values[is_seen, j], weights)
            if len(values) <= _MAX_VALUES or table.schema.levels[j]:
                found[j] = values, counts / counts.sum()
        return found

    def gaussian(
        self,
        form: Form,
        *,
        in_blocks: bool,
        is_testwise: bool = False,
        is_chosen: bool = False,
        has_ties: bool = False,
        pools_groups: bool = False,
    ) -> GaussianStatistics:
        """Return the statistics in a `form`. Labels and splines need them `in_blocks`.

        With `has_ties`, correlations that rest on a row or two are shrunk. With `pools_groups`,
        the statistics across any groups come too.
        """
        table = self._rows
        encoding, joint, noise = self._summarise(form, in_blocks, is_chosen)
        redundancies = with_earliest_copies(self._redundancies(form, joint), table.schema.labels)
        if has_ties and (in_blocks or cast("Correlations", joint).moments.precision is not None):
            matrix = self._rare_pairs.tempered(covariance_of(joint), encoding.owners)
            if matrix is not None:
                left = within_groups(table.values, table)[1]
                joint = UnfactoredMoments(joint.mean, joint.std, matrix).as_joint(
                    encoding, left, in_blocks
                )
        latents = reliabilities = evidence = testwise = None
        if form.is_latent:
            estimate, reliabilities = _behind_cuts(encoding, joint, noise)
            scores = within_groups(self._ranked[1].values, self._ranked[1])[1]
            latents, noise = estimate.as_joint(encoding, scores, in_blocks), estimate.noise
        if noise is not None:
            evidence = self._evidence(form, encoding, latents or joint, noise)
        if is_testwise and table.incomplete and not form.is_latent:
            numbers = self._numbers(form, is_chosen or not in_blocks)
            testwise = testwise_rows(encoding, numbers)
        pooled = None
        if pools_groups and table.groups is not None:
            across = Sample(replace(self.table, groups=None))
            pooled = across.gaussian(form, in_blocks=in_blocks, is_chosen=is_chosen)
        needs_rows = in_blocks or (table.schema.categorical and (is_chosen or form.is_latent))
        return GaussianStatistics(
            table.schema,
            encoding,
            joint,
            redundancies,
            self.spreads,
            form,
            latents=latents,
            reliabilities=reliabilities,
            evidence=evidence,
            testwise=testwise,
            rows=self.table.detach() if needs_rows else None,
            levels=self.levels,
            is_chosen=is_chosen,
            pooled=pooled,
            is_tall=bool(needs_rows) and table.n_effective > EXCERPT_ROWS,
            has_gaps=evidence is not None and evidence.shared is not None,
        )

    def _evidence(
        self, form: Form, encoding: Encoding, joint: Joint, noise: Floats
    ) -> VarianceInflation:
        firsts, weights = encoding.starts, self._rows.weights
        if encoding.labels:
            variates = _leading_variates(encoding, covariance_of(joint))
            correlations, of_firsts = (
                variates @ m @ variates.T for m in (covariance_of(joint), noise)
            )
        else:
            correlations, of_firsts = covariance_of(joint, firsts), noise[np.ix_(firsts, firsts)]
        if (is_survey := bool(weights and weights.is_survey)) or form.is_general:
            # A column's further features are noisier than its values: they are harder to fill in,
            # and large weights at its ends count for more in them.
            of_blocks = np.add.reduceat(noise.diagonal(), firsts) / encoding.widths
            np.fill_diagonal(of_firsts, np.maximum(of_firsts.diagonal(), of_blocks))
        is_of_gaps = not (is_survey or form.is_latent or form.is_curved)
        shared = shared_rows(self._rows)
        return VarianceInflation(correlations, of_firsts, shared, is_of_gaps, is_survey)

    @cached_property
    def _rare_pairs(self) -> RarePairs:
        return RarePairs(self._rows, pilot_of(self._rows))

    @cached_property
    def _ranked(self) -> tuple[Margins, Table]:
        return Margins.fit(self._rows, self._rows.schema.unordered)

    def _numbers(self, form: Form, uses_order: bool) -> Table:
        if form.is_ranked:
            return self._ranked[1]
        ordered = self._rows.schema.ordered
        return self._rows.with_numbers(ordered) if uses_order or form.is_curved else self._rows

    def _summarise(
        self, form: Form, in_blocks: bool, uses_order: bool = True
    ) -> tuple[Encoding, Joint, Floats | None]:
        if (key := (form.is_ranked, form.is_curved, form.is_general, in_blocks)) in self._moments:
            return self._moments[key]
        numbers = self._numbers(form, uses_order or not in_blocks)
        encoding, features = self._encode(form, numbers)
        features, numbers = within_groups(features, numbers)
        weights, noise = numbers.row_weights, None
        if numbers.incomplete or in_blocks:
            centring = centring_of(self._rows, numbers) if numbers.incomplete else None
            across_gaps = partial(complete_moments, max_rounds=self._em_rounds, centring=centring)
            summarise = across_gaps if numbers.incomplete else correlate
            estimate = UnfactoredMoments(*summarise(features, weights))
            joint, noise = estimate.as_joint(encoding, numbers, in_blocks), estimate.noise
        else:
            joint = GaussianStatistics.of_moments(
                numbers.schema, compute_moments(*at_full_rank(features, numbers))
            ).joint
        if self._rows.weights and self._rows.weights.is_survey:
            noise = _with_uneven_weights(features, joint, self._rows.weights.values, noise)
        self._moments[key] = encoding, joint, noise
        return self._moments[key]

    def _encode(self, form: Form, numbers: Table) -> tuple[Encoding, NDArray[Any]]:
        margins = self._ranked[0] if form.is_ranked else None
        encoding = Encoding.fit(numbers, margins, form.is_curved, form.is_general)
        return encoding, encoding.features(numbers)

    def _redundancies(self, form: Form, joint: Joint) -> list[Redundancy]:
        if not form.is_ranked or isinstance(joint, BlockCovariance):
            return self.redundancies
        # Ranks show monotone copies, but hide that a column is a sum of others.
        scores = self._ranked[1]
        copies = copies_among_gaps(scores) if scores.incomplete else joint.redundancies
        return sorted({found.column: found for found in (*self.redundancies, *copies)}.values())


def _leading_variates(encoding: Encoding, matrix: Floats) -> Floats:
    """Return weights on the features that give one variable for each column, in rows.

    A number has its first feature. A label has the mix of its levels that the other columns predict
    best, since its first indicator would depend on how the levels are spelled.
    """
    variates, whitened = np.zeros((len(encoding.starts), len(matrix))), matrix.copy()
    variates[np.arange(len(variates)), encoding.starts] = 1.0
    labels = [(own, whitening(matrix[own, own])) for own in encoding.label_features]
    for own, weights in labels:
        whitened[:, own] = matrix[:, own] @ weights @ weights.T
    for column, (own, weights) in zip(encoding.labels, labels, strict=True):
        if weights.size:
            explained = weights.T @ whitened[own] @ matrix[:, own] @ weights
            variates[column, own] = weights @ np.linalg.eigh(explained)[1][:, -1]
    return variates


def _with_uneven_weights(
    features: NDArray[Any], joint: Joint, weights: Floats, noise: Floats | None
) -> Floats | None:
    """Add what the effective sample size misses where large weights go with extreme values."""
    if weights.min() == weights.max() or len(weights) < _MIN_ROWS_PER_FEATURE * features.shape[1]:
        return noise
    scores = z_scores(features, joint.mean, np.where(joint.std > 0, joint.std, np.inf)).T
    plain, by_square = (gram(scores * np.sqrt(w / w.sum())) for w in (weights, weights**2))
    # On little evidence that difference is mostly chance.
    trust = weights.sum() / (weights.sum() + FEW_ROWS)
    return trust * (by_square - plain) + (0 if noise is None else noise)


def _behind_cuts(
    encoding: Encoding, joint: Joint, noise: Floats | None
) -> tuple[UnfactoredMoments, Floats]:
    """Return the moments of the latents, with the noise of the cuts added, and reliabilities."""
    margins, size = cast("Margins", encoding.margins), len(encoding.owners)
    require_memory(8 * 10 * size**2, f"Latent correlations of {size:,} columns")
    numbers = np.flatnonzero(encoding.heads == 1).tolist()
    coefficients = hermite_coefficients(margins, numbers)[encoding.owners]
    observed, slopes = covariance_of(joint), coefficients[:, 0]
    matrix = latent_correlations(observed, coefficients, joint.n_effective, encoding.label_features)
    total = noise_covariances(matrix, coefficients)
    np.fill_diagonal(total, slopes**-2 - 1)
    if noise is not None:
        total += noise / np.outer(slopes, slopes)
    estimate = UnfactoredMoments(
        np.zeros(size), (joint.std > 0).astype(float), matrix, total if total.any() else None
    )
    return estimate, slopes[encoding.starts]
