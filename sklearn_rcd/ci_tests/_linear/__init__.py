"""Tests of vanishing partial correlation."""

from sklearn_rcd.ci_tests._linear._correlations import Correlations
from sklearn_rcd.ci_tests._linear._fisher_z import FisherZ
from sklearn_rcd.ci_tests._linear._gaussian import GaussianTest
from sklearn_rcd.ci_tests._linear._gaussian_model import GaussianModels
from sklearn_rcd.ci_tests._linear._partial_correlation import last_pair_slopes, to_log_pvalues
from sklearn_rcd.ci_tests._linear._rare_pairs import temper_rare_pairs
from sklearn_rcd.ci_tests._linear._scores import GaussianScores
