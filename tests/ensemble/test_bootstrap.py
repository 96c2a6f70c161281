import numpy as np
import pytest
from graph_checks import assert_valid_graph, collider_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import Knowledge, LMarvel, Marvel, OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.plotting import GraphDisplay


@parametrize_with_checks(
    [BootstrapDiscovery(Marvel(), n_resamples=2), BootstrapDiscovery(n_resamples=2)]
)
@pytest.mark.filterwarnings("ignore:Redundant columns")
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("learner", "symbol"), [(Marvel, "-->"), (LMarvel, "o->")])
def test_a_strong_collider_is_in_every_resample(learner, symbol):
    bootstrap = BootstrapDiscovery(learner(alpha=1e-4), n_resamples=10).fit(collider_data())
    assert_array_equal(bootstrap.edge_frequency_, [[0, 0, 1], [0, 0, 1], [1, 1, 0]])
    assert_array_equal(bootstrap.edge_type_frequency_[symbol], [[0, 0, 1], [0, 0, 1], [0, 0, 0]])
    assert bootstrap.graph_ == bootstrap.estimator_.graph_
    assert bootstrap.edge_table()["frequency"].tolist() == [1, 1]
    assert bootstrap.score(collider_data()) == bootstrap.estimator_.score(collider_data())
    assert GraphDisplay.from_estimator(bootstrap).edge_frequency is not None


@pytest.mark.parametrize("learner", [Marvel, LMarvel, OrderRefiner])
@pytest.mark.parametrize("threshold", [0.1, 0.5, 1])
def test_the_consensus_of_noisy_graphs_is_valid(learner, threshold):
    X = make_sem(80, 15, mean_degree=4, random_state=0).data
    bootstrap = BootstrapDiscovery(learner(), n_resamples=10, threshold=threshold).fit(X)
    assert_valid_graph(bootstrap.graph_)
    assert_array_equal(bootstrap.graph_.to_marks() > 0, bootstrap.edge_frequency_ >= threshold)
    by_type = bootstrap.edge_type_frequency_.items()
    total = sum(m if symbol in ("---", "<->", "o-o") else m + m.T for symbol, m in by_type)
    assert_allclose(total, bootstrap.edge_frequency_)


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("dtype", [float, bool])
@pytest.mark.filterwarnings("error")
def test_columns_that_turn_redundant_in_a_resample(replace, dtype):
    frame = make_sem(100, 3, as_frame=True, random_state=0).data
    frame["rare"] = (frame.index == 0).astype(dtype)
    frame["twin"] = frame.x0 + (frame.index == 1)
    learner = OrderRefiner(Marvel(on_collinear="raise"))
    bootstrap = BootstrapDiscovery(learner, n_resamples=20, replace=replace).fit(frame)
    assert 0.2 < bootstrap.edge_frequency_[0, 4] < 0.95


def test_a_flaw_of_the_table_is_reported_once():
    X = np.column_stack([collider_data(), np.ones(500)])
    with pytest.warns(DataWarning) as caught:
        BootstrapDiscovery(Marvel(), n_resamples=3).fit(X)
    assert len(caught) == 1


def test_knowledge_holds_in_the_consensus():
    learner = OrderRefiner(Marvel(knowledge=Knowledge(required=[(1, 0)])))
    graph = BootstrapDiscovery(learner, n_resamples=3).fit(collider_data()).graph_
    assert (1, 0, "-->") in graph.edges


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("estimator", Ridge()),
        ("n_resamples", 0),
        ("sample_fraction", 1),
        ("sample_fraction", 50),
        ("replace", "no"),
        ("threshold", 0),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        BootstrapDiscovery(**{name: value}).fit(collider_data())
