"""A conflict is reported where the data dispute the knowledge, and seldom elsewhere."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sklearn_rcd import Knowledge, Marvel, OrderRefiner, RSLDiamondFree
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import IncompleteSearchWarning


def simulations():
    for seed in range(12):
        sem = make_sem(1000, 20, mean_degree=3, as_frame=True, random_state=seed)
        order = list(nx.topological_sort(sem.dag))
        yield sem, [order[start : start + 4] for start in range(0, 20, 4)]


def test_true_tiers_are_seldom_disputed():
    n_conflicts = n_edges = 0
    for sem, tiers in simulations():
        model = OrderRefiner(knowledge=Knowledge(tiers)).fit(sem.data)
        n_conflicts += len(model.knowledge_conflicts_)
        n_edges += sem.dag.number_of_edges()
    assert n_conflicts < 0.02 * n_edges


@pytest.mark.parametrize("learner", [OrderRefiner, RSLDiamondFree])
def test_tiers_swapped_across_a_collider_are_disputed_by_the_unaided_graph(learner):
    n_found = 0
    for sem, tiers in simulations():
        tier = {node: k for k, nodes in enumerate(tiers) for node in nodes}
        early, late = next(
            (tier[a], tier[middle])
            for middle in sem.dag
            for a, b in combinations(sem.dag.pred[middle], 2)
            if tier[a] < tier[middle] and b not in nx.all_neighbors(sem.dag, a)
        )
        tiers[early], tiers[late] = tiers[late], tiers[early]
        conflicts = learner(knowledge=Knowledge(tiers)).fit(sem.data).knowledge_conflicts_
        n_found += bool(conflicts)
        unaided = learner().fit(sem.data).graph_.edges
        assert all((a, b, "-->") in unaided for _, a, b in conflicts)
    assert n_found >= 10


def collider(correlation):
    """Return a --> c <-- b and c --> d, with just this sample correlation between a and b."""
    noise = np.random.default_rng(0).normal(size=(1000, 4))
    a, b, c, d = np.linalg.qr(noise - noise.mean(axis=0))[0].T
    b = b + correlation * a
    return pd.DataFrame({"a": a, "b": b, "c": a + b + c, "d": a + b + c + d})


@pytest.mark.parametrize(("correlation", "conflicts"), [(0, [("tiers", "a", "c")]), (0.07, [])])
def test_tests_dispute_knowledge_only_by_a_clear_collider(correlation, conflicts):
    X = collider(correlation)
    assert ("a", "c", "-->") in Marvel().fit(X).graph_.edges
    model = Marvel(knowledge=Knowledge([["c"], ["a"]])).fit(X)
    assert model.knowledge_conflicts_ == conflicts
    assert ("disagree" in model.explain("a", "c")) == bool(conflicts)


def test_what_follows_from_a_rejected_collider_is_no_further_conflict():
    model = Marvel(knowledge=Knowledge([["d"], ["c"], ["a"]])).fit(collider(0))
    assert model.knowledge_conflicts_ == [("tiers", "a", "c")]


@pytest.mark.parametrize(("late", "early"), [("a", "c"), ("c", "d")])
def test_an_arrow_that_takes_further_edges_to_turn_round_is_a_conflict(late, early):
    model = OrderRefiner(knowledge=Knowledge([[early], [late]])).fit(collider(0))
    assert model.knowledge_conflicts_ == [("tiers", late, early)]


def test_a_gain_at_one_pair_is_not_held_against_another():
    noise = np.random.default_rng(0).normal(size=(1000, 6))
    a, b, c, x, y, z = np.linalg.qr(noise - noise.mean(axis=0))[0].T
    # The chain x --> y --> z fits nearly as well as the collider at y.
    y = y + 0.2 * x
    X = pd.DataFrame({"a": a, "b": b, "c": a + b + c, "x": x, "y": y})
    X["z"] = z + 0.2 * y - 0.03 * x
    assert ("z", "y", "-->") in OrderRefiner().fit(X).graph_.edges
    model = OrderRefiner(knowledge=Knowledge(forbidden=[("a", "c"), ("z", "y")])).fit(X)
    assert model.knowledge_conflicts_ == [("forbidden", "a", "c")]


def test_time_that_runs_out_in_the_free_search_leaves_the_graph_whole():
    class Late(OrderRefiner):
        def _best_dag(self, problem, objective, n_restarts):
            if objective.constraints is None:
                problem.monitor._max_time = 0
            return super()._best_dag(problem, objective, n_restarts)

    known = Knowledge([["c"], ["a"]])
    with pytest.warns(IncompleteSearchWarning, match="knowledge_conflicts_ may lack"):
        model = Late(knowledge=known).fit(collider(0))
    assert model.graph_ == OrderRefiner(knowledge=known).fit(collider(0)).graph_
    assert "Cut short" in model.summary()
