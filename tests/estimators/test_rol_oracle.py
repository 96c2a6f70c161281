"""With a perfect test, the cost of an order and the three searches do what the theory says."""

from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from scipy.stats import entropy
from true_classes import assert_sepsets_separate, fit_oracle, random_dag, true_mag, true_pag

from sklearn_rcd import CausalGraph, ROLHillClimb, ROLPolicyGradient, ROLValueIteration
from sklearn_rcd.algorithms._engine import _tester
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.algorithms._recursive._boundaries import total_conditioning
from sklearn_rcd.algorithms._rol import _order_cost
from sklearn_rcd.algorithms._rol._hill_climb import _Climb
from sklearn_rcd.algorithms._rol._order_cost import OrderScorer, cost
from sklearn_rcd.algorithms._rol._policy import Policy
from sklearn_rcd.algorithms._rol._value_iteration import value_iteration
from sklearn_rcd.ci_tests import DSeparationOracle
from sklearn_rcd.exceptions import IncompleteSearchWarning
from sklearn_rcd.graphs import dag_to_pag, is_r_order


def cases(seed, count, sizes, mean_degree=3):
    """Yield DAGs whose last zero to two nodes are hidden, and those nodes."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        size, n_latent = int(rng.choice(sizes)), index % 3
        dag = random_dag(rng, size + n_latent, min(mean_degree, 0.5 * size))
        yield dag, list(range(size, size + n_latent))


def make_scorer(dag, latent=(), max_size=12):
    size = len(dag) - len(latent)
    test = DSeparationOracle(dag, latent=latent).fit(np.zeros((5, size)))
    levels = {"alpha": 0.01, "boundary_alpha": 0.01}
    tester = _tester.Tester(test, np.arange(size), monitor=Monitor(), **levels)
    return OrderScorer(tester, total_conditioning(tester).of, max_size)


def least_cost(dag, latent):
    return np.count_nonzero(true_mag(dag, latent)) // 2


def edges_by_definition(dag, latent, order):
    """Join each node to its neighbours once the nodes before it are hidden."""
    edges = set()
    for t, x in enumerate(order):
        left = sorted(order[t:])
        row = true_mag(dag, [*latent, *order[:t]])[left.index(x)]
        edges |= {frozenset((x, left[i])) for i in np.flatnonzero(row)}
    return edges


def test_cheapest_orders_are_the_r_orders():
    n_dear = 0
    for dag, latent in [*cases(0, 18, [3, 4, 5]), *cases(1, 6, [6])]:
        scorer, least = make_scorer(dag, latent), least_cost(dag, latent)
        mag = CausalGraph.from_marks(true_mag(dag, latent), kind="mag")
        for order in permutations(scorer.links):
            surplus = cost(scorer.score(order)) - least
            assert surplus >= 0
            assert (surplus == 0) == is_r_order(mag, order), (dag.edges, latent, order)
            n_dear += surplus > 0
    assert n_dear > 1000


@pytest.mark.parametrize("max_iter", [0, 1, 100])
@pytest.mark.parametrize("boundary", ["total_conditioning", "grow_shrink"])
def test_result_is_the_graph_of_the_order(boundary, max_iter):
    for seed, (dag, latent) in enumerate(cases(max_iter, 15, range(5, 10))):
        model = ROLHillClimb(init="random", max_iter=max_iter, boundary=boundary, random_state=seed)
        fit_oracle(model, dag, latent)
        edges = edges_by_definition(dag, latent, model.removal_order_.tolist())
        assert set(map(frozenset, np.argwhere(model.adjacency_).tolist())) == edges
        assert len(edges) == model.cost_ <= model.initial_cost_
        assert model.n_iter_ <= max_iter
        assert_sepsets_separate(model, dag, latent)


@pytest.mark.parametrize("max_swap", [1, 3])
def test_climb_ends_where_no_swap_gains(max_swap):
    for seed, (dag, latent) in enumerate(cases(2, 20, range(6, 10))):
        model = ROLHillClimb(init="random", max_swap=max_swap, random_state=seed)
        order = fit_oracle(model, dag, latent).removal_order_.tolist()
        scorer = make_scorer(dag, latent)
        for a, b in combinations(range(len(order)), 2):
            if b - a <= max_swap:
                swapped = order.copy()
                swapped[a], swapped[b] = order[b], order[a]
                assert cost(scorer.score(swapped)) >= model.cost_


def test_swap_rescores_its_window_alone():
    scorer = make_scorer(nx.path_graph(30, nx.DiGraph))
    start = scorer.score([*range(10), 11, 10, *range(12, 30)])
    rescored, find_steps = [], scorer.steps
    scorer.steps = lambda removals: rescored.extend(removals) or find_steps(removals)
    climb = _Climb(scorer, start, max_swap=1)
    assert climb.sweep()
    assert climb.order == list(range(30))
    assert {x for x, _ in rescored} == {10, 11}


def test_swap_reaches_across_unrelated_nodes():
    dag = nx.DiGraph([(0, 1), (1, 2)])
    dag.add_nodes_from(range(3, 12))
    model = fit_oracle(ROLHillClimb(init=[1, *range(3, 12), 0, 2], max_swap=1), dag)
    assert (model.initial_cost_, model.cost_) == (3, 2)


def test_full_memos_change_nothing(monkeypatch):
    ((dag, latent),) = cases(3, 1, [10])
    model = ROLHillClimb(init="random", random_state=0)
    expected = fit_oracle(model, dag, latent).removal_order_
    monkeypatch.setattr(_order_cost, "_MEMO_LIMIT", 2)
    assert_array_equal(fit_oracle(model, dag, latent).removal_order_, expected)


def test_value_iteration_returns_the_true_pag():
    for dag, latent in cases(4, 200, range(3, 9)):
        model = fit_oracle(ROLValueIteration(), dag, latent)
        truth = true_pag(dag, latent, max_members=100)
        if truth is None:
            truth = dag_to_pag(dag, latent=latent).to_marks()
        assert_array_equal(model.graph_.to_marks(), truth, err_msg=str(dag.edges))
        assert_sepsets_separate(model, dag, latent)
        assert model.complete_


def test_value_iteration_from_a_bad_order():
    twelve = random_dag(np.random.default_rng(1), 12, 3.5)
    assert nx.is_weakly_connected(twelve)
    for dag, latent in [*cases(5, 30, range(4, 9)), (twelve, [])]:
        scorer = make_scorer(dag, latent)
        steps = value_iteration(scorer, scorer.score(list(scorer.links)))
        assert sorted(step.node for step in steps) == list(scorer.links)
        assert cost(steps) == least_cost(dag, latent)


def test_value_iteration_limits_components_not_tables():
    chains = nx.disjoint_union_all([nx.path_graph(6, nx.DiGraph)] * 8)
    assert fit_oracle(ROLValueIteration(), chains).cost_ == 40
    with pytest.raises(ValueError, match=r"at most 14 .* one of 15\. Use ROLHillClimb"):
        fit_oracle(ROLValueIteration(), nx.path_graph(15, nx.DiGraph))


def test_policy_gradient_reaches_the_optimum():
    n_optimal = 0
    for seed, (dag, latent) in enumerate(cases(6, 10, [10])):
        model = fit_oracle(ROLPolicyGradient(random_state=seed), dag, latent)
        assert model.cost_ == model.learning_curve_.min()
        assert_sepsets_separate(model, dag, latent)
        n_optimal += model.cost_ == least_cost(dag, latent)
    assert n_optimal >= 9


def test_policy_gradient_learns_and_beats_random_orders():
    rng = np.random.default_rng(7)
    dag = random_dag(rng, 20, 2.5)
    model = fit_oracle(ROLPolicyGradient(n_episodes=100, random_state=0), dag)
    surplus = model.learning_curve_ - len(dag.edges)
    assert len(surplus) == 100
    assert surplus[-20:].mean() < surplus[:20].mean() / 2
    scorer = make_scorer(dag)
    assert model.cost_ < min(cost(scorer.score(rng.permutation(20).tolist())) for _ in surplus)


def test_policy_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    policy = Policy(5, rng.normal(size=2), rng)
    features, advantages = rng.normal(size=(4, 5, 2)), rng.normal(size=4)
    remaining, actions = ~np.tri(4, 5, -1, dtype=bool), np.array([2, 1, 4, 3])

    def objective():
        chances = softmax(policy.logits(features, remaining), axis=1)
        bonus = 0.3 * entropy(chances, axis=1).sum()
        return advantages @ np.log(chances[range(4), actions]) + bonus

    gradient = policy.gradient(features, remaining, actions, advantages, 0.3)
    for name, weights in policy.weights.items():
        for index in np.ndindex(weights.shape):
            weights[index] += 1e-6
            above = objective()
            weights[index] -= 2e-6
            below = objective()
            weights[index] += 1e-6
            assert_allclose(gradient[name][index], (above - below) / 2e-6, atol=1e-7)


@pytest.mark.parametrize(
    "model", [ROLHillClimb(), ROLValueIteration(), ROLPolicyGradient(n_episodes=8, random_state=0)]
)
def test_size_bound_warns_and_keeps_true_edges(model):
    dag = random_dag(np.random.default_rng(0), 8, 4)
    with pytest.warns(IncompleteSearchWarning, match="max_exhaustive_size") as caught:
        fit_oracle(model.set_params(max_exhaustive_size=2), dag)
    assert len(caught) == 1
    assert not model.complete_
    assert all(model.graph_.to_marks()[edge] for edge in dag.edges)
    assert_sepsets_separate(model, dag)


@pytest.mark.parametrize(
    "model",
    [
        ROLHillClimb(init="random", random_state=0),
        ROLValueIteration(),
        ROLPolicyGradient(n_episodes=16, random_state=0),
    ],
)
def test_deadline_at_any_point_leaves_a_sound_graph(model, monkeypatch):
    dag = random_dag(np.random.default_rng(3), 7, 3)
    check_time, n_checks, allowed = Monitor.check_time, 0, np.inf

    def count_down(monitor):
        nonlocal n_checks
        n_checks += 1
        if n_checks > allowed:
            monitor._max_time = 0
        check_time(monitor)

    monkeypatch.setattr(Monitor, "check_time", count_down)
    fit_oracle(model, dag)
    for allowed in np.linspace(1, n_checks - 1, 20).astype(int):  # noqa: B007
        n_checks = 0
        with pytest.warns(IncompleteSearchWarning, match="max_time"):
            fit_oracle(model, dag)
        assert model.cost_ == model.graph_.n_edges <= getattr(model, "initial_cost_", np.inf)
        assert sorted(model.removal_order_) == list(range(7))
        if all(model.graph_.to_marks()[edge] for edge in dag.edges):
            assert_sepsets_separate(model, dag)
        else:
            # No order was scored, and the links that had no test were left out.
            assert all(dag.has_edge(x, y) or dag.has_edge(y, x) for x, y, _ in model.graph_.edges)
