"""Tests on blocks of features: indicators for categories, and splines for curves."""

from sklearn_rcd.ci_tests._mixed._additive_splines import AdditiveSplines
from sklearn_rcd.ci_tests._mixed._likelihood_ratio import MixedLikelihoodRatio
from sklearn_rcd.ci_tests._mixed._splines import Bends
