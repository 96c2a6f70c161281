"""
Tuning alpha and m
==================

Real data come with no true graph to score against. ``SyntheticGridSearch`` simulates tables like
the one it is given, whose graphs it knows, and picks what works best on those.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV

from sklearn_rcd import RSLBoundedClique, RSLDiamondFree
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.metrics import skeleton_f1
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.plotting import SearchDisplay

sem = make_sem(400, 25, mean_degree=3, random_state=0)
alphas = [1e-6, 1e-4, 1e-2, 0.1]

search = SyntheticGridSearch(RSLBoundedClique(), {"alpha": alphas, "m": [2, 3, 4]}, n_simulations=5)
with warnings.catch_warnings():
    # Some candidates have too small an m, and say so.
    warnings.simplefilter("ignore", AssumptionWarning)
    search.fit(sem.data)

print(search.best_params_)
print(f"Skeleton F1 expected from the simulations: {search.best_score_:.2f}")
print(f"Skeleton F1 on the table itself: {skeleton_f1(sem.graph, search.graph_):.2f}")

SearchDisplay.from_estimator(search, "alpha")
plt.show()

# %%
# scikit-learn's own searches work too. They score a graph by the likelihood of held-out rows,
# which punishes a missing edge far more than a false one.
print(GridSearchCV(RSLDiamondFree(), {"alpha": alphas}, cv=3).fit(sem.data).best_params_)
