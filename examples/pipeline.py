"""
Pipelines
=========

Given its Markov boundary, a target is independent of all other features. So those few are all
that a predictor needs.
"""

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_rcd import OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.feature_selection import MarkovBoundarySelector

sem = make_sem(1000, 300, mean_degree=3, standardize=True, as_frame=True, random_state=0)
target = next(name for name in sem.data if len(sem.graph.markov_boundary(name)) == 5)
X, y = sem.data.drop(columns=target), sem.data[target]

selective = make_pipeline(MarkovBoundarySelector(), Ridge())
print(f"Held-out R2 with all features: {cross_val_score(Ridge(), X, y).mean():.2f}")
print(f"Held-out R2 with the boundary: {cross_val_score(selective, X, y).mean():.2f}")
print("Selected:", selective.fit(X, y)[0].get_feature_names_out().tolist())
print("True boundary:", sem.graph.markov_boundary(target))

# %%
# A graph learner can be the last step. Here the relations are linear only on a log scale.
skewed = np.exp(make_sem(2000, 6, standardize=True, as_frame=True, random_state=0).data)

pipeline = make_pipeline(FunctionTransformer(np.log), OrderRefiner()).fit(skewed)
print(pipeline[-1].graph_)
