"""Effects against statsmodels, and against the weights of the model that drew the rows."""

from contextlib import nullcontext
from itertools import permutations, product

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm
from sklearn.exceptions import NotFittedError

from sklearn_rcd import CausalGraph, Knowledge, LatentRefiner, OrderRefiner
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.graphs import dag_to_cpdag
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.model_selection import SyntheticGridSearch

pytestmark = pytest.mark.filterwarnings("error")
TRIANGLE = nx.DiGraph([("age", "dose"), ("age", "pain"), ("dose", "pain")])


def clinic(n=2000, seed=0):
    age, first, second = np.random.default_rng(seed).normal(size=(3, n))
    dose = age + first
    return pd.DataFrame({"age": age, "dose": dose, "pain": 3 * age - 2 * dose + second})


def true_effects(sem):
    weights = nx.to_numpy_array(sem.dag, nodelist=range(len(sem.dag)))
    return np.linalg.inv(np.eye(len(weights)) - weights)


def members(cpdag):
    matrix = cpdag.to_adjacency().astype(bool)
    fixed, free = np.argwhere(matrix & ~matrix.T), np.argwhere(np.triu(matrix & matrix.T))
    for turns in product((1, -1), repeat=len(free)):
        dag = nx.empty_graph(len(matrix), nx.DiGraph)
        dag.add_edges_from(fixed.tolist())
        dag.add_edges_from(edge[::turn] for edge, turn in zip(free.tolist(), turns, strict=True))
        if nx.is_directed_acyclic_graph(dag) and dag_to_cpdag(dag) == cpdag:
            yield dag


@pytest.mark.parametrize("flags", [(), ("dose",), ("pain",), ("dose", "pain")])
def test_a_trial_agrees_with_statsmodels_for_every_kind_of_column(flags):
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["age", "dose", "pain"])
    X["site"] = rng.choice(list("abcd"), 2000)
    X["pain"] += (X["site"] == "b") + 0.5 * (X["age"] - X["dose"])
    bits = X.assign(**{name: 1 * (X[name] > 0) for name in flags})
    words = bits.assign(**{name: bits[name].map({0: "no", 1: "yes"}) for name in flags})
    spread = bits.assign(**{name: 10 * bits[name] + 5 for name in flags})
    dag = nx.DiGraph([*TRIANGLE.edges, ("site", "pain")])
    fit = smf.ols("pain ~ dose + age + site", bits).fit(cov_type="HC3", use_t=True)
    expected = [fit.params["dose"], *fit.conf_int(0.1).loc["dose"]]
    for table in (bits, words, spread, pl.from_pandas(words)):
        (row,) = total_effect(dag, table, "dose", "pain", confidence=0.9).values.tolist()
        assert row[:3] == pytest.approx(expected, abs=0.25 * fit.bse["dose"])
        assert row[3:] == [{"age", "site"}, 2000, "knowledge"]


@pytest.mark.parametrize("seed", range(4))
def test_rows_are_the_distinct_effects_of_the_members(seed):
    sem = make_sem(50, 5, mean_degree=2 + seed % 2, random_state=seed)
    # In rows whose covariance is exactly the model's, valid adjustments differ only by the curves.
    noise = np.linalg.qr(np.random.default_rng(0).normal(size=(1000, 6)) * [0, *[1] * 5] + 1)[0]
    X = noise[:, 1:] @ true_effects(sem)
    effects = []
    for dag in members(sem.graph):
        weights = np.zeros((5, 5))
        for node in dag:
            parents = list(dag.pred[node])
            weights[parents, node] = np.linalg.lstsq(X[:, parents], X[:, node])[0]
        effects.append(np.linalg.inv(np.eye(5) - weights))
    for x, y in permutations(range(5), 2):
        found = total_effect(sem.graph, X, x, y)["estimate"].values
        distances = np.abs(found[:, None] - [effect[x, y] for effect in effects])
        assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 0.02
        assert (np.diff(found) >= 0).all()


def test_a_learner_or_a_search_stands_for_its_graph():
    X = clinic()
    learner = OrderRefiner(knowledge=Knowledge(tiers=[["age"], ["dose"], ["pain"]]))
    search = SyntheticGridSearch(learner, {"penalty": [1]}, n_simulations=1)
    expected = total_effect(TRIANGLE, X, "dose", "pain")
    reordered = X[["pain", "age", "dose"]].assign(visit=[f"v{i}" for i in range(len(X))])
    for model in (learner, search):
        with pytest.raises(NotFittedError):
            total_effect(model, X, "dose", "pain")
        assert total_effect(model.fit(X), reordered, "dose", "pain").equals(expected)
    assert total_effect(learner, X, "pain", "age").values.tolist() == [
        [0, 0, 0, None, 0, "knowledge"]
    ]


def test_integer_nodes_of_networkx_are_columns():
    X = clinic()
    found = total_effect(nx.DiGraph([(1, 2), (0, 2), (0, 1)]), X.to_numpy(), 1, 2)
    assert found["estimate"][0] == total_effect(TRIANGLE, X, "dose", "pain")["estimate"][0]
    assert found["adjustment"][0] == {0}


def test_a_pag_gives_a_number_only_where_it_identifies_one():
    dag = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d")])
    sem = make_sem(3000, graph=dag, as_frame=True, random_state=0)
    model = LatentRefiner().fit(sem.data)
    ((_, low, high, *_),) = total_effect(model, sem.data, "c", "d", confidence=0.999).values
    assert low < sem.dag["c"]["d"]["weight"] < high
    assert total_effect(model, sem.data, "d", "c")["estimate"].tolist() == [0]
    with pytest.raises(ValueError, match=r"leaves the effect of 'a' on 'c' open.*OrderRefiner"):
        total_effect(model, sem.data, "a", "c")
    assert len(total_effect(OrderRefiner().fit(sem.data), sem.data, "a", "c")) == 1


@pytest.mark.parametrize("code", [np.nan, -999])
def test_rows_are_not_dropped_in_silence(code):
    X = clinic()
    expected = total_effect(TRIANGLE, X[5:], "dose", "pain")
    X.loc[:4, "age"] = code
    before = X.copy()
    with pytest.warns(DataWarning, match="5 of the 2,000 rows .* 'age'"):
        found = total_effect(TRIANGLE, X, "dose", "pain")
    # The last bits of a matrix product depend on where its arrays lie in memory.
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10)
    assert X.equals(before)


@pytest.mark.parametrize("column", ["age", "dose", "pain"])
def test_dropping_the_incomplete_rows_silences_the_warning(column):
    X = clinic()
    X.loc[:99, column] = np.nan
    with pytest.warns(DataWarning, match=f"in .*'{column}'.* depend on 'pain'.* drop those rows"):
        warned = total_effect(TRIANGLE, X, "dose", "pain")
    dropped = total_effect(TRIANGLE, X.dropna(), "dose", "pain")
    assert dropped["n_rows"][0] == warned["n_rows"][0] == 1900
    assert dropped["estimate"][0] == pytest.approx(warned["estimate"][0], abs=0.01)


def test_a_covariate_that_leaves_no_row_can_be_named_as_unmeasured():
    ward, first, second, third = np.random.default_rng(0).normal(size=(4, 2000))
    X = pd.DataFrame({"ward": ward, "age": ward + first, "dose": ward + second})
    X["pain"] = 2 * X["dose"] + X["age"] + third
    X.loc[:999, "age"] = X.loc[1000:, "pain"] = np.nan
    dag = nx.DiGraph([("ward", "age"), ("ward", "dose"), ("age", "pain"), ("dose", "pain")])
    with pytest.raises(ValueError, match=r"No row has a value .* unmeasured="):
        total_effect(dag, X, "dose", "pain")
    with pytest.warns(DataWarning, match="1,000 of the 2,000 rows"):
        found = total_effect(dag, X, "dose", "pain", unmeasured=["age"])
    assert found["adjustment"][0] == {"ward"}
    assert found["estimate"][0] == pytest.approx(2, abs=0.15)
    with pytest.raises(ValueError, match="no set of columns is valid"):
        total_effect(TRIANGLE, X, "dose", "pain", unmeasured=["age"])


def test_a_learner_that_expects_gaps_gets_no_warning():
    X = clinic().mask(np.random.default_rng(0).random((2000, 3)) < 0.05)
    knowledge = Knowledge(roots=["age"], sinks=["pain"])
    model = OrderRefiner(ci_test=AutoTest(missing="testwise"), knowledge=knowledge).fit(X)
    assert total_effect(model, X, "dose", "pain")["estimate"][0] == pytest.approx(-2, abs=0.1)


def test_each_level_is_compared_with_the_first():
    rng = np.random.default_rng(0)
    age = rng.normal(size=3000)
    codes = (np.outer(age, [0, 0.5, -0.5, 0.3]) + rng.gumbel(size=(3000, 4))).argmax(axis=1)
    pain = np.array([0, 5, -5, 2])[codes] + (codes == 1) * age + age + rng.normal(size=3000)
    for dose in np.array(list("abcd"))[codes], codes + 1:
        X = pd.DataFrame({"age": age, "dose": dose, "pain": pain})
        found = total_effect(TRIANGLE, X, "dose", "pain")
        assert found["level"].tolist() == sorted(set(dose))[1:]
        assert found["estimate"].values == pytest.approx([5, -5, 2], abs=0.2)
    assert found.columns.name == "dose: 1 to level"
    treated = total_effect(TRIANGLE, X, "dose", "pain", on="treated")
    assert treated["estimate"][0] == pytest.approx(5 + age[codes == 1].mean(), abs=0.15)


def test_an_effect_with_many_categories_can_be_made_a_flag():
    X = clinic(20_000).assign(dose=lambda f: np.random.default_rng(1).random(len(f)) < 0.5)
    X["pain"] = pd.cut(X["age"] + X["dose"], [-9, 0, 1, 9], labels=["none", "some", "much"])
    with pytest.raises(ValueError, match=r"effect 'pain' has 3 categories.* a flag"):
        total_effect(TRIANGLE, X, "dose", "pain")
    row = total_effect(TRIANGLE, X.assign(pain=X["pain"] == "much"), "dose", "pain").iloc[0]
    assert row["low"] < norm.sf(0) - norm.sf(1) < row["high"]


def test_the_contrast_of_text_is_named_and_follows_the_learner():
    X = clinic().assign(dose=lambda f: pd.qcut(f["dose"], 2, labels=["low", "high"]))
    model = OrderRefiner(knowledge=Knowledge(tiers=[["age"], ["dose"], ["pain"]])).fit(X)
    as_text = X.astype({"dose": str})
    by_model, by_graph = (total_effect(g, as_text, "dose", "pain") for g in (model, TRIANGLE))
    assert by_model.columns.name == "dose: 'low' to 'high'"
    assert by_graph.columns.name == "dose: 'high' to 'low'"
    assert 0 > by_model["estimate"][0] == pytest.approx(-by_graph["estimate"][0])


def test_what_was_not_searched_is_not_called_zero():
    X = clinic().assign(grams=lambda f: f["dose"] / 1000)
    with pytest.warns(DataWarning, match="'grams' is an exact function"):
        model = OrderRefiner().fit(X)
    with pytest.raises(ValueError, match=r"'grams', which was set aside.* 'dose': drop one"):
        total_effect(model, X, "grams", "pain")
    X = X.drop(columns="dose")
    assert total_effect(OrderRefiner().fit(X), X, "grams", "pain")["estimate"].any()
    with pytest.warns(IncompleteSearchWarning):
        model = OrderRefiner(max_time=0).fit(X)
    with pytest.warns(IncompleteSearchWarning, match="cut short"):
        total_effect(model, X, "grams", "pain")


def test_a_code_that_the_learner_never_saw_is_found():
    X = clinic()
    model = OrderRefiner(knowledge=Knowledge(tiers=[["age"], ["dose"], ["pain"]])).fit(X)
    X.loc[:9, "dose"] = -999
    with pytest.warns(DataWarning, match="10 of the 2,000 rows"):
        found = total_effect(model, X, "dose", "pain")
    assert found["estimate"][0] == pytest.approx(-2, abs=0.1)


def test_names_are_not_matched_to_an_array_in_silence():
    with pytest.warns(UserWarning, match="taken to be 'age', 'dose', 'pain', in that order"):
        total_effect(TRIANGLE, clinic().to_numpy(), "dose", "pain")


def test_an_absent_column_is_an_error_unless_it_is_called_unmeasured():
    dag, X = nx.DiGraph([*TRIANGLE.edges, ("luck", "pain")]), clinic()
    with pytest.raises(ValueError, match=r"no column named 'luck'.*unmeasured=\['luck'\]"):
        total_effect(dag, X, "dose", "pain")
    expected = total_effect(TRIANGLE, X, "dose", "pain")
    assert total_effect(dag, X, "dose", "pain", unmeasured=["luck"]).equals(expected)
    numbered = nx.DiGraph([(3, 1), (0, 3), (0, 2), (2, 3), (4, 3)])
    found = total_effect(numbered, X.to_numpy(), 2, 3, unmeasured=[1, 4])
    assert found["estimate"][0] == expected["estimate"][0]
    with pytest.raises(ValueError, match=r"with 'age' unmeasured.*DoWhy"):
        total_effect(TRIANGLE, X, "dose", "pain", unmeasured="age")


@pytest.mark.parametrize("hidden", ["u [latent]; u -> age; u -> pain", "age <-> pain"])
def test_a_dagitty_graph_brings_its_hidden_nodes(hidden):
    graph = CausalGraph.from_dagitty(f"dag {{ {hidden}; age -> dose -> pain }}")
    expected = total_effect(TRIANGLE, clinic(), "dose", "pain")
    assert total_effect(graph, clinic(), "dose", "pain").equals(expected)


def test_an_absent_edge_gives_a_zero_only_if_it_was_drawn():
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(200, 3)), columns=["age", "dose", "pain"]
    )
    model, fit = OrderRefiner().fit(X), smf.ols("pain ~ dose", X).fit(cov_type="HC3", use_t=True)
    assert not model.graph_.edges
    for learned in model, model.graph_:
        (row,) = total_effect(learned, X, "dose", "pain").values.tolist()
        assert row[:3] == pytest.approx([fit.params["dose"], *fit.conf_int().loc["dose"]], abs=3e-3)
        assert row[3:] == [set(), 200, "data"]
    drawn = total_effect(model.graph_.to_dag(), X, "dose", "pain")
    assert drawn.values.tolist() == [[0, 0, 0, None, 0, "knowledge"]]


def test_a_zero_has_an_interval_only_if_knowledge_gives_it():
    X = make_sem(2000, graph=nx.DiGraph(["ac", "bc"]), as_frame=True, random_state=0).data
    row = total_effect(OrderRefiner().fit(X), X, "c", "a").iloc[0]
    assert (row["estimate"], row["adjustment"], row["basis"]) == (0, None, "data")
    assert np.isnan([row["low"], row["high"]]).all()
    statements = (
        {"roots": ["a"]},
        {"sinks": ["c"]},
        {"required": [("a", "c")]},
        {"tiers": [["a"], ["c"]]},
    )
    for statement in statements:
        found = total_effect(OrderRefiner(knowledge=Knowledge(**statement)).fit(X), X, "c", "a")
        assert found.values.tolist() == [[0, 0, 0, None, 0, "knowledge"]]
    # That only one edge is forbidden leaves a path through b.
    model = OrderRefiner(knowledge=Knowledge(forbidden=[("c", "a")])).fit(X)
    assert total_effect(model, X, "c", "a")["basis"].tolist() == ["data"]


def test_earlier_columns_are_adjusted_for_and_later_ones_never():
    noise = np.random.default_rng(0).normal(size=(400, 5))
    X = pd.DataFrame(noise, columns=["early", "parent", "dose", "late", "pain"])
    X["dose"] += X["parent"]
    X["pain"] += X["dose"] + X["late"]
    known = Knowledge(tiers=[["early", "parent"], ["dose"], ["late", "pain"]], sinks=["pain"])
    learner = OrderRefiner(knowledge=known)
    for model in learner, BootstrapDiscovery(learner, n_resamples=3, random_state=0):
        assert model.fit(X).graph_.adjustment_set("dose", "pain") == {"late"}
        row = total_effect(model, X, "dose", "pain").iloc[0]
        assert (row["adjustment"], row["basis"]) == ({"early", "parent"}, "knowledge")
    row = total_effect(
        OrderRefiner(knowledge=Knowledge(roots=["parent"])).fit(X), X, "dose", "pain"
    )
    assert row[["adjustment", "basis"]].values.tolist() == [[{"late", "parent"}, "data"]]


def test_a_learned_graph_with_an_unmeasured_common_cause_gives_no_zero():
    X = make_sem(2000, graph=nx.DiGraph(["ux", "uy"]), as_frame=True, random_state=0).data
    model = OrderRefiner(knowledge=Knowledge(tiers=[["u"], ["x"], ["y"]])).fit(X)
    with pytest.raises(ValueError, match="with 'u' unmeasured"):
        total_effect(model, X.drop(columns="u"), "x", "y", unmeasured=["u"])


def test_tiers_overrule_a_path_back_in_time():
    X = make_sem(2000, graph=nx.DiGraph(["yw", "wx"]), as_frame=True, random_state=0).data
    known = Knowledge(tiers=[["x"], ["y"]], required=[("y", "w")], forbidden=[("x", "w")])
    model = OrderRefiner(knowledge=known).fit(X)
    assert total_effect(model, X, "y", "x").values.tolist() == [[0, 0, 0, None, 0, "knowledge"]]
    row = total_effect(model, X, "x", "y").iloc[0]
    assert row["low"] < row["high"]


def test_by_gives_the_effect_within_each_level():
    X = clinic().assign(sex=np.random.default_rng(1).choice(["f", "m"], 2000))
    X["pain"] += 3 * X["dose"] * (X["sex"] == "m")
    for graph in TRIANGLE, nx.DiGraph([*TRIANGLE.edges, ("sex", "pain")]):
        for by in "sex", X["sex"]:
            found = total_effect(graph, X, "dose", "pain", by=by)
            assert found["sex"].tolist() == ["f", "m"]
            assert found["estimate"].values == pytest.approx([-2, 1], abs=0.1)
            assert found["n_rows"].tolist() == X["sex"].value_counts().sort_index().tolist()
    assert total_effect(graph, X, "dose", "pain", by=3).equals(found)
    with pytest.raises(ValueError, match="by='sex' may itself be affected by 'dose'"):
        total_effect(nx.DiGraph([*TRIANGLE.edges, ("dose", "sex")]), X, "dose", "pain", by="sex")
    with pytest.raises(ValueError, match=r"2,000 distinct values.*qcut"):
        total_effect(TRIANGLE, X, "dose", "pain", by="age")
    assert len(total_effect(TRIANGLE, X, "dose", "pain", by=pd.qcut(X["age"], 3))) == 3
    X.loc[X["sex"] == "m", "dose"] = 1
    with pytest.warns(DataWarning, match="Where sex is 'm': The effect of 'dose' cannot be"):
        found = total_effect(TRIANGLE, X, "dose", "pain", by="sex")
    assert found["estimate"].isna().tolist() == [False, True]


def test_by_may_not_open_a_path():
    graph = CausalGraph.from_dagitty("dag { dose -> pain; dose <-> old; old <-> pain }")
    X = clinic().assign(old=lambda f: f["age"] > 0)
    with pytest.raises(ValueError, match=r"Within the levels of 'old'.*Leave out by="):
        total_effect(graph, X, "dose", "pain", by="old")
    assert total_effect(graph, X, "dose", "pain")["adjustment"][0] == set()


def test_gaps_in_a_covariate_that_does_not_confound_cost_no_rows():
    X = clinic().assign(mood=np.random.default_rng(1).normal(size=2000))
    X["pain"] += 2 * X["mood"]
    X.loc[::3, "mood"] = np.nan
    dag = nx.DiGraph([*TRIANGLE.edges, ("mood", "pain")])
    row = total_effect(dag, X, "dose", "pain").iloc[0]
    assert row["n_rows"] == 2000
    assert row["low"] < -2 < row["high"]


@pytest.mark.parametrize(("weight", "n_rows"), [(0, 1000), (0.2, 500)])
def test_gaps_in_earlier_columns_cost_rows_only_if_they_confound(weight, n_rows):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1000, 10)), columns=[*"abcdefgh", "dose", "pain"])
    known = Knowledge(tiers=[list("abcdefgh"), ["dose"], ["pain"]])
    model = OrderRefiner(knowledge=known).fit(X)
    X[["dose", "pain"]] += weight * X.iloc[:, :8].sum(axis=1).values[:, None]
    X.iloc[::2, :8] = np.nan
    with pytest.warns(DataWarning, match="500 of the 1,000") if weight else nullcontext():
        row = total_effect(model, X, "dose", "pain").iloc[0]
    assert row["n_rows"] == n_rows
    assert row["low"] < 0 < row["high"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": "some"}, "on must be one of"),
        ({"on": "treated"}, "'dose' is numeric"),
        ({"by": "pain"}, "neither the cause nor the effect"),
        ({"unmeasured": ["pain"]}, "must be measured"),
        ({"unmeasured": ["joy"]}, "unmeasured names the unknown column 'joy'"),
        ({"clusters": "ward"}, "clusters='ward' names no column"),
        ({"clusters": np.ones(2000)}, "clusters has one value"),
        ({"groups": [np.nan, 1] * 1000}, "groups is missing in 1,000 rows"),
        ({"sample_weight": np.ones(2000), "survey_weight": np.ones(2000)}, "not both"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        total_effect(TRIANGLE, clinic(), "dose", "pain", **options)


@pytest.mark.parametrize(
    ("graph", "X", "ends", "message"),
    [
        (TRIANGLE, clinic(), ("dose", "dose"), "different columns"),
        (TRIANGLE, clinic(), ("dose", "joy"), "effect names the unknown column 'joy'"),
        (TRIANGLE, clinic().assign(dose=lambda f: 2 * f.age), ("dose", "pain"), "'age' held fixed"),
        (TRIANGLE, np.ones((9, 2)), ("dose", "pain"), "2 columns and the graph 3 nodes"),
        (CausalGraph.from_networkx(nx.complete_graph(11)), np.eye(11), (0, 1), "Knowledge"),
    ],
)
def test_bad_input(graph, X, ends, message):
    with pytest.raises(ValueError, match=message):
        total_effect(graph, X, *ends)
