"""
Quickstart
==========

Learn a graph from scikit-learn's diabetes data: ten measurements of 442 patients, and how far
their disease had progressed a year later. ``a --> b`` reads "a causes b", and ``a --- b`` is an
edge whose direction the data leave open.
"""

import numpy as np
from sklearn.datasets import load_diabetes

from sklearn_rcd import Knowledge, OrderRefiner

diabetes = load_diabetes()
X = np.column_stack([diabetes.data, diabetes.target])

# Optional, but it helps: age and sex come first, then the measurements, then the outcome.
knowledge = Knowledge(tiers=[[0, 1], range(2, 10), [10]])
model = OrderRefiner(knowledge=knowledge).fit(X)

# The columns of an array have no names. Those of a DataFrame name the nodes by themselves.
print(model.graph_.rename([*diabetes.feature_names, "progression"]))
