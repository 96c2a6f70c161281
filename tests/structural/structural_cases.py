"""Tables whose mechanisms are known."""

import networkx as nx
import numpy as np
import pandas as pd

CHAIN = nx.DiGraph(["ab", "bc"])
CLINIC = nx.DiGraph(
    [("age", "dose"), ("ward", "dose"), ("age", "pain"), ("weight", "cost")]
    + [("dose", effect) for effect in ("visits", "cost", "cured", "pain", "diet")]
)


def chain(n=2000, seed=0):
    a, b, c = np.random.default_rng(seed).normal(size=(3, n))
    return pd.DataFrame({"a": a, "b": 2 * a + b, "c": c - (2 * a + b)})


def clinic(n=2000, seed=0, dose=None):
    """One column of each kind. One seed gives the same noise under any `dose`."""
    rng = np.random.default_rng(seed)
    age, ward, weight = rng.integers(20, 80, n), rng.integers(3, size=n), rng.lognormal(size=n)
    natural = (age - 50) / 20 + (ward == 1) + rng.normal(size=n)
    dose = natural if dose is None else np.broadcast_to(dose, n)
    pain = np.digitize(age / 50 - dose + rng.normal(size=n), [-1, 0, 1, 2])
    diet = (np.outer(dose, [-3, 0, 3]) + rng.gumbel([0, 2, 0], size=(n, 3))).argmax(axis=1)
    return pd.DataFrame(
        {
            "age": age.astype(np.int16),
            "ward": np.array(["east", "north", "south"])[ward],
            "weight": weight.astype(np.float32),
            "dose": dose,
            "cost": np.maximum(100 * dose + 10 * weight + 80 * rng.normal(size=n), 0).round(2),
            "cured": dose + rng.logistic(size=n) > 0,
            "pain": pd.Categorical.from_codes(pain, ["none", "low", "some", "high", "top"], True),
            "diet": pd.Categorical.from_codes(diet, ["lean", "usual", "rich", "unused"]),
            "visits": rng.poisson(np.exp(dose / 2)),
        }
    )
