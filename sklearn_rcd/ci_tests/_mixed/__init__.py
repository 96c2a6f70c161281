"""The test for continuous and categorical columns together."""

from sklearn_rcd.ci_tests._mixed._likelihood_ratio import MixedLikelihoodRatio
