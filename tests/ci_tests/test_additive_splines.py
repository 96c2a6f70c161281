"""Curves against least squares on the rows, and the test's level against simulation."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import (
    LMarvel,
    Marvel,
    OrderRefiner,
    ROLHillClimb,
    RSLBoundedClique,
    RSLDiamondFree,
)
from sklearn_rcd.ci_tests import AdditiveSplines, AutoTest, queries_of
from sklearn_rcd.feature_selection import MarkovBoundarySelector

BENDS = (np.square, lambda v: np.sin(2 * v), lambda v: np.tanh(2 * v))


def clinic(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    (dose, first, second, luck), site = rng.normal(size=(4, n)), rng.choice(list("abc"), n)
    level = dose**2 + 2 * (site == "b") + first
    columns = {"dose": dose, "site": site, "level": level, "pain": 2 * np.sin(level) + second}
    return pd.DataFrame(columns | {"luck": luck})


@parametrize_with_checks([AdditiveSplines(), AdditiveSplines(missing="testwise")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_given", range(4))
def test_level(n_given):
    rng, pvalues = np.random.default_rng(n_given), []
    for _ in range(60):
        z = rng.normal(size=(1000, n_given))
        shared = sum((bend(cause) for bend, cause in zip(BENDS, z.T, strict=False)), np.zeros(1000))
        test = AdditiveSplines().fit(np.hstack([shared[:, None] + rng.normal(size=(1000, 24)), z]))
        pvalues += list(test.pvalues((i, i + 12, range(24, 24 + n_given)) for i in range(12)))
    assert 0.03 <= np.mean(np.less(pvalues, 0.05)) <= 0.08


def test_bulk_answers_are_those_of_single_queries():
    X = clinic().assign(few=lambda f: f["level"].round().clip(0, 3), flag=lambda f: f["pain"] > 0)
    queries, row = queries_of(AdditiveSplines().fit(X)), list(range(7))

    def single(x, y, given):
        return queries.log_pvalues(np.array([[x, y, *given]]))[0]

    pairs = queries.pairs_given_rest(np.array([row]))[0]
    for x, y in zip(*np.triu_indices(7, 1), strict=True):
        assert pairs[x, y] == pytest.approx(single(x, y, set(row) - {x, y}), rel=1e-5, abs=1e-6)
    scanned = queries.scan(3, np.array([0]), np.array([1, 2, 4, 5, 6]))
    assert scanned == pytest.approx([single(3, y, [0]) for y in (1, 2, 4, 5, 6)], rel=1e-6)


@pytest.mark.parametrize(
    "learner", [Marvel, LMarvel, RSLDiamondFree, RSLBoundedClique, ROLHillClimb, OrderRefiner]
)
def test_every_learner_finds_the_skeleton(learner):
    edges = learner(ci_test="additive_splines").fit(clinic()).graph_.edges
    expected = [{"dose", "level"}, {"site", "level"}, {"level", "pain"}]
    assert sorted(map(sorted, (edge[:2] for edge in edges))) == sorted(map(sorted, expected))


def test_the_selector_sees_a_u_shape():
    X = clinic()
    selector = MarkovBoundarySelector(ci_test="additive_splines").fit(
        X[["dose", "luck"]], X["level"]
    )
    assert selector.get_support().tolist() == [True, False]


def test_predictions_follow_the_curve_and_extrapolate_tamely():
    model = OrderRefiner(ci_test="additive_splines").fit(clinic()[["level", "pain"]])
    levels = np.array([-1, 0, 1, 2, 3, 4, 1e3])
    predicted = model.predict_column(pd.DataFrame({"level": levels}), "pain")
    assert predicted[:-1] == pytest.approx(2 * np.sin(levels[:-1]), abs=0.4)
    assert abs(predicted[-1]) < levels[-1]


def test_a_straight_parent_pays_for_no_curve():
    X = np.random.default_rng(0).normal(size=(1000, 4)).cumsum(axis=1)
    curved, straight = (
        OrderRefiner(ci_test=name).fit(X) for name in ("additive_splines", "fisher_z")
    )
    assert curved.graph_ == straight.graph_
    assert curved.score(X) == pytest.approx(straight.score(X))
    assert not curved.column_table()["note"].str.contains("curved").any()


def test_many_rows_are_discounted_only_where_the_test_was_chosen():
    X = clinic(8000)
    chosen, named = AutoTest().fit(X).test_, AdditiveSplines().fit(X)
    assert type(chosen) is AdditiveSplines
    query = np.array([[0, 2]])
    ratio = queries_of(named).log_pvalues(query) / queries_of(chosen).log_pvalues(query)
    assert ratio == pytest.approx(np.sqrt(8000) / 4 / np.log(8000), rel=0.05)
