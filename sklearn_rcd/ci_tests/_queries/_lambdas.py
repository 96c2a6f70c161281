"""From the residual covariance of two blocks to Wilks' lambdas, and from those to a p-value.

The features after a block's head are its splines. A query has three tests, which are nearly
independent under the null: the heads against each other, and each side's splines against the
other's head. Lambdas have the shape (queries, 3, 4), with four numbers for each test: its log
lambda, the ranks of its two sides, and the rank that it holds fixed. A test that does not apply is
all zeros.
"""

from typing import Any

import numpy as np

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._statistics import count_rank, factorize, partial_out
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._queries._log_tails import log_beta_tail
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE


def lambda_kernel() -> Any:
    return load_kernel(f"{__package__}._lambda_kernel")


def lambdas_of_stack(stack: Floats, x_width: int, x_head: int, y_head: int) -> Floats:
    """`stack` has the shape (features, features, queries), with the features of x first."""
    if kernel := lambda_kernel():
        return np.asarray(kernel.of_stack(stack, x_width, x_head, y_head))
    x, y = np.split(np.arange(len(stack)), [x_width])
    tests = (0, x[:x_head], y[:y_head]), (x_head, x, y[:y_head]), (y_head, y, x[:x_head])
    lambdas = np.zeros((3, 4, stack.shape[2]))
    for found, (n_fixed, causes, target) in zip(lambdas, tests, strict=True):
        if size := len(causes) - n_fixed:
            features = np.concatenate([causes, target])
            rest, found[3] = partial_out(stack[np.ix_(features, features)], n_fixed)
            pivots, alone = factorize(rest)[1], factorize(rest[size:, size:])[1]
            found[0] = np.minimum(np.log(pivots[size:] / alone).sum(axis=0), 0.0)
            found[1:3] = count_rank(pivots[:size]), count_rank(alone)
    return lambdas.transpose(2, 0, 1)


def log_additive_tail(lambdas: Floats, dofs: Floats, factors: Floats) -> Floats:
    """Combine the three tests: the smallest p-value decides, by Sidak's rule.

    The heads get half of the level, so that a straight line loses little power. `dofs` are the rows
    less one, and less any rank that the lambdas do not count. `factors` rows count as one.
    """
    log_lambdas, p, q, fixed = lambdas.T
    dofs = np.floor((dofs - fixed[0]) / factors + 1e-6) - (fixed - fixed[0])
    logs = _log_wilks_tail(log_lambdas, p, q, dofs)
    straight, n_curved = logs[0], (logs[1:] <= 0).sum(axis=0)
    if not n_curved.any():
        return np.asarray(straight)
    # The p-value of the heads stands for the smaller of two tests' p-values.
    halved = straight - np.log1p(np.sqrt(1 - np.exp(np.minimum(straight, 0))))
    smallest = np.minimum(halved, logs[1:].min(axis=0))
    share = np.exp(np.clip(smallest, -30, -1e-12))
    combined = np.log(-np.expm1((2 + n_curved) * np.log1p(-share))) + np.minimum(smallest + 30, 0)
    return np.where((straight <= 0) & (n_curved > 0), combined, straight)


def largest_z_score(lambdas: Floats, n_rows: float) -> Floats:
    """Return that of the three tests, by Wilson and Hilferty's cube root of a chi-squared."""
    log_lambdas, p, q, _ = lambdas.T
    dofs = np.maximum(p * q, 1)
    variances = 2 / (9 * dofs)
    scores = (np.cbrt(-n_rows * log_lambdas / dofs) - 1 + variances) / np.sqrt(variances)
    return np.asarray(scores.max(axis=0))


def _log_wilks_tail(log_lambdas: Floats, p: Floats, q: Floats, dofs: Floats) -> Floats:
    """Use Rao's F approximation, for sides of ranks `p` and `q`."""
    result = np.full(p.shape, UNTESTABLE)
    testable = (p * q > 0) & (dofs >= p + q)
    p, q, dofs = p[testable], q[testable], dofs[testable]
    root = np.sqrt(np.maximum((p * q) ** 2 - 4, 1) / np.maximum(p**2 + q**2 - 5, 1))
    denominator_dofs = (dofs - (p + q + 1) / 2) * root - p * q / 2 + 1
    result[testable] = log_beta_tail(log_lambdas[testable] / root, denominator_dofs / 2, p * q / 2)
    return result
