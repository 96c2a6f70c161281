"""Tests of vanishing partial correlation."""

from sklearn_rcd.ci_tests._linear._fisher_z import FisherZ
from sklearn_rcd.ci_tests._linear._spearman_z import SpearmanZ
