"""What the estimator takes, what it claims, and scikit-learn's conventions."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from structural_cases import CHAIN, CLINIC, chain, clinic

from sklearn_rcd import CausalGraph, Knowledge, LMarvel, Marvel, OrderRefiner
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.structural import StructuralModel
from sklearn_rcd.time_series import LaggedDiscovery

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIERS = Knowledge(tiers=[["a"], ["b"], ["c"]])


def slopes(model, column):
    return model.mechanism_table().set_index("column").loc[column, "slopes"]


@parametrize_with_checks([StructuralModel()])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_nested_parameters():
    assert StructuralModel().set_params(estimator__penalty=2).estimator.penalty == 2
    assert StructuralModel(CHAIN).get_params()["estimator"] is CHAIN
    assert "DiGraph" in StructuralModel(CHAIN).fit(chain(50))._repr_html_()


@pytest.mark.parametrize(
    "make",
    [
        lambda: OrderRefiner(knowledge=TIERS),
        lambda: BootstrapDiscovery(Marvel(knowledge=TIERS), n_resamples=3),
        lambda: SyntheticGridSearch(Marvel(knowledge=TIERS), {"alpha": [0.001]}, n_simulations=2),
        lambda: FrozenEstimator(Marvel(knowledge=TIERS).fit(chain(seed=1))),
        lambda: CausalGraph.from_dagitty("dag { b -> c a -> b }"),
    ],
)
def test_any_source_of_a_graph_gives_the_same_answers(make):
    X = chain()
    model = StructuralModel(make()).fit(X)
    assert set(model.dag_.edges) == set(CHAIN.edges)
    expected = StructuralModel(CHAIN).fit(X).sample(20, do={"b": 1})
    assert_frame_equal(model.sample(20, do={"b": 1}), expected)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"estimator": LMarvel()}, "PAG allows hidden causes.*OrderRefiner"),
        ({"estimator": CausalGraph.from_dagitty("pag { a @-> b b @-@ c }")}, "PAG allows"),
        ({"estimator": LaggedDiscovery()}, "no model of lags.*total_effect"),
        ({"estimator": BootstrapDiscovery(LaggedDiscovery())}, "no model of lags"),
        ({"estimator": nx.DiGraph(["ab", "bc", "ca"])}, "cycle 'a' --> 'b' --> 'c' --> 'a'"),
        ({"estimator": nx.DiGraph(["ab", "ba"])}, "cycle.*Remove one"),
        ({"estimator": CausalGraph.from_dagitty("dag { u [latent] u -> a }")}, "'u' as latent"),
        ({"estimator": nx.DiGraph(["ab", "bz"])}, "no column for the graph's node 'z'"),
        ({"estimator": FrozenEstimator(Marvel().fit(chain()[["a", "b"]]))}, "frozen learner"),
        ({"estimator": LinearRegression()}, "estimator must be a learner"),
        ({"regressor": LogisticRegression()}, "regressor must be"),
        ({"classifier": LinearRegression()}, "classifier must be.*predict_proba"),
        ({"verbose": "yes"}, "verbose"),
    ],
)
def test_what_cannot_be_modelled_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        StructuralModel(**parameters).fit(chain(300))


def test_a_column_that_the_graph_lacks_is_named():
    with pytest.warns(AssumptionWarning, match="no node for 'c'"):
        model = StructuralModel(nx.DiGraph(["ab"])).fit(chain(100))
    assert list(model.dag_) == ["a", "b", "c"]


def test_an_open_direction_warns_only_where_it_matters():
    X = chain().assign(d=np.random.default_rng(9).normal(size=2000))
    model = StructuralModel(CausalGraph.from_dagitty("pdag { a -- b b -- c d }")).fit(X)
    assert "Open, and directed arbitrarily (2)" in model.summary()
    model.sample(5), model.sample(5, do={"d": 0}), model.score(X)
    model.counterfactual(X, {"d": 0})
    for ask in (
        lambda: model.sample(5, do={"a": 0}),
        lambda: model.counterfactual(X, {"a": 0}),
        lambda: model.root_causes(X[:1].assign(a=30.0)),
    ):
        with pytest.warns(AssumptionWarning, match="leaves open: ('a' --- 'b'|'b' --- 'a')"):
            ask()


def test_the_advised_knowledge_settles_an_open_direction():
    X = chain()
    with pytest.warns(AssumptionWarning, match=r"Knowledge\(required="):
        StructuralModel().fit(X).sample(5, do={"a": 1})
    model = StructuralModel(OrderRefiner(knowledge=Knowledge(required=[("a", "b")]))).fit(X)
    assert model.sample(5000, do={"a": 1})["c"].mean() == pytest.approx(-2, abs=0.2)
    assert "Resting on the data alone (1): 'b' --> 'c'" in model.summary()
    assert "total_effect" in model.summary()


def test_the_mechanism_table_has_slopes_in_the_tables_units():
    X = clinic(4000)
    model = StructuralModel(CLINIC).fit(X)
    table = model.mechanism_table()
    assert list(table) == ["column", "parents", "model", "explained", "slopes"]
    assert table["column"].tolist() == list(X)
    inputs = pd.get_dummies(X[["age", "ward"]], prefix_sep="=", drop_first=True)
    reference = LinearRegression().fit(inputs, X["dose"])
    dose = table.set_index("column").loc["dose"]
    assert (dose["parents"], dose["model"]) == (("age", "ward"), "linear")
    assert dose["slopes"] == pytest.approx(dict(zip(inputs, reference.coef_, strict=True)))
    assert 0 < reference.score(inputs, X["dose"]) - dose["explained"] < 0.01
    assert slopes(model, "cost") is slopes(model, "cured") is slopes(model, "age") is None


def test_the_users_estimators_are_cloned_seeded_and_judged_on_held_out_rows():
    X, classifier = clinic(400), RandomForestClassifier(5)
    model = StructuralModel(CLINIC, regressor=KNeighborsRegressor(1), classifier=classifier)
    drawn = model.fit(X).sample(2000)
    table = model.mechanism_table().set_index("column")
    assert table.loc["dose", "model"] == "KNeighborsRegressor"
    assert table.loc["diet", "model"] == "RandomForestClassifier"
    assert table.loc["visits", "explained"] < 0.3
    assert drawn.dtypes.equals(X.dtypes)
    assert not hasattr(classifier, "classes_")
    assert_frame_equal(model.fit(X).sample(2000), drawn)


def test_a_users_regressor_gets_the_tables_units_and_shows_slopes_if_linear():
    X = clinic()[["dose", "visits"]]
    graph = nx.DiGraph([("dose", "visits")])
    counts = StructuralModel(graph, regressor=PoissonRegressor(alpha=0)).fit(X)
    assert counts.sample(5000, do={"dose": 2})["visits"].mean() == pytest.approx(np.e, rel=0.1)
    assert slopes(counts, "visits") is None
    line = StructuralModel(graph, regressor=LinearRegression()).fit(X)
    assert slopes(line, "visits") == pytest.approx({"dose": np.polyfit(*X.to_numpy().T, 1)[0]})


@pytest.mark.xdist_group("workers")
def test_neither_workers_nor_the_order_of_rows_change_a_fit(capsys):
    X = clinic(500)
    model = StructuralModel(CLINIC).fit(X)
    assert not capsys.readouterr().err
    other = StructuralModel(CLINIC, n_jobs=2, verbose=True).fit(X[::-1])
    assert "9/9" in capsys.readouterr().err
    assert_frame_equal(other.sample(200), model.sample(200))
    assert not model.sample(200, random_state=1).equals(model.sample(200))


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.convert_dtypes(),
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: X.astype({"ward": object, "visits": "category", "cured": "category"}),
        lambda X: X.assign(age=pd.cut(X["age"], 3)),
        pl.from_pandas,
        lambda X: pl.from_pandas(X).with_columns(
            pl.col("ward").cast(pl.Enum(["south", "north", "east"]))
        ),
        lambda X: pl.from_pandas(X).to_arrow(),
    ],
)
def test_answers_have_the_type_and_dtypes_of_the_table(convert):
    def types(frame):
        return type(frame), frame.schema if hasattr(frame, "schema") else frame.dtypes.to_dict()

    X = clinic(300)
    X.loc[::10, ["cost", "diet"]] = np.nan
    X = convert(X)
    model = StructuralModel(CLINIC).fit(X)
    assert types(model.sample(30, do={"ward": "east"})) == types(X)
    assert types(model.counterfactual(X, {"ward": "east"})) == types(X)
    assert model.counterfactual(X, {}).equals(X)
    assert type(model.root_causes(X)) is type(X)


@pytest.mark.parametrize("dtype", [np.float32, np.int64, object])
def test_arrays_give_arrays(dtype):
    X = (10 * chain(200)).to_numpy().astype(dtype)
    model = StructuralModel(nx.DiGraph([(0, 1), (1, 2)])).fit(X)
    for found in model.sample(200), model.counterfactual(X, {0: 1}):
        assert (type(found), found.dtype, found.shape) == (np.ndarray, X.dtype, X.shape)


def test_a_sparse_matrix_is_answered_as_the_dense_one():
    X, model = chain(200).clip(0).to_numpy(), StructuralModel(nx.DiGraph([(0, 1), (1, 2)]))
    expected = model.fit(X).counterfactual(X, {0: 1})
    found = model.fit(sparse.csr_array(X)).counterfactual(sparse.csr_array(X), {0: 1})
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("n", [2, 3, 12])
def test_tiny_tables(n):
    X = clinic(n).drop(columns="ward")
    model = StructuralModel(CLINIC.subgraph(X.columns).copy()).fit(X)
    assert model.sample(9).notna().all(axis=None)
    assert model.counterfactual(X, {"dose": X["dose"].mean()}).notna().all(axis=None)
    assert np.isfinite(model.score(X))


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(unit):
    X = chain(500).assign(c=lambda f: f["c"] * np.exp(f["b"] / 3))
    plain, scaled = (StructuralModel(CHAIN).fit(X * factor) for factor in (1, unit))
    X = X + 0.01
    assert_frame_equal(scaled.root_causes(X * unit), plain.root_causes(X), atol=0.05)
    found = scaled.counterfactual(X * unit, {"a": unit}) / unit
    assert (found - plain.counterfactual(X, {"a": 1})).abs().mean().max() < 0.01


@pytest.mark.parametrize("formula", ["a + c", "a * c", "a / c"])
def test_a_computed_column_keeps_to_its_formula(formula):
    X = (chain() + 15).round(2).eval(f"d = {formula}")
    with pytest.warns(DataWarning):
        model = StructuralModel(OrderRefiner(knowledge=TIERS)).fit(X)
    drawn = model.sample(100, do={"b": 16})
    np.testing.assert_allclose(drawn["d"], drawn.eval(formula), rtol=1e-6)
    with pytest.warns(AssumptionWarning, match="set 'd' aside.*Set 'a', 'c'"):
        model.sample(5, do={"d": X["d"].median()})


def test_rows_with_gaps_are_used():
    X = chain(3000)
    X.loc[::2, "a"], X.loc[1::2, "c"] = np.nan, np.nan
    model = StructuralModel(CHAIN).fit(X)
    assert model.sample(5000, do={"a": 1}).mean().tolist() == pytest.approx([1, 2, -2], abs=0.2)


def test_gaps_that_depend_on_an_effect_do_not_shift_the_cause():
    X = chain(6000)
    is_gap = np.random.default_rng(1).logistic(size=6000) < X["b"] / 2
    X.loc[is_gap, "a"] = np.nan
    assert X["a"].mean() < -0.3
    assert abs(StructuralModel(CHAIN).fit(X).sample(20_000)["a"].mean()) < 0.1


def test_parents_that_are_never_seen_together_warn():
    X = chain(400)
    X.loc[::2, "a"], X.loc[1::2, "b"] = np.nan, np.nan
    with pytest.warns(DataWarning, match="Only 0 rows have 'c' and all of its parents"):
        StructuralModel(nx.DiGraph(["ac", "bc"])).fit(X)


def test_codes_for_a_missing_value_are_gaps():
    X = chain()
    X.loc[:50, "b"] = -999
    with pytest.warns(DataWarning, match="-999"):
        guessed = StructuralModel(CHAIN).fit(X)
    learner = OrderRefiner(ci_test=AutoTest(missing_values={"b": [-999]}), knowledge=TIERS)
    for model in guessed, StructuralModel(learner).fit(X):
        assert model.sample(2000)["b"].min() > -20
        assert model.root_causes(X)["b"].isna().equals(X["b"] == -999)
        assert (model.counterfactual(X, {"a": 0})["b"][:51] == -999).all()


def test_counts_are_repeated_rows():
    X, counts = clinic(300), np.random.default_rng(0).integers(4, size=300)
    weighted = StructuralModel(CLINIC).fit(X.assign(n=counts), sample_weight="n")
    repeated = StructuralModel(CLINIC).fit(X.loc[X.index.repeat(counts)])
    assert_frame_equal(weighted.sample(100), repeated.sample(100))
    expected = np.average(weighted.score_samples(X), weights=counts)
    assert weighted.score(X, sample_weight=counts) == pytest.approx(expected)


@pytest.mark.parametrize("regressor", [None, LinearRegression(), KNeighborsRegressor(40)])
def test_survey_weights_describe_the_population(regressor):
    X, is_heavy = chain(4000), np.arange(4000) % 2 == 0
    X.loc[is_heavy, "b"] += 4
    model = StructuralModel(CHAIN, regressor=regressor)
    model.fit(X, survey_weight=np.where(is_heavy, 7.5, 2.5))
    drawn = model.sample(10_000, do={"a": np.linspace(-1, 1, 10_000)})
    assert drawn["b"].mean() == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize("estimator", [CHAIN, OrderRefiner(knowledge=TIERS)])
@pytest.mark.parametrize("regressor", [None, LinearRegression()])
def test_groups_are_held_fixed(estimator, regressor):
    site = np.arange(2000) % 4
    X = (chain() + np.outer(site, [3, -5, 5])).assign(site=np.array(list("pqrs"))[site])
    model = StructuralModel(estimator, regressor=regressor).fit(X, groups="site")
    assert slopes(model, "b") == pytest.approx({"a": 2}, abs=0.1)
    drawn = model.sample(8000)
    assert_frame_equal(drawn.groupby("site").mean(), X.groupby("site").mean(), atol=0.3)
    assert model.counterfactual(X, {"a": 3})["site"].equals(X["site"])
    assert model.score(X) > model.score(X.assign(site=np.roll(X["site"], 1))) + 3
    assert model.score(X.drop(columns="site")) == model.score(X.assign(site="new")) > -3


def test_labels_in_groups():
    rng, site = np.random.default_rng(0), np.arange(3000) % 3
    a = 2 * site + rng.normal(size=3000)
    X = pd.DataFrame({"a": a, "b": a - 4 * site + 2 + rng.logistic(size=3000) > 0, "site": site})
    model = StructuralModel(nx.DiGraph(["ab"])).fit(X, groups="site")
    drawn = model.sample(9000, do={"a": 2.5}).groupby("site")["b"].mean()
    assert drawn.tolist() == pytest.approx(1 / (1 + np.exp([-4.5, -0.5, 3.5])), abs=0.07)


def test_a_column_that_an_experiment_set_ignores_its_parents_there():
    X = chain().assign(arm=np.repeat(["control", "set"], 1000))
    X.loc[1000:, ["b", "c"]] = chain(1000, seed=1)[["b", "c"]].to_numpy()
    model = StructuralModel(CHAIN).fit(X, groups="arm", interventions={"set": ["b"]})
    assert slopes(model, "b") == pytest.approx({"a": 2}, abs=0.15)
    assert set(model.sample(100)["arm"]) == {"control"}
    assert (model.counterfactual(X, {"a": 0})["c"] == X["c"]).equals(X["arm"] == "set")
