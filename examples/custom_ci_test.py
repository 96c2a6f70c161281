"""
Your own CI test
================

Any function ``func(x, y, z, X)`` that returns a p-value is a test. It gets the positions of two
columns, those of the conditioning set, and the data as an array.
"""

import numpy as np
from scipy.stats import kendalltau

from sklearn_rcd import Marvel
from sklearn_rcd.ci_tests import BaseCITest
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.metrics import skeleton_f1

sem = make_sem(1000, 8, noise="student_t", random_state=0)


def residual_kendall(x, y, z, X, degree=1):
    """Compare the ranks of what a polynomial in z leaves of x and of y."""
    powers = [X[:, z] ** power for power in range(1, degree + 1)]
    design = np.column_stack([np.ones(len(X)), *powers])
    pair = X[:, [x, y]]
    residuals = pair - design @ np.linalg.lstsq(design, pair)[0]
    return kendalltau(*residuals.T).pvalue


model = Marvel(ci_test=residual_kendall).fit(sem.data)
print(f"Skeleton F1 {skeleton_f1(sem.graph, model.graph_):.2f}, {model.ci_test_count_} tests")


# %%
# A subclass of ``BaseCITest`` can also have parameters, which searches reach as
# ``ci_test__degree``.
class ResidualKendall(BaseCITest):
    def __init__(self, degree=1):
        self.degree = degree

    def pvalue(self, x, y, z=()):
        return residual_kendall(x, y, z, self.get_samples(), self.degree)


model = Marvel(ci_test=ResidualKendall()).set_params(ci_test__degree=2).fit(sem.data)
print(f"Skeleton F1 {skeleton_f1(sem.graph, model.graph_):.2f} with {model.ci_test_}")
