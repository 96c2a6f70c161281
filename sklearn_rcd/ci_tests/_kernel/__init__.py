"""The kernel test, by random Fourier features."""

from sklearn_rcd.ci_tests._kernel._feature_map import FourierMap, Marginal
from sklearn_rcd.ci_tests._kernel._random_fourier import RandomFourier
