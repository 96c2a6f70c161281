"""Every learner and every reading compares rows within a group."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.formula.api as smf
from scipy.stats import chi2, chi2_contingency
from sklearn.pipeline import make_pipeline

import sklearn_rcd
from sklearn_rcd import Knowledge, Marvel, OrderRefiner
from sklearn_rcd._table import read_grouped
from sklearn_rcd.ci_tests import AutoTest, FisherZ, GSquared
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.ensemble._resampling import resample_groups
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.inspection import check_graph, total_effect
from sklearn_rcd.model_selection import SyntheticGridSearch

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CHAIN = {frozenset("ab"), frozenset("bc")}


def study(n_groups=12, n_rows=80, seed=0):
    """The chain a -> b -> c and a lone d, all of which one trait of the site moves."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(n_groups), n_rows)
    a, b, c, d = rng.normal(size=(4, len(site))) + rng.normal(size=n_groups)[site]
    b = b + 0.7 * a
    return pd.DataFrame({"site": site, "a": a, "b": b, "c": c - 0.7 * b, "d": d})


def pairs(model):
    return {frozenset(edge[:2]) for edge in model.graph_.edges}


@pytest.mark.parametrize("name", sklearn_rcd.estimators.__all__)
def test_every_learner_finds_the_graph_within_groups(name):
    df = study()
    assert pairs(getattr(sklearn_rcd, name)().fit(df, groups="site")) == CHAIN
    assert pairs(getattr(sklearn_rcd, name)().fit(df.drop(columns="site"))) != CHAIN


@pytest.mark.parametrize("shape", [(8, 150), (600, 2)])
@pytest.mark.parametrize("missing", [None, "auto", "testwise", "listwise"])
@pytest.mark.parametrize(
    "name", ["FisherZ", "SpearmanZ", "LatentCorrelation", "MixedLikelihoodRatio", "AdditiveSplines"]
)
def test_every_reading_holds_groups_fixed(name, missing, shape):
    df = study(*shape)
    site = df.pop("site")
    if missing:
        df = df.mask(np.random.default_rng(0).random(df.shape) < 0.02)
    model = OrderRefiner(ci_test=getattr(sklearn_rcd.ci_tests, name)(missing=missing or "raise"))
    assert pairs(model.fit(df, groups=site)) == CHAIN
    assert np.isfinite(model.score(df))
    assert np.isfinite(model.predict(df)).all()


@pytest.mark.parametrize("shape", [(4, 25), (50, 2)])
def test_pvalues_and_strengths_are_those_of_a_fixed_effects_regression(shape):
    df = study(*shape)
    model = Marvel(ci_test="fisher_z").fit(df, groups="site")
    fit = smf.ols("c ~ a + b + C(site)", df).fit()
    assert model.ci_test_.pvalue("a", "c", ["b"]) == pytest.approx(fit.pvalues["a"], abs=0.01)
    within = df - df.groupby("site").transform("mean")
    for test in "fisher_z", "mixed_likelihood_ratio":
        table = Marvel(ci_test=test).fit(df[["site", "a", "b"]], groups="site").edge_table()
        assert table["strength"].item() == pytest.approx(within.a.corr(within.b))


def test_counts_are_stratified_by_group():
    df = (study(3, 500).set_index("site") > 0).reset_index()
    test = Marvel(ci_test=GSquared(sparse_correction=False)).fit(df, groups="site").ci_test_
    tables = (pd.crosstab(part.a, part.d) for _, part in df.groupby("site"))
    g = sum(chi2_contingency(t, False, "log-likelihood").statistic for t in tables)
    assert test.pvalue("a", "d") == pytest.approx(chi2.sf(g, 3))


@pytest.mark.parametrize("shape", [(5, 600), (600, 5)])
def test_labels_in_large_and_in_small_groups(shape):
    found = []
    for seed in range(10):
        df = study(*shape, seed).set_index("site")[["a", "b", "d"]]
        labels = df.apply(lambda x: pd.qcut(x, 3, labels=list("xyz")).astype(str)).reset_index()
        found.append(pairs(OrderRefiner().fit(labels, groups="site")))
    assert all(frozenset("ab") in edges for edges in found)
    # About one table in forty has a chance edge.
    assert sum(map(len, found)) <= 11


def test_counts_are_repeated_rows_and_survey_weights_have_no_scale():
    df = study(30, 4)
    counts = np.random.default_rng(0).integers(0, 4, len(df))

    def pvalue(X, **weights):
        model = Marvel(ci_test="fisher_z").fit(X, groups="site", **weights)
        return model.ci_test_.pvalue("a", "c", ["b"])

    with warnings.catch_warnings(action="ignore"):
        repeated = pvalue(df.loc[df.index.repeat(counts)])
    assert pvalue(df, sample_weight=counts) == pytest.approx(repeated)
    assert pvalue(df, survey_weight=np.full(len(df), 9.0)) == pytest.approx(pvalue(df))


def test_centring_makes_no_exact_relations_in_a_wide_table():
    X = np.random.default_rng(0).normal(size=(60, 40))
    groups = np.arange(60) // 2
    model = OrderRefiner().fit(X, groups=groups)
    assert "set aside" not in set(model.column_table()["read_as"])
    within = X - pd.DataFrame(X).groupby(groups).transform("mean").to_numpy()
    covariance, n, _ = model.ci_test_.get_moments()
    assert n == 31
    np.testing.assert_allclose(covariance, within.T @ within / 31, atol=1e-9)


@pytest.mark.parametrize("values", [[0.1, 0.7, 2.3], ["north", "south", "east"]])
def test_a_column_of_the_group_is_set_aside(values):
    df = study()
    df["region"] = np.take(values, df.site % 3)
    with pytest.warns(DataWarning, match="constant within every group: column 'region'") as said:
        model = OrderRefiner().fit(df, groups="site")
    assert len(said) == 1
    assert pairs(model) == CHAIN
    assert model.column_table()["note"].iloc[-1] == "constant within every group"


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_the_number_of_a_unit_points_to_groups(is_shuffled):
    df = study(60, 10).sample(frac=1, random_state=0) if is_shuffled else study(60, 10)
    with pytest.warns(DataWarning) as said:
        OrderRefiner().fit(df)
    assert sum("groups='site'" in str(w.message) for w in said) == 1
    assert pairs(OrderRefiner().fit(df, groups="site")) == CHAIN


def test_a_quantity_in_whole_numbers_is_no_unit():
    rng = np.random.default_rng(0)
    age = np.sort(rng.integers(18, 80, 3000))
    curves = np.column_stack([age / 9, np.sin(age / 8), (age - 50) ** 2 / 99])
    model = OrderRefiner().fit(np.column_stack([age, curves + rng.normal(size=(3000, 3)) / 9]))
    assert "groups=" not in model.summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": [0, 1]}, "one value for each of the 960 rows"),
        ({"groups": "place"}, "names no column"),
        ({"groups": [None, *"ab" * 479, "a"]}, "groups is missing in 1 rows"),
        ({"groups": np.arange(960)}, "only one row"),
        ({"interventions": {0: ["a"]}}, "needs groups="),
        ({"groups": "site", "interventions": {99: ["a"]}}, "the group 99"),
        ({"groups": "site", "interventions": {0: ["z"]}}, "interventions.*'z'"),
        ({"groups": "site", "interventions": ["a"]}, "must map a group"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        OrderRefiner().fit(study(), **arguments)


def test_huge_numbers_of_groups_stay_apart():
    df = study()
    ids = df.pop("site") + 2**60
    assert pairs(OrderRefiner().fit(df, groups=ids)) == CHAIN


def test_what_would_pool_the_rows_refuses():
    df = study()
    for test in "random_fourier", lambda x, y, z, X: 1.0:
        with pytest.raises(ValueError, match="cannot hold groups fixed"):
            Marvel(ci_test=test).fit(df, groups="site")
    with pytest.raises(ValueError, match="without their groups"):
        Marvel(boundary=lambda X: np.ones((4, 4), bool)).fit(df, groups="site")
    for learner in Marvel(), BootstrapDiscovery(sklearn_rcd.LatentRefiner()):
        with pytest.raises(ValueError, match="cannot use interventions"):
            learner.fit(df, groups="site", interventions={0: ["a"]})


def test_knowledge_may_name_the_groups_and_the_weights():
    df = study().assign(n=1)
    knowledge = Knowledge(tiers=[["si*", "n"], ["a"], ["b", "c"]], required=[("site", "d")])
    learner = OrderRefiner(knowledge=knowledge)
    for model in learner, BootstrapDiscovery(learner, n_resamples=3):
        model.fit(df, groups="site", sample_weight="n")
        assert list(model.edge_table()["basis"]) == ["knowledge", "data"]
        assert "rests on knowledge" in model.summary()
        effect = total_effect(model, df, "a", "b", sample_weight="n")
        assert effect["estimate"].item() == pytest.approx(0.7, abs=0.1)
    with pytest.raises(ValueError, match="'n'"):
        learner.fit(df.drop(columns="n"), groups="site")


def test_meta_estimators_and_routing():
    df = study()
    X, site = df[["a", "b", "d"]], df.site
    assert pairs(BootstrapDiscovery(n_resamples=5).fit(df, groups="site")) == CHAIN
    search = SyntheticGridSearch(Marvel(), {"alpha": [0.01]}, n_simulations=2)
    assert pairs(search.fit(df, groups="site")) == CHAIN
    with sklearn.config_context(enable_metadata_routing=True):
        selector = MarkovBoundarySelector().set_fit_request(groups=True)
        pipeline = make_pipeline(selector).fit(X, df.c, groups=site)
    assert list(pipeline.get_feature_names_out()) == ["b"]
    named = MarkovBoundarySelector().fit(df.drop(columns="c"), df.c, groups="site")
    assert named.transform(df.drop(columns="c")).shape == (len(df), 1)


def test_resamples_take_many_groups_whole_and_rows_from_each_of_few():
    def sizes(*shape):
        table = read_grouped(study(*shape), "site", None, (None, None))
        drawn, _ = resample_groups(table, 0.5, np.random.default_rng(0), False)
        return sorted(np.unique(drawn.groups.codes, return_counts=True)[1])

    assert sizes(100, 6) == [6] * 50
    assert sizes(4, 100) == [50] * 4


def test_effects_and_checks_are_never_pooled_in_silence():
    df = study(200, 4)
    model = OrderRefiner(knowledge=Knowledge(tiers=[["a"], ["b"]]))
    found = total_effect(model.fit(df, groups="site"), df, "a", "b").iloc[0]
    fixed = smf.ols("b ~ a + C(site)", df).fit()
    assert found["estimate"] == pytest.approx(fixed.params["a"])
    assert found["high"] - found["low"] == pytest.approx(3.92 * fixed.bse["a"], rel=0.2)
    X = df.drop(columns="site")
    assert check_graph(model, df)["adjusted_pvalue"].min() > 0.05
    assert check_graph(model.graph_, X, groups=df.site)["adjusted_pvalue"].min() > 0.05
    assert check_graph(model.graph_, X)["adjusted_pvalue"].min() < 1e-6
    for ask in lambda: check_graph(model, X), lambda: total_effect(model, X, "a", "b"):
        with pytest.raises(ValueError, match="fitted with groups"):
            ask()


def test_a_check_within_groups_still_finds_a_missing_edge():
    df = study(200, 4)
    wrong = OrderRefiner(knowledge=Knowledge(nonadjacent=[("b", "c")])).fit(df, groups="site")
    assert check_graph(wrong, df)["adjusted_pvalue"].min() < 1e-6


def test_new_rows_are_from_a_new_group():
    df = study()
    model = pickle.loads(pickle.dumps(OrderRefiner(ci_test=FisherZ()).fit(df, groups="site")))
    new = study(seed=1).assign(site=99)
    expected = smf.ols("c ~ b", df).fit().predict(new)
    np.testing.assert_allclose(model.predict_column(new, "c"), expected)
    assert model.score(new) == model.score(new.drop(columns="site"))


def test_the_reading_is_chosen_within_groups():
    sem = make_sem(3000, 8, n_groups=1500, group_scale=2, standardize=True, random_state=0)
    for X, name in (sem.data, "FisherZ"), (np.exp(sem.data / 2), "SpearmanZ"):
        model = OrderRefiner(ci_test=AutoTest()).fit(X, groups=sem.groups)
        assert type(model.ci_test_).__name__ == name
    curved = make_sem(2000, 8, n_groups=4, mechanism="nonlinear", random_state=0)
    model = OrderRefiner().fit(curved.data, groups=curved.groups)
    assert type(model.ci_test_).__name__ == "AdditiveSplines"


@pytest.mark.parametrize("n_rows", [3, 5])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_gaps_in_small_groups_leave_the_correlations_whole(n_rows, is_weighted):
    rng, person = np.random.default_rng(0), np.repeat(np.arange(4000), n_rows)
    a, b, c = (rng.normal(size=(3, len(person))) * [[1], [0.4], [0.4]]).cumsum(axis=0)
    X = pd.DataFrame({"a": a, "b": b, "c": c}) + rng.normal(size=(4000, 3))[person]
    weights = rng.uniform(1, 2, 4000)[person] if is_weighted else None
    whole, gappy = (
        OrderRefiner().fit(rows, groups=person, survey_weight=weights)
        for rows in (X, X.mask(rng.random(X.shape) < 0.25))
    )
    assert gappy.graph_ == whole.graph_ and gappy.graph_.n_edges == 2
    np.testing.assert_allclose(gappy.edge_table().strength, whole.edge_table().strength, atol=0.005)
