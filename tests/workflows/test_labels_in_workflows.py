"""Workflows hand a frame's labels on, to scorers, oracles and users' callables."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_rcd import Marvel, OrderRefiner
from sklearn_rcd.ci_tests import DSeparationOracle
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.metrics import make_graph_scorer, shd
from sklearn_rcd.model_selection import SyntheticGridSearch

# networkx lists these nodes as a, c, b, d, which is not the order of the columns.
DAG = nx.DiGraph(["ac", "bc", "cd"])
FRAME = make_sem(2000, graph=DAG, as_frame=True, random_state=0).data[list("abcd")]


def test_scorer_matches_by_name_after_a_step_that_returns_an_array():
    pipeline = make_pipeline(StandardScaler(), Marvel())
    scorer = make_graph_scorer(DAG, "shd")
    search = GridSearchCV(pipeline, {"marvel__alpha": [0.01]}, scoring=scorer, cv=2).fit(FRAME)
    assert search.best_score_ == scorer(search) == 0


@pytest.mark.parametrize("step", [StandardScaler(), FunctionTransformer(np.asarray), "passthrough"])
def test_scorer_matches_a_matrix_by_position_in_any_pipeline(step):
    truth = nx.to_numpy_array(DAG, nodelist=list(FRAME))
    assert make_graph_scorer(truth, "shd")(make_pipeline(step, Marvel()).fit(FRAME)) == 0


def test_a_scorer_is_refused_where_a_metric_is_needed():
    search = SyntheticGridSearch(Marvel(), {"alpha": [0.01]}, scoring=make_graph_scorer(DAG))
    with pytest.raises(ValueError, match="a metric is needed"):
        search.fit(FRAME)


@pytest.mark.parametrize("labels", [list("abcd"), [3, 2, 1, 0]])
def test_selector_shows_an_oracle_the_name_of_the_target(labels):
    frame = FRAME.set_axis(labels, axis=1)
    oracle = DSeparationOracle(nx.relabel_nodes(DAG, dict(zip("abcd", labels, strict=True))))
    selector = MarkovBoundarySelector(ci_test=oracle).fit(frame[labels[1:]], frame[labels[0]])
    assert selector.get_support().tolist() == [True, True, False]


def test_selector_takes_a_target_named_like_a_feature():
    y = (FRAME["d"] + np.random.default_rng(0).normal(size=len(FRAME))).rename("a")
    for target in (y, y.to_frame("name")):
        assert MarkovBoundarySelector().fit(FRAME, target).get_feature_names_out().tolist() == ["d"]


def test_selector_names_a_remedy_that_works_for_many_classes():
    y = pd.qcut(FRAME["d"], 25, labels=False).astype(str)
    features = FRAME[list("abc")]
    with pytest.raises(ValueError, match="target_type='categorical'"):
        MarkovBoundarySelector().fit(features, y)
    assert MarkovBoundarySelector(target_type="categorical").fit(features, y).support_[2]


@pytest.mark.parametrize("frame", [FRAME, pl.DataFrame(FRAME.to_dict("list"))])
@pytest.mark.parametrize("wrap", [lambda learner: learner, OrderRefiner])
def test_bootstrap_gives_a_boundary_callable_the_frame(frame, wrap):
    seen = []

    def boundary(X):
        seen.append((type(X), list(X.columns), len(X)))
        return ~np.eye(4, dtype=bool)

    learner = wrap(Marvel(boundary=boundary))
    bootstrap = BootstrapDiscovery(learner, n_resamples=2, sample_fraction=0.5).fit(frame)
    assert seen == [(type(frame), list("abcd"), n_rows) for n_rows in (2000, 1000, 1000)]
    assert shd(DAG, bootstrap.graph_) == 0


def test_bootstrap_says_when_only_a_resample_is_too_small():
    X = np.random.default_rng(0).normal(size=(20, 14))
    with pytest.raises(ValueError, match=r"all 20 rows, but not a resample of 13.*sample_fraction"):
        BootstrapDiscovery(Marvel(boundary="total_conditioning")).fit(X)
