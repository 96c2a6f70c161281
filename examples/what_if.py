"""
What if, and what went wrong
============================

The NHEFS cohort of the ``causaldata`` package followed smokers from 1971 to 1982. We learn a graph
and a mechanism for each column, ask what quitting does, and trace an unusual row to its cause.
"""

from causaldata import nhefs

from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.plotting import GraphDisplay
from sklearn_rcd.structural import StructuralModel

names = {"ht": "height", "wt71": "weight71", "qsmk": "quit", "wt82": "weight82"}
names |= {"smokeintensity": "cigarettes", "dbp": "diastolic", "sbp": "systolic"}
df = nhefs.load_pandas().data[["sex", "age", *names]].rename(columns=names)
tiers = [["sex", "age"], ["height"], ["cigarettes"], ["weight71"], ["quit"], ["weight82"]]
known = Knowledge(tiers=[*tiers, ["diastolic"], ["systolic"]])

world = StructuralModel(OrderRefiner(knowledge=known)).fit(df)
print(world.mechanism_table().round(2).to_string())

# %%
# What if everyone had quit?
# --------------------------
# Both calls draw the same noise, so the difference is due to quitting alone.
outcomes = ["weight82", "diastolic", "systolic"]
nobody, everyone = (world.sample(20_000, do={"quit": value})[outcomes] for value in (0, 1))
print((everyone - nobody).mean().round(1))

# %%
# That is what the graph implies, and it has no interval. ``total_effect`` gives one, and also
# adjusts for confounders that are too weak to earn an edge.
effect = total_effect(world.estimator_, df.dropna(), "quit", "weight82")
print(effect[["estimate", "low", "high"]].round(1))

# %%
# What if these three had quit?
# -----------------------------
smokers = df[df["quit"] == 0].head(3)
print(smokers[outcomes].round(1))
print(world.counterfactual(smokers, {"quit": 1})[outcomes].round(1))

# %%
# What went wrong in this row?
# ----------------------------
# Among the complete rows, the heaviest person of 1971 is extreme in both weights. But given the
# first of them, the second is no surprise.
row = df.dropna().nlargest(1, "weight71")
print(row.round().to_string())
print(f"{(world.score_samples(df) <= world.score(row)).mean():.1%} of the rows are as unusual.")

surprises = world.root_causes(row).iloc[0]
labels = {name: f"{name}: {value:.1f}" for name, value in surprises.items()}
display = GraphDisplay.from_estimator(
    world.estimator_, labels=labels, node=surprises.idxmax(), radius=len(labels)
)
