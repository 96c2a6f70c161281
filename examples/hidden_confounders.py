"""
Hidden confounders
==================

Stress raises both blood pressure and insomnia, but nobody measured it. A learner that assumes
nothing is hidden has to explain their correlation with arrows. ``LatentRefiner`` need not.
"""

import matplotlib.pyplot as plt
import networkx as nx

from sklearn_rcd import LatentRefiner, OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.plotting import GraphDisplay

dag = nx.DiGraph(
    [
        ("salt", "pressure"),
        ("stress", "pressure"),
        ("stress", "insomnia"),
        ("coffee", "insomnia"),
        ("insomnia", "fatigue"),
    ]
)
sem = make_sem(5000, graph=dag, latent=["stress"], as_frame=True, random_state=0)

models = [OrderRefiner().fit(sem.data), LatentRefiner().fit(sem.data)]

_, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for model, ax in zip(models, axes, strict=True):
    GraphDisplay.from_estimator(model, ax=ax)
    ax.set_title(type(model).__name__)
plt.show()

# %%
# ``pressure <-> insomnia`` says that neither causes the other, so they share a hidden cause. The
# circles say that salt and coffee may be causes, or may share hidden ones too.
print(models[1].graph_)
print("All that these columns can tell:", models[1].graph_ == sem.graph)
