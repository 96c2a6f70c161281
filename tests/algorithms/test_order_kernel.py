"""The compiled order search against plain NumPy definitions."""

import numpy as np
import pytest

from sklearn_rcd._scores import Blocks
from sklearn_rcd.algorithms._refine import _order_kernel as kernel

N_SAMPLES = 200


def correlations(rng, size, n_rows=N_SAMPLES):
    mixing = np.eye(size) + rng.normal(size=(size, size)) * (rng.random((size, size)) < 2 / size)
    return np.corrcoef((rng.normal(size=(n_rows, size)) @ mixing).T).copy()


def penalties(size):
    return np.cumsum([0.0, *(6 + 5 / np.arange(1, size + 1))])


def families(matrix, max_parents=99, rules=None, check=lambda: None):
    ones = np.ones(len(matrix), dtype=int)
    blocks = Blocks(matrix, ones, ones, N_SAMPLES)
    return blocks.families(0, penalties(len(matrix)), max_parents, rules, check)


def cost(matrix, node, parents):
    parents = sorted(parents)
    cross = matrix[parents, node]
    variance = 1 - cross @ np.linalg.solve(matrix[np.ix_(parents, parents)], cross)
    return N_SAMPLES * np.log(variance) + penalties(len(matrix))[len(parents)]


def pruned(matrix, node, parents, max_parents, required):
    while droppable := parents - required:
        rest = min((parents - {x} for x in droppable), key=lambda s: cost(matrix, node, s))
        if len(parents) <= max_parents and cost(matrix, node, rest) >= cost(matrix, node, parents):
            break
        parents = rest
    return parents


def started(matrix, seed=0, max_bytes=2**20, **options):
    search = kernel.OrderSearch(families(matrix, **options), 100.0, max_bytes)
    search.start(range(len(matrix)), [[] for _ in matrix], seed)
    return search


@pytest.mark.parametrize("seed", range(20))
def test_fits_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    size, max_parents = int(rng.choice([2, 9, 70])), int(rng.choice([2, 99]))
    matrix = correlations(rng, size)
    rules = rng.choice(3, (size, size), p=[0.8, 0.15, 0.05]).astype(np.uint8)
    fits = families(matrix, max_parents, rules)
    for _ in range(5):
        node, *given = rng.permutation(size)[: 1 + rng.integers(min(size, 14))].tolist()
        required = set(np.flatnonzero(rules[node] == 2).tolist())
        expected = pruned(matrix, node, set(given), max_parents, required)
        kept, found_cost, helpful = fits.fit(node, given)
        assert kept == sorted(expected)
        assert found_cost == pytest.approx(cost(matrix, node, expected), abs=1e-7)
        others = [x for x in range(size) if x not in {node, *kept} and rules[node, x] != 1]
        assert helpful == [x for x in others if cost(matrix, node, [*kept, x]) < found_cost]


@pytest.mark.parametrize("seed", range(10))
def test_a_search_keeps_a_scored_dag_and_never_loses(seed):
    matrix = correlations(np.random.default_rng(seed), 5 + 7 * seed)
    search, totals = started(matrix, seed), [1e-9]
    for step in (search.descend, lambda: search.perturb(5), search.descend):
        step()
        order, parents, costs = search.result()
        assert sorted(order) == list(range(len(matrix)))
        for node, given in enumerate(parents):
            assert set(given) <= set(order[: order.index(node)])
            assert costs[node] == pytest.approx(cost(matrix, node, given), rel=1e-8, abs=1e-7)
        assert sum(costs) < totals[-1] + 1e-3
        totals.append(sum(costs))


def test_forgetting_changes_nothing():
    matrix, results = correlations(np.random.default_rng(0), 20), []
    for max_bytes in (0, 2**30):
        search = started(matrix, max_bytes=max_bytes)
        search.descend()
        search.perturb(10)
        results.append(search.result())
    assert results[0] == results[1]


def test_adopted_fits_save_work_and_change_nothing():
    matrix = correlations(np.random.default_rng(0), 20)
    first, cold, warm = (families(matrix) for _ in range(3))

    def search_with(fits, seed):
        search = kernel.OrderSearch(fits, 100.0, 2**30)
        search.start(range(20), [[] for _ in matrix], seed)
        search.descend()
        return search.result()

    warm.adopt(first)
    search_with(first, 0)
    warm.adopt(first)
    del first
    assert search_with(warm, 1) == search_with(cold, 1)
    assert warm.n_scores < cold.n_scores


@pytest.mark.parametrize("flaw", ["copies", "few rows", "indefinite"])
def test_singular_input_gives_finite_costs(flaw):
    rng = np.random.default_rng(0)
    noise = rng.uniform(-0.5, 0.5, (15, 15))
    matrix = {
        "copies": np.ones((15, 15)),
        "few rows": correlations(rng, 15, n_rows=4),
        "indefinite": np.where(np.eye(15), 1, noise + noise.T),
    }[flaw]
    assert np.isfinite(families(matrix).fit(0, range(1, 15))[1])
    search = started(matrix)
    search.descend()
    search.perturb(20)
    assert np.isfinite(search.result()[2]).all()


def test_an_interrupted_perturbation_is_undone():
    is_late = []

    def check():
        if is_late:
            raise TimeoutError

    search = started(correlations(np.random.default_rng(0), 40), check=check)
    search.descend()
    before = sum(search.result()[2])
    is_late.append(True)
    with pytest.raises(TimeoutError):
        search.perturb(2**30)
    assert sum(search.result()[2]) < before + 1e-3
    with pytest.raises(ValueError, match="needs a start"):
        search.descend()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: families(np.ones((2, 3))), "square"),
        (lambda: families(np.full((2, 2), np.nan)), "finite"),
        (lambda: families(np.eye(2), max_parents=-1), "max_parents"),
        (lambda: families(np.eye(2), rules=np.zeros((2, 1), np.uint8)), "rules"),
        (lambda: families(np.eye(2)).adopt(families(np.eye(3))), "same nodes"),
        (lambda: families(np.eye(2)).fit(2, []), "no node"),
        (lambda: families(np.eye(2)).fit(0, [-1]), "distinct other"),
        (lambda: families(np.eye(2)).fit(0, [0]), "distinct other"),
        (lambda: families(np.eye(2)).fit(0, [1, 1, 1, 1]), "distinct other"),
        (lambda: started(np.eye(2)).start([0, 0], [[], []], 0), "cover"),
        (lambda: started(np.eye(2)).start([0, 1], [[]], 0), "cover"),
        (lambda: started(np.eye(2)).start([0, 1], [[1], []], 0), "before its parent"),
        (lambda: kernel.OrderSearch(families(np.eye(2)), 1, 1).perturb(1), "needs a start"),
        (lambda: started(np.eye(2)).perturb(1, [2]), "among"),
        (lambda: started(np.eye(2)).perturb(1, [-1]), "among"),
    ],
)
def test_the_door_refuses_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
