"""Counts and survey weights, in every fit and score."""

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
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from sklearn_rcd import LatentRefiner, OrderRefiner, RSLDiamondFree
from sklearn_rcd.ci_tests import AutoTest, FisherZ
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection import MarkovBoundarySelector

pytestmark = pytest.mark.filterwarnings("error")
every_estimator = pytest.mark.parametrize(
    "learner", [*LEARNERS, *WORKFLOWS], ids=lambda e: type(e).__name__
)
both_kinds = pytest.mark.parametrize("parameter", ["sample_weight", "survey_weight"])
COUNTS = np.random.default_rng(0).integers(4, size=800)


def repeated(frame):
    return frame.loc[frame.index.repeat(COUNTS)]


def uneven_sample(kind="as given", n=12_000):
    """Keep rows in which a and b are both high or both low five times as often."""
    frame, rng = make_table(kind, n), np.random.default_rng(1)
    a, b = (frame[name].rank(pct=True) > 0.5 for name in "ab")
    chances = np.where(a == b, 0.5, 0.1)
    is_kept = rng.random(n) < chances
    return frame[is_kept], 1 / chances[is_kept]


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("label", [False, True])
@pytest.mark.parametrize("kind", READINGS)
def test_counts_equal_repeated_rows_under_every_reading(kind, label, gaps):
    frame = make_table(kind, 800, label=label, gaps=gaps)
    model = OrderRefiner().fit(frame, sample_weight=COUNTS)
    plain = fit_quietly(OrderRefiner(), repeated(frame))
    assert (form_of(model), model.graph_) == (form_of(plain), plain.graph_)
    assert some_pvalues(model.ci_test_) == pytest.approx(
        some_pvalues(plain.ci_test_), rel=1e-4, abs=0
    )
    assert model.score(frame, sample_weight=COUNTS) == pytest.approx(plain.score(repeated(frame)))
    assert model.edge_table().strength.tolist() == pytest.approx(
        plain.edge_table().strength.tolist()
    )


@every_estimator
def test_counts_equal_repeated_rows_for_every_estimator(learner):
    frame = make_table("normal scores", 800)
    model = clone(learner).fit(frame.assign(n=COUNTS), sample_weight="n")
    plain = fit_quietly(clone(learner), repeated(frame))
    assert model.graph_ == plain.graph_
    assert list(model.feature_names_in_) == list(frame)
    assert model.score(frame.assign(n=COUNTS), sample_weight="n") == pytest.approx(
        plain.score(repeated(frame))
    )


@every_estimator
def test_survey_weights_undo_an_uneven_sample(learner):
    frame, weights = uneven_sample()
    assert FisherZ().fit(frame).pvalue("a", "b") < 1e-20
    model = clone(learner).fit(frame, survey_weight=weights)
    assert (skeleton(model), model.n_samples_) == (SKELETON, len(frame))


@pytest.mark.parametrize("kind", READINGS)
def test_survey_weights_work_under_every_reading_and_on_any_scale(kind):
    frame, weights = uneven_sample(kind)
    small, large = (OrderRefiner().fit(frame, survey_weight=weights * k) for k in (1e-9, 1e9))
    assert skeleton(small) == skeleton(large) == SKELETON
    assert some_pvalues(small.ci_test_) == pytest.approx(some_pvalues(large.ci_test_), abs=1e-6)


@pytest.mark.parametrize("kind", READINGS)
def test_equal_survey_weights_are_none_and_unequal_ones_lower_the_evidence(kind):
    frame = make_table(kind, 800, gaps=0.05)
    plain, equal = (AutoTest().fit(frame, survey_weight=w) for w in (None, np.full(800, 250)))
    assert some_pvalues(equal) == pytest.approx(some_pvalues(plain), rel=1e-6, abs=0)
    unequal = AutoTest().fit(frame, survey_weight=1 + COUNTS**3)
    assert unequal.pvalue("a", "c") > plain.pvalue("a", "c")


def test_the_selector_takes_both_kinds():
    frame, weights = uneven_sample()
    X = frame[["b", "f"]].assign(w=weights)
    assert MarkovBoundarySelector().fit(X[["b", "f"]], frame.a).get_support().any()
    assert not MarkovBoundarySelector().fit(X, frame.a, survey_weight="w").get_support().any()
    frame = make_table("as given", 800).assign(n=COUNTS)
    X = frame.drop(columns="d")
    selector = MarkovBoundarySelector().fit(X, frame.d, sample_weight="n")
    assert list(selector.get_feature_names_out()) == ["c", "e"]
    for rows in X, X.drop(columns="n"):
        assert (selector.transform(rows) == X[["c", "e"]].to_numpy()).all()


@both_kinds
@pytest.mark.parametrize("wrap", [pd.DataFrame, lambda frame: pl.DataFrame(frame.to_dict("list"))])
def test_a_column_of_weights_is_no_node_and_new_rows_may_have_it(parameter, wrap):
    frame = make_table("as given", 800, label=True)
    with_weights = wrap(pd.concat([pd.Series(COUNTS, name="w"), frame], axis=1))
    by_name = OrderRefiner().fit(with_weights, **{parameter: "w"})
    by_array = OrderRefiner().fit(frame, **{parameter: COUNTS.tolist()})
    assert by_name.graph_ == by_array.graph_
    assert "w" in with_weights.columns
    for rows in with_weights, wrap(frame):
        assert (by_name.predict(rows) == by_array.predict(frame)).all()
        assert (by_name.predict_column(rows, "c") == by_array.predict_column(frame, "c")).all()
        assert by_name.predict_column_proba(rows, "site").shape == (800, 3)
        assert by_name.score(rows) == by_array.score(frame)
    expected = pytest.approx(by_array.score(repeated(frame)))
    assert by_name.score(with_weights, **{parameter: "w"}) == expected


@both_kinds
def test_rows_of_weight_zero_have_no_say(parameter):
    frame = make_table("as given", 800, label=True)
    spoiled, weights = frame.copy(), (COUNTS > 0).astype(int)
    spoiled.loc[COUNTS == 0, ["a", "b", "site"]] = 1e9, np.nan, "nowhere"
    model, plain = (
        OrderRefiner().fit(spoiled, **{parameter: weights}),
        OrderRefiner().fit(frame[COUNTS > 0]),
    )
    assert (model.graph_, model.n_samples_) == (plain.graph_, weights.sum())
    found = model.score(spoiled.assign(site=frame.site), **{parameter: weights})
    assert found == pytest.approx(plain.score(frame[COUNTS > 0]))


@both_kinds
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1] * 99 + [-1], "negative in 1 row.*position 99"),
        ([1] * 99 + [np.nan], "missing"),
        ([1] * 99 + [None], "missing"),
        ([1] * 99 + [np.inf], "inf"),
        ([0] * 100, "zero"),
        ([1] * 99, "each of the 100 rows"),
        (np.ones((100, 2)), "each of the 100 rows"),
        (2.0, "each of the 100 rows"),
        (["heavy", "light"] * 50, "must hold numbers"),
        ("weight", "names no column"),
    ],
)
def test_bad_weights_are_refused_by_name(parameter, weights, message):
    frame = make_table("as given", 100)
    for method in RSLDiamondFree().fit, RSLDiamondFree().fit(frame).score, FisherZ().fit:
        with pytest.raises(ValueError, match=message) as error:
            method(frame, **{parameter: weights})
        assert parameter in str(error.value)


def test_both_kinds_at_once_are_refused():
    with pytest.raises(ValueError, match="not both"):
        OrderRefiner().fit(make_table("as given", 800), sample_weight=COUNTS, survey_weight=COUNTS)


@pytest.mark.parametrize("learner", [OrderRefiner(), *WORKFLOWS], ids=lambda e: type(e).__name__)
@pytest.mark.parametrize(
    "weights", [0.55 + COUNTS / 3, 12 + 3 * COUNTS], ids=["fractions", "large"]
)
def test_a_survey_given_as_counts_gets_one_warning_whose_remedy_works(learner, weights):
    frame = make_table("as given", 800)
    with pytest.warns(DataWarning, match="survey_weight") as caught:
        clone(learner).fit(frame, sample_weight=weights)
    assert len(caught) == 1
    assert skeleton(clone(learner).fit(frame, survey_weight=weights)) == SKELETON


def test_shares_given_as_counts_are_refused():
    with pytest.raises(ValueError, match=r"add up to only 1 rows.*survey_weight"):
        OrderRefiner().fit(make_table("as given", 800), sample_weight=COUNTS / COUNTS.sum())


@pytest.mark.parametrize("learner", [OrderRefiner, LatentRefiner])
@pytest.mark.parametrize("total", [1e4, 1e8, 1e11])
def test_a_table_of_frequencies_may_have_vast_counts(learner, total):
    cells = np.indices((3, 3, 3)).reshape(3, -1)
    step = np.array([[6, 3, 1], [2, 2, 6], [1, 8, 1]]) / 10
    shares = np.take([0.2, 0.3, 0.5], cells[0]) * step[*cells[:2]] * step[*cells[1:]]
    frame = pd.DataFrame(np.take(list("xyz"), cells.T), columns=list("abc"))
    model = learner().fit(frame, sample_weight=np.rint(total * shares))
    assert skeleton(model) == {frozenset("ab"), frozenset("bc")}


def test_vast_counts_of_measurements_are_never_spelled_out():
    frame = make_table("as given", 800)
    model = fit_quietly(RSLDiamondFree(), frame, sample_weight=COUNTS * 10**9)
    assert skeleton(model) >= SKELETON


@pytest.mark.parametrize("learner", [OrderRefiner, LatentRefiner])
@pytest.mark.parametrize("dominant", [100, 1e6])
@pytest.mark.parametrize("kind", ["as given", "latents", "categories"])
def test_one_dominant_survey_weight_invents_no_edge(kind, dominant, learner):
    weights = np.append(dominant, np.ones(799))
    model = fit_quietly(learner(), make_table(kind, 800), survey_weight=weights)
    assert len(skeleton(model) - SKELETON) <= 1


def test_a_users_own_test_sees_counts_as_rows_and_a_survey_without_repeats():
    seen = []

    def partial_correlation(x, y, given, data):
        seen.append(data := np.asarray(data))
        precision = np.linalg.inv(np.corrcoef(data[:, [x, y, *given]].T))
        r = precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
        return 2 * stats.norm.sf(abs(np.arctanh(r)) * np.sqrt(len(data) - len(given) - 3))

    learner = RSLDiamondFree(ci_test=partial_correlation)
    learner.fit(make_table("as given", 800), sample_weight=COUNTS)
    assert len(seen[-1]) == COUNTS.sum()
    frame, weights = uneven_sample()
    assert skeleton(learner.fit(frame, survey_weight=weights)) == SKELETON
    assert len(np.unique(seen[-1], axis=0)) == len(seen[-1])


@both_kinds
@pytest.mark.parametrize("learner", [OrderRefiner(), *WORKFLOWS], ids=lambda e: type(e).__name__)
def test_cross_validation_routes_weights_to_fit_and_score(learner, parameter):
    frame, request = make_table("as given", 800), {parameter: True}
    train, test = next(KFold(2).split(frame))
    with config_context(enable_metadata_routing=True):
        routed = clone(learner).set_fit_request(**request).set_score_request(**request)
        found = cross_validate(routed, frame, cv=[(train, test)], params={parameter: COUNTS})
    model = clone(learner).fit(frame.iloc[train], **{parameter: COUNTS[train]})
    expected = model.score(frame.iloc[test], **{parameter: COUNTS[test]})
    assert found["test_score"] == pytest.approx([expected])


def test_a_pipeline_and_a_grid_search_route_weights():
    frame, weights = uneven_sample()
    with config_context(enable_metadata_routing=True):
        selector = MarkovBoundarySelector().set_fit_request(survey_weight="w")
        pipeline = make_pipeline(selector, LinearRegression().set_fit_request(sample_weight="w"))
        pipeline.fit(
            frame[["b", "f"]].assign(near=frame.a + np.sin(np.arange(len(frame)))),
            frame.a,
            w=weights,
        )
        learner = RSLDiamondFree().set_fit_request(survey_weight=True)
        search = GridSearchCV(
            learner.set_score_request(survey_weight=True), {"alpha": [1e-3]}, cv=2
        )
        search.fit(frame, survey_weight=weights)
    assert list(pipeline[0].get_feature_names_out()) == ["near"]
    assert skeleton(search.best_estimator_) == SKELETON


@pytest.mark.parametrize("argument", ["survey_weight", "groups"])
def test_positions_that_a_named_column_would_move_are_refused(argument):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"w": rng.integers(1, 4, 200), "g": rng.integers(0, 3, 200)})
    X["x"] = rng.normal(size=200)
    with pytest.raises(ValueError, match="Give categorical the names"):
        OrderRefiner(ci_test=AutoTest(categorical=[1])).fit(X, **{argument: "w"})
    model = OrderRefiner(ci_test=AutoTest(categorical=["g"])).fit(X, **{argument: "w"})
    assert model.graph_.nodes == ("g", "x")
