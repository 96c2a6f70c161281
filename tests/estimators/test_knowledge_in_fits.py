"""Background knowledge holds in the output of every learner."""

from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graph_checks import LEARNERS, assert_consistent, collider_data
from hypothesis import given, settings
from hypothesis import strategies as st
from true_classes import fit_oracle, random_dag, true_mag

from sklearn_rcd import Knowledge, LMarvel, Marvel, OrderRefiner, RSLBoundedClique
from sklearn_rcd.datasets import make_sem

each_learner = pytest.mark.parametrize("learner", LEARNERS)
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 3)), columns=list("xyz"))
CHAIN = NOISE.cumsum(axis=1)


@each_learner
def test_a_required_edge_between_independent_columns(learner):
    model = learner(knowledge=Knowledge(required=[("z", "x")])).fit(NOISE)
    assert model.graph_.edges == (("z", "x", "-->"),)
    assert model.graph_.kind in ("pdag", "pag")
    assert model.knowledge_conflicts_ == [("required", "z", "x")]
    assert model.edge_table()["reason"].tolist() == ["knowledge"]


@each_learner
@pytest.mark.filterwarnings("ignore:Redundant columns")
def test_a_required_edge_of_a_redundant_column(learner):
    model = learner(knowledge=Knowledge(required=[("k", "x")])).fit(NOISE.assign(k=1.0))
    assert model.graph_.edges == (("k", "x", "-->"),)
    assert np.isfinite(model.score(NOISE.assign(k=1.0)))


@each_learner
def test_declaring_the_ends_of_a_chain_nonadjacent_makes_no_collider(learner):
    model = learner(knowledge=Knowledge(nonadjacent=[("x", "z")])).fit(CHAIN)
    assert [edge[:2] for edge in model.graph_.edges] == [("x", "y"), ("y", "z")]
    assert not (model.graph_.to_marks() == 2).any()
    assert model.knowledge_conflicts_ == []


@each_learner
def test_an_edge_that_knowledge_removes_is_a_conflict(learner):
    model = learner(knowledge=Knowledge(nonadjacent=[("x", "y")])).fit(CHAIN)
    assert not model.graph_.to_marks()[0, 1]
    assert [(kind, {a, b}) for kind, a, b in model.knowledge_conflicts_] == [
        ("nonadjacent", {"x", "y"})
    ]
    assert (0, 1) in model.sepsets_


def test_forbidding_a_cause_in_a_pag_sets_only_an_arrowhead():
    model = LMarvel(knowledge=Knowledge(forbidden=[("y", "x")])).fit(CHAIN[["x", "y"]])
    assert model.graph_.edges == (("x", "y", "o->"),)


@each_learner
def test_tiers_hold_against_the_data(learner):
    model = learner(knowledge=Knowledge(tiers=[[2], [0, 1]])).fit(collider_data())
    assert_consistent(model)
    assert model.graph_.to_marks()[2, :2].tolist() == [2, 2]
    # In a PAG, hidden causes can explain the collider.
    assert bool(model.knowledge_conflicts_) == (model.graph_.kind == "pdag")


@each_learner
def test_an_unknown_column_is_named(learner):
    with pytest.raises(ValueError, match="'w'"):
        learner(knowledge=Knowledge(required=[("w", "x")])).fit(CHAIN)


@pytest.mark.parametrize("learner", [Marvel, LMarvel, OrderRefiner])
def test_arbitrary_knowledge_holds(learner):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        order = rng.permutation(12).tolist()
        pairs = [
            (order[i], order[j]) for i, j in rng.permutation(np.transpose(np.triu_indices(12, 1)))
        ]
        knowledge = Knowledge(
            tiers=[order[:3], order[8:]],
            required=pairs[:5],
            forbidden=[(b, a) for a, b in pairs[5:20]],
            nonadjacent=pairs[20:28],
        )
        X = make_sem(300, 12, mean_degree=3, random_state=seed).data
        model = learner(knowledge=knowledge).fit(X)
        assert_consistent(model)
        marks = model.graph_.to_marks()
        assert all((marks[a, b], marks[b, a]) == (2, 3) for a, b in pairs[:5])
        assert all(marks[a, b] in (0, 2) for a, b in pairs[5:20])
        assert not any(marks[pair] for pair in pairs[20:28])
        assert np.isin(marks[np.ix_(order[:3], order[8:])], (0, 2)).all()


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([Marvel, RSLBoundedClique, LMarvel]))
def test_true_knowledge_only_adds_true_marks(seed, learner):
    rng = np.random.default_rng(seed)
    dag = random_dag(rng, 8, 2.7)
    latent = [6, 7] if learner is LMarvel else []
    truth = true_mag(dag, latent)
    pairs = [pair for pair in permutations(range(len(truth)), 2) if rng.random() < 0.2]
    order = [node for node in nx.topological_sort(dag) if node not in latent]
    knowledge = Knowledge(
        tiers=[order[:2], order[-2:]] if seed % 2 else (),
        required=[(a, b) for a, b in pairs if truth[b, a] == 3],
        forbidden=[(a, b) for a, b in pairs[::2] if not nx.has_path(dag, a, b)],
        nonadjacent=[pair for pair in pairs[1::2] if not truth[pair]],
    )
    before = fit_oracle(learner(), dag, latent).graph_.to_marks()
    model = fit_oracle(learner(knowledge=knowledge), dag, latent)
    after = model.graph_.to_marks()

    def decided(marks):
        return (marks != 1) & ~((marks == 3) & (marks.T == 3))

    assert (after[decided(after)] == truth[decided(after)]).all()
    assert decided(after)[decided(before)].all()
    assert model.knowledge_conflicts_ == []
