"""
How stable is each edge?
========================

With 178 rows, another sample of wines would give another graph. Learning it on many resamples
shows which edges would stay. The picture draws those bold, and only the arrowheads that would stay.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine

from sklearn_rcd import OrderRefiner
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.plotting import GraphDisplay

wine = load_wine(as_frame=True).data
bootstrap = BootstrapDiscovery(OrderRefiner(), n_resamples=30).fit(wine)

print(bootstrap.summary())
edges = bootstrap.edge_table()[["source", "edge", "target", "frequency", "direction_frequency"]]
print(edges.sort_values("frequency", ascending=False).round(2).to_string(index=False))

GraphDisplay.from_estimator(bootstrap)
plt.show()
