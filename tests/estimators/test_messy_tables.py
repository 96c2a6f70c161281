"""Tables that break other libraries, through the estimators. The base case is a -> c <- b."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from graph_checks import LEARNERS, REFINERS, assert_consistent, collider_data
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_rcd import LMarvel, Marvel, OrderRefiner, RSLDiamondFree
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.metrics import skeleton_f1

BASE = pd.DataFrame(collider_data(), columns=list("abc"))
COLLIDER = [[0, 0, 1], [0, 0, 1], [0, 0, 0]]
GROUP = np.random.default_rng(1).integers(3, size=len(BASE))
ONE_HOT = {name: level == GROUP for level, name in enumerate("ijk")}
N_ROWS = 60


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ({"k": 0.1}, "k"),
        ({"k": "same"}, "k"),
        ({"k": BASE.c}, "ck"),
        ({"k": 2 * BASE.c + 1}, "ck"),
        ({"k": BASE.a + BASE.b}, "abk"),
        (ONE_HOT, "ijk"),
        ({name: values * 1.0 for name, values in ONE_HOT.items()}, "ijk"),
    ],
)
def test_a_redundant_column_is_named_and_isolated(learner, extra, named):
    frame = BASE.assign(**extra)
    with pytest.warns(DataWarning) as caught:
        model = learner().fit(frame)
    assert len(caught) == 1
    assert "".join(name for name in frame if repr(name) in str(caught[0].message)) == named
    assert model.graph_.edges == learner().fit(frame.drop(columns="k")).graph_.edges
    assert_consistent(model)
    assert model.sepsets_[0, frame.shape[1] - 1] == frozenset()
    assert np.isfinite(model.score(frame))
    assert model.predict(frame).shape == frame.shape
    parameter = "estimator__on_collinear" if learner in REFINERS else "on_collinear"
    with pytest.raises(ValueError, match="'k'"):
        learner().set_params(**{parameter: "raise"}).fit(frame)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize("learner", [Marvel, OrderRefiner])
@pytest.mark.parametrize(
    "table",
    [
        BASE.astype("Float64"),
        BASE.astype("float64[pyarrow]"),
        BASE.astype("float32"),
        BASE.set_axis(["température", "压力", "c"], axis=1),
        BASE.set_axis([2, 0, 10], axis=1),
        pl.from_pandas(BASE),
        BASE.to_numpy().tolist(),
        read_only(BASE.to_numpy()),
        np.asfortranarray(BASE),
        BASE + 1e9,
        BASE * [1e-150, 1, 1e150],
        BASE.assign(a=np.where(BASE.a > 0, "yes", "no")),
        BASE.assign(a=pd.Categorical(BASE.a > 0, [True, False, "unused"])),
        BASE > 0,
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_form_of_a_table_does_not_matter(learner, table):
    before = np.array(table, dtype=object)
    model = learner().fit(table)
    assert_array_equal(model.adjacency_, COLLIDER)
    assert list(model.graph_.nodes) == list(getattr(table, "columns", range(3)))
    assert_array_equal(np.array(table, dtype=object), before)


@pytest.mark.parametrize(
    "column",
    [
        BASE.a.astype(str),
        BASE.a.astype(str).str.replace(".", ","),
        BASE.a.astype(object).where(GROUP > 0, "n/a"),
        [f"customer {i}" for i in range(len(BASE))],
        pd.date_range("2020", periods=len(BASE)),
        BASE.a.where(GROUP > 0, np.inf),
        np.full(len(BASE), np.nan),
    ],
)
def test_a_column_that_cannot_be_used_is_named(column):
    with pytest.raises(ValueError, match="'culprit'"):
        OrderRefiner().fit(BASE.assign(culprit=column))


def test_more_columns_than_rows():
    sem = make_sem(44, 2000, mean_degree=1, weight_range=(1, 2), random_state=0)
    assert skeleton_f1(sem.graph, RSLDiamondFree().fit(sem.data).graph_) > 0.6
    with pytest.raises(ValueError, match="more samples than columns"):
        RSLDiamondFree(boundary="total_conditioning").fit(sem.data)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.filterwarnings("ignore:Redundant columns")
def test_tables_too_small_to_show_anything(learner):
    for table in (BASE[:2], BASE[:3], BASE[["a"]], BASE * 0):
        assert learner().fit(table).graph_.n_edges == 0
    with pytest.raises(ValueError, match="0 sample"):
        learner().fit(BASE[:0])


def test_untestable_queries_are_counted_and_decide_nothing():
    model = Marvel(boundary=np.ones((3, 3), bool)).fit(collider_data(3))
    assert model.n_untestable_ == model.ci_test_count_ > 0
    assert model.graph_.n_edges == 3


def test_a_triple_that_cannot_be_tested_given_its_middle_is_no_collider():
    rng = np.random.default_rng(0)
    middle = rng.integers(12, size=300)
    x, y = (np.where(rng.random(300) < 0.6, middle % 4, rng.integers(4, size=300)) for _ in "xy")
    links = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], dtype=bool)
    model = Marvel(ci_test="g_squared", boundary=links).fit(np.column_stack([x, middle, y]))
    assert model.n_untestable_ > 0
    assert_array_equal(model.adjacency_, links)


COLUMN_KINDS = {
    "noise": lambda rng, last: rng.normal(size=N_ROWS),
    "effect": lambda rng, last: last + rng.normal(size=N_ROWS) / 2,
    "copy": lambda rng, last: 3 * last - 1,
    "near copy": lambda rng, last: last + 1e-7 * rng.normal(size=N_ROWS),
    "constant": lambda rng, last: np.full(N_ROWS, 0.3),
    "huge": lambda rng, last: last * 1e150,
    "counts": lambda rng, last: rng.poisson(np.exp(np.tanh(last))),
    "flag": lambda rng, last: last > 0,
    "rare flag": lambda rng, last: np.arange(N_ROWS) == 5,
    "words": lambda rng, last: np.array(["low", "Low ", "high"])[(last > 0) + (last > 1) * 1],
    "category": lambda rng, last: pd.Categorical(rng.integers(4, size=N_ROWS), range(6)),
    "gaps": lambda rng, last: np.where(rng.random(N_ROWS) < 0.3, np.nan, last),
    "words with gaps": lambda rng, last: rng.choice(np.array(["x", "y", None]), N_ROWS),
    "empty": lambda rng, last: np.full(N_ROWS, np.nan),
    "text numbers": lambda rng, last: last.astype(str),
    "dates": lambda rng, last: pd.date_range("2020", periods=N_ROWS),
}


@settings(max_examples=300)
@given(
    kinds=st.lists(st.sampled_from(list(COLUMN_KINDS)), min_size=1, max_size=6),
    n_rows=st.sampled_from([N_ROWS, N_ROWS, 12, 5, 2]),
    missing=st.sampled_from(["testwise", "listwise", "raise"]),
    learner=st.sampled_from([Marvel, LMarvel, OrderRefiner]),
    seed=st.integers(0, 99),
)
def test_any_frame_gives_a_valid_graph_or_names_a_column(kinds, n_rows, missing, learner, seed):
    rng = np.random.default_rng(seed)
    columns, last = {}, rng.normal(size=N_ROWS)
    for position, kind in enumerate(kinds):
        columns[f"column{position}"] = values = COLUMN_KINDS[kind](rng, last)
        last = values if kind in ("noise", "effect") else last
    frame = pd.DataFrame(columns)[:n_rows]
    prefix = "estimator__" if learner is OrderRefiner else ""
    model = learner().set_params(**{f"{prefix}ci_test__missing": missing})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        try:
            model.fit(frame)
        except ValueError as error:
            assert "'column" in str(error)
        else:
            assert_consistent(model)
            assert not np.isnan(model.score(frame))
            assert model.predict(frame).shape == frame.shape
