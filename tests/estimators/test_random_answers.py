"""Whatever the tests answer, every learner gives a valid graph that ignores the column order."""

import random
from functools import partial

import numpy as np
import pytest
from graph_checks import LEARNERS, REFINERS, assert_valid_graph
from numpy.testing import assert_array_equal

from sklearn_rcd import Knowledge, LMarvel, Marvel, OrderRefiner
from sklearn_rcd.ci_tests import CallableTest
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.graphs import dag_to_cpdag, find_separator, mag_to_pag

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.IncompleteSearchWarning")


def random_pvalue(x, y, z, X, share):
    """Toss a coin that knows columns by their first value, and so follows them when they move."""
    coin = random.Random(str((sorted(X[0, [x, y]]), sorted(X[0, z]))))
    return coin.uniform(0.02, 1) if coin.random() < share else coin.uniform(0, 0.01) ** 4


def fit(learner, X, share, **parameters):
    if "random_state" in learner().get_params():
        parameters["random_state"] = 0
    test = CallableTest(partial(random_pvalue, share=share))
    if learner in REFINERS:
        # It needs a test with a score, so the answers reach it as the boundaries it starts from.
        start = Marvel(ci_test=test).fit(X).graph_.to_marks() > 0
        return learner(Marvel(boundary=start), **parameters).fit(X).graph_
    return learner(ci_test=test, **parameters).fit(X).graph_


def assert_is_a_class(graph, has_knowledge=False):
    assert_valid_graph(graph)
    if graph.kind == "pag":
        mag = graph.to_mag()
        apart = np.argwhere(np.triu(mag.to_marks() == 0, 1)).tolist()
        assert all(find_separator(mag, i, j) is not None for i, j in apart)
        assert has_knowledge or mag_to_pag(mag) == graph
    elif not has_knowledge:
        assert dag_to_cpdag(graph.to_dag()) == graph
    else:
        graph.to_dag()  # warns if there is no such DAG


@pytest.mark.filterwarnings("error:No DAG has")
@pytest.mark.parametrize("learner", LEARNERS)
def test_random_answers_give_a_valid_graph_in_any_column_order(learner):
    is_slow = learner.__name__.startswith("ROL")
    for seed in range(3 if is_slow else 20 if learner is LMarvel else 8):
        rng = np.random.default_rng(seed)
        size = 6 if is_slow else 8
        X, share = rng.normal(size=(40, size)), rng.choice([0.03, 0.1, 0.3])
        has_bias = "selection_bias" in learner().get_params()
        parameters = {"selection_bias": bool(seed % 2)} if has_bias else {}
        graph = fit(learner, X, share, **parameters)
        assert_is_a_class(graph)

        order = rng.permutation(size)
        moved = fit(learner, X[:, order], share, **parameters)
        assert_array_equal(moved.to_marks(), graph.to_marks()[np.ix_(order, order)])

        a, b, c, d, root, sink = order[:6].tolist()
        knowledge = Knowledge([[a], [b, c]], [(c, d)], roots=[root], sinks=[sink])
        informed = fit(learner, X, share, knowledge=knowledge, **parameters)
        assert_is_a_class(informed, has_knowledge=True)
        assert d in informed.children(c)
        assert informed.possible_ancestors(root) == []
        assert all(sink not in informed.possible_ancestors(node) for node in informed.nodes)


@pytest.mark.parametrize("learner", [Marvel, LMarvel, OrderRefiner])
def test_rounding_does_not_choose_the_node_to_force_out(learner):
    X = make_sem(2000, 15, mean_degree=4, n_latent=2, random_state=5).data
    marks = learner().fit(X).graph_.to_marks()
    for seed in range(8):
        order = np.random.default_rng(seed).permutation(15)
        moved = learner().fit(X[:, order]).graph_
        assert_array_equal(moved.to_marks(), marks[np.ix_(order, order)])
