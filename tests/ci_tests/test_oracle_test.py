from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_rcd.ci_tests import (
    DSeparationOracle,
    Queries,
    facts_of,
    models_of,
    queries_of,
)
from sklearn_rcd.estimators import Marvel
from sklearn_rcd.graphs import CausalGraph

NAMED = nx.DiGraph([("b", "c"), ("a", "c")])
MATRIX = np.array([[0, 0, 0.5], [0, 0, -2], [0, 0, 0]])


def blank(columns):
    if isinstance(columns, int):
        return np.zeros((1, columns))
    return pd.DataFrame(columns=columns)


def random_oracle(seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(rng.integers(6, 11)).tolist()
    density = rng.uniform(0.1, 0.5)
    dag = nx.DiGraph()
    dag.add_nodes_from(order)
    dag.add_edges_from(pair for pair in combinations(order, 2) if rng.random() < density)
    hidden = rng.permutation(order).tolist()
    latent, selection = hidden[: seed % 3], hidden[2 : 2 + seed % 2]
    observed = sorted(set(order) - {*latent, *selection})
    return DSeparationOracle(dag, latent, selection).fit(blank(len(observed))), observed, rng


def test_answers_agree_with_networkx():
    verdicts = []
    for seed in range(150):
        oracle, observed, rng = random_oracle(seed)
        for _ in range(25):
            x, y, *z = rng.permutation(len(observed))[: rng.integers(2, len(observed) + 1)]
            given = {observed[column] for column in z} | set(oracle.selection)
            verdicts.append(nx.is_d_separator(oracle.dag, observed[x], observed[y], given))
            assert oracle.pvalue(x, y, z) == verdicts[-1]
    assert 0.2 < np.mean(verdicts) < 0.8


def test_short_cuts_agree_with_single_queries():
    for seed in range(60):
        oracle, observed, rng = random_oracle(seed)
        rows = np.array([rng.permutation(len(observed)) for _ in range(3)])
        for part in (rows, rows[:, :3], rows[:, :1], rows[:0]):
            for hook in ("drop_each", "pairs_given_rest"):
                expected = getattr(Queries, hook)(queries_of(oracle), part)
                assert_array_equal(getattr(queries_of(oracle), hook)(part), expected, strict=True)
        row = rows[0]
        scan = (row[0], row[1:2], row[2:])
        assert_array_equal(queries_of(oracle).scan(*scan), Queries.scan(queries_of(oracle), *scan))
        assert queries_of(oracle).dependent_pairs(row, -5.0).tolist() == [
            [i, j]
            for i, j in combinations(range(len(row)), 2)
            if not oracle.pvalue(row[i], row[j], np.delete(row, [i, j]))
        ]


def test_a_long_chain_needs_no_recursion():
    oracle = DSeparationOracle(nx.path_graph(3000, nx.DiGraph)).fit(blank(3000))
    assert oracle.pvalues([(0, 2999, []), (2999, 0, [1500])]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("dag", "columns", "nodes"),
    [
        (NAMED, ["a", "b", "c"], ("a", "b", "c")),
        (NAMED, 3, ("b", "c", "a")),
        (nx.DiGraph([(1, 2), (0, 2)]), 3, (0, 1, 2)),
        (nx.DiGraph([(1, 2), (0, 2)]), [2, 0, 1], (2, 0, 1)),
        (nx.DiGraph([(1, 2), (0, 2)]), ["2", "0", "1"], (2, 0, 1)),
        (nx.DiGraph([(20, 30), (10, 30)]), 3, (10, 20, 30)),
        (MATRIX, ["u", "v", "w"], (0, 1, 2)),
        (MATRIX.tolist(), 3, (0, 1, 2)),
        (sparse.csr_array(MATRIX), 3, (0, 1, 2)),
        (nx.to_pandas_adjacency(NAMED), ["c", "a", "b"], ("c", "a", "b")),
    ],
)
def test_columns_find_their_nodes(dag, columns, nodes):
    oracle = DSeparationOracle(dag).fit(blank(columns))
    assert oracle.nodes_ == nodes
    x, y, collider = np.argsort(nodes)
    assert (oracle.pvalue(x, y), oracle.pvalue(x, y, collider)) == (1, 0)


def test_a_mag_is_read_by_m_separation():
    # 0 --- 1 --- 2 --> 3 <-> 4
    marks = np.zeros((5, 5), dtype=int)
    marks[[0, 1, 1, 2, 3], [1, 0, 2, 1, 2]] = 3
    marks[[2, 3, 4], [3, 4, 3]] = 2
    oracle = DSeparationOracle(CausalGraph.from_marks(marks, kind="mag")).fit(blank(5))
    queries = [(0, 2, []), (0, 2, [1]), (0, 4, []), (0, 4, [3]), (0, 4, [2, 3]), (3, 4, [2])]
    assert oracle.pvalues(queries).tolist() == [0, 1, 1, 0, 1, 0]


@pytest.mark.parametrize("selection", ["c", ["c"], {1}])
def test_hidden_nodes_go_by_name_or_position(selection):
    assert DSeparationOracle(NAMED, selection=selection).fit(blank(2)).pvalue(0, 1) == 0


@pytest.mark.parametrize(
    ("oracle", "columns", "message"),
    [
        (DSeparationOracle(NAMED), 2, "X has 2 columns, but dag has 3 observed"),
        (DSeparationOracle(NAMED), ["a", "b", "C"], "columns 'C' of X are not among"),
        (DSeparationOracle(MATRIX, latent=[1]), [1, 2], "columns 1 of X are not among"),
        (DSeparationOracle(NAMED, latent=["z"]), 2, "latent names 'z'"),
        (DSeparationOracle(NAMED, ["a"], ["a"]), 2, "both latent and selection"),
        (DSeparationOracle(MATRIX + MATRIX.T), 3, "directed cycle"),
        (DSeparationOracle(nx.path_graph(3)), 3, "undirected"),
        (DSeparationOracle(np.ones((2, 3))), 3, "square adjacency matrix"),
        (DSeparationOracle("a -> b"), 2, "square adjacency matrix"),
        (DSeparationOracle(CausalGraph.from_marks([[0, 1], [1, 0]], kind="pag")), 2, "'pag'"),
    ],
)
def test_bad_arguments_are_refused(oracle, columns, message):
    with pytest.raises(ValueError, match=message):
        oracle.fit(blank(columns))


def test_cells_are_never_read():
    oracle = DSeparationOracle(MATRIX).fit(np.full((4, 3), np.inf))
    assert facts_of(oracle).redundancies() == []
    with pytest.raises(ValueError, match="reads no samples"):
        Marvel(ci_test=oracle).fit(np.zeros((4, 3))).predict(np.zeros((4, 3)))
    with pytest.raises(ValueError, match="reads no samples"):
        models_of(oracle).log_likelihoods(None, [[], [], []])
