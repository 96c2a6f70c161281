"""A small table for each reading, and ways to make it messier."""

import warnings

import numpy as np
import pandas as pd

import sklearn_rcd as rcd
from sklearn_rcd.ci_tests import reading_of
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.model_selection import SyntheticGridSearch

LEARNERS = [
    rcd.OrderRefiner(),
    rcd.LatentRefiner(),
    rcd.Marvel(),
    rcd.LMarvel(),
    rcd.RSLDiamondFree(),
    rcd.RSLBoundedClique(),
    rcd.ROLHillClimb(),
    rcd.ROLValueIteration(),
    rcd.ROLPolicyGradient(),
]
WORKFLOWS = [
    BootstrapDiscovery(rcd.RSLDiamondFree(), n_resamples=5),
    SyntheticGridSearch(rcd.RSLDiamondFree(), {"alpha": [1e-3, 1e-4]}, n_simulations=2),
]

READINGS = {
    "as given": "values as given",
    "normal scores": "normal scores",
    "latents": "cuts of latent Gaussians",
    "curves": "curves",
    "skewed curves": "general shapes",
    "categories": "categories",
}
"""From the kind of a table to the form that `AutoTest` should choose for it."""

PARENTS = {"a": "", "b": "", "c": "ab", "d": "c", "e": "d", "f": "b"}
SKELETON = {frozenset((cause, effect)) for effect in PARENTS for cause in PARENTS[effect]}


def make_table(kind, n=1200, seed=0, label=False, gaps=0.0):
    """Draw from `PARENTS`. A `label` is a text column, "site", that causes "a"."""
    rng, columns = np.random.default_rng(seed), {}
    site = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    for name, parents in PARENTS.items():
        signal = 0.8 * np.take([0, 1.5, -1.5], site) if label and name == "a" else 0
        for cause in parents:
            x = columns[cause]
            if kind == "categories":
                signal = signal + np.take([0, 1.3, -1.3], _thirds(x))
            elif "curves" in kind and name == "f":
                signal = signal + x**2
            else:
                signal = signal + (1.4 if kind == "latents" else 0.9) * x
        values = signal + rng.normal(size=n)
        columns[name] = (values - values.mean()) / values.std()
    frame = pd.DataFrame(columns)
    if kind in ("normal scores", "skewed curves"):
        frame = np.exp(frame.assign(f=frame.f / 3) * 1.5)
    elif kind == "latents":
        cuts = {"b": [-0.8, 0.1, 0.9], "c": [-0.5, 0.6], "d": [0.2], "e": [-1, 0, 0.5, 1.2]}
        frame = frame.assign(**{name: np.digitize(frame[name], at) for name, at in cuts.items()})
    elif kind == "categories":
        frame = frame.apply(lambda x: np.take(["low", "mid", "top"], _thirds(x)))
    if label:
        frame["site"] = np.take(["york", "bath", "hull"], site)
    return frame.mask(rng.random(frame.shape) < gaps) if gaps else frame


def _thirds(values):
    return np.digitize(values, [-0.5, 0.4])


def fit_quietly(learner, X, **weights):
    """Fit a table that rightly gets a warning, such as of repeated or too few rows."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return learner.fit(X, **weights)


def form_of(model):
    return reading_of(model.ci_test_).form.name


def skeleton(model):
    return {frozenset((a, b)) for a, b, _ in model.graph_.edges}


def marks(model, columns):
    """Return the marks of the graph, with its nodes in the order of `columns`."""
    order = [model.graph_.nodes.index(column) for column in columns]
    return np.asarray(model.graph_.to_marks())[np.ix_(order, order)].tolist()


def some_pvalues(test):
    queries = ("a", "b", []), ("a", "d", ["c"]), ("c", "e", ["d"]), ("c", "f", ["a", "b"])
    return [test.pvalue(*query) for query in queries]
