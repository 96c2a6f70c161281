import datetime
import pickle
import uuid
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

from sklearn_rcd import Marvel, OrderRefiner
from sklearn_rcd.ci_tests import FisherZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.inspection import check_graph, total_effect
from sklearn_rcd.metrics import make_graph_scorer
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.plotting import SearchDisplay
from sklearn_rcd.time_series import LaggedDiscovery

SEM = make_sem(600, 5, random_state=0)
GROUPED = make_sem(600, 5, n_groups=30, as_frame=True, random_state=0)
DAYS = pd.Timestamp("2020") + pd.to_timedelta(GROUPED.groups, "D")
TARGETS = {k: [f"x{k}"] for k in range(1, 5)}
EXPERIMENTS = make_sem(
    1000, 5, n_groups=5, group_scale=0, interventions=TARGETS, as_frame=True, random_state=0
)


@pytest.mark.parametrize("convert", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_a_sparse_matrix_is_its_dense_self(convert):
    X, matrix, weights = SEM.data, convert(SEM.data), 1 + np.arange(600) % 2
    for model in (
        OrderRefiner(),
        BootstrapDiscovery(n_resamples=2),
        SyntheticGridSearch(Marvel(), {"alpha": [0.01]}, n_simulations=1),
        LaggedDiscovery(max_lag=1),
    ):
        assert model.fit(matrix).graph_ == model.fit(X).graph_
    model = OrderRefiner().fit(matrix, sample_weight=weights)
    assert model.graph_ == OrderRefiner().fit(X, sample_weight=weights).graph_
    model = OrderRefiner().fit(matrix)
    assert model.score(matrix) == pytest.approx(model.score(X))
    assert_allclose(model.predict_column(matrix, 1), model.predict_column(X, 1))
    assert_allclose(FisherZ().partial_fit(matrix).transform(matrix), FisherZ().fit_transform(X))
    with pytest.raises(TypeError, match="toarray"):
        model.predict(matrix)
    cause, effect = next(iter(SEM.dag.edges))
    for ask in (
        lambda rows: check_graph(model, rows),
        lambda rows: total_effect(SEM.dag, rows, cause, effect),
    ):
        pd.testing.assert_frame_equal(ask(matrix), ask(X))


class Annotated:
    """As in AnnData, each row is such a container again."""

    shape = 600, 5

    def __len__(self):
        return 600

    def __getitem__(self, row):
        return [self][row // 600]

    def to_df(self):
        return pd.DataFrame(SEM.data)


@pytest.mark.parametrize("X", [Annotated(), [Annotated(), Annotated()]])
def test_a_container_of_containers_is_refused_by_name(X):
    model = OrderRefiner().fit(Annotated().to_df())
    for call in model.fit, model.predict, LaggedDiscovery().fit, FisherZ().fit:
        with pytest.raises(TypeError, match=r"Annotated .* to_df\(\)"):
            call(X)


def test_a_sequence_of_rows_of_any_class_is_still_read():
    class Rows(Annotated):
        def __getitem__(self, row):
            return list(SEM.data[row])

    assert OrderRefiner().fit(Rows()).graph_ == OrderRefiner().fit(SEM.data).graph_


@pytest.mark.parametrize(
    "groups",
    [
        DAYS,
        DAYS.to_numpy(),
        DAYS.tz_localize("UTC"),
        DAYS.to_period("D"),
        list(DAYS.date),
        pd.Series(DAYS).astype("category"),
        pd.Series(DAYS - DAYS[0]),
        pl.Series(list(DAYS.date)),
        pd.Series([(k // 5, k % 5) for k in GROUPED.groups]),
        [uuid.UUID(int=int(k)) for k in GROUPED.groups],
    ],
)
def test_groups_may_be_any_labels(groups):
    model, plain = (OrderRefiner().fit(GROUPED.data, groups=g) for g in (groups, GROUPED.groups))
    model = pickle.loads(pickle.dumps(model))
    assert model.graph_ == plain.graph_
    pd.testing.assert_frame_equal(
        check_graph(model, GROUPED.data, groups=groups),
        check_graph(plain, GROUPED.data, groups=GROUPED.groups),
    )


def test_dates_name_experiments_and_none_may_be_missing():
    data, start = EXPERIMENTS.data, datetime.datetime(2020, 1, 1)
    days = pd.Series(start + pd.to_timedelta(EXPERIMENTS.groups, "D"))
    declared = {start + datetime.timedelta(k): columns for k, columns in TARGETS.items()}
    plain = OrderRefiner().fit(data, groups=EXPERIMENTS.groups, interventions=TARGETS)
    for X, groups in (data.assign(day=days), "day"), (data, days.to_numpy()):
        assert OrderRefiner().fit(X, groups=groups, interventions=declared).graph_ == plain.graph_
    for groups in days.mask(days.index == 7), days.mask(days.index == 7).to_numpy():
        with pytest.raises(ValueError, match="groups is missing in 1 rows"):
            OrderRefiner().fit(data, groups=groups)


@pytest.mark.filterwarnings("error::sklearn_rcd.exceptions.DataWarning")
@pytest.mark.parametrize("declared", [TARGETS, {1: ["x1"]}])
def test_a_fold_may_lack_a_declared_group(declared):
    with sklearn.config_context(enable_metadata_routing=True):
        learner = OrderRefiner().set_fit_request(groups=True, interventions=True)
        search = GridSearchCV(learner, {"penalty": [2.0]}, cv=GroupKFold(3), error_score="raise")
        search.fit(EXPERIMENTS.data, groups=EXPERIMENTS.groups, interventions=declared)
        assert np.isfinite(search.best_score_)
        with pytest.raises(ValueError, match="the group '1', which no row has"):
            search.fit(EXPERIMENTS.data, groups=EXPERIMENTS.groups, interventions={"1": ["x1"]})


def test_an_absent_group_is_reported_outside_a_fold():
    data, groups = EXPERIMENTS.data, EXPERIMENTS.groups
    with pytest.warns(DataWarning, match="the group 9, which no row has"):
        model = OrderRefiner().fit(data, groups=groups, interventions=TARGETS | {9: ["x0"]})
    assert model.graph_ == OrderRefiner().fit(data, groups=groups, interventions=TARGETS).graph_


@pytest.mark.filterwarnings("error")
def test_several_graph_scorers_beside_sample_weight():
    scoring = {name: make_graph_scorer(SEM.graph, name) for name in ("shd", "skeleton_f1")}
    search = GridSearchCV(OrderRefiner(), {"penalty": [2.0]}, cv=2, scoring=scoring, refit="shd")
    search.fit(SEM.data, sample_weight=1 + np.arange(600) % 2)
    assert search.cv_results_["mean_test_skeleton_f1"][0] > 0.7


def messages_of(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(w.message) for w in caught if w.category is DataWarning]


def test_a_sweep_gives_each_warning_once():
    X = np.column_stack([SEM.data, np.ones(600)])
    X = np.vstack([X, X[::2]])
    search = GridSearchCV(Marvel(), {"alpha": [0.001, 0.01, 0.05]}, cv=4)
    expected = len(messages_of(lambda: Marvel().fit(X)))
    assert expected == 2
    # The second sweep shows that nothing is remembered from the first.
    for _ in range(2):
        assert len(messages_of(lambda: search.fit(X))) == expected
    assert len(search.best_estimator_.summary().split("constant")) > 2


def test_a_hidden_warning_does_not_count_as_given():
    X = np.column_stack([SEM.data, np.ones(600)])

    class Rehearsed(Marvel):
        def fit(self, X, y=None):
            with warnings.catch_warnings(action="ignore"):
                Marvel().fit(X)
            return super().fit(X)

    assert len(messages_of(lambda: cross_val_score(Rehearsed(), X, cv=3))) == 1


@pytest.mark.parametrize(
    ("grid", "scale"),
    [
        ([0.25, 0.5, 1, 2, 4, 8, 16, 32, "auto"], "log"),
        ([*np.geomspace(0.001, 100, 15).tolist(), "auto"], "log"),
        ([0, 0.01, 0.1, 1, 10, 100, "auto"], "linear"),
        ([1, 2, 3, 4, "auto"], "linear"),
    ],
)
def test_the_ticks_of_a_search_do_not_overprint(grid, scale):
    results = {"params": [{"penalty": x} for x in grid], "mean_test_score": np.arange(len(grid))}
    display = SearchDisplay(results).plot()
    display.figure_.canvas.draw()
    labels = display.ax_.get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert (display.ax_.get_xscale(), labels[-1].get_text()) == (scale, "auto")
    assert len(boxes) > 3
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
