"""Estimators pickled by earlier releases open whole.

Run test_stored_studies.py at a release to add that release's pickles. Never rewrite an older one.
"""

import gzip
import os
import pickle
import re

import networkx as nx
import numpy as np
import pytest
from scipy.stats import pearsonr
from sklearn.base import clone
from stored_files import FOLDER, load

import sklearn_rcd
from sklearn_rcd.ci_tests import (
    AutoTest,
    BaseCITest,
    ChiSquared,
    DSeparationOracle,
    LatentCorrelation,
    RandomFourier,
    SpearmanZ,
)
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.metrics import make_graph_scorer
from sklearn_rcd.model_selection import SyntheticGridSearch

RELEASES = sorted(re.findall(r"estimators-(\S+)\.pickle\.gz", " ".join(os.listdir(FOLDER))))


def residual_correlation(x, y, z, X):
    design = np.column_stack([np.ones(len(X)), X[:, z]])
    return pearsonr(*(X[:, [x, y]] - design @ np.linalg.lstsq(design, X[:, [x, y]])[0]).T).pvalue


class OwnTest(BaseCITest):
    def _pvalue(self, x, y, z):
        return residual_correlation(x, y, list(z), self.get_samples())


def answers(model, X):
    """Return what a user can ask of a fitted estimator: exact values, and numbers."""
    if hasattr(model, "get_support"):
        return [model.get_support().tolist()], model.transform(X).sum(axis=0).tolist()
    learner = getattr(model, "best_estimator_", getattr(model, "estimator_", model))
    edges = model.edge_table()[["source", "edge", "target", "reason"]].to_numpy().tolist()
    exact = [edges, model.adjacency_.tolist(), dict(learner.sepsets_), model.predict(X).shape]
    return exact, [model.score(X), learner.ci_test_.pvalue(0, 1, [2])]


def test_each_release_is_stored():
    assert {"0.1.0", "0.2.0", sklearn_rcd.__version__} <= set(RELEASES)


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_estimator_answers_as_it_did_and_fits_again(release):
    cases = load(f"estimators-{release}")
    assert len(cases) >= 15
    for model, X, (exact, numbers) in cases:
        assert answers(model, X) == (exact, pytest.approx(numbers, rel=1e-3, abs=1e-9)), model
        assert clone(model).fit(X, X[:, 0]).n_features_in_ == X.shape[1]


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_estimator_says_what_its_arrows_rest_on(release):
    seen = set()
    for model, _, _ in load(f"estimators-{release}"):
        if hasattr(model, "edge_table"):
            edges = model.edge_table()
            assert ((edges["basis"] != "") == edges["edge"].str.endswith(">")).all()
            seen.update(edges["basis"])
            assert ("Not recorded" in model.summary()) == (release in RELEASES[:2])
            assert "Causal graph" in model._repr_html_()
    assert seen == {"", "data", "knowledge"}


def corner_answers(stored, X):
    """Return the like for a scorer, a bare test, or a learner that is wide or has no model."""
    if callable(stored):
        return [], [stored(X)]
    if isinstance(stored, BaseCITest):
        return [], [stored.pvalue(0, 1, [2]), np.nansum(np.abs(stored.transform(X)))]
    numbers = [stored.ci_test_.pvalue(0, 1, [2])]
    if not isinstance(stored.ci_test_, DSeparationOracle):
        numbers += [stored.score(X), np.nansum(stored.predict(X).astype(float))]
    pairs = [pair for pair in [(0, 1), (0, 2), (1, 3), (2, 4)] if pair in stored.sepsets_]
    return [stored.graph_.edges, [stored.sepsets_[pair] for pair in pairs]], numbers


@pytest.mark.parametrize("release", RELEASES)
def test_stored_objects_with_rarer_parts_answer_as_they_did(release):
    cases = load(f"corners-{release}")
    assert len(cases) >= 15
    for stored, X, (exact, numbers) in cases:
        assert corner_answers(stored, X) == (exact, pytest.approx(numbers, rel=1e-6)), stored
        if hasattr(stored, "graph_"):
            assert f"{stored.graph_.n_edges:,} edge" in stored.summary()


def corner_cases():
    sem, rng, marvel = make_sem(80, 5, random_state=0), np.random.default_rng(0), sklearn_rcd.Marvel
    X, gaps = sem.data, rng.random((80, 5)) < 0.05
    mixed = np.column_stack([X[:, 0] > 0, X[:, 1:]])
    for test, table in [
        (AutoTest(missing="testwise"), X),
        (SpearmanZ(missing="testwise"), X),
        (AutoTest(missing="testwise", categorical="all"), X > 0),
        (AutoTest(missing="testwise", categorical=[0]), mixed),
    ]:
        table = np.where(gaps, np.nan, table)
        yield sklearn_rcd.OrderRefiner(marvel(ci_test=test)).fit(table), table
        yield clone(test).fit(table), table
    redundant = np.column_stack([X, X[:, 0] - X[:, 1], np.ones(80)])
    for test in ("fisher_z", "spearman_z", residual_correlation, OwnTest()):
        yield marvel(ci_test=test).fit(redundant), redundant
    wide = rng.integers(200, size=(8, 4100)).astype(np.float32)
    yield sklearn_rcd.RSLDiamondFree().fit(wide), wide
    yield marvel().fit_covariance(np.cov(X.T), 80), X
    dag = nx.DiGraph([(0, 2), (1, 2), (2, 3), (3, 4)])
    yield sklearn_rcd.LMarvel(ci_test=DSeparationOracle(dag)).fit(X), X
    yield make_graph_scorer(sem.graph, "shd"), marvel(alpha=1e-9).fit(X)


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
    yield from cases_of_readings()


def cases_of_readings():
    """One table for each test that "auto" can choose, and for each thing that it can notice."""
    rng, refiner = np.random.default_rng(0), sklearn_rcd.OrderRefiner
    noise = rng.normal(size=(300, 4))
    X = noise.cumsum(axis=1)
    kinds, coded = rng.integers(3, size=300), X.copy()
    coded[:3, 1] = -999
    skewed_and_kinds = np.column_stack([np.exp(X[:, :3] + kinds[:, None]), kinds])
    knowledge = sklearn_rcd.Knowledge(roots=[0], sinks=[3])
    for model, table in [
        (refiner(), np.exp(X)),
        (refiner(), np.column_stack([X[:, :3], X[:, 0] ** 2 + noise[:, 3]])),
        (refiner(), coded),
        (refiner(ci_test=AutoTest(categorical=[3])), skewed_and_kinds),
        (refiner(ci_test=LatentCorrelation()), np.digitize(X, [-1, 0, 1])),
        (refiner(directions="asymmetry", max_parents=2), np.exp(noise).cumsum(axis=1)),
        (sklearn_rcd.LatentRefiner(knowledge=knowledge), X),
        (sklearn_rcd.LatentRefiner(ci_test="g_squared"), X > 0),
    ]:
        yield model.fit(table), table


def store_release(**files):
    """Write this module's files and `files`, once all are made."""
    if sklearn_rcd.__version__ in RELEASES:
        raise FileExistsError(f"{sklearn_rcd.__version__} is stored already; raise __version__.")
    files["estimators"] = [(model, X, answers(model, X)) for model, X in fitted_cases()]
    files["corners"] = [(stored, X, corner_answers(stored, X)) for stored, X in corner_cases()]
    for name, content in files.items():
        with gzip.open(FOLDER / f"{name}-{sklearn_rcd.__version__}.pickle.gz", "xb") as file:
            pickle.dump(content, file)
