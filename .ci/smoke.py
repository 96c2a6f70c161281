"""Fit each reading on a small table, and ask the model for everything that a user would.

Then open the fits that were stored under the newest releases of all dependencies.
"""

import gzip
import io
import pickle
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd

from sklearn_rcd import CausalGraph, LatentRefiner, Marvel, OrderRefiner
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.plotting import GraphDisplay

N_ROWS = 1500
rng = np.random.default_rng(0)


def collider(link=lambda cause: cause):
    """Return samples of a -> c <- b and c -> d."""
    a, b, c, d = rng.normal(size=(4, N_ROWS))
    c += link(a) + b
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": c + d})


def cut(frame, n_levels):
    return frame.apply(pd.qcut, q=n_levels, labels=False)


soil = rng.integers(3, size=N_ROWS)
mixed = collider().assign(
    soil=np.take(["clay", "loam", "sand"], soil), wet=rng.random(N_ROWS) < 0.4
)
mixed["d"] += 2 * (soil == 1)
TABLES = {
    "FisherZ": collider(),
    "SpearmanZ": np.exp(collider()),
    "LatentCorrelation": cut(collider(), 3),
    "AdditiveSplines": collider(np.square),
    "GSquared": cut(collider(), 3)
    .assign(c=lambda f: f.c > 0, d=lambda f: f.d > 0)
    .astype("category"),
    "MixedLikelihoodRatio": mixed,
}

# A wheel without its kernels warns, and so does a dependency that is called in a way it dislikes.
warnings.filterwarnings("error", module="sklearn_rcd|__main__")
for name, X in TABLES.items():
    print(name, flush=True)
    model = OrderRefiner().fit(X)
    assert type(model.ci_test_).__name__ == name, model.ci_test_
    assert len(model.edge_table()) >= 3
    assert len(model.column_table()) == X.shape[1]
    assert model.explain("a", "c")
    assert len(model.predict_column(X, "c")) == N_ROWS
    assert np.shape(model.predict(X)) == X.shape
    assert np.isfinite(model.score(X))
    assert "<svg" in "".join(map(str, model._repr_mimebundle_().values()))
    assert len(total_effect(model, X, "c", "d"))
    GraphDisplay.from_estimator(model).figure_.savefig(io.BytesIO())
    assert CausalGraph.from_json(model.graph_.to_json()) == model.graph_
    assert pickle.loads(pickle.dumps(model)).score(X) == model.score(X)
    assert Marvel(n_jobs=2).fit(X).adjacency_.any()
    assert LatentRefiner().fit(X).adjacency_.any()

print("Dask", flush=True)
samples = TABLES["FisherZ"].to_numpy()
in_blocks = Marvel().fit(da.from_array(samples, chunks=(500, 4)))
assert in_blocks.graph_ == Marvel().fit(samples).graph_

stored = sorted(Path(__file__).parents[1].glob("tests/stored/studies-state*.pickle.gz"))
assert stored
for path in stored:
    print(path.name, flush=True)
    fits = pickle.loads(gzip.decompress(path.read_bytes()))["fits"]
    for name, (columns, pickles, expected) in fits.items():
        for model in map(pickle.loads, pickles):
            if not isinstance(model, OrderRefiner):
                continue
            X = pd.DataFrame(columns)
            X = X.astype(dict.fromkeys(X.select_dtypes(np.float32), float))
            found = {
                "pvalues": model.ci_test_.pvalues([(0, 1, []), (0, 2, [1]), (1, 3, [0, 2])]),
                "predict": model.predict(X[:8]),
                "score": model.score(X),
            }
            for key, values in found.items():
                pairs = zip(np.asarray(values, dtype=object).ravel(), expected[key], strict=True)
                assert all(a == b or np.isclose(a, b, 1e-6, 0) for a, b in pairs), (name, key)
