"""What matters only when tests err, each with scripted answers in which it decides the outcome."""

import numpy as np
import pytest

from sklearn_rcd import Marvel, OrderRefiner, algorithms
from sklearn_rcd.algorithms._engine import _threads
from sklearn_rcd.ci_tests import CallableTest, GSquared, queries_of, scores_of
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.graphs import ARROW, dag_to_cpdag
from sklearn_rcd.metrics import shd

# Each column is known by its first value.
X = np.vstack([np.arange(6), np.random.default_rng(0).normal(size=(60, 6))])


def scripted(pvalue):
    def test(x, y, z, X):
        return pvalue({int(X[0, x]), int(X[0, y])}, {int(X[0, j]) for j in z})

    return test


def test_a_boundary_is_selected_anew_once_a_member_has_left():
    """The edge 1 - 2 shows only when no leaf is held fixed, and the leaves are removed first."""

    def pvalue(ends, given):
        to_leaf = ends in ({0, 1}, {4, 1}, {2, 3}, {2, 5})
        return 1e-9 if to_leaf or (ends == {1, 2} and not given) else 0.5

    def edges(refresh):
        learner = Marvel(
            ci_test=scripted(pvalue), boundary="grow_shrink", refresh_boundaries=refresh
        )
        return {edge[:2] for edge in learner.fit(X).graph_.edges}

    assert not {(1, 2), (2, 1)} & edges(False)
    assert {(1, 2), (2, 1)} & edges(True)


def test_max_pvalue_is_the_weakest_evidence_seen():
    seen = []

    def pvalue(ends, given):
        answer = 10.0 ** -(9 - len(given))
        seen.extend([answer] * (ends == {0, 1}))
        return answer

    table = Marvel(ci_test=scripted(pvalue)).fit(X).edge_table().set_index(["source", "target"])
    assert min(seen) < max(seen) == pytest.approx(table["max_pvalue"][0, 1])


@pytest.mark.parametrize(("given_both", "is_collider"), [(0.5, False), (1e-9, True)])
def test_a_node_that_a_separator_omits_is_a_collider_only_if_it_rejoins(given_both, is_collider):
    def pvalue(ends, given):
        if ends != {2, 3} or 1 not in given:
            return 1e-9
        return given_both if 0 in given else 0.5

    test, levels = CallableTest(scripted(pvalue)).fit(X), {"alpha": 0.01, "boundary_alpha": 0.01}
    tester = algorithms.Tester(test, np.arange(4), monitor=algorithms.Monitor(), **levels)
    complete = [frozenset(range(node)) for node in range(4)]
    marks = algorithms.prune_and_orient(tester, complete, None).marks
    assert 3 not in marks[2]
    assert (marks[2][0] == marks[3][0] == ARROW) == is_collider


def test_held_out_scores_are_leave_one_out_likelihoods_and_equal_within_a_class():
    codes = np.random.default_rng(0).integers([3, 4], size=(80, 2))
    scores = scores_of(GSquared().fit(codes)).self_charged()

    def table_cost(columns, n_cells):
        rows = codes[:, columns]
        matches = (rows[:, None] == rows).all(axis=2).sum(axis=1) - 1
        return -2 * np.log((matches + 0.07) / (79 + 0.07 * n_cells)).sum()

    (alone, given), (other_alone, other_given) = (
        scores.without_each(j, [1 - j])[0] for j in (0, 1)
    )
    assert given == pytest.approx(table_cost([0, 1], 12) - table_cost([1], 4))
    assert alone + other_given == pytest.approx(other_alone + given)


def test_refinement_helps_where_parents_have_many_levels():
    sems = [make_sem(3000, 12, categorical="all", n_levels=7, random_state=s) for s in range(4)]
    errors = [
        [shd(dag_to_cpdag(sem.dag), fit.graph_) for fit in (model, model.estimator_)]
        for sem in sems
        for model in [OrderRefiner().fit(sem.data)]
    ]
    refined, start = np.sum(errors, axis=0)
    assert refined <= start


@pytest.mark.parametrize("options", [{}, {"categorical": "all"}, {"categorical": [0, 1, 2]}])
def test_threads_change_no_result_and_no_count(options, monkeypatch):
    X = make_sem(2000, 25, mean_degree=3, random_state=0, **options).data
    monkeypatch.setattr(type(queries_of(Marvel().fit(X).ci_test_)), "piece_size", lambda *_: 3)
    monkeypatch.setattr(_threads, "cpu_count", lambda: 2)
    one, two = (OrderRefiner(n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    assert one.edge_table().equals(two.edge_table())
    assert one.ci_test_count_by_stage_ == two.ci_test_count_by_stage_
