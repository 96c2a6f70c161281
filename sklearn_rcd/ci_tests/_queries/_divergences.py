"""From the tallies of a stratified two-way table to its p-value."""

import math

import numpy as np

from sklearn_rcd._statistics import Tallies
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._queries._log_tails import log_chi2_tail
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE

ROWS_PER_DOF = 5
_MIN_ROWS_OF_PAIR = 20
_PLAIN_DEPENDENCE = math.log(1e-4)
_SHORTFALL_PER_ROW = 0.05
"""In a very sparse table, `g_mean` falls short of the true mean by up to this."""
_MAX_RARE_TERM = 9
"""A count this many variances from a small expected one is far likelier than X2 assumes."""


def textbook_log_pvalues(tallies: Tallies, is_pearson: bool) -> Floats:
    log_pvalues = _log_tail(tallies.x2 if is_pearson else tallies.gain, tallies.dof)
    log_pvalues[(tallies.dof == 0) | (tallies.n_samples < ROWS_PER_DOF * tallies.dof)] = UNTESTABLE
    return log_pvalues


def corrected_log_pvalues(tallies: Tallies, is_pearson: bool, is_marginal: bool) -> Floats:
    """Allow for small expected counts. `is_marginal` says that nothing is conditioned on."""
    dofs, n_samples = tallies.dof, tallies.n_samples
    is_sparse = n_samples < ROWS_PER_DOF * dofs
    # G varies less in a sparse table than a chi-squared with its mean does, so this errs safely.
    sparse_dofs = np.ceil(tallies.g_mean + _SHORTFALL_PER_ROW * n_samples)
    g_dofs = np.where(is_sparse, sparse_dofs, _reference_dofs(dofs, tallies.g_mean))
    log_pvalues = _log_tail(tallies.gain, g_dofs)
    if is_pearson:
        own = _log_tail(tallies.x2, _reference_dofs(dofs, tallies.x2_mean))
        own = np.where(tallies.rare_term > _MAX_RARE_TERM, np.maximum(own, log_pvalues), own)
        log_pvalues = np.where(is_sparse, log_pvalues, own)
    # A sparse table can show dependence, but has too little power to vouch for independence.
    is_open = is_sparse & (log_pvalues > _PLAIN_DEPENDENCE)
    if is_marginal:
        is_open &= n_samples < np.maximum(tallies.g_mean, _MIN_ROWS_OF_PAIR)
    log_pvalues[is_open | (dofs == 0)] = UNTESTABLE
    return log_pvalues


def _reference_dofs(dofs: Floats, null_means: Floats) -> Floats:
    """Choose the chi-squared distribution to refer to, from the margins alone.

    Each small stratum adds more to a statistic than to its degrees of freedom. Left so, many
    of them make every pair look dependent, and a growing boundary never stops.
    """
    return np.where(null_means > dofs + np.sqrt(2 * dofs) / 2, np.rint(null_means), dofs)


def _log_tail(statistics: Floats, dofs: Floats) -> Floats:
    return log_chi2_tail(np.maximum(statistics, 0), np.maximum(dofs, 1))
