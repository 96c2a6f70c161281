"""Stored structural models answer as they did.

Run this file to store the fits in a new version of the state. Never rewrite an older file.
"""

import gzip
import pickle
from functools import cache

import joblib
import networkx as nx
import numpy as np
import pytest
import test_stored_studies as studies
from sklearn.linear_model import Ridge
from stored_files import FOLDER, load, loads_public

from sklearn_rcd import CausalGraph
from sklearn_rcd._storage import VERSION
from sklearn_rcd.structural import StructuralModel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STATES = sorted(path.name.split(".")[0] for path in FOLDER.glob("structural-state*"))
CHAIN = CausalGraph.from_dagitty("dag { a -> b b -> c c -> d }")
GRAPHS = {
    "curves with gaps": CHAIN,
    "ratings": CHAIN,
    "skewed labels with survey weights": CausalGraph.from_dagitty("dag { b -> a b -> c -> d }"),
    "a checkerboard": CausalGraph.from_dagitty("dag { a -> d b -> d c }"),
    "groups with interventions": CHAIN,
    "sentinels and a product": None,
}


def answers(model, X):
    """Leave out `sample`, whose random numbers another NumPy need not repeat."""
    found = {
        "counterfactual": model.counterfactual(X[:40], {"a": X["a"].iloc[0]}),
        "root_causes": model.root_causes(X[:40]),
        "explained": model.mechanism_table()["explained"],
        "dtypes": [dtype.kind for dtype in model.sample(3).dtypes],
        "edges": list(model.dag_.edges),
    }
    return studies.as_lists(found)


def make_columns(name):
    if name != "a checkerboard":
        return studies.make_columns(name)
    a, b, c, noise = np.random.default_rng(0).uniform(-1, 1, (4, 400))
    return {"a": a, "b": b, "c": c, "d": np.sign(np.sin(5 * a) * np.sin(5 * b)) + noise / 4}


@cache
def make_fits():
    fits = {}
    for name, graph in GRAPHS.items():
        X = studies.make_frame(name, columns := make_columns(name))
        model = studies.fit(StructuralModel(graph), name, X)
        fits[name] = columns, pickle.dumps(model), answers(model, X)
    return fits


def fits_of(state):
    for name, (columns, stored, expected) in (load(state) if state else make_fits()).items():
        yield loads_public(stored), studies.make_frame(name, columns), expected


@pytest.mark.parametrize("state", [*STATES, None])
def test_a_stored_model_answers_as_it_did(state):
    for model, X, expected in fits_of(state):
        found = answers(model, X)
        for key, values in expected.items():
            assert found[key] == [v if isinstance(v, str) else studies.approx(v) for v in values]


def test_the_stored_models_hold_terms_and_trees_in_todays_version():
    tables = [model.mechanism_table() for model, _, _ in fits_of(f"structural-state{VERSION}")]
    words = {word for table in tables for model in table["model"] for word in model.split()}
    assert words >= {"curves", "products", "trees", "logistic"}


def test_skops_and_read_only_memory(tmp_path):
    io = pytest.importorskip("skops.io")
    for slot, (model, X, _) in enumerate(fits_of(None)):
        assert [name for name in model.__getstate__() if name[0] == "_"] == ["__sklearn_rcd__"]
        joblib.dump(model, path := tmp_path / f"{slot}.joblib")
        named = io.get_untrusted_types(data=(stored := io.dumps(model)))
        for twin in io.loads(stored, trusted=named), joblib.load(path, mmap_mode="r"):
            assert repr(answers(twin, X)) == repr(answers(model, X))
            assert twin.sample(20).equals(model.sample(20))


def test_the_users_graph_and_regressor_are_stored_as_they_are():
    X = studies.make_frame("numbers", studies.make_columns("numbers"))
    model = StructuralModel(nx.path_graph("abcd", nx.DiGraph), regressor=Ridge()).fit(X)
    assert loads_public(pickle.dumps(model)).sample(20).equals(model.sample(20))


if __name__ == "__main__":
    with gzip.open(FOLDER / f"structural-state{VERSION}.pickle.gz", "xb") as file:
        pickle.dump(make_fits(), file)
