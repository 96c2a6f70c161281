"""Other packages as learners: each takes a table and returns a timed `Result`.

A peer gets its input in the form it prefers and the settings its authors recommend. Only its own
call is timed, not the conversions before and after.
"""

from collections.abc import Callable
from typing import Any

import andrey
import flopsearch
import networkx as nx
import numpy as np
import pandas as pd
import pyagrum
import rcd
from causallearn.search.ConstraintBased.PC import pc as causal_learn
from causallearn.search.FCMBased.lingam import DirectLiNGAM
from rcd.utilities.ci_tests import fisher_z

from benchmarks._measure import Result, timed
from sklearn_rcd.graphs import ARROW, CIRCLE, TAIL, CausalGraph, Marks, wrap_marks

ALPHA = 0.01
PENALTY = 2.0
"""Times log n for each parent, in FLOP and BOSS alike."""


def pc(X: Any, alpha: float = ALPHA, test: str = "fisherz") -> Result:
    """PC of andrey-core; `test` is "chisq" for categories."""
    return _run_andrey(andrey.pc, X, "cpdag", alpha=alpha, indep_test=test)


def fci(X: Any, alpha: float = ALPHA, test: str = "fisherz") -> Result:
    """FCI of andrey-core."""
    return _run_andrey(andrey.fci, X, "pag", alpha=alpha, indep_test=test)


def boss(X: Any, penalty: float = PENALTY) -> Result:
    """BOSS of andrey-core, with the linear Gaussian BIC."""
    settings = {"score_func": "local_score_BIC_from_cov", "lambda_value": penalty, "seed": 0}
    return _run_andrey(andrey.boss, X, "cpdag", **settings)


def flop(X: Any, restarts: int = 0, penalty: float = PENALTY) -> Result:
    """FLOP of flopsearch, on standardised data. It takes no seed, so runs differ."""
    values = _as_numbers(X)
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    matrix, seconds = timed(flopsearch.flop, values, penalty, restarts=restarts)
    return Result(_from_adjacency(matrix != 0, X), seconds)


def direct_lingam(X: Any) -> Result:
    """DirectLiNGAM of causal-learn, which gives one DAG."""
    model = DirectLiNGAM(random_state=0)
    _, seconds = timed(model.fit, _as_numbers(X))
    return Result(_from_adjacency(model.adjacency_matrix_.T != 0, X, "dag"), seconds)


def causal_learn_pc(X: Any, alpha: float = ALPHA, test: str = "fisherz") -> Result:
    """PC of causal-learn."""
    output, seconds = timed(causal_learn, _as_numbers(X), alpha, test, show_progress=False)
    graph = _from_marks(output.G.graph.T, {-1: TAIL, 1: ARROW}, "cpdag", X)
    return Result(graph, seconds, len(output.test.pvalue_cache.keys() - _CACHE_HEADER))


_CACHE_HEADER = {"data_hash", "method_name", "parameters_hash"}


def miic(X: Any) -> Result:
    """MIIC of pyAgrum, for categories. Its DAG stands for its class."""
    codes = pd.DataFrame(_as_numbers(X).astype(int)).rename(columns=str)
    # Making the learner parses the table from a temporary file, so it is left out of the time.
    learner = pyagrum.BNLearner(codes)
    learner.useMIIC()
    dag, seconds = timed(learner.learnDAG)
    adjacency = np.zeros((codes.shape[1],) * 2, dtype=bool)
    for parent, child in dag.arcs():
        adjacency[int(learner.nameFromId(parent)), int(learner.nameFromId(child))] = True
    return Result(_from_adjacency(adjacency, X, "dag"), seconds)


def rcd_marvel(X: Any) -> Result:
    """MARVEL of the authors' rcd package."""
    return _run_rcd(rcd.marvel, X)


def rcd_l_marvel(X: Any) -> Result:
    """L-MARVEL of rcd."""
    return _run_rcd(rcd.l_marvel, X)


def rcd_rsl_d(X: Any) -> Result:
    """RSL-D of rcd."""
    return _run_rcd(rcd.rsl_d, X)


def rcd_rsl_w(X: Any, m: int) -> Result:
    """RSL-omega of rcd."""
    return _run_rcd(rcd.rsl_w, X, clique_num=m)


def rcd_rol_hc(X: Any, max_iter: int, max_swap: int) -> Result:
    """ROL-HC of rcd, which starts from the order of its RSL-D."""
    return _run_rcd(rcd.rol_hc, X, max_iters=max_iter, max_swaps=max_swap)


def _run_rcd(module: Any, X: Any, **settings: int) -> Result:
    """Run with rcd's own Fisher z and bulk boundaries. It returns only a skeleton."""
    values = np.asfortranarray(_as_numbers(X))
    n_columns = values.shape[1]
    n_tests = n_columns * (n_columns - 1) // 2

    def counted_test(x: int, y: int, z: list[int], data: np.ndarray) -> bool:
        nonlocal n_tests
        n_tests += 1
        return fisher_z(x, y, z, data, significance_level=ALPHA)

    skeleton, seconds = timed(module.learn_and_get_skeleton, counted_test, values, **settings)
    skeleton.add_nodes_from(range(n_columns))
    adjacency = nx.to_numpy_array(skeleton, nodelist=range(n_columns), dtype=bool)
    return Result(_from_adjacency(adjacency, X), seconds, n_tests, is_oriented=False)


def _run_andrey(search: Callable[..., Any], X: Any, kind: str, **settings: Any) -> Result:
    output, seconds = timed(search, _as_numbers(X), **settings)
    codes = {1: TAIL, 2: ARROW, 3: CIRCLE}
    return Result(_from_marks(output.structure.to_numpy().T, codes, kind, X), seconds)


def _as_numbers(X: Any) -> np.ndarray:
    if isinstance(X, pd.DataFrame):
        X = X.apply(lambda column: column.cat.codes if column.dtype == "category" else column)
    return np.ascontiguousarray(X, dtype=float)


def _from_adjacency(adjacency: np.ndarray, X: Any, kind: str = "cpdag") -> CausalGraph:
    """Convert a boolean matrix that is True both ways for an undirected edge."""
    matrix = np.where(adjacency & ~adjacency.T, ARROW, TAIL * (adjacency | adjacency.T))
    return _from_marks(matrix, {ARROW: ARROW, TAIL: TAIL}, kind, X)


def _from_marks(matrix: np.ndarray, codes: dict[int, int], kind: str, X: Any) -> CausalGraph:
    """Convert a matrix whose [i, j] is the mark at j, and whose `codes` are the peer's own.

    Nothing is validated: on finite samples a peer may return a graph that is no class at all,
    and it is scored as it stands.
    """
    marks: Marks = [{} for _ in matrix]
    for i, j in np.argwhere(matrix).tolist():
        marks[i][j] = codes[matrix[i, j]]
    nodes = X.columns if isinstance(X, pd.DataFrame) else range(len(matrix))
    return wrap_marks(marks, kind, tuple(nodes))
