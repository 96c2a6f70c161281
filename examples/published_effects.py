"""
Three well-known effects
========================

These tables come with the ``causaldata`` package, and their effects have been studied for decades.
Each analysis states an order in time, learns a graph, and asks for one effect.
"""

import pandas as pd
from causaldata import cps_mixtape, nhefs, nsw_mixtape

from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.inspection import effect_curve, total_effect

SHOWN = ["estimate", "low", "high", "n_rows", "basis"]


def learn(table, tiers):
    table = table[[column for tier in tiers for column in tier]].dropna()
    return OrderRefiner(knowledge=Knowledge(tiers=tiers)).fit(table), table


# %%
# A job-training trial
# --------------------
# The National Supported Work programme was given at random, and in Dehejia and Wahba's sample it
# raised the earnings of 1978 by $1,794. That is too weak a relation to earn an edge in the graph.
# An absent edge is no proof of no effect, so the effect is estimated all the same.
jobs = [
    ["age", "black", "hisp"],
    ["educ", "nodegree", "marr"],
    ["re74"],
    ["re75"],
    ["treat"],
    ["re78"],
]
model, trial = learn(nsw_mixtape.load_pandas().data, jobs)
print("Causes of re78 in the graph:", model.graph_.parents("re78"))
print(total_effect(model, trial, "treat", "re78")[SHOWN].round())

# %%
# The same trainees beside a survey
# ---------------------------------
# LaLonde asked whether the trial's answer can be had without its controls. Here they are replaced
# by the Current Population Survey. Most of its people are unlike any trainee, so the effect on all
# rows comes with a warning of poor overlap.
survey = cps_mixtape.load_pandas().data
model, both = learn(pd.concat([trial[trial["treat"] == 1], survey]), jobs)
print(total_effect(model, both, "treat", "re78")[SHOWN].round())

# %%
# The trainees do have counterparts in the survey, so the effect on them can be estimated.
print(total_effect(model, both, "treat", "re78", on="treated")[SHOWN].round())

# %%
# Quitting smoking
# ----------------
# From the NHEFS cohort, Hernán and Robins estimate that quitting adds 3.4 to 3.5 kg in ten years.
habits = ["school", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
model, smokers = learn(
    nhefs.load_pandas().data, [["sex", "race", "age"], habits, ["qsmk"], ["wt82_71"]]
)
print(total_effect(model, smokers, "qsmk", "wt82_71")[SHOWN].round(2))

# %%
# The effect for each sex, and the mean gain if nobody or everybody quit.
print(total_effect(model, smokers, "qsmk", "wt82_71", by="sex")[["sex", *SHOWN]].round(2))
print(effect_curve(model, smokers, "qsmk", "wt82_71")[["value", *SHOWN]].round(2))
