"""Edges under survey weights that follow a column, as with all cases and a few controls."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from sklearn_rcd import LatentRefiner, OrderRefiner
from sklearn_rcd.ci_tests import CanonicalCorrelation, ChiSquared, GSquared


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cases_and_controls(rng, slope, n=100_000):
    age, gene = rng.normal(size=(2, n))
    exposed = 1 * (rng.random(n) < expit(age))
    ill = rng.random(n) < expit(slope * exposed + 0.7 * age + 0.8 * gene - 5)
    X = pd.DataFrame({"age": age, "gene": gene, "exposed": exposed, "ill": 1 * ill})
    return X.assign(weight=np.where(ill, 1, 30))[ill | (rng.random(n) < 1 / 30)]


@pytest.mark.parametrize("ci_test", ["auto", "fisher_z", "canonical_correlation"])
@pytest.mark.parametrize("slope", [0, 1])
def test_weighted_controls_keep_a_clear_edge_and_invent_none(rng, ci_test, slope):
    X = cases_and_controls(rng, slope)
    adjacency = OrderRefiner(ci_test=ci_test).fit(X, survey_weight="weight").adjacency_
    assert bool(adjacency[2, 3] or adjacency[3, 2]) == bool(slope)


def test_the_general_test_has_the_power_that_oversampled_cases_give(rng):
    test = CanonicalCorrelation().fit(cases_and_controls(rng, 1), survey_weight="weight")
    assert test.pvalue("exposed", "ill", ["age", "gene"]) < 1e-9


@pytest.mark.parametrize("slope", [0, 1])
def test_a_well_known_column_makes_no_hidden_cause_cheap(rng, slope):
    X = cases_and_controls(rng, slope)
    adjacency = LatentRefiner().fit(X, survey_weight="weight").adjacency_
    pairs = {tuple(sorted(pair)) for pair in np.argwhere(adjacency).tolist()}
    assert pairs == {(0, 2), (0, 3), (1, 3), *[(2, 3)] * slope}


@pytest.mark.parametrize("test", [GSquared, ChiSquared])
@pytest.mark.parametrize("weight", [0.05, 8])
def test_tests_of_counts_keep_their_level_where_one_level_is_weighted(rng, test, weight):
    def pvalue():
        X = pd.DataFrame({"a": rng.choice(2, 600, p=[0.8, 0.2]), "b": rng.choice(3, 600)})
        return test().fit(X, survey_weight=np.where(X.a, weight, 1)).pvalue("a", "b")

    assert stats.kstest([pvalue() for _ in range(100)], "uniform").pvalue > 1e-3


def test_a_test_of_counts_has_the_power_that_oversampled_cases_give(rng):
    X = cases_and_controls(rng, 1)[["exposed", "ill", "weight"]]
    assert GSquared().fit(X, survey_weight="weight").pvalue("exposed", "ill") < 1e-30
