"""Changed mechanisms, declared interventions, and the directions that follow."""

import warnings
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sklearn_rcd import OrderRefiner
from sklearn_rcd._scores import ChangeScores
from sklearn_rcd.ci_tests._parts import ColumnReading
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.inspection import check_graph, total_effect
from sklearn_rcd.metrics import shd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DIRECTED = {("a", "b", "-->"), ("b", "c", "-->")}


def chain(kind, n_rows=400):
    """a -> b -> c under three conditions, of which "drug" changes b."""
    condition = np.repeat(["control", "drug", "sham"], n_rows)
    a, noise, c = np.random.default_rng(0).normal(size=(3, len(condition)))
    changed = {"mean": a + noise + 1, "variance": a + 2 * noise, "cut": noise + 1}[kind]
    b = np.where(condition == "drug", changed, a + noise)
    return pd.DataFrame({"condition": condition, "a": a, "b": b, "c": c + b})


@pytest.mark.parametrize("kind", ["mean", "variance", "cut"])
def test_a_change_is_found_and_directs_edges(kind):
    model = OrderRefiner().fit(chain(kind), groups="condition")
    assert model.change_table().to_numpy().tolist() == [["drug", "b", kind]]
    assert (set(model.graph_.edges), model.graph_.kind) == (DIRECTED, "pdag")
    assert set(model.edge_table()["basis"]) == {"data"}
    assert "A change among the groups" in model.explain("a", "b")


def test_changes_can_be_ignored():
    model = OrderRefiner(changes="ignore").fit(chain("mean"), groups="condition")
    assert set(model.edge_table()["edge"]) == {"---"}
    with pytest.raises(ValueError, match="changes='auto'"):
        model.change_table()
    with pytest.raises(ValueError, match="changes must be one of"):
        OrderRefiner(changes="all").fit(chain("mean"))


def messy(how):
    df, rng = chain("cut", 600), np.random.default_rng(1)
    if how == "gaps":
        df[["a", "c"]] = df[["a", "c"]].mask(rng.random((len(df), 2)) < 0.1)
    elif how == "label":
        df["kind"] = rng.choice(list("xyz"), len(df))
    elif how == "skew":
        df[["a", "b", "c"]] = np.exp(df[["a", "b", "c"]])
    return df


@pytest.mark.parametrize("how", ["plain", "gaps", "label", "skew"])
@pytest.mark.parametrize("declared", [None, {"drug": "b"}])
def test_experiments_in_messy_tables(how, declared):
    model = OrderRefiner().fit(messy(how), groups="condition", interventions=declared)
    assert set(model.graph_.edges) == DIRECTED
    assert set(model.edge_table()["basis"]) == {"experiment" if declared else "data"}


@pytest.mark.parametrize("how", ["plain", "skew"])
@pytest.mark.parametrize("ci_test", ["auto", "additive_splines"])
def test_nothing_depends_on_the_wording_of_a_reading(how, ci_test, monkeypatch):
    def answers():
        model = OrderRefiner(ci_test=ci_test).fit(messy(how), groups="condition")
        return model.graph_, model.change_table().to_numpy().tolist(), model.explain("a", "b")

    expected = answers()
    monkeypatch.setattr(ColumnReading, "read_as", "in other words")
    assert answers() == expected


def test_declared_interventions_on_categories():
    rng, group = np.random.default_rng(0), np.arange(3000) % 2
    a, flip, other, coin = rng.random((4, 3000)) < [[0.5], [0.2], [0.2], [0.5]]
    b = np.where(group, coin, a ^ flip)
    df = pd.DataFrame({"a": a, "b": b, "c": b ^ other})
    model = OrderRefiner().fit(df, groups=group, interventions={1: ["b"]})
    assert set(model.graph_.edges) == DIRECTED
    with pytest.raises(ValueError, match="Use ci_test='auto'"):
        OrderRefiner(ci_test="g_squared").fit(df, groups=group, interventions={1: ["b"]})


def test_the_bootstrap_keeps_what_experiments_decide():
    model = BootstrapDiscovery(n_resamples=5)
    for declared, basis in ({"drug": ["b"]}, "experiment"), (None, "data"):
        model.fit(chain("cut"), groups="condition", interventions=declared)
        assert set(model.graph_.edges) == DIRECTED
        assert set(model.edge_table()["basis"]) == {basis}


def test_a_target_that_follows_its_causes_is_warned_of():
    sem = make_sem(2000, 8, mean_degree=3, n_groups=2, group_scale=0, random_state=0)
    target = max(sem.dag, key=sem.dag.in_degree)
    with pytest.warns(AssumptionWarning, match=f"still follow their causes.*1, {target}"):
        OrderRefiner().fit(sem.data, groups=sem.groups, interventions={1: [target]})


def test_effects_and_checks_leave_out_the_groups_that_cut_the_path():
    df = chain("cut")
    model = OrderRefiner().fit(df, groups="condition", interventions={"drug": ["b"]})
    through, after = (total_effect(model, df, cause, "c").iloc[0] for cause in "ab")
    assert (through["n_rows"], after["n_rows"]) == (800, 1200)
    assert through["low"] < 1 < through["high"]
    assert check_graph(model, df)["adjusted_pvalue"].min() > 0.05


@pytest.mark.parametrize("scale", [0, 1])
def test_no_directions_come_from_no_changes_or_from_many(scale):
    sem = make_sem(2000, 10, n_groups=8, group_scale=scale, standardize=True, random_state=0)
    model = OrderRefiner().fit(sem.data, groups=sem.groups)
    assert model.graph_ == sem.graph
    assert len(model.change_table()) == 80 * scale


def test_small_groups_that_are_alike_seldom_show_a_change():
    tables = np.random.default_rng(0).normal(size=(60, 2000, 5))
    fits = (OrderRefiner().fit(X, groups=np.arange(2000) // 10) for X in tables)
    assert sum(len(model.change_table()) > 0 for model in fits) <= 3


def test_a_column_that_is_cut_in_most_groups():
    targets = {0: [1, 4], 1: [1, 4, 6], 2: [1, 6], 3: [4, 6]}
    errors = []
    for seed in range(4):
        sem = make_sem(1500, 8, n_groups=5, group_scale=0, interventions=targets, random_state=seed)
        errors.append(shd(sem.graph, OrderRefiner().fit(sem.data, groups=sem.groups).graph_))
    assert sum(errors) <= 2


def interventional_class(dag, targets):
    """Enumerate the DAGs with the same colliders, and the same skeleton after each experiment."""

    def signature(edges):
        skeleton = {frozenset(edge) for edge in edges}
        colliders = {
            (frozenset((a, c)), b)
            for (a, b), (c, d) in combinations(edges, 2)
            if b == d and frozenset((a, c)) not in skeleton
        }
        return colliders, [{frozenset(e) for e in edges if e[1] not in cut} for cut in targets]

    adjacency, wanted = np.zeros((len(dag),) * 2, int), signature(list(dag.edges))
    for rank in permutations(dag):
        edges = [(a, b) if rank[a] < rank[b] else (b, a) for a, b in dag.edges]
        if signature(edges) == wanted:
            for edge in edges:
                adjacency[edge] = 1
    return adjacency


def test_exact_moments_and_known_targets_give_the_interventional_class():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        order, weights = rng.permutation(5), np.triu(rng.random((5, 5)) < 0.5, 1)
        weights = weights * rng.uniform(0.5, 1, (5, 5)) * rng.choice([-1, 1], (5, 5))
        weights = weights[np.ix_(order, order)]
        targets = [[], *(rng.permutation(5)[: rng.integers(1, 3)].tolist() for _ in range(2))]
        # These ten rows have a mean of exactly 0 and a covariance of exactly I.
        noise, blocks = np.vstack([np.eye(5), -np.eye(5)]) * 5**0.5, []
        for cut in targets:
            is_set = np.isin(range(5), cut)
            blocks.append((noise + is_set) @ np.linalg.inv(np.eye(5) - weights * ~is_set))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The values of sample_weight")
            model = OrderRefiner(ci_test="fisher_z").fit(
                np.vstack(blocks),
                groups=np.arange(30) // 10,
                interventions=dict(enumerate(targets)),
                sample_weight=np.full(30, 10**6),
            )
        expected = interventional_class(nx.DiGraph(weights), targets)
        np.testing.assert_array_equal(model.adjacency_, expected, f"seed {seed}")


def test_simulated_groups_and_interventions():
    for seed in range(10):
        sem = make_sem(9, 5, n_groups=2, interventions={1: [0, 3]}, random_state=seed)
        expected = interventional_class(sem.dag, [[], [0, 3]])
        np.testing.assert_array_equal(sem.graph.to_adjacency(), expected)
    pair = nx.DiGraph([(0, 1)])
    sem = make_sem(8000, graph=pair, n_groups=2, interventions={1: [1]}, random_state=0)
    plain, cut = (abs(np.corrcoef(sem.data[sem.groups == k].T)[0, 1]) for k in range(2))
    assert plain > 0.4
    assert cut < 0.05
    for arguments in {"interventions": {0: [1]}}, {"n_groups": 2, "interventions": {2: [1]}}:
        with pytest.raises(ValueError, match="interventions"):
            make_sem(10, 3, **arguments)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_shift_is_blamed_on_its_source_alone(seed):
    rng, is_slow = np.random.default_rng(seed), np.arange(4000) < 1000
    a, other, own, last = rng.normal(size=(4, 4000))
    a += 40 * is_slow
    X = pd.DataFrame({"a": a, "other": other, "b": a + other + own, "c": a + other + own + last})
    changes = OrderRefiner().fit(X, groups=is_slow).change_table()
    assert changes[["column", "kind"]].to_numpy().tolist() == [["a", "mean"]]


def test_a_shift_of_skewed_noise_is_seldom_called_a_change_of_variance():
    is_late, kinds = np.arange(1000) < 300, []
    for seed in range(40):
        X = np.random.default_rng(seed).gamma(3, size=(1000, 2)) + np.outer(is_late, [20, 0])
        changes = OrderRefiner(ci_test="fisher_z").fit(X, groups=is_late).change_table()
        kinds += changes.query("column == 0").kind.tolist()
    assert len(kinds) == 40 and kinds.count("variance") <= 3


def test_sites_with_their_own_scales_are_named_and_the_remedy_works():
    sem = make_sem(4000, 10, n_groups=8, as_frame=True, random_state=0)
    plain = OrderRefiner().fit(sem.data, groups=sem.groups)
    X = sem.data * np.random.default_rng(0).lognormal(0, 0.5, (8, 10))[sem.groups]
    with pytest.warns(AssumptionWarning, match=r"differ in the scale.*groupby\(groups\)"):
        scaled = OrderRefiner().fit(X, groups=sem.groups)
    X = X.groupby(sem.groups).transform(lambda x: (x - x.mean()) / x.std())
    mended = OrderRefiner().fit(X, groups=sem.groups)
    assert shd(sem.graph, mended.graph_) <= shd(sem.graph, plain.graph_) + 1
    assert scaled.graph_.n_edges > mended.graph_.n_edges


def test_changes_in_a_dense_graph_are_found_with_bounded_work(monkeypatch):
    """Three kinds of cell differ in ten noisy regulators, which leaves their targets joined."""
    rng, kind = np.random.default_rng(0), np.arange(900) % 3
    regulators = rng.normal(size=(900, 10)) + 2 * rng.normal(size=(3, 10))[kind]
    genes = np.tanh(regulators / 2) @ (3 * (rng.random((10, 90)) < 0.2))
    X = np.column_stack([regulators, genes]) + rng.normal(size=(900, 100))
    calls, without_each = [], ChangeScores.without_each
    monkeypatch.setattr(
        ChangeScores, "without_each", lambda *args: calls.append(1) or without_each(*args)
    )
    with warnings.catch_warnings(action="ignore"):
        model = OrderRefiner(ci_test="fisher_z").fit(X, groups=kind)
    assert model.complete_
    assert set(model.change_table()["column"]) & set(range(10))
    # A thorough search prunes over 50,000 times here.
    assert 0 < len(calls) < 25_000
