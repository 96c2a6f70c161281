"""Fits on gaps, weights, groups and lags, stored since 0.3.0, answer as they did.

Run this file at a release to add all of that release's pickles. Never rewrite an older one.
With the argument "state", it stores the fits in a new version of the state instead.
"""

import gzip
import json
import pickle
import sys
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import test_stored_estimators as estimators
from sklearn.base import clone
from stored_files import FOLDER, load, loads, loads_public

from sklearn_rcd import CausalGraph, Knowledge, LatentRefiner, Marvel, OrderRefiner, _features
from sklearn_rcd._reading import Reading
from sklearn_rcd._storage import VERSION
from sklearn_rcd.ci_tests import (
    AdditiveSplines,
    AutoTest,
    LatentCorrelation,
    RandomFourier,
    reading_of,
)
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.inspection import check_graph, total_effect
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.time_series import LaggedDiscovery

STATES = sorted(path.name.split("-", 1)[1].split(".")[0] for path in FOLDER.glob("studies-state*"))
QUERIES = [(0, 1, []), (0, 2, [1]), (1, 3, [0, 2])]
NODES = ["a", "b", "c", "d"]
EXPERIMENTS = {"north": ["b"], "south": ["c"]}
DIAGRAMS = [
    "dag { u [latent] u -> x u -> y u -> z z -> x x -> y }",
    "dag { s [selected] a -> s b -> s a -> x b -> y x -> y }",
    "dag { z -> x z <-> y x -> m m -> y w -> z }",
]
approx = partial(pytest.approx, rel=1e-6, abs=0, nan_ok=True)
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_rcd.exceptions.DataWarning", "ignore:The categories in column"
)


def make_columns(name):
    """Return the table that the words of `name` describe, as plain arrays."""
    n = 240 if "lags" in name else 660 if name == "categories in groups" else 300
    rng = np.random.default_rng(0)
    noise, rows, extra = rng.normal(size=(n, 4)), np.arange(n), {}
    if "many groups" in name:
        extra["site"] = rows // 5
        noise += rng.normal(size=(n // 5, 4))[rows // 5]
    elif "groups" in name or "panel" in name:
        extra["site"] = np.array(["east", "north", "south"])[rows * 3 // n]
        noise[:, 2] += 2 * (extra["site"] == "south")
    if "lags" in name:
        extra["day"] = np.datetime64("2020-01-01") + (
            rows % 80 if "panel" in name else rows
        ).astype("m8[D]")
        noise[:, 1] += np.roll(noise[:, 3], 2)
        noise[:, 3] += ("season" in name) * (rows / n + np.sin(2 * np.pi * rows / 7))
    if "shocks" in name:
        noise += 2 * rng.normal(size=(80, 1))[rows % 80]
    X = noise.cumsum(axis=1)
    if "interventions" in name:
        for site, (column,) in EXPERIMENTS.items():
            is_set, j = extra["site"] == site, NODES.index(column)
            X[is_set, j:] = noise[is_set, j:].cumsum(axis=1)
    if "curves" in name:
        X[:, 2] = X[:, 1] ** 2 + noise[:, 2] / 2
    if "skewed" in name:
        X = np.exp(1.5 * X / X.std(axis=0))
    if "ratings" in name:
        X = np.digitize(X, [-1, 0, 1]).astype(float)
    if "gaps" in name:
        X[:, 1:3][rng.random((n, 2)) < 0.08] = np.nan
    if "sentinels" in name:
        X[:20, 1] = -999
    columns = dict(zip(NODES, X.astype(np.float32).T, strict=True))
    for column in NODES if "categories" in name else ["a"] if "labels" in name else []:
        labels = np.array(["p", "q", "r"], dtype=object)[np.digitize(columns[column], [-0.5, 0.5])]
        columns[column] = np.where(np.isnan(columns[column]), None, labels)
    if "product" in name:
        columns["e"] = columns["a"].astype(float) * columns["d"]
    if "counts" in name or "survey" in name:
        extra["weight"] = rng.integers(1, 4, n) if "counts" in name else 0.5 + rows % 7 / 4
    return columns | extra


def make_frame(name, columns):
    X = pd.DataFrame(columns)
    X = X.astype(dict.fromkeys(X.select_dtypes(np.float32), float))
    if "ratings" in name:
        X[NODES] = X[NODES].astype(pd.CategoricalDtype([0, 1, 2, 3], ordered=True))
    return X


def arguments_of(name):
    """Return what `fit` is told of the table that `name` describes."""
    by_word = {
        "counts": {"sample_weight": "weight"},
        "survey": {"survey_weight": "weight"},
        "groups": {"groups": "site"},
        "panel": {"groups": "site"},
        "interventions": {"interventions": EXPERIMENTS},
    }
    return {key: given for word in by_word if word in name for key, given in by_word[word].items()}


def unfitted_models():
    readings = ["numbers", "skewed", "curves", "skewed curves", "labels", "categories"]
    studies = [
        *readings,
        *(f"{reading} with gaps" for reading in readings),
        "sentinels and a product",
        "numbers with counts",
        "categories with counts",
        "numbers with survey weights",
        "skewed labels with gaps and survey weights",
        "curves with survey weights",
        "numbers in groups",
        "numbers with gaps in many groups",
        "curves with counts in groups",
        "categories in groups",
        "groups with interventions",
        "labels in groups with interventions",
    ]
    knowledge, grid = Knowledge(roots=["a"]), {"alpha": [0.01, 0.1]}
    # On so few ratings, the choice between their values and their latent reading is close.
    latent = LatentCorrelation(missing="auto", reading=Reading(_features.LATENT))
    # No table gets this reading by default any more, but it can be asked for.
    ranked = AdditiveSplines(missing="auto", reading=Reading(_features.RANKED_CURVES))
    return {name: OrderRefiner() for name in studies} | {
        "ranked, skewed curves": OrderRefiner(ci_test=ranked),
        "ranked, skewed curves with gaps": OrderRefiner(ci_test=ranked),
        "ratings": OrderRefiner(ci_test=latent),
        "ratings with gaps": OrderRefiner(ci_test=latent),
        "Marvel, testwise gaps": Marvel(ci_test=AutoTest(missing="testwise")),
        "Marvel, kernels with gaps": Marvel(ci_test=RandomFourier(missing="testwise")),
        "Marvel, counts in groups": Marvel(knowledge=knowledge),
        "hidden causes, labels with gaps and survey weights": LatentRefiner(),
        "lags": LaggedDiscovery(max_lag=2, knowledge=knowledge),
        "lags with gaps and a season": LaggedDiscovery(max_lag=2, trend=True, period=7),
        "lags with labels": LaggedDiscovery(max_lag=2),
        "lags of a panel": LaggedDiscovery(max_lag=2),
        "lags of a skewed panel with shocks": LaggedDiscovery(max_lag=2, time_effects=True),
        "declared sentinels": OrderRefiner(ci_test=AutoTest(missing_values={"b": [-999]})),
        "bootstrap, skewed curves": BootstrapDiscovery(n_resamples=2),
        "bootstrap, gaps and survey weights": BootstrapDiscovery(n_resamples=2),
        "bootstrap, groups with interventions": BootstrapDiscovery(n_resamples=2),
        "bootstrap, lags of a panel": BootstrapDiscovery(LaggedDiscovery(max_lag=2), n_resamples=2),
        "search, gaps and counts in groups": SyntheticGridSearch(Marvel(), grid, n_simulations=2),
        "selector, gaps and survey weights in groups": MarkovBoundarySelector(),
    }


def fit(model, name, X):
    if isinstance(model, MarkovBoundarySelector):
        return model.fit(X.drop(columns="d"), X["d"], **arguments_of(name))
    return model.fit(X, **arguments_of(name))


def answers(model, X):
    """Return what a user can ask of `model`, as lists of words and numbers."""
    if isinstance(model, MarkovBoundarySelector):
        kept = model.transform(X.drop(columns="d")[:8])
        return as_lists({"support": model.get_feature_names_out(), "transform": kept})
    learner = getattr(model, "best_estimator_", model)
    if isinstance(model, BootstrapDiscovery):
        learner = model.estimator_
    found = {
        **{f"edges: {key}": values for key, values in model.edge_table().items()},
        "graph": model.graph_.to_json(),
        "n_samples_": learner.n_samples_,
        "pvalues": learner.ci_test_.pvalues(QUERIES),
        "read as": learner.column_table()["read_as"],
        "score": learner.score(X),
    }
    if isinstance(learner, LaggedDiscovery):
        found["forecast"] = learner.forecast(X, 3)
        found["lags"] = str(list(learner.summary_graph_.edges(data="lags")))
        found["periods_"] = learner.periods_
    else:
        found["predict"] = model.predict(X[:8])
        found["sepsets_"] = str({pair: sorted(z) for pair, z in sorted(learner.sepsets_.items())})
        if X["a"].nunique() < 5:
            found["shares"] = model.predict_column_proba(X[:8], "a")
    if isinstance(learner, OrderRefiner) and "site" in X:
        found |= {f"changes: {key}": values for key, values in learner.change_table().items()}
    if isinstance(model, BootstrapDiscovery):
        found["edge_frequency_"] = model.edge_frequency_
    if isinstance(model, SyntheticGridSearch):
        found["scores"] = model.cv_results_["mean_test_score"]
    return as_lists(found)


def as_lists(found):
    def plain(value):
        value = value.item() if isinstance(value, np.generic) else value
        return value if isinstance(value, int | float) else str(value)

    return {key: list(map(plain, np.asarray(v, dtype=object).ravel())) for key, v in found.items()}


def graph_answers(graph):
    adjustment = graph.adjustment_set("x", "y")
    return graph.kind, graph.edges, graph.to_dagitty(), adjustment


def make_studies():
    fits, graphs = {}, []
    for name, model in unfitted_models().items():
        columns = make_columns(name)
        X = make_frame(name, columns)
        fresh = pickle.dumps(fit(model, name, X))
        expected = answers(model, X)
        if hasattr(model, "summary"):
            model.summary()
        # Asking fills caches, and users store a model both before and after that.
        fits[name] = columns, {fresh, pickle.dumps(model)}, expected
    for graph in map(CausalGraph.from_dagitty, DIAGRAMS):
        graphs.append((graph.to_json(), pickle.dumps(graph), graph_answers(graph)))
    return {"fits": fits, "graphs": graphs}


@cache
def studies(release):
    return make_studies() if release == "today" else load(f"studies-{release}")


def models(release):
    for name, (columns, pickles, expected) in studies(release)["fits"].items():
        for stored in pickles:
            yield (
                name,
                (loads if release == "0.3.0" else loads_public)(stored),
                make_frame(name, columns),
                expected,
            )


# Today's fits keep the writer in working order between releases.
@pytest.fixture(params=[*estimators.RELEASES[2:], *STATES, "today"])
def release(request):
    return request.param


def test_a_stored_fit_answers_as_it_did(release):
    for name, model, X, expected in models(release):
        found = answers(model, X)
        for key, values in expected.items():
            close = [v if isinstance(v, str) else approx(v) for v in values]
            assert found[key] == close, (name, key)


def test_a_stored_fit_is_shown_inspected_and_fitted_again(release):
    for name, model, X, _ in {case[0]: case for case in models(release)}.values():
        if not isinstance(model, MarkovBoundarySelector):
            assert "Not recorded" not in model.summary(), name
            assert "Causal graph" in model._repr_html_(), name
        if isinstance(model, OrderRefiner) and "numbers" in name:
            arguments = arguments_of(name)
            assert check_graph(model, X, **arguments)["pvalue"].between(0, 1).all(), name
            effects = total_effect(model, X, "c", "d", **arguments)
            assert effects["estimate"].between(0.7, 1.3).any(), name
        again = fit(clone(model), name, X)
        # An earlier selector did not count the columns of its groups and weights.
        if isinstance(model, MarkovBoundarySelector):
            assert again.ci_test_.n_features_in_ == model.ci_test_.n_features_in_, name
            assert (model.pvalues_[model.support_] < 0.01).all(), name
        else:
            # An earlier bootstrap of lags counted each lag of a series.
            learner = model.estimator_ if isinstance(model, BootstrapDiscovery) else model
            assert again.n_features_in_ == learner.n_features_in_, name


def test_the_stored_fits_hold_each_reading_with_and_without_gaps(release):
    seen = {
        (reading_of(model.ci_test_).form.id, "gaps" in name)
        for name, model, _, _ in models(release)
        if isinstance(model, OrderRefiner)
    }
    of_0_3_0 = "as_given", "normal_scores", "latent", "curves", "ranked_curves", "categories"
    forms = _features.FORMS if release == "today" else of_0_3_0
    assert seen >= {(form, has_gaps) for form in forms for has_gaps in (False, True)}


def test_todays_version_of_the_state_is_stored():
    assert f"state{VERSION}" in STATES


def test_stored_graphs_of_version_2_keep_their_roles(release):
    fields = set()
    for text, stored, expected in studies(release)["graphs"]:
        assert json.loads(text)["version"] == 2
        fields.update(json.loads(text))
        assert graph_answers(CausalGraph.from_json(text)) == expected
        assert graph_answers(pickle.loads(stored)) == expected
    assert fields >= {"latent", "selected", "arrows", "confounded"}


if __name__ == "__main__":
    content = make_studies()
    if sys.argv[1:] == ["state"]:
        with gzip.open(FOLDER / f"studies-state{VERSION}.pickle.gz", "xb") as file:
            pickle.dump(content, file)
    else:
        estimators.store_release(studies=content)
