"""Effects against statsmodels, and against the weights of the model that drew the rows."""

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
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.graphs import dag_to_cpdag, latent_projection
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.model_selection import SyntheticGridSearch

pytestmark = pytest.mark.filterwarnings("error")
TRIANGLE = nx.DiGraph([("age", "dose"), ("age", "pain"), ("dose", "pain")])


def clinic(n=2000, seed=0, bend=lambda age: age):
    age, first, second = np.random.default_rng(seed).normal(size=(3, n))
    dose = bend(age) + first
    return pd.DataFrame({"age": age, "dose": dose, "pain": 3 * bend(age) - 2 * dose + second})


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
def test_agrees_with_statsmodels_for_every_kind_of_column(flags):
    X = clinic(300).assign(site=np.random.default_rng(1).choice(list("abcd"), 300))
    X["pain"] += X["site"] == "b"
    bits = X.assign(**{name: 1 * (X[name] > 0) for name in flags})
    words = bits.assign(**{name: bits[name].map({0: "no", 1: "yes"}) for name in flags})
    spread = bits.assign(**{name: 10 * bits[name] + 5 for name in flags})
    dag = nx.DiGraph([*TRIANGLE.edges, ("site", "pain")])
    fit = smf.ols("pain ~ dose + age + site", bits).fit(cov_type="HC3", use_t=True)
    for table in (bits, words, spread, pl.from_pandas(words)):
        ((*numbers, adjustment),) = total_effect(dag, table, "dose", "pain", confidence=0.9).values
        assert numbers == pytest.approx([fit.params["dose"], *fit.conf_int(0.1).loc["dose"]])
        assert adjustment == {"age", "site"}


@pytest.mark.parametrize("seed", range(12))
def test_rows_are_the_distinct_effects_of_the_members(seed):
    sem = make_sem(50, 6, mean_degree=2 + seed % 3, random_state=seed)
    # Rows whose covariance is exactly the model's make every valid adjustment agree.
    noise = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 7)) * [0, *[1] * 6] + 1)[0]
    X = noise[:, 1:] @ true_effects(sem)
    effects = []
    for dag in members(sem.graph):
        weights = np.zeros((6, 6))
        for node in dag:
            parents = list(dag.pred[node])
            weights[parents, node] = np.linalg.lstsq(X[:, parents], X[:, node])[0]
        effects.append(np.linalg.inv(np.eye(6) - weights))
    for x, y in permutations(range(6), 2):
        distinct = np.unique(np.round([effect[x, y] for effect in effects], 8))
        assert total_effect(sem.graph, X, x, y)["estimate"].values == pytest.approx(
            distinct, abs=1e-7
        )


def test_intervals_cover_the_truth():
    covered = []
    for seed in range(150):
        sem = make_sem(200, 8, mean_degree=3, random_state=seed)
        for x, y in list(nx.transitive_closure_dag(sem.dag).edges)[::3]:
            ((_, low, high, _),) = total_effect(sem.dag, sem.data, x, y).values
            covered.append(low <= true_effects(sem)[x, y] <= high)
    assert 0.93 <= np.mean(covered) <= 0.97


def test_a_curved_confounder_is_adjusted_for():
    ((estimate, *_),) = total_effect(TRIANGLE, clinic(bend=np.square), "dose", "pain").values
    assert estimate == pytest.approx(-2, abs=0.1)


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
    assert total_effect(learner, X, "pain", "age").values.tolist() == [[0, 0, 0, None]]


def test_integer_nodes_of_networkx_are_columns():
    X = clinic()
    found = total_effect(nx.DiGraph([(1, 2), (0, 2), (0, 1)]), X.to_numpy(), 1, 2)
    assert found["estimate"][0] == total_effect(TRIANGLE, X, "dose", "pain")["estimate"][0]
    assert found["adjustment"][0] == {0}


def test_a_pag_gives_a_number_only_where_it_identifies_one():
    dag = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d")])
    sem = make_sem(3000, graph=dag, as_frame=True, random_state=0)
    model = LatentRefiner().fit(sem.data)
    ((_, low, high, _),) = total_effect(model, sem.data, "c", "d", confidence=0.999).values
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
        assert total_effect(TRIANGLE, X, "dose", "pain").equals(expected)
    assert X.equals(before)


def test_a_learner_that_expects_gaps_gets_no_warning():
    X = clinic().mask(np.random.default_rng(0).random((2000, 3)) < 0.05)
    knowledge = Knowledge(roots=["age"], sinks=["pain"])
    model = OrderRefiner(ci_test=AutoTest(missing="testwise"), knowledge=knowledge).fit(X)
    assert total_effect(model, X, "dose", "pain")["estimate"][0] == pytest.approx(-2, abs=0.1)


def test_many_categories_are_refused_and_two_of_them_are_not():
    X = clinic().assign(dose=lambda f: pd.qcut(f["dose"], 3, labels=["low", "mid", "high"]))
    with pytest.raises(ValueError, match="cause 'dose' has 3 categories"):
        total_effect(TRIANGLE, X, "dose", "pain")
    assert total_effect(TRIANGLE, X[X["dose"] != "mid"], "dose", "pain")["high"][0] < 0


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


def test_a_missing_node_is_named_and_can_be_hidden():
    dag, X = nx.DiGraph([*TRIANGLE.edges, ("luck", "pain")]), clinic()
    with pytest.raises(ValueError, match=r"no column named 'luck'.*latent_projection"):
        total_effect(dag, X, "pain", "dose")
    assert len(total_effect(latent_projection(dag, ["luck"]), X, "pain", "dose")) == 1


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
