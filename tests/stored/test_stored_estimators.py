"""Estimators pickled by earlier releases open whole.

Run this file at a release to add that release's pickle. Never rewrite an older one.
"""

import gzip
import pickle
from pathlib import Path

import pytest
from sklearn.base import clone

import sklearn_rcd
from sklearn_rcd.ci_tests import ChiSquared, RandomFourier, SpearmanZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.model_selection import SyntheticGridSearch

FOLDER = Path(__file__).parent
RELEASES = ["0.1.0"]


def answers(model, X):
    """Return what a user can ask of a fitted estimator: exact values, and numbers."""
    if hasattr(model, "get_support"):
        return [model.get_support().tolist()], model.transform(X).sum(axis=0).tolist()
    learner = getattr(model, "best_estimator_", getattr(model, "estimator_", model))
    edges = model.edge_table()[["source", "edge", "target", "reason"]].to_numpy().tolist()
    exact = [edges, model.adjacency_.tolist(), dict(learner.sepsets_), model.predict(X).shape]
    return exact, [model.score(X), learner.ci_test_.pvalue(0, 1, [2])]


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_estimator_answers_as_it_did_and_fits_again(release):
    cases = pickle.loads(gzip.decompress((FOLDER / f"estimators-{release}.pickle.gz").read_bytes()))
    assert len(cases) >= 15
    for model, X, (exact, numbers) in cases:
        assert answers(model, X) == (exact, pytest.approx(numbers, rel=1e-3, abs=1e-9)), model
        assert clone(model).fit(X, X[:, 0]).n_features_in_ == X.shape[1]


def fitted_cases():
    X = make_sem(80, 5, random_state=0).data
    marvel, knowledge = sklearn_rcd.Marvel, sklearn_rcd.Knowledge(tiers=[[0], [1, 2]])
    learners = [getattr(sklearn_rcd, name) for name in sklearn_rcd.estimators.__all__]
    for model in [
        *(learner() for learner in learners),
        marvel(ci_test=SpearmanZ(), knowledge=knowledge),
        marvel(ci_test=RandomFourier()),
        BootstrapDiscovery(n_resamples=3),
        SyntheticGridSearch(marvel(), {"alpha": [0.01, 0.1]}, n_simulations=2),
        MarkovBoundarySelector(),
    ]:
        yield model.fit(X, X[:, 0] + X[:, 1] ** 3), X
    flags, mixed = X > 0, X.copy()
    mixed[:, 0] = flags[:, 0]
    yield marvel().fit(flags), flags
    yield marvel(ci_test=ChiSquared()).fit(flags), flags
    yield marvel().set_params(ci_test__categorical=[0]).fit(mixed), mixed


if __name__ == "__main__":
    stored = [(model, X, answers(model, X)) for model, X in fitted_cases()]
    with gzip.open(FOLDER / f"estimators-{sklearn_rcd.__version__}.pickle.gz", "xb") as file:
        pickle.dump(stored, file)
