"""What the `boundary` parameter means."""

from typing import Any

import numpy as np

from sklearn_rcd._table import Table, restore
from sklearn_rcd.algorithms import (
    Boundaries,
    Tester,
    given_boundaries,
    grow_shrink,
    total_conditioning,
)
from sklearn_rcd.estimators._fitting._problem import Problem

BOUNDARY_NAMES = ("auto", "total_conditioning", "grow_shrink")


def find_boundaries(boundary: Any, problem: Problem, tester: Tester) -> Boundaries:
    """Return the first Markov boundaries, found or given as `boundary` says."""
    test, n_nodes = problem.test, tester.n_nodes
    if not isinstance(boundary, str):
        linked = _read_matrix(boundary, problem)[np.ix_(problem.searched, problem.searched)]
        lows, highs = np.nonzero(np.triu(linked | linked.T, 1))
        return given_boundaries(tester, zip(lows.tolist(), highs.tolist(), strict=True))
    if n_nodes < 2:
        return Boundaries(tester)
    is_possible = tester.queries.can_condition_on_all(n_nodes)
    if boundary == "total_conditioning":
        if not is_possible:
            raise ValueError(
                f"boundary='total_conditioning' tests each pair given all {n_nodes - 2} other "
                f"columns, and {type(test).__name__} cannot do that with {test.n_samples_} rows: "
                "it needs more samples than columns. Use boundary='grow_shrink' or 'auto'."
            )
        return total_conditioning(tester)
    if boundary == "auto" and is_possible and tester.queries.prefers_total_conditioning(n_nodes):
        return total_conditioning(tester)
    return grow_shrink(tester)


def _read_matrix(boundary: Any, problem: Problem) -> Any:
    source = "boundary"
    if callable(boundary):
        if problem.samples is None:
            raise ValueError(
                "A callable boundary needs X, which fit_covariance does not have. "
                "Pass the boolean matrix itself."
            )
        # Resamples and simulations arrive validated, in a form that users' code does not know.
        X = restore(problem.samples) if isinstance(problem.samples, Table) else problem.samples
        source, boundary = "The result of the boundary callable", boundary(X)
    n_columns = len(problem.columns)
    matrix = np.asarray(boundary)
    if matrix.shape != (n_columns, n_columns) or not np.isin(matrix, (0, 1)).all():
        found = f"shape {matrix.shape} and dtype {matrix.dtype}" if matrix.ndim else repr(boundary)
        raise ValueError(
            f"{source} must be a boolean matrix of shape ({n_columns}, {n_columns}), with True "
            f"where one column is in the other's Markov boundary; got {found}. boundary may "
            f"also be one of {', '.join(map(repr, BOUNDARY_NAMES))}."
        )
    return matrix.astype(bool)
