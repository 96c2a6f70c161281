import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, validation_curve
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_rcd import Marvel, metrics
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.graphs import CausalGraph
from sklearn_rcd.metrics import make_graph_scorer

# The correlation is 0.71 between a and b, 0.82 between b and c, and 0.58 between a and c.
CHAIN = nx.DiGraph(["ab", "bc"])
X = make_sem(3000, graph=CHAIN, weight_range=(1, 1), random_state=0).data
GRID = {"threshold": [0.1, 0.65, 0.75, 0.95]}


class CorrelationGraph(BaseEstimator):
    def __init__(self, threshold=0.1):
        self.threshold = threshold

    def fit(self, X, y=None):
        strong = np.abs(np.corrcoef(X.T)) - np.eye(X.shape[1]) > self.threshold
        self.graph_ = CausalGraph.from_marks(3 * strong, "cpdag")
        return self


def count_edges(true, estimated):
    return true.n_edges + estimated.n_edges


@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        ("skeleton_f1", 0.8),
        ("skeleton_precision", 2 / 3),
        ("skeleton_recall", 1),
        ("arrowhead_f1", 1),
        ("shd", -1),
        (metrics.shd, -1),
        (count_edges, 5),
    ],
)
def test_scorer_survives_pickling(metric, expected):
    scorer = pickle.loads(pickle.dumps(make_graph_scorer(CHAIN, metric)))
    assert scorer(CorrelationGraph().fit(X), X) == pytest.approx(expected)


def test_own_loss_is_negated():
    scorer = make_graph_scorer(CHAIN, count_edges, greater_is_better=False)
    assert scorer(CorrelationGraph().fit(X)) == -5


def test_later_changes_to_the_truth_do_not_count():
    truth = CHAIN.copy()
    scorer = make_graph_scorer(truth, "shd")
    truth.add_edge("a", "c")
    assert scorer(CorrelationGraph().fit(X)) == -1


@pytest.mark.parametrize(
    "make_search", [GridSearchCV, lambda *args, **kw: RandomizedSearchCV(*args, n_iter=4, **kw)]
)
def test_searches_find_the_best_parameter(make_search):
    scorer = make_graph_scorer(CHAIN)
    search = make_search(CorrelationGraph(), GRID, scoring=scorer, error_score="raise").fit(X)
    assert search.best_params_ == {"threshold": 0.65}
    assert search.best_score_ == search.score(X) == scorer(search) == 1


def test_validation_curve():
    _, scores = validation_curve(
        CorrelationGraph(),
        X,
        None,
        param_name="threshold",
        param_range=GRID["threshold"],
        scoring=make_graph_scorer(CHAIN, "shd"),
    )
    assert scores.mean(axis=1).tolist() == [-1, 0, -1, -2]


def test_several_scorers_on_a_pipeline_fitted_on_all_rows():
    rows = np.arange(len(X))
    search = GridSearchCV(
        make_pipeline(StandardScaler(), CorrelationGraph()),
        {"correlationgraph__threshold": GRID["threshold"]},
        scoring={name: make_graph_scorer(CHAIN, name) for name in ("shd", "skeleton_recall")},
        refit="shd",
        cv=[(rows, rows)],
    ).fit(X)
    assert search.cv_results_["mean_test_skeleton_recall"].tolist() == [1, 1, 0.5, 0]
    assert make_graph_scorer(CHAIN)(search) == 1


def test_errors():
    with pytest.raises(ValueError, match="'skeleton_f1'"):
        make_graph_scorer(CHAIN, "f1")
    with pytest.raises(ValueError, match="true_graph must be"):
        make_graph_scorer(X)
    with pytest.raises(ValueError, match="CorrelationGraph has no graph_"):
        make_graph_scorer(CHAIN)(CorrelationGraph(), X)


FRAME = pd.DataFrame(X, columns=list("abc"))


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("table", [X, FRAME], ids=["array", "frame"])
@pytest.mark.parametrize("truth", [CHAIN, nx.to_numpy_array(CHAIN)], ids=["named", "matrix"])
def test_columns_are_followed_through_a_pipeline_that_reorders_them(truth, table, output):
    reorder = make_column_transformer((StandardScaler(), [1]), remainder="passthrough")
    inner = make_pipeline(FunctionTransformer(np.negative), Marvel())
    pipeline = make_pipeline(reorder.set_output(transform=output), "passthrough", inner)
    assert make_graph_scorer(truth)(pipeline.fit(table)) == 1


def test_names_that_do_not_match_are_refused():
    scorer = make_graph_scorer(CHAIN)

    def reordering(**options):
        negate = FunctionTransformer(np.negative, **options)
        return make_column_transformer((negate, ["b"]), remainder="passthrough")

    for step, table in [
        (PCA(), FRAME),
        (reordering(), FRAME),
        (StandardScaler(), FRAME.add_prefix("_")),
    ]:
        with pytest.raises(ValueError, match=r"names of the columns.*do not match"):
            scorer(make_pipeline(step, Marvel()).fit(table))
    advised = reordering(feature_names_out="one-to-one")
    assert scorer(make_pipeline(advised, Marvel()).fit(FRAME)) == 1
