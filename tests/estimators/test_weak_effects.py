"""``penalty="auto"`` loosens where many edges nearly pay, and nowhere else."""

import numpy as np

from sklearn_rcd import Knowledge, OrderRefiner


def weak_pairs(seed, strength=0.17, n_pairs=40):
    """Column 2k causes column 2k + 1, with a deviance of about 14 on the 500 rows."""
    X = np.random.default_rng(seed).normal(size=(500, 2 * n_pairs))
    X[:, 1::2] += strength * X[:, ::2]
    return X


def count(model):
    """Return the numbers of true and of false edges."""
    is_true = [a // 2 == b // 2 for a, b, _ in model.graph_.edges]
    return sum(is_true), len(is_true) - sum(is_true)


def test_many_weak_effects_are_found():
    # The extended BIC alone asks for a deviance of 19 here, which a quarter of the edges have.
    true, false = np.mean(
        [count(OrderRefiner().fit(weak_pairs(seed))) for seed in range(5)], axis=0
    )
    assert true > 20
    assert false < true / 2


def test_noise_gets_no_lower_penalty():
    assert sum(OrderRefiner().fit(weak_pairs(seed, 0)).graph_.n_edges for seed in range(10)) <= 4


def test_forbidden_edges_do_not_pass_for_weak_ones():
    banned = Knowledge(nonadjacent=[(j, j + 1) for j in range(0, 80, 2)])
    fits = (OrderRefiner(knowledge=banned).fit(weak_pairs(seed, 0.5)) for seed in range(5))
    assert sum(model.graph_.n_edges for model in fits) <= 3


def test_min_strength_still_holds():
    edges = OrderRefiner(min_strength=0.18).fit(weak_pairs(0)).edge_table()
    assert edges["strength"].min() >= 0.18
