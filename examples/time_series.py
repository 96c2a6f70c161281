"""
Time series: the US economy
===========================

statsmodels ships quarterly figures for 1959 to 2009, compiled from the Federal Reserve Bank of
St. Louis and the Bureau of Labor Statistics. Their levels wander, so we study their changes.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.plotting import GraphDisplay
from sklearn_rcd.time_series import LaggedDiscovery

raw = macrodata.load_pandas().data
levels = pd.DataFrame(
    {
        "consumption": 100 * np.log(raw["realcons"]),
        "investment": 100 * np.log(raw["realinv"]),
        "unemployment": raw["unemp"],
        "interest": raw["tbilrate"],
        "inflation": raw["infl"],
    }
).set_axis(pd.period_range("1959Q1", periods=len(raw), freq="Q"))
changes = levels.diff().dropna()

model = LaggedDiscovery(max_lag=4).fit(changes)
print(model.summary())
GraphDisplay.from_estimator(model)
plt.show()

# %%
# A quarter is long, so much happens within one step, where time gives no direction. Resampling
# blocks of quarters shows which edges are stable.
bootstrap = BootstrapDiscovery(model, n_resamples=30).fit(changes)
print(bootstrap.edge_table()[["source", "edge", "target", "lag", "basis", "frequency"]])

# %%
# By how many percent does investment grow, a quarter after consumption has grown by one? The answer
# assumes that nothing hidden moves both, and expectations may well do so.
print(total_effect(model, changes, ("consumption", 1), "investment")[["estimate", "low", "high"]])
print(model.forecast(changes, steps=4).round(2))
