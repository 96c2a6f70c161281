"""Tables with gaps, under the default policy and under the two kinds of deletion."""

import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reading_cases import (
    LEARNERS,
    READINGS,
    SKELETON,
    WORKFLOWS,
    fit_quietly,
    form_of,
    make_table,
    skeleton,
    some_pvalues,
)
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.exceptions import EfficiencyWarning

from sklearn_rcd import LatentRefiner, OrderRefiner, RSLDiamondFree, _kernels
from sklearn_rcd._statistics import Gaps
from sklearn_rcd._statistics._gaussian import TestwiseRows, _gaps
from sklearn_rcd.ci_tests import AdditiveSplines, AutoTest, FisherZ, queries_of
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.metrics import shd

pytestmark = pytest.mark.filterwarnings("error")
both_refiners = pytest.mark.parametrize("learner", [OrderRefiner, LatentRefiner])


def with_driven_gaps(frame, seed=0):
    """Hide c and d mostly where a + b is high."""
    noise = np.random.default_rng(seed).logistic(size=(2, len(frame)))
    drive = 2 * (frame.a + frame.b) - 1
    return frame.assign(c=frame.c.mask(drive > noise[0]), d=frame.d.mask(drive > noise[1]))


@pytest.mark.parametrize("learner", [*LEARNERS, *WORKFLOWS], ids=lambda e: type(e).__name__)
def test_every_estimator_uses_every_row(learner):
    frame = make_table("as given", 1500, gaps=0.1)
    model = clone(learner).fit(frame)
    assert (skeleton(model), model.n_samples_) == (SKELETON, 1500)
    assert np.isfinite(model.score(frame))


@pytest.mark.parametrize("kind", READINGS)
def test_the_selector_takes_gaps_and_passes_them_on(kind):
    frame, y = (
        make_table(kind, label=True, gaps=0.1).drop(columns="f"),
        make_table(kind, label=True).f,
    )
    selector = MarkovBoundarySelector().set_output(transform="pandas").fit(frame, y)
    assert list(selector.get_feature_names_out()) == ["b"]
    assert selector.transform(frame).b.isna().equals(frame.b.isna())


def test_the_moments_maximise_the_likelihood_of_what_was_observed():
    X = with_driven_gaps(make_table("as given", 1500))[list("abcd")].to_numpy()
    patterns, kinds = np.unique(~np.isnan(X), axis=0, return_inverse=True)
    lower = np.tril_indices(4)

    def unpack(parameters):
        factor = np.zeros((4, 4))
        factor[lower] = parameters[4:]
        return parameters[:4], factor @ factor.T

    def loss(parameters):
        mean, covariance = unpack(parameters)
        return -sum(
            stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
            .logpdf(X[kinds.ravel() == kind][:, seen])
            .sum()
            for kind, seen in enumerate(patterns)
        ) / len(X)

    mean, covariance = unpack(optimize.minimize(loss, [0, 0, 0, 0, *np.eye(4)[lower]]).x)
    found, _, centers = FisherZ(missing="auto").fit(X).get_moments()
    error = len(X) ** -0.5
    assert np.nanmean(X[:, 2]) < mean[2] - 10 * error
    assert centers == pytest.approx(mean, abs=error / 2)
    assert found == pytest.approx(covariance, abs=error / 2)


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize("widths", [[1] * 7, [1, 50, 1, 3, 60, 1], [50, 50]])
def test_the_expectation_step_is_the_conditional_gaussian(widths, is_compiled, monkeypatch):
    if not is_compiled:
        monkeypatch.setattr(_gaps, "load_kernel", lambda name: None)
    rng = np.random.default_rng(0)
    size, shares = sum(widths), rng.dirichlet([1] * 60)
    covariance, rows = np.cov(rng.normal(size=(size, 3 * size))), rng.normal(size=(60, size))
    gaps = (rng.random((60, len(widths))) < np.linspace(0, 1, 60)[:, None]).repeat(widths, axis=1)
    expected, total = rows.copy(), np.zeros((size, size))
    for row, gap, share in zip(expected, gaps, shares, strict=True):
        cross = covariance[np.ix_(~gap, gap)]
        slopes = np.linalg.solve(covariance[np.ix_(~gap, ~gap)], cross)
        row[gap] = row[~gap] @ slopes
        total[np.ix_(gap, gap)] += share * (covariance[np.ix_(gap, gap)] - cross.T @ slopes)
    assert Gaps(gaps).expect(rows, np.linalg.inv(covariance), shares) == pytest.approx(total)
    assert rows == pytest.approx(expected)


@pytest.mark.parametrize("kind", READINGS)
def test_an_install_without_kernels_answers_alike(kind, monkeypatch):
    frame = make_table(kind, label=True, gaps=0.1)
    compiled = OrderRefiner().fit(frame)
    monkeypatch.setattr(_kernels, "_import", lambda name: None)
    monkeypatch.setattr(_kernels, "_unwarned", threading.Lock())
    with pytest.warns(EfficiencyWarning):
        plain = OrderRefiner().fit(frame)
    assert skeleton(plain) == skeleton(compiled)
    assert some_pvalues(plain.ci_test_) == pytest.approx(some_pvalues(compiled.ci_test_), abs=1e-4)


@both_refiners
def test_gaps_that_depend_on_observed_values_make_no_edge(learner):
    frame = with_driven_gaps(make_table("as given", 6000))
    assert skeleton(learner().fit(frame)) == SKELETON
    assert FisherZ(missing="listwise").fit(frame.dropna()).pvalue("a", "b") < 1e-6


@pytest.mark.parametrize("missing", ["auto", "testwise"])
@pytest.mark.parametrize("kind", READINGS)
def test_a_seldom_measured_column_gets_no_edge_by_chance(kind, missing):
    frame, other = make_table(kind, 2000), make_table(kind, 2000, seed=1, gaps=0.96)
    learner = OrderRefiner(ci_test=AutoTest(missing=missing))
    model = fit_quietly(learner, frame.assign(lab=other.a, scan=other.b))
    assert skeleton(model) == SKELETON


def test_a_seldom_measured_column_takes_no_evidence_from_the_rest():
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 2000))
    frame = pd.DataFrame({"a": a, "b": (b := b + 0.14 * a), "c": b + c, "d": b + c + d})
    frame.loc[200:, "d"] = np.nan
    assert skeleton(OrderRefiner().fit(frame)) == set(map(frozenset, ["ab", "bc", "cd"]))


@both_refiners
@pytest.mark.parametrize("kind", READINGS)
def test_columns_that_share_no_row_get_no_edge_and_one_warning(kind, learner):
    frame = make_table(kind, 2000)
    frame.loc[:999, "d"] = frame.loc[1000:, "e"] = np.nan
    with pytest.warns(DataWarning, match=r"'d'.*'e'") as caught:
        model = learner().fit(frame)
    assert len(caught) == 1
    assert frozenset("de") not in skeleton(model)


@both_refiners
def test_a_column_seen_only_where_a_flag_is_set(learner):
    frame, rng = make_table("as given", 3000), np.random.default_rng(1)
    before = skeleton(learner().fit(frame))
    frame["smokes"] = rng.random(3000) < 0.3
    frame["cigarettes"] = np.where(frame.smokes, rng.normal(frame.e), np.nan)
    assert skeleton(learner().fit(frame)) == before | {frozenset(("e", "cigarettes"))}


@both_refiners
def test_a_total_with_gaps_is_set_aside(learner):
    frame = make_table("as given", 1500).assign(total=lambda f: f.a + f.e + f.f)
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.1)
    with pytest.warns(DataWarning, match="total"):
        assert skeleton(learner().fit(frame)) == SKELETON


@pytest.mark.parametrize("kind", READINGS)
def test_a_label_with_gaps_and_a_rare_level(kind):
    frame = make_table(kind, label=True, gaps=0.1)
    frame.loc[[3, 500], "site"] = "ely", "wells"
    model = OrderRefiner().fit(frame)
    assert form_of(model) == READINGS[kind]
    assert skeleton(model) == SKELETON | {frozenset(("site", "a"))}


def test_a_table_with_more_columns_than_rows():
    sem = make_sem(80, 100, mean_degree=1.5, random_state=0)
    X = np.where(np.random.default_rng(0).random(sem.data.shape) < 0.1, np.nan, sem.data)
    model = OrderRefiner(n_restarts=0).fit(X)
    assert shd(sem.graph, model.graph_) < sem.dag.number_of_edges()


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: pl.DataFrame(frame.astype(object).where(frame.notna(), None).to_dict("list")),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(dict.fromkeys("abcdef", np.float32)),
    ],
    ids=["polars", "nullable", "float32"],
)
@pytest.mark.parametrize("kind", ["as given", "latents"])
def test_gaps_may_come_in_any_kind_of_frame(kind, convert):
    frame = make_table(kind, label=True, gaps=0.1)
    before, model, other = (
        frame.copy(),
        OrderRefiner().fit(frame),
        OrderRefiner().fit(convert(frame)),
    )
    assert other.graph_ == model.graph_
    assert some_pvalues(other.ci_test_) == pytest.approx(some_pvalues(model.ci_test_), abs=1e-3)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("n", [5, 12, 30])
@pytest.mark.parametrize("kind", ["as given", "latents", "categories"])
def test_tiny_tables_invent_little(kind, n):
    frame = make_table(kind, n, label=True, gaps=0.2)
    frame = frame.apply(
        lambda column: column.sample(frac=1, random_state=ord(column.name[0])).values
    )
    for learner in OrderRefiner, LatentRefiner:
        model = fit_quietly(learner(), frame)
        assert len(skeleton(model)) <= 3
        assert np.isfinite(model.score(frame))


@both_refiners
@pytest.mark.parametrize("kind", READINGS)
def test_under_testwise_deletion_a_refiner_fits_what_its_start_can(kind, learner):
    frame, test = make_table(kind, 2000, label=True, gaps=0.02), AutoTest(missing="testwise")
    frame.loc[:699, "a"] = frame.loc[700:1399, "e"] = frame.loc[1400:, "f"] = np.nan
    assert frame.dropna().empty
    model = learner(ci_test=test).fit(frame)
    assert model.n_samples_ == 2000
    assert len(skeleton(model) ^ SKELETON ^ {frozenset(("site", "a"))}) <= 1


def test_listwise_deletion_names_its_loss_and_its_remedies_work():
    frame = make_table("as given", 1000)
    frame.loc[950:, "a"] = np.nan
    learner = RSLDiamondFree(ci_test=AutoTest(missing="listwise"))
    assert learner.fit(frame).n_samples_ == 950
    frame.loc[300:, "e"] = np.nan
    with pytest.warns(
        DataWarning, match=r"300 of 1,000 rows.*'e', 'a'.*'auto'.*'testwise'"
    ) as caught:
        assert learner.fit(frame).n_samples_ == 300
    assert len(caught) == 1
    assert learner.fit(frame.drop(columns="e")).n_samples_ == 950
    for missing in "auto", "testwise":
        assert learner.set_params(ci_test__missing=missing).fit(frame).n_samples_ == 1000


def test_a_blank_column_is_named_and_a_blank_row_is_not_counted():
    frame = make_table("as given", 300)
    with pytest.raises(ValueError, match=r"'notes'.*Drop"):
        OrderRefiner().fit(frame.assign(notes=np.nan))
    assert OrderRefiner().fit(frame.reindex(range(400))).n_samples_ == 300


def test_the_remedy_of_a_test_that_refuses_gaps_works():
    frame = make_table("as given", gaps=0.1)
    with pytest.raises(ValueError, match="missing='auto'"):
        OrderRefiner(ci_test=FisherZ()).fit(frame)
    assert skeleton(OrderRefiner(ci_test=FisherZ(missing="auto")).fit(frame)) == SKELETON


@both_refiners
@pytest.mark.parametrize("kind", [kind for kind in READINGS if kind != "categories"])
def test_an_unrelated_label_changes_nothing(kind, learner):
    frame = make_table(kind, gaps=0.05)
    label = np.random.default_rng(5).choice(list("xyz"), len(frame))
    model, labelled = learner().fit(frame), learner().fit(frame.assign(region=label))
    assert (form_of(labelled), labelled.graph_.edges) == (form_of(model), model.graph_.edges)


@pytest.mark.parametrize("kind", READINGS)
def test_a_true_null_stays_true_beside_many_gaps(kind):
    """f and c have the common cause b, whose gaps must not leave them linked."""
    test = AutoTest().fit(make_table(kind, gaps=0.3)).test_
    tables = (make_table(kind, seed=seed, gaps=0.3) for seed in range(1, 21))
    assert sum(test.fit(frame).pvalue("c", "f", ["b"]) < 0.05 for frame in tables) <= 4


@both_refiners
def test_min_strength_drops_what_errors_of_measurement_leave(learner):
    frame = make_table("as given", 50_000)
    frame["d"] += np.random.default_rng(1).normal(0, 0.25, len(frame))
    assert skeleton(learner().fit(frame)) > SKELETON
    assert skeleton(learner(min_strength=0.15).fit(frame)) == SKELETON


@pytest.mark.parametrize("seed", range(3))
def test_many_gaps_in_a_row_are_not_fitted_down_to_their_chance(seed, monkeypatch):
    """Further steps would take most of the time, and lead away from the table without gaps."""
    X = make_sem(500, 200, random_state=seed).data
    holed = np.where(np.random.default_rng(seed).random(X.shape) < 0.15, np.nan, X)
    steps, expect = [], Gaps.expect
    monkeypatch.setattr(Gaps, "expect", lambda *args: steps.append(1) or expect(*args))
    covariance = FisherZ(missing="auto").fit(holed).get_moments()[0]
    assert len(steps) <= 8
    scales = np.outer(X.std(axis=0), X.std(axis=0))
    found, pairwise = (
        np.linalg.norm((np.asarray(each) - np.cov(X.T)) / scales)
        for each in (covariance, pd.DataFrame(holed).cov())
    )
    assert found < pairwise


@pytest.mark.parametrize("n_given", [0, 2])
def test_the_strongest_addition_among_curves_is_that_of_a_full_scan(n_given):
    rng = np.random.default_rng(0)
    X = make_sem(400, 12, mean_degree=4, random_state=0).data
    X[rng.random(X.shape) < 0.15] = np.nan
    queries, allowed = queries_of(AdditiveSplines(missing="auto").fit(X)), np.arange(12) != 3
    rows = np.array([rng.permutation(12)[: 1 + n_given] for _ in range(40)])
    for row, *found in zip(rows, *queries.strongest_additions(rows, allowed), strict=True):
        candidates = np.setdiff1d(np.flatnonzero(allowed), row)
        scanned = queries.scan(row[0], row[1:], candidates)
        assert found == pytest.approx([candidates[scanned.argmin()], scanned.min(), len(scanned)])


def test_tests_that_share_their_rows_answer_as_they_do_alone():
    rng = np.random.default_rng(0)
    X = make_sem(5000, 8, mean_degree=4, random_state=0).data
    X[rng.random(X.shape) < 0.1] = np.nan
    test = AdditiveSplines(missing="auto").fit(X)
    rows = np.array([rng.permutation(8)[:5] for _ in range(10)])
    for (x, *others), found in zip(rows.tolist(), queries_of(test).drop_each(rows), strict=True):
        alone = [test.pvalue(x, y, [z for z in others if z != y]) for y in others]
        assert np.exp(found) == pytest.approx(alone, abs=1e-9)


def test_only_the_default_start_of_a_refiner_spares_curves_the_deletion(monkeypatch):
    frame, passes, covariances = make_table("curves", gaps=0.1), [], TestwiseRows.covariances
    monkeypatch.setattr(
        TestwiseRows, "covariances", lambda *args: passes.append(1) or covariances(*args)
    )
    default = OrderRefiner().fit(frame)
    assert not passes
    given, alone = OrderRefiner(RSLDiamondFree()).fit(frame), RSLDiamondFree().fit(frame)
    assert passes
    assert given.estimator_.graph_ == alone.graph_
    assert given.graph_ == default.graph_
