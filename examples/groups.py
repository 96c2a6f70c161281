"""
Sites and experiments
=====================

Rows from several sites make false edges when they are pooled. Naming the site
removes them, and groups that are experiments also give directions.
"""

import matplotlib.pyplot as plt

from sklearn_rcd import OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.metrics import shd
from sklearn_rcd.plotting import GraphDisplay

sites = make_sem(2000, 10, n_groups=8, standardize=True, as_frame=True, random_state=0)
for name, groups in ("pooled", None), ("within sites", sites.groups):
    model = OrderRefiner().fit(sites.data, groups=groups)
    print(f"{name}: {shd(sites.graph, model.graph_)} errors")

# %%
# Group 0 is the control. In each of the others, one column was set from outside.
# The learner finds out which.
targets = {1: ["x2"], 2: ["x5"], 3: ["x7"]}
lab = make_sem(
    2000, 10, n_groups=4, group_scale=0, interventions=targets, as_frame=True, random_state=0
)
print(OrderRefiner().fit(lab.data, groups=lab.groups).change_table())

# %%
# If we say so ourselves, the arrows at those columns rest on the experiments.
model = OrderRefiner().fit(lab.data, groups=lab.groups, interventions=targets)
print(model.edge_table()[["source", "edge", "target", "basis"]])

GraphDisplay.from_estimator(model)
plt.show()
