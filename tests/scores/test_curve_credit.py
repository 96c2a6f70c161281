"""What the score of curves and labels adds to BIC, each on a table that needs it."""

import numpy as np
import pandas as pd
import pytest

from benchmarks._tables import curved
from sklearn_rcd import OrderRefiner
from sklearn_rcd._features import CURVES
from sklearn_rcd._scores import gaussian_scores
from sklearn_rcd._statistics import Sample
from sklearn_rcd._table import read_table
from sklearn_rcd.metrics import shd


def fit(X):
    return OrderRefiner(ci_test="additive_splines").fit(X).graph_


def credit(target, *parents):
    """Return the deviance that the residual saves, per row."""
    sample = Sample(read_table(np.column_stack([target, *parents])))
    scores = gaussian_scores(sample.gaussian(CURVES, in_blocks=True))
    return scores.credit(0, range(1, 1 + len(parents))) / len(target)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(("n", "most"), [(1000, 0), (70, 5)])
def test_skewed_noise_turns_few_arrows_round(n, most):
    tables = (curved("exponential noise", seed, 8, n) for seed in range(4))
    assert np.mean([shd(table.graph, fit(table.data)) for table in tables]) <= most


def test_causes_that_interact_keep_their_arrows():
    table = curved("network", 3, 8)
    assert shd(table.graph, fit(table.data)) <= 2


def test_additive_causes_and_gaussian_noise_earn_nothing():
    tables = (normal(3, 500, seed=seed) for seed in range(9))
    assert np.median([credit(a + b + noise, a, b) for a, b, noise in tables]) == 0


def test_rounding_earns_nothing():
    assert credit(np.round(2 * normal(3000)), normal(3000, seed=1)) < 0.01


def test_clipped_columns_keep_their_arrows():
    table = curved("smooth", 3, 8)
    assert shd(table.graph, fit(table.data.clip(0))) <= 2


def test_many_rows_do_not_turn_the_misfit_of_a_spline_into_edges():
    cause, first, second = normal(3, 50_000)
    signal = np.tanh(8 * cause)
    X = np.column_stack([cause, signal + 0.8 * first, signal + 0.8 * second])
    assert fit(X).n_edges == 2


def test_a_label_with_many_levels_keeps_a_modest_effect():
    rng = np.random.default_rng(0)
    ward, (first, second, luck) = rng.integers(12, size=500), rng.normal(size=(3, 500))
    stay = np.linspace(-0.5, 0.5, 12)[ward] + first
    columns = {"ward": pd.Categorical(ward), "stay": stay, "cost": stay + second, "luck": luck}
    edges = OrderRefiner().fit(pd.DataFrame(columns)).graph_.edges
    assert {" ".join(sorted(edge[:2])) for edge in edges} == {"stay ward", "cost stay"}


def test_an_interaction_earns_the_deviance_that_it_explains_only_once():
    a, b, noise = normal(3, 3000)
    explained = np.log(1 + np.var(a * b) / 0.25)
    assert explained - 0.1 < credit(3 * (a + b) + a * b + noise / 2, a, b) < explained


def test_ties_at_a_floor_earn_a_bounded_credit():
    assert credit(normal(3000).clip(-0.8)) < 2
