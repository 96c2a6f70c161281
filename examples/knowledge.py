"""
Mixed data with background knowledge
====================================

A table of numbers and text needs no encoding: the CI test is chosen to suit it.
Knowing what came first then directs edges that the data leave open.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.plotting import GraphDisplay

rng = np.random.default_rng(0)
n = 3000
soil = rng.choice(["clay", "loam", "sand"], n)
irrigated = rng.random(n) < np.where(soil == "sand", 0.8, 0.3)
rain = rng.normal(60, 10, n)
moisture = 0.3 * rain + 6 * irrigated + 4 * (soil == "clay") + rng.normal(0, 3, n)
harvest = 0.2 * moisture + rng.normal(0, 1, n)
fields = pd.DataFrame(
    {"soil": soil, "irrigated": irrigated, "rain": rain, "moisture": moisture, "harvest": harvest}
)

model = OrderRefiner().fit(fields)
print(model.column_table()[["column", "kind", "read_as"]])
print(model.graph_)

# %%
# The data cannot tell whether soil decides irrigation or the reverse, but we can.
knowledge = Knowledge(tiers=[["soil", "rain"], ["irrigated", "moisture"], ["harvest"]])
model = OrderRefiner(knowledge=knowledge).fit(fields)
print(model.edge_table()[["source", "edge", "target", "reason"]])

GraphDisplay.from_estimator(model)
plt.show()

# %%
# Knowledge holds even where it is wrong. The estimator lists where the data disagree.
mistaken = Knowledge(required=[("rain", "soil")])
print(OrderRefiner(knowledge=mistaken).fit(fields).knowledge_conflicts_)
