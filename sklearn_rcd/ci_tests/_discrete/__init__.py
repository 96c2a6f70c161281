"""Tests on contingency tables."""

from sklearn_rcd.ci_tests._discrete._contingency import ChiSquared, GSquared
