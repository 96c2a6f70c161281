"""What must not matter, under every reading: order, units, cloning and earlier fits."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from reading_cases import (
    READINGS,
    SKELETON,
    form_of,
    make_table,
    marks,
    skeleton,
    some_pvalues,
)
from sklearn.base import clone

from sklearn_rcd import LatentRefiner, OrderRefiner
from sklearn_rcd.ci_tests import AutoTest, FisherZ
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection import MarkovBoundarySelector

VARIANTS = {
    "plain": {},
    "label": {"label": True},
    "gaps": {"gaps": 0.1},
    "label and gaps": {"label": True, "gaps": 0.1},
    "tall": {"n": 6000},
}
every_table = pytest.mark.parametrize(
    ("kind", "variant"), [(kind, variant) for kind in READINGS for variant in VARIANTS]
)


@cache
def fitted(kind, variant):
    frame = make_table(kind, **VARIANTS[variant])
    return frame, OrderRefiner().fit(frame)


def assert_alike(model, other, columns, tolerance=1e-5):
    assert form_of(other) == form_of(model)
    assert marks(other, columns) == marks(model, columns)
    expected = pytest.approx(some_pvalues(model.ci_test_), rel=tolerance, abs=0)
    assert some_pvalues(other.ci_test_) == expected


@every_table
def test_each_table_gets_its_reading_and_its_skeleton(kind, variant):
    frame, model = fitted(kind, variant)
    assert form_of(model) == READINGS[kind]
    expected = SKELETON | ({frozenset(("site", "a"))} if "site" in frame else set())
    assert expected <= skeleton(model)
    assert len(skeleton(model) - expected) <= ("gaps" in variant)


@every_table
def test_the_order_of_the_rows_does_not_matter(kind, variant):
    frame, model = fitted(kind, variant)
    assert_alike(model, OrderRefiner().fit(frame.sort_values(["d", "a"])), frame)


@every_table
def test_the_order_of_the_columns_does_not_matter(kind, variant):
    frame, model = fitted(kind, variant)
    assert_alike(model, OrderRefiner().fit(frame.sample(frac=1, axis=1, random_state=1)), frame)


@every_table
def test_units_and_the_names_of_levels_do_not_matter(kind, variant):
    frame, model = fitted(kind, variant)
    other = frame.replace({"york": "avon", "low": "under"})
    units = (1e-6, 0), (-1, 3), (1.8, 32), (1000, 0), (1e5, -1e7), (0.5, 0)
    for name, (factor, origin) in zip(frame.select_dtypes("number"), units, strict=False):
        other[name] = factor * frame[name] + origin
    # A reversed scale may move a knot by a row, and where an iteration over gaps stops.
    assert_alike(model, OrderRefiner().fit(other), frame, tolerance=0.02)


@every_table
def test_the_chosen_test_can_be_cloned_pickled_and_passed_back(kind, variant):
    frame, model = fitted(kind, variant)
    test = model.ci_test_
    for twin in clone(test).fit(frame), pickle.loads(pickle.dumps(test)):
        assert some_pvalues(twin) == pytest.approx(some_pvalues(test), rel=1e-9, abs=0)
    assert_alike(model, OrderRefiner(ci_test=test).fit(frame), frame)


@pytest.mark.parametrize("kind", READINGS)
def test_the_latent_refiner_ignores_order_too(kind):
    frame = make_table(kind, label=True, gaps=0.05)
    shuffled = frame.sample(frac=1, random_state=0).iloc[:, ::-1]
    assert_alike(LatentRefiner().fit(frame), LatentRefiner().fit(shuffled), frame)


@pytest.mark.parametrize("kind", READINGS)
def test_a_second_fit_forgets_the_first(kind):
    first = make_table(kind, 400, seed=1, label=True, gaps=0.1)
    second, fresh = fitted("as given", "plain")
    model = OrderRefiner().fit(first, survey_weight=1 + np.arange(400) % 3).fit(second)
    assert_alike(fresh, model, second)
    assert (model.n_samples_, model.score(second)) == (len(second), fresh.score(second))
    assert str(model.summary()).count("site") == 0


@pytest.mark.parametrize("kind", READINGS)
def test_a_chosen_test_forgets_its_first_table(kind):
    chosen = AutoTest().fit(make_table(kind, 600)).test_
    other = make_table(kind, 300, seed=1).assign(g=lambda frame: frame.a.to_numpy()[::-1])
    expected = some_pvalues(clone(chosen).fit(other))
    assert some_pvalues(chosen.fit(other)) == expected
    assert (chosen.n_samples_, chosen.n_features_in_) == (300, 7)
    if kind != "categories":
        assert chosen.get_moments()[0] == pytest.approx(np.cov(other.T, ddof=0))


@pytest.mark.parametrize("kind", [kind for kind in READINGS if kind != "categories"])
def test_partial_fit_changes_no_class(kind):
    frame = make_table(kind)
    test = AutoTest().fit(frame[:900]).test_
    before = type(test)
    assert type(test.partial_fit(frame[900:])) is before
    assert some_pvalues(test) == pytest.approx(some_pvalues(FisherZ().fit(frame)))
    assert some_pvalues(test.fit(frame)) == some_pvalues(clone(test).fit(frame))


@pytest.mark.parametrize("period", [2, 4, 7])
def test_rows_that_repeat_a_cycle_hide_no_curve(period):
    rng, n = np.random.default_rng(period), 5000 * period
    step = np.arange(n) % (7 * period)
    wave = 2 * np.cos(2 * np.pi * step / (7 * period))
    frame = pd.DataFrame({"step": step, "x": rng.normal(wave), "y": rng.normal(wave)})
    assert skeleton(OrderRefiner().fit(frame)) == {frozenset(("step", name)) for name in "xy"}


@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
@pytest.mark.parametrize("kind", ["as given", "normal scores", "latents", "curves"])
def test_one_hot_columns_leave_the_rest_alone(kind):
    frame = make_table(kind, label=True)
    frame["shift"] = np.random.default_rng(0).choice(list("wxyz"), len(frame))
    frame = pd.get_dummies(frame)
    assert {
        pair for pair in skeleton(OrderRefiner().fit(frame)) if pair < set("abcdef")
    } == SKELETON
    selector = MarkovBoundarySelector().fit(frame.drop(columns="f"), frame.f)
    assert "b" in selector.get_feature_names_out()


def test_more_rows_do_not_turn_rounding_into_edges():
    frame = make_table("as given", 150_000).mul(1.5).round()
    assert skeleton(OrderRefiner().fit(frame)) == SKELETON


@pytest.mark.parametrize("seed", range(4))
def test_flags_that_cut_gaussians_are_read_as_such_on_every_table(seed):
    frame = make_table("as given", 6000, seed) > np.linspace(-0.7, 0.7, 6)
    model = OrderRefiner().fit(frame.astype(int))
    assert (form_of(model), skeleton(model)) == (READINGS["latents"], SKELETON)


def test_a_product_is_named_and_makes_no_false_edge():
    frame = make_table("normal scores").assign(product=lambda f: f.a * f.e)
    with pytest.warns(DataWarning, match="'product'"):
        assert skeleton(OrderRefiner().fit(frame)) == SKELETON
