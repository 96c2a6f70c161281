"""Series and panels whose links are known."""

import numpy as np
import pandas as pd

CHAIN = {("a", "a", 1): 0.5, ("b", "b", 1): 0.4, ("c", "c", 1): 0.3, ("a", "b", 1): 0.5}
"""From a cause, an effect and a lag to the slope."""
_BURN_IN = 60


def memories(names, slope=0.4):
    return {(name, name, 1): slope for name in names}


def panel(slopes, n_units, n_steps, seed=0, shocks=0, spread=1):
    """Each unit has a level of its own. `shocks`, by step and series, hit all units."""
    rng, names = np.random.default_rng(seed), sorted({x for link in slopes for x in link[:2]})
    values = rng.normal(size=(n_units, _BURN_IN + n_steps, len(names)))
    values[:, _BURN_IN:] += shocks
    for t in range(12, values.shape[1]):
        for (cause, effect, lag), slope in slopes.items():
            values[:, t, names.index(effect)] += slope * values[:, t - lag, names.index(cause)]
    values = values[:, _BURN_IN:] + spread * rng.normal(size=(n_units, 1, len(names)))
    index = pd.MultiIndex.from_product([range(n_units), range(n_steps)], names=["unit", "step"])
    return pd.DataFrame(values.reshape(-1, len(names)), index, names)


def series(slopes, n_steps, seed=0):
    return panel(slopes, 1, n_steps, seed, spread=0).reset_index(drop=True)


def links(model):
    return set(model.edge_table()[["source", "target", "lag"]].itertuples(index=False, name=None))
