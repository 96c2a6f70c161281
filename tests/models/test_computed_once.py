"""Models are fitted once, from moments where those suffice, and pickles hold no caches."""

import copy
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from reading_cases import READINGS, WORKFLOWS, fit_quietly, make_table, some_pvalues
from scipy.special import softmax
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from sklearn_rcd import Knowledge, Marvel, OrderRefiner
from sklearn_rcd._models import _moments, _prediction, _rows
from sklearn_rcd._models._softmax import fit_softmax
from sklearn_rcd._statistics import ConditionalTable
from sklearn_rcd.ci_tests import (
    AdditiveSplines,
    MixedLikelihoodRatio,
    RandomFourier,
    models_of,
    queries_of,
    scores_of,
)
from sklearn_rcd.estimators._shared import _notebook
from sklearn_rcd.plotting import GraphDisplay
from sklearn_rcd.time_series import LaggedDiscovery

pytestmark = pytest.mark.filterwarnings("error")

TALL = 4000


@pytest.fixture
def work(monkeypatch):
    """Count the calls of all that fits, measures or draws."""
    counts = Counter()

    def watch(owner, name):
        function = getattr(owner, name)

        def counted(*args, **kwargs):
            counts[name] += 1
            return function(*args, **kwargs)

        counted.__name__ = name
        monkeypatch.setattr(owner, name, counted)

    for owner, name in [
        (_rows.RowModels, "_take"),
        (_moments, "covariance_of"),
        (_prediction, "cholesky"),
        (_prediction, "Sample"),
        (_notebook, "write_svg"),
    ]:
        watch(owner, name)
    return counts


def again(model):
    return pickle.loads(pickle.dumps(model))


def answers(model, X):
    gaps = X[:5].assign(c=np.nan)
    return [
        model._repr_html_().partition("<svg")[2],
        model.edge_table().to_csv(),
        model.column_table().to_csv(),
        model.summary(),
        model.explain("b", "f"),
        model.explain("a", "e"),
        model.predict(X[:5]).tolist(),
        model.predict_column(gaps, "d").tolist(),
        model.score(X[:50]),
    ]


@pytest.mark.parametrize("n", [600, TALL])
@pytest.mark.parametrize(("label", "gaps"), [(False, 0), (True, 0), (True, 0.03)])
@pytest.mark.parametrize("kind", READINGS)
def test_nothing_is_computed_twice_and_a_pickle_answers_alike(kind, label, gaps, n, work):
    X = make_table(kind, n, label=label, gaps=gaps)
    model = fit_quietly(OrderRefiner(), X)
    size, first = len(pickle.dumps(model)), answers(model, X)
    assert work
    work.clear()
    assert answers(model, X) == first
    assert not work
    assert len(pickle.dumps(model)) < 1.01 * size + 2000
    stored = again(again(model))
    assert answers(stored, X) == first
    assert some_pvalues(stored.ci_test_) == pytest.approx(some_pvalues(model.ci_test_))


@pytest.mark.parametrize(
    "learner", [*WORKFLOWS, Marvel(ci_test=RandomFourier())], ids=lambda e: type(e).__name__
)
def test_other_estimators_compute_nothing_twice(learner, work):
    X = make_table("curves", 600, label=True)
    model = clone(learner).fit(X)
    asks = model._repr_html_, model.edge_table, lambda: model.predict(X[:5])
    for is_first in True, False:
        work.clear()
        for ask in asks:
            ask()
        assert bool(work) == is_first


def test_a_forecast_fits_each_series_once(work):
    X = make_table("curves", 600, label=True)
    model = fit_quietly(LaggedDiscovery(max_lag=1), X)
    model.forecast(X, 1)
    work.clear()
    model.forecast(X, 10)
    assert not work


@pytest.mark.parametrize("kind", ["curves", "skewed curves"])
@pytest.mark.parametrize("given", [None, "groups", "sample_weight"])
def test_a_tall_table_of_curves_is_asked_and_sent_to_workers_without_its_rows(kind, given, work):
    X = make_table(kind, 30_000)
    model = OrderRefiner().fit(X, **{given: 1 + np.arange(len(X)) % 3} if given else {})
    first, stored = answers(model, X), again(model)
    assert not work["_take"]
    assert answers(stored, X) == first
    credits = [scores_of(one.ci_test_).credit(5, []) for one in (model, stored)]
    assert credits[0] == credits[1]
    if kind == "curves":
        assert credits[0] > 0
        assert len(pickle.dumps(queries_of(model.ci_test_))) < 0.3 * X.to_numpy().nbytes


def test_a_test_of_curves_hands_out_its_rows_after_a_pickle():
    X = make_table("curves", TALL)
    chosen, named = (OrderRefiner(ci_test=test).fit(X) for test in ("auto", "additive_splines"))
    for model in chosen, copy.deepcopy(chosen), again(chosen), again(named):
        assert_array_equal(model.ci_test_.get_samples(), X)


@pytest.mark.parametrize("gaps", [0, 0.03])
def test_a_category_is_stored_in_a_byte(gaps):
    X = make_table("categories", 10_000, gaps=gaps)
    model = OrderRefiner().fit(X)
    assert len(pickle.dumps(model)) < (2.5 if gaps else 1.5) * X.size
    assert_array_equal(*(one.ci_test_.get_samples() for one in (model, again(model))))


def test_a_new_fit_forgets_the_models_and_the_picture():
    X, other = (make_table("curves", 600, seed=seed, label=True) for seed in (0, 1))
    model = OrderRefiner().fit(X)
    before = answers(model, X)
    assert answers(model.fit(other), X) == answers(OrderRefiner().fit(other), X) != before
    test, link = AdditiveSplines(), [(1, 5, [])]
    strengths = [models_of(test.fit(rows)).strengths(link) for rows in (X, other)]
    assert strengths[0] != strengths[1] == models_of(clone(test).fit(other)).strengths(link)


def test_editing_an_answer_changes_no_later_one():
    X = make_table("categories", 600)
    model = OrderRefiner().fit(X)
    for ask in model.edge_table, lambda: model.predict_column_proba(X, "a"):
        first = ask()
        expected = first.copy()
        first.loc[:, first.dtypes == "float64"] = -1.0
        pd.testing.assert_frame_equal(ask(), expected)


def test_moments_give_least_squares_and_its_partial_correlation(work):
    X = make_table("as given", TALL, label=True).assign(b=lambda t: t.b > 0)
    test = MixedLikelihoodRatio().fit(X)
    fit, models = smf.ols("c ~ a + b + site", X).fit(), models_of(test)
    parents, table = [None, None, [0, 1, 6], *[None] * 4], test._read_like(X)
    assert models.log_likelihoods(table, parents).sum() == pytest.approx(fit.llf)
    t = fit.tvalues["a"]
    assert models.strengths([(0, 2, [1, 6])]) == [
        (pytest.approx(t / np.sqrt(t**2 + fit.df_resid)), 1)
    ]
    assert not work["_take"]


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_moments_give_a_curve_its_true_strength_and_its_sign(gaps):
    rng, n = np.random.default_rng(0), 10_000
    dose, heat = rng.exponential(size=n) ** 3, rng.normal(size=n)
    signals = {"relief": -4 * dose / (dose + 0.05), "bill": heat**2}
    X = pd.DataFrame(
        {"dose": dose, "heat": heat} | {k: v + rng.normal(size=n) for k, v in signals.items()}
    )
    X = X.mask(rng.random(X.shape) < gaps)
    model = OrderRefiner(
        ci_test=AdditiveSplines(missing="auto"), knowledge=Knowledge(roots=["dose", "heat"])
    )
    edges = model.fit(X).edge_table().set_index(["source", "target"])
    for cause, effect, sign in ("dose", "relief", -1), ("heat", "bill", 0):
        truth = np.sqrt(1 - 1 / (1 + signals[effect].var()))
        assert edges.strength[cause, effect] == pytest.approx(truth, abs=0.02)
        assert edges.sign[cause, effect] == sign


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("steepness", [1, 30])
def test_the_tall_logistic_fit_is_that_of_scikit_learn(n_classes, steepness):
    rng, n = np.random.default_rng(0), 12_000
    X = np.column_stack([rng.standard_t(3, (n, 3)), np.arange(n) % 3000 == 1])
    logits = steepness * X @ rng.normal(size=(4, n_classes)) - 2 * np.arange(n_classes)
    classes, weights = (
        (logits + rng.gumbel(size=logits.shape)).argmax(axis=1),
        rng.uniform(0.5, 2, n),
    )
    features = np.vstack([np.ones(n), X.T])
    found = softmax(fit_softmax(features, classes, n_classes, weights) @ features, axis=0).T
    exact = LogisticRegression(solver="newton-cg", tol=1e-9, max_iter=1000).fit(X, classes, weights)
    errors = np.abs(found - exact.predict_proba(X))
    assert errors.mean() < 1e-4
    assert errors.max() < 0.02


def test_a_conditional_table_shrinks_each_stratum_toward_the_one_before():
    rng = np.random.default_rng(0)
    old, new = rng.integers(3, size=(5, 60)), rng.integers(4, size=(5, 200))
    old, new = (np.where(codes == 2, np.nan, codes) for codes in (old, new))
    classes, weights = rng.integers(3, size=60), rng.uniform(0.5, 2, 60)
    table = ConditionalTable(classes, 3, old, weights)
    for row, found in zip(new.T, table.probabilities(new), strict=True):
        shares, alike = (np.bincount(classes, weights) + 1) / (weights.sum() + 3), weights > 0
        for slot, *_ in table._splits:
            previous, alike = alike, alike & np.isclose(old[slot], row[slot], equal_nan=True)
            if alike.sum() < previous.sum():
                counts = np.bincount(classes, weights * alike)
                shares = (counts + 3 * shares) / (counts.sum() + 3)
        assert_allclose(found, shares)


def test_a_total_beside_curves_is_predicted_from_moments_to_the_digit():
    X = make_table("curves", TALL).assign(total=lambda t: t.a + t.b, constant=2.0)
    model = again(fit_quietly(OrderRefiner(), X))
    for column in "total", "constant":
        assert_allclose(model.predict_column(X, column), X[column], atol=1e-6)
    assert np.isfinite(model.score(X))


@pytest.mark.parametrize("shares", [(0.05, 0.35, 0.6), (0.34, 0.33, 0.33)])
@pytest.mark.parametrize("slope", [1, -1])
def test_moments_give_an_ordered_category_the_sign_of_its_trend(shares, slope):
    rng = np.random.default_rng(0)
    codes = rng.choice(3, TALL, p=shares)
    dose = pd.Categorical.from_codes(codes, ["low", "mid", "high"], ordered=True)
    X = pd.DataFrame({"dose": dose, "relief": slope * codes + rng.normal(size=TALL)})
    assert OrderRefiner(ci_test=MixedLikelihoodRatio()).fit(X).edge_table().sign.tolist() == [slope]


def test_a_figure_is_stored_without_the_rows():
    X = make_table("as given", 30_000, label=True)
    model = OrderRefiner().fit(X)
    display = GraphDisplay.from_estimator(model, highlight=("c", "e"))
    assert len(pickle.dumps(display)) < len(pickle.dumps(model)) / 4
    assert again(display).to_svg() == display.to_svg()
