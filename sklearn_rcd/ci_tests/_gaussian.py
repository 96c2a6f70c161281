"""The tests on Gaussian statistics: each names a form, and whether columns are blocks."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._features import (
    AS_GIVEN,
    CURVES,
    GENERAL,
    LATENT,
    NORMAL_SCORES,
    RANKED_CURVES,
    Form,
)
from sklearn_rcd._statistics import GaussianStatistics, Sample, refuse_many_levels, summarise_dask
from sklearn_rcd._table import is_dask
from sklearn_rcd.ci_tests._choosable import ChoosableTest, warn_if_ill_conditioned
from sklearn_rcd.ci_tests._docstrings import with_shared_docs


class _GaussianTest(ChoosableTest):
    _in_blocks: ClassVar[bool] = False

    def _summarise(self, sample: Sample) -> GaussianStatistics:
        reading, schema = self._reading, sample.table.schema
        form = reading.form if reading else self._forms[0]
        if not self._in_blocks:
            allowed = schema.ordered if form.is_ranked or reading else ()
            refuse_many_levels(schema, type(self).__name__, allowed)
        statistics = sample.gaussian(
            form,
            in_blocks=self._in_blocks,
            is_testwise=self.missing == "testwise",
            is_chosen=reading is not None,
            has_ties=reading is not None and reading.has_ties,
            pools_groups=not form.is_general,
        )
        if form == AS_GIVEN or not reading:
            warn_if_ill_conditioned(statistics)
        known = {found.column for found in statistics.redundancies}
        products = [
            p
            for p in (reading.products if reading else ())
            if known.isdisjoint([p.column, *p.sources])
        ]
        return replace(statistics, redundancies=sorted(statistics.redundancies + products))


@with_shared_docs
class FisherZ(_GaussianTest):
    """Fisher's z test, for linear relations among continuous columns.

    With r the partial correlation of x and y given the set z in n rows, the statistic
    ``sqrt(n - |z| - 3) * arctanh(r)`` is compared, two-sided, with the standard normal. A query
    with ``n - |z| - 3 < 1`` is :ref:`untestable <untestable>`.

    `fit` reduces the rows to their moments, and `transform` gives z-scores. A categorical column
    with two levels is read as 0 and 1; one with more is refused.

    Parameters
    ----------
    {categorical}
    {missing}
    {reading}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    SpearmanZ : The same test on ranks, for monotone relations and heavy tails.

    Notes
    -----
    **Ill-conditioned data.** Where the correlations are too near singular to be trusted, the rows
    are read again and factored by QR, which needs no regularisation. A column counts as an exact
    function of others only if its residual is within the rounding error of the input. One that
    is merely determined to a billionth of its variance is kept, with a `DataWarning`.

    **Wide data.** With more than 4096 columns and no more rows than columns, z-scores are kept in
    place of a matrix of correlations. Every p-value is still exact. Forward selection of Markov
    boundaries is not: at each step it tries, for the target and for each column selected so far,
    only the remaining columns that are clearly correlated with it: at least 16, at most 512.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import FisherZ
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> test = FisherZ().fit(chain)
    >>> test.pvalue(0, 2) < 0.01 < test.pvalue(0, 2, [1])
    True
    """

    _forms = (AS_GIVEN,)
    _needs_no_rows = True

    @with_study_docs
    def fit(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> Self:
        """Compute the moments of `X`.

        Parameters
        ----------
        X : array-like, data frame or Dask collection of shape (n_samples, n_features)
            The samples. A memory-mapped array with more rows than columns is not copied. The
            partitions of a Dask array or frame are read once, by the workers that hold them.
        y : None
            Ignored.
        {weights}

        Returns
        -------
        self : object
            The fitted test.
        """
        if is_dask(X) and sample_weight is None and survey_weight is None:
            return self._fit_summary(summarise_dask(X, self.categorical, self._policy()))
        return super().fit(X, sample_weight=sample_weight, survey_weight=survey_weight)


@with_shared_docs
class SpearmanZ(_GaussianTest):
    """Rank-based partial correlation test, for monotone relations, skew and outliers.

    Each value is replaced by its normal score ``Phi^-1(rank / (n + 1))``, tied values sharing
    their mean rank, and `FisherZ` is applied to the scores. So no increasing or decreasing
    transformation of a column changes a p-value. The test assumes a Gaussian copula: some such
    transformations would make the columns jointly Gaussian.

    `transform` gives normal scores. A new value is interpolated between those seen in `fit`, and
    one beyond them gets the score of the nearest.

    Parameters
    ----------
    {categorical}
        A categorical column must be ordered, or have at most two levels.
    {missing}
        A column is ranked once, over all its values.
    {reading}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    FisherZ : The same test on the values themselves.

    Notes
    -----
    The p-values are close to those of `scipy.stats.spearmanr`, but not equal. Partial
    correlations of plain ranks do not vanish under conditional independence, and their Fisher z
    needs its variance raised by about 6%. Normal scores need neither correction.

    A monotone copy of a column is redundant, as is an exact linear function of others. A
    learner's `score` joins the likelihood of the scores with a histogram of each column, so it is
    a density in the units of the table. Its `predict` gives medians, or means where `AutoTest`
    chose this test.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import SpearmanZ
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> test = SpearmanZ().fit(np.exp(3 * chain))
    >>> test.pvalue(0, 2) < 0.01 < test.pvalue(0, 2, [1])
    True
    """

    _forms = (NORMAL_SCORES,)


@with_shared_docs
class LatentCorrelation(SpearmanZ):
    """Partial correlation test for binary, ordinal and clipped columns, with continuous ones.

    Each column is taken for a Gaussian one that was cut into levels, clipped, or put through any
    increasing function. Holding a coarse rating fixed does not hold its Gaussian fixed, so other
    tests link all that the Gaussian causes. This one estimates the correlations of the Gaussians
    and tests their partial correlation r by::

        sqrt((n - |z| - 3) / u) * arctanh(r)

    The factor u is 1 for continuous columns. It grows with what the cuts hide of x, of y, and of
    those columns of z that predict them.

    The test is wrong for flags that cause each other as flags; ``ci_test="auto"`` tells the two
    apart. The local score is Gaussian, and charges each edge u times its penalty. `transform`
    gives normal scores.

    Parameters
    ----------
    {categorical}
        A categorical column must be ordered, or have at most two levels.
    {missing}
        Here "testwise" is the same as "auto".
    {reading}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    SpearmanZ : The same test where there are no ties.

    References
    ----------
    Olsson (1979). Maximum likelihood estimation of the polychoric correlation coefficient.

    Fan, Liu, Ning and Zou (2017). High dimensional semiparametric latent graphical model for
    mixed data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import LatentCorrelation, SpearmanZ
    >>> chain = np.random.default_rng(0).normal(size=(2000, 3)).cumsum(axis=1)
    >>> ratings = np.digitize(chain, [-1, 1])
    >>> tests = SpearmanZ().fit(ratings), LatentCorrelation().fit(ratings)
    >>> [test.pvalue(0, 2, [1]) > 0.01 for test in tests]
    [False, True]
    """

    _forms = (LATENT,)


@with_shared_docs
class MixedLikelihoodRatio(_GaussianTest):
    """Likelihood-ratio test of conditional independence for continuous and categorical columns.

    This is the degenerate Gaussian test of Andrews, Ramsey and Cooper (2019). A categorical
    column with k levels becomes k - 1 indicators, and all features are treated as jointly
    Gaussian. The statistic is Wilks' lambda, from the residual covariances S given z::

        lambda = det S(x, y) / (det S(x) * det S(y))

    Its p-value comes from Rao's F approximation, which is exact for Gaussian residuals when x or
    y has at most two features. For two continuous columns it is the t test of their partial
    correlation. The test is symmetric in x and y, and needs only one covariance matrix.

    The level holds if the mean of x or of y is additive in the features of z. Where both depend
    on z through curves or interactions, it rises with the number of rows: use `RandomFourier`,
    or `GSquared` if all columns are categorical.

    Degrees of freedom count ranks, so nested categories do no harm. A query is
    :ref:`untestable <untestable>` if z determines x or y, or if its rows do not outnumber its
    features.

    Where `AutoTest` chose this test, its numbers may be normal scores or latents.

    Parameters
    ----------
    {categorical}
    {missing}
    {reading}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import MixedLikelihoodRatio
    >>> rng = np.random.default_rng(0)
    >>> group = rng.integers(3, size=500)
    >>> x, y = np.array([0.0, 2.0, 1.0])[group] + rng.normal(size=(2, 500))
    >>> test = MixedLikelihoodRatio(categorical=[2]).fit(np.column_stack([x, y, group]))
    >>> test.pvalue(0, 1) < 0.001, test.pvalue(0, 1, [2]) < 0.001
    (True, False)
    """

    _forms: ClassVar[tuple[Form, ...]] = (AS_GIVEN, NORMAL_SCORES, LATENT)
    _in_blocks = True


@with_shared_docs
class AdditiveSplines(MixedLikelihoodRatio):
    """Test for smooth additive relations, with categorical columns among them.

    Each numeric column becomes its z-score and up to 8 natural cubic splines, more with more
    rows. An unordered categorical column becomes indicators. All queries are then answered from
    blocks of one covariance matrix. With every feature of z partialled out, three F tests are
    combined by Sidak's rule: x against y, the splines of x against y, and those of y against x.
    So a U shape is seen from either side, and a straight line loses little power.

    The level holds if x and y are sums of smooth curves of the columns in z, plus noise. For
    interactions, use `RandomFourier`.

    In the local score a parent enters with as many splines as BIC grants it, which is none for a
    straight line. Skewed noise and interactions would turn arrows round, so a family is also
    credited with what they explain of its residual, on at most 3000 rows. A spline only
    approximates a curve, and many rows reveal the rest: under ``penalty="auto"`` a parameter
    therefore costs at least ``sqrt(n) / 4``. Where `AutoTest` chose this test, its p-values
    discount the rows likewise, and so are cautious beyond about 700 rows.

    `predict` uses the same curves. Beyond the range seen in `fit`, only their straight part
    goes on.

    Parameters
    ----------
    {categorical}
    {missing}
    {reading}

    Attributes
    ----------
    {attributes}

    References
    ----------
    Bühlmann, Peters and Ernest (2014). CAM: causal additive models, high-dimensional order search
    and penalized regression.

    Ramsey, Andrews and Spirtes (2025). Scalable causal discovery from recursive nonlinear data via
    truncated basis function scores and tests.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import AdditiveSplines, FisherZ
    >>> dose, first, second = np.random.default_rng(0).normal(size=(3, 1000))
    >>> X = np.column_stack([dose, dose**2 + first, dose**2 + second])
    >>> [test.fit(X).pvalue(1, 2, [0]) > 0.01 for test in (FisherZ(), AdditiveSplines())]
    [False, True]
    """

    _forms = (CURVES, RANKED_CURVES)


@with_shared_docs
class CanonicalCorrelation(MixedLikelihoodRatio):
    """The general test, for columns with ties, zeros, skew, curves and uneven noise.

    Each number becomes a block of up to three features: its normal score, and the first two of an
    indicator of a value that fills over 15% of the rows, the square of the score, and a smooth
    step. An unordered categorical column becomes indicators. Both columns of a query are blocks,
    so a change in spread counts as dependence too. No increasing or decreasing transformation of a
    column changes a result.

    `pvalue` works on the rows. It holds fixed the blocks of z, their pairwise products, and curves
    of each side's fit, and then tests the correlations of what is left, with their variance as
    measured. It tests the first features alone and the whole blocks, and combines the two by
    Sidak's rule. So it keeps its level on skewed and tied columns, and most of its power on a
    trend. Where z acts through more than that, the level rises with the number of rows.

    A learner asks thousands of queries, and so uses Wilks' lambda of the blocks, from one
    covariance matrix. That has no products, and rejects more often. Where `AutoTest` chose this
    test, the learner makes up for that by discounting the rows beyond about 700.

    The local score is the same likelihood of a block given its parents' blocks, so equivalent DAGs
    score the same. `OrderRefiner` then drops the edges that the rows do not bear out. The score is
    no density of the values: `predict` and `score` use curves of normal scores, as in
    `AdditiveSplines`. An edge's strength is the largest partial canonical correlation of its ends.

    Parameters
    ----------
    {categorical}
    {missing}
    {reading}

    Attributes
    ----------
    {attributes}

    References
    ----------
    Andrews, Ramsey and Cooper (2019). Learning high-dimensional directed acyclic graphs with mixed
    data-types.

    Ramsey, Andrews and Spirtes (2025). Scalable causal discovery from recursive nonlinear data via
    truncated basis function scores and tests.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import CanonicalCorrelation, SpearmanZ
    >>> risk, luck = np.random.default_rng(0).normal(size=(2, 1000))
    >>> X = np.column_stack([risk, np.exp(risk / 2) * luck])
    >>> [test.fit(X).pvalue(0, 1) < 0.001 for test in (SpearmanZ(), CanonicalCorrelation())]
    [False, True]
    """

    _forms = (GENERAL,)
