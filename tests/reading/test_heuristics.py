"""For each part of the rule that chooses a reading, a table that is misread without it."""

import numpy as np
import pandas as pd
import pytest

from benchmarks._tables import curved, network, rough, survey
from sklearn_rcd import OrderRefiner
from sklearn_rcd._features import (
    AS_GIVEN,
    CATEGORIES,
    CURVES,
    GENERAL,
    LATENT,
    NORMAL_SCORES,
)
from sklearn_rcd.ci_tests import AutoTest, CanonicalCorrelation


def read(X):
    return AutoTest().fit(X).test_.reading


def first_note(*columns):
    return dict(read(np.column_stack(columns)).notes).get(0)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("logistic", AS_GIVEN), ("binary", LATENT), ("likert", LATENT), ("counts", GENERAL)],
)
def test_coarse_columns_are_mostly_read_as_they_were_made(kind, expected):
    forms = [read(rough(kind, seed, 15, 2000).data).form for seed in range(8)]
    assert forms.count(expected) >= 6


def test_latents_need_more_rows_than_columns():
    assert read(rough("likert", 3, 40, 60).data).form != LATENT


def test_a_gaussian_copula_is_seldom_refused():
    forms = [read(rough("skewed", seed, 10, 800).data).form for seed in range(20)]
    assert forms.count(NORMAL_SCORES) >= 19


def test_the_reason_names_the_pair_that_failed():
    x, y, z = normal(3, 2000)
    X = pd.DataFrame({"risk": x, "other": np.exp(z), "loss": np.exp(x / 2) * y})
    model = OrderRefiner().fit(X)
    assert type(model.ci_test_) is CanonicalCorrelation
    said = " ".join(model.summary().split())
    assert "Gaussian copula failed at 'loss', 'risk', and so did the check for additive" in said


@pytest.mark.parametrize("n_others", [1, 25])
def test_a_slope_that_turns_round_is_seen_among_gaussian_columns(n_others):
    dose, noise, sign = normal(3, 3000, seed=1)
    X = pd.DataFrame(normal(3000, n_others).cumsum(axis=1)).add_prefix("x")
    X = X.assign(type=np.where(sign > 0, "a", "b"), dose=dose, y=np.sign(sign) * dose + noise / 2)
    assert "dose" in OrderRefiner().fit(X).graph_.neighbours("y")


def test_the_levels_of_a_label_may_be_spelled_in_any_way():
    for seed in range(15):
        X = survey(seed, 8, 600).data
        labels = X.select_dtypes(exclude="number")
        levels = sorted(set(labels.to_numpy().ravel()))
        spellings = (dict(zip(levels, names, strict=False)) for names in ("abcd", "bdac", "dcba"))
        first, *others = (OrderRefiner().fit(X.replace(names)) for names in spellings)
        assert all(other.graph_ == first.graph_ for other in others)


def test_groups_that_are_each_gaussian_are_read_as_given():
    site = np.arange(1500) % 3
    X = normal(1500, 4).cumsum(axis=1) * (1 + site[:, None]) + 8 * (site[:, None] == 2)
    assert OrderRefiner().fit(X, groups=site).ci_test_.reading.form == AS_GIVEN


def test_smooth_mechanisms_are_read_as_curves_also_when_rounded():
    X = curved("smooth", 3, 6, 2000).data
    assert read(X).form == read(np.round(4 * X)).form == CURVES


@pytest.mark.parametrize(("p", "n"), [(6, 300), (12, 1500), (20, 1000)])
def test_skewed_noise_is_seldom_taken_for_curves(p, n):
    forms = [read(curved("exponential noise", seed, p, n).data).form for seed in range(6)]
    assert forms.count(AS_GIVEN) >= 4


def test_a_u_shape_is_seen_among_skewed_columns():
    X = rough("skewed", 0, 8, 1500).data
    X[8] = np.log(X[0]) ** 2 + normal(1500, seed=1)
    assert read(X).form == GENERAL


def test_two_gross_rows_pass_neither_for_dependence_nor_for_curves():
    X = rough("clean", 0, 8, 1000).data
    X.iloc[:2] = np.random.default_rng(0).uniform(100, 300, (2, 8))
    assert read(X).form == NORMAL_SCORES


def test_many_rows_show_mild_curves():
    X = normal(100_000, 4)
    for j in range(1, 4):
        X[:, j] = 0.6 * (X[:, j] + X[:, j - 1] + 0.35 * np.tanh(3 * X[:, j - 1]))
    assert read(X[:3000]).form == AS_GIVEN
    assert read(X).form == CURVES


def test_a_few_levels_are_not_read_as_curves(reference_data):
    assert read(network("alarm", 4).data.astype(int)).form == CATEGORIES


def test_a_measurement_among_flags_is_not_read_as_categories():
    rng = np.random.default_rng(0)
    first, second = rng.integers(2, size=(2, 2000, 2))
    X = np.column_stack([first, second, (first & second) ^ (rng.random((2000, 2)) < 0.03)])
    assert read(X).form == CATEGORIES
    assert read(np.column_stack([X, normal(2000)])).form != CATEGORIES


def test_flags_are_categories_among_many_labels_only():
    flags = pd.DataFrame(rough("binary", 1, 12, 1500).data)
    labels = pd.DataFrame(np.random.default_rng(0).choice(list("abc"), (1500, 6)))
    X = pd.concat([flags, labels], axis=1, ignore_index=True)
    assert read(X).form == CATEGORIES
    assert read(X.iloc[:, :13]).form == LATENT


def test_a_total_does_not_decide_the_reading():
    X = rough("skewed", 0, 8, 600).data
    X[8] = X[0] + X[1]
    assert read(X).form == NORMAL_SCORES


def test_few_rows_are_read_as_given():
    assert read(rough("clean", 3, 8, 30).data.round()).form == AS_GIVEN


def test_a_code_for_missing_is_found_where_the_screen_sees_nothing():
    X = np.abs(60 + 17 * normal(2000, 3))
    X[:2, 0] = -9
    assert read(X).sentinels == ((0, (-9,)),)


@pytest.mark.parametrize(
    ("record", "note"),
    [
        (np.round, "has many ties"),
        (lambda x: np.exp(x / 2), "is skewed"),
        (lambda x: np.sinh(1.5 * np.append(x[:100], -x[:100])), "has outliers or heavy tails"),
        (lambda x: x.argsort(), "has short tails"),
    ],
)
def test_the_screen_names_the_shape_of_a_column(record, note):
    x, other = normal(2, 200)
    assert first_note(record(x), other) == note


@pytest.mark.parametrize("curve", [np.abs, lambda x: np.sin(2 * x)])
def test_the_screen_sees_even_and_odd_curves(curve):
    x, noise = normal(2, 3000)
    assert first_note(x, 0.6 * curve(x) + noise) == "has a curved relation"


def test_the_screen_sees_a_faint_curve_in_a_tall_table():
    x, noise = normal(2, 200_000)
    assert first_note(x, 0.05 * x**2 + noise) == "has a curved relation"


def test_the_screen_sees_an_outlier_in_a_row_that_it_skips():
    X = normal(20_000, 5)
    X[7, 0] = 100
    assert first_note(X) == "has outliers or heavy tails"


def test_the_screen_passes_few_gaussian_rows():
    assert not any(read(normal(50, 400, seed=seed)).notes for seed in range(3))
    assert not read(normal(60, 20, seed=186)).notes, "A column is skewed by chance."


def test_a_wide_table_is_judged_on_suspects_and_their_companions():
    X = normal(500, 150)
    X[:, :50] = np.exp(X[:, :50] + X[:, 50:100])
    assert read(X).form == NORMAL_SCORES


def test_u_shapes_are_found_among_many_unrelated_skewed_columns():
    X = normal(500, 120, seed=1)
    X[:, 1:6], X[:, 60:] = X[:, 1:6] / 2 + X[:, 6:11] ** 2, np.exp(X[:, 60:])
    assert read(X).form == CURVES


def test_outliers_that_coincide_do_not_pass_for_companions():
    unrelated = np.exp(3 * normal(500, 100, seed=1))
    X = np.column_stack([rough("skewed", 1, 12, 500).data ** 3, unrelated])
    assert read(X).form == NORMAL_SCORES


def test_columns_with_a_handful_of_values_stay_out_of_the_checks():
    seldom = np.full((20_000, 2), np.nan)
    seldom[:4, 0] = seldom[50:54, 1] = [1, 2, 4, 3]
    X = np.column_stack([rough("skewed", 2, 4, 20_000).data, seldom])
    assert read(X).form == NORMAL_SCORES


def test_shrunk_correlations_of_rare_flags_make_no_exact_relations():
    rng = np.random.default_rng(0)
    kind = rng.choice(30, 1500, p=np.append(np.full(29, 0.004), 0.884))
    flags = 1.0 * (kind[:, None] == np.arange(29))
    twins = np.where(rng.random(flags.shape) < 0.002, 1 - flags, flags)
    chain = np.exp(normal(1500, 3).cumsum(axis=1))
    model = OrderRefiner().fit(np.hstack([chain, flags, twins, rng.random((1500, 60)) < 0.003]))
    assert 2 in model.graph_.neighbours(1)
    assert model.graph_.n_edges < 45


def test_the_mixtures_that_labels_make_do_not_fail_the_copula():
    assert sum(read(survey(seed).data).form == LATENT for seed in range(8)) >= 7


@pytest.mark.parametrize("seed", range(3))
def test_one_curve_among_many_columns_fails_it_beside_a_label_too(seed):
    X = pd.DataFrame(normal(2000, 20, seed=seed)).add_prefix("x")
    X["x1"] += np.abs(X["x0"])
    X["label"] = np.array(["a", "b", "c"])[np.arange(2000) % 3]
    assert read(X).form in (CURVES, GENERAL)


def test_a_censoring_flag_rules_out_latents():
    for seed in range(20):
        first, second, noise = normal(3, 1000, seed=seed)
        wait = np.exp(0.6 * first - 0.6 * second + noise)
        X = np.column_stack([first, second, np.ceil(20 * wait).clip(max=25), wait > 1.25])
        assert read(X).form != LATENT
