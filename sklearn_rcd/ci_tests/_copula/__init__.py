"""Tests that take each column for an increasing function of a Gaussian one."""

from sklearn_rcd.ci_tests._copula._latent_correlation import LatentCorrelation
from sklearn_rcd.ci_tests._copula._margins import Margins
from sklearn_rcd.ci_tests._copula._ranked_mixed import RankedMixed
from sklearn_rcd.ci_tests._copula._spearman_z import SpearmanZ
