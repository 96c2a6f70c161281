"""The compiled model with hidden nodes, against a general-purpose optimiser."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

from sklearn_rcd.algorithms._latent import _latent_kernel as kernel
from sklearn_rcd.algorithms._latent._likelihood_kernel import Model

N_SAMPLES = 1000


def new_search(matrix, per_edge=0.0, rules=None, max_district=40, check=lambda: None, seed=0):
    model = Model(matrix, N_SAMPLES, per_edge, per_edge / 2, 8, max_district, rules, check)
    return kernel.LatentSearch(model, seed), model


def random_model(rng, size=8, n_hidden=2):
    """Return sample correlations, and the parents of the observed nodes and then the hidden."""
    parents = [np.flatnonzero(rng.random(node) < 0.2).tolist() for node in range(size)]
    for hidden in range(size, size + n_hidden):
        for child in rng.choice(range(2, size), rng.integers(2, 5), replace=False):
            parents[child].append(hidden)
        parents.append(np.flatnonzero(rng.random(2) < 0.4).tolist())
    weights = np.zeros((len(parents),) * 2)
    for node, given in enumerate(parents):
        weights[given, node] = rng.uniform(0.5, 1, len(given)) * rng.choice([-1, 1], len(given))
    mixing = np.linalg.inv(np.eye(len(parents)) - weights)
    rows = rng.normal(size=(N_SAMPLES, len(parents))) @ mixing
    return np.corrcoef(rows[:, :size].T).copy(), parents


def build(search, parents, size, arrange=list):
    for node in range(size):
        search.add_parents(node, [x for x in parents[node] if x < size])
    for hidden in range(size, len(parents)):
        children = [x for x in range(size) if hidden in parents[x]]
        search.add_hidden(arrange(children), parents[hidden])


def least_deviance(matrix, parents):
    """Fit all weights and variances at once, by BFGS from a few starts."""
    size, total = len(matrix), len(parents)
    edges = [(x, node) for node, given in enumerate(parents) for x in given]
    sources, targets = np.array(edges).T

    def deviance(vector):
        weights = np.zeros((total, total))
        weights[targets, sources] = vector[size:]
        mixing = np.linalg.inv(np.eye(total) - weights)
        full = mixing * np.r_[vector[:size], np.ones(total - size)] @ mixing.T
        values = np.linalg.eigvalsh(full[:size, :size])
        if values[0] <= 0:
            return 1e3, np.zeros(len(vector))
        inverse = np.linalg.inv(full[:size, :size])
        slope = inverse - inverse @ matrix @ inverse
        of_weights = 2 * mixing[:size].T @ slope @ full[:size]
        of_noise = np.diag(mixing[:size].T @ slope @ mixing[:size])[:size]
        value = np.log(values).sum() + (inverse * matrix).sum() - size
        return value, np.r_[of_noise, of_weights[targets, sources]]

    rng = np.random.default_rng(0)
    starts = [np.r_[np.ones(size), rng.normal(0, 0.3, len(edges))] for _ in range(5)]
    return N_SAMPLES * min(
        minimize(deviance, x, jac=True, tol=1e-7, options={"maxiter": 300}).fun for x in starts
    )


def graph_of(parents):
    return nx.DiGraph(dict(enumerate(parents))).reverse()


@pytest.mark.parametrize("seed", range(12))
def test_the_likelihood_agrees_with_an_optimiser(seed):
    matrix, parents = random_model(np.random.default_rng(seed))
    # The likelihood has local optima, so each side takes the best of a few starts.
    rng, costs = np.random.default_rng(seed), []
    for _ in range(8):
        search, _ = new_search(matrix)
        build(search, parents, 8, rng.permutation)
        search.fit(1e-10, 50_000, False)
        found, cost = search.result()
        costs += [cost] * (found == parents)
    assert min(costs) == pytest.approx(least_deviance(matrix, parents), abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_the_running_cost_survives_a_search(seed):
    matrix, parents = random_model(np.random.default_rng(seed))
    search, _ = new_search(matrix, per_edge=12.0, seed=seed)
    build(search, parents, 8)
    search.fit(0.1, 10, True)
    for temperature in np.linspace(6, 0, 20):
        search.sweep(temperature, 2**62)
    search.fit(1e-9, 5000, True)
    parents, cost = search.result()
    graph = graph_of(parents)
    assert nx.is_directed_acyclic_graph(graph)
    n_plain_pairs = sum(graph.degree[hidden] == 2 for hidden in range(8, len(parents)))
    penalty = 12 * (graph.number_of_edges() - n_plain_pairs) + 6 * (len(parents) - 8)
    assert cost - penalty == pytest.approx(least_deviance(matrix, parents), abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_rules_hold_through_hidden_nodes(seed):
    rng = np.random.default_rng(seed)
    matrix, parents = random_model(rng)
    rules = (rng.random((8, 8)) < 0.2).astype(np.uint8)
    rules[5, 4], rules[6, 7], rules[7, 6] = 2, 4, 4
    search, _ = new_search(matrix, 12.0, rules)
    search.add_parents(5, [4])
    build(search, parents, 8)
    search.fit(0.1, 10, True)
    for _ in range(10):
        search.sweep(5, 2**62)
    parents, _ = search.result()
    graph = graph_of(parents)
    assert 4 in parents[5]
    assert not any(nx.has_path(graph, a, b) for b, a in np.argwhere(rules == 1) if a != b)
    assert not graph.to_undirected().has_edge(6, 7)
    assert all(x < 8 for x in set(parents[6]) & set(parents[7]))


def test_a_district_stays_within_its_limit():
    search, model = new_search(np.eye(9) / 2 + 0.5, max_district=4)
    search.add_hidden(range(9))
    assert sum(9 in given for given in search.result()[0]) == 4
    assert model.largest_refused == 5


@pytest.mark.parametrize("n_rows", [2, 4])
def test_singular_input_gives_a_finite_cost(n_rows):
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(10, n_rows))).copy()
    search, _ = new_search(matrix, 12.0)
    search.add_hidden(range(10))
    search.fit(0.1, 10, True)
    for _ in range(5):
        search.sweep(1, 2**62)
    assert np.isfinite(search.result()[1])


def test_an_interrupted_trial_is_undone():
    is_late = []

    def check():
        if is_late:
            raise TimeoutError

    matrix, parents = random_model(np.random.default_rng(0))
    search, _ = new_search(matrix, 12.0, check=check)
    build(search, parents, 8)
    before = search.result()[1]
    is_late.append(True)
    with pytest.raises(TimeoutError):
        while True:
            search.sweep(0, 2**62)
    assert search.result()[1] < before + 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: new_search(np.ones((2, 3))), "square"),
        (lambda: new_search(np.full((2, 2), np.nan)), "from -1 to 1"),
        (lambda: new_search(np.eye(2, dtype=np.float32)), "dtype"),
        (lambda: new_search(np.eye(2), per_edge=np.nan), "penalties"),
        (lambda: new_search(np.eye(2), max_district=1), "max_district"),
        (lambda: new_search(np.eye(2), rules=np.zeros((1, 2), np.uint8)), "rules"),
        (lambda: new_search(np.eye(2))[0].add_parents(0, [-1]), "no such node"),
        (lambda: new_search(np.eye(2))[0].add_parents(99, []), "no such node"),
        (lambda: new_search(np.eye(2))[0].add_hidden([]), "needs children"),
        (lambda: new_search(np.eye(2))[0].add_hidden([0, 2]), "observed"),
    ],
)
def test_the_door_refuses_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
