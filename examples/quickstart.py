"""
Quickstart
==========

Learn a graph from scikit-learn's diabetes data: ten measurements of 442 patients, and how far
their disease had progressed a year later. ``a --> b`` reads "a causes b", and ``a --- b`` is an
edge whose direction the data leave open.
"""

import numpy as np
from sklearn.datasets import load_diabetes

from sklearn_rcd import OrderRefiner

diabetes = load_diabetes()
X = np.column_stack([diabetes.data, diabetes.target])

model = OrderRefiner().fit(X)

# The columns of an array have no names. Those of a DataFrame name the nodes by themselves.
graph = model.graph_.rename([*diabetes.feature_names, "progression"])
print(graph)

# %%
# Some arrows may defy common sense, since the model takes every relation to be linear and every
# common cause to be measured. :doc:`knowledge` and :doc:`hidden_confounders` show the remedies.
