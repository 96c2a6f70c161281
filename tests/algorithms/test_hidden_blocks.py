"""The search for hidden causes among labels, and among pairs that share few rows."""

from dataclasses import replace
from random import Random
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from sklearn_rcd._scores import Blocks
from sklearn_rcd.algorithms import (
    Monitor,
    Objective,
    Penalty,
    best_dag,
    class_of_hidden_dag,
    search_hidden,
)
from sklearn_rcd.algorithms._latent._latent_kernel import LatentSearch
from sklearn_rcd.algorithms._latent._likelihood_kernel import Model

N_ROWS = 2000


def search(blocks):
    """Return the parents in the best model, and the pairs that its PAG joins."""
    size = len(blocks.widths)
    scores = SimpleNamespace(
        blocks=lambda: blocks, n_effective=N_ROWS, is_held_out=False, needs_confirming=False
    )
    objective = Objective(scores, size, np.arange(size), Penalty.of_extended_bic(N_ROWS, size))
    dag = best_dag(objective, [[]] * size, None, Random(0), Monitor()).parents
    parents = search_hidden(objective, dag, 0, Random(0), Monitor(), None).parents
    marks = class_of_hidden_dag(parents, size, None).marks
    return parents, {(x, y) for y, ends in enumerate(marks) for x in ends if x < y}


@pytest.mark.parametrize("seed", range(10))
def test_no_path_returns_to_a_label_and_pairs_without_rows_stay_apart(seed):
    rng = np.random.default_rng(seed)
    widths = rng.choice([1, 1, 2, 3], 7)
    total = widths.sum() + 2
    links = rng.normal(size=(total, total)) * (rng.random((total, total)) < 2 / total)
    rows = rng.normal(size=(N_ROWS, total)) @ (np.eye(total) + links)
    if widths[-1] > 1:
        rows[:, -1] = rows[:, -2]
    factors = rng.choice([1.0, 1.0, 5.0], 7)
    inflation = np.outer(factors, factors)
    inflation[0, 1] = inflation[1, 0] = np.inf
    blocks = Blocks(np.corrcoef(rows.T[2:]), widths, widths, N_ROWS, inflation=inflation)
    parents, _ = search(blocks)
    graph = nx.DiGraph({y: list(given) for y, given in enumerate(parents)})
    assert nx.is_directed_acyclic_graph(graph)
    assert not any({y, *given} >= {0, 1} for y, given in enumerate(parents) if y < 2)
    assert not any(x >= 7 for x in parents[0] & parents[1])


def test_a_seldom_measured_column_is_no_hub():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(N_ROWS, 8))
    rows[:, :7] = rows[:, :7].cumsum(axis=1)
    rows[:, 7] += rows[:, 0]
    # The last column is seen on 60 rows, so its regression on the others is noisy.
    matrix, few = np.cov(rows.T), np.cov(rows[:60].T)
    slopes = np.linalg.solve(few[:7, :7], few[:7, 7])
    matrix[7, :7] = matrix[:7, 7] = matrix[:7, :7] @ slopes
    matrix[7, 7] = few[7, 7] + slopes @ (matrix[:7, :7] - few[:7, :7]) @ slopes
    scales, ones = np.sqrt(matrix.diagonal()), np.ones(8, dtype=int)
    inflation = np.ones((8, 8))
    inflation[7] = inflation[:, 7] = N_ROWS / 60
    blocks = Blocks(matrix / np.outer(scales, scales), ones, ones, N_ROWS, edge_parameters=0.5)
    truth = {(0, 7), *((x, x + 1) for x in range(6))}
    assert len(search(blocks)[1] - truth) > 1
    assert search(replace(blocks, inflation=inflation))[1] == truth


def test_a_hidden_cause_pays_the_surcharges_of_the_pairs_that_it_joins():
    surcharges = np.array([[0, 3, 6], [3, 0, 12], [6, 12, 0]], dtype=float)

    def paid(children):
        costs = []
        for given in (surcharges, None):
            model = Model((1 + np.eye(3)) / 2, N_ROWS, 10, 5, 4, 9, None, None, None, given)
            latent = LatentSearch(model, 0)
            latent.add_hidden(children)
            costs.append(latent.result()[1])
        return costs[0] - costs[1]

    assert [paid([0, 1]), paid([2, 1]), paid([0, 1, 2])] == pytest.approx([3, 12, 2 * 7])
