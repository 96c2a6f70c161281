import _thread
import itertools
import math
import pickle
import threading
import warnings

import networkx as nx
import numpy as np
import pytest
from joblib import parallel_config
from sklearn.datasets import load_breast_cancer
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import (
    Knowledge,
    LatentRefiner,
    LMarvel,
    Marvel,
    OrderRefiner,
    RSLBoundedClique,
    RSLDiamondFree,
)
from sklearn_rcd._scores import LocalScores
from sklearn_rcd.algorithms._engine import Monitor, OutOfTime
from sklearn_rcd.algorithms._refine import _best_dag, _compiled_search, _parent_choice, _refinement
from sklearn_rcd.ci_tests import FisherZ, MixedLikelihoodRatio, RandomFourier, scores_of
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.estimators import _refiner
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.graphs import dag_to_cpdag
from sklearn_rcd.metrics import shd, skeleton_f1


@pytest.fixture(scope="module")
def sem():
    return make_sem(1000, 20, mean_degree=5, random_state=1)


@pytest.fixture
def no_kernel(monkeypatch):
    monkeypatch.setattr(_compiled_search, "load_kernel", lambda name: None)


@pytest.fixture(params=["compiled", "general"])
def either_search(request):
    if request.param == "general":
        request.getfixturevalue("no_kernel")


def family_score(X, node, parents, penalty, most=math.inf):
    """Penalised log-likelihood of standardised data, by least squares.

    Under "auto", an edge costs at `most` so much.
    """
    n, p = X.shape
    design = np.column_stack([np.ones(n), X[:, list(parents)]])
    residual = X[:, node] - design @ np.linalg.lstsq(design, X[:, node])[0]
    k = len(parents)
    if penalty == "auto":
        cost = sum(min(math.log(n) + 3 * math.log(p / i), most) for i in range(1, k + 1))
    else:
        cost = k * penalty * math.log(n)
    return -(n * math.log(residual.var() / X[:, node].var()) + cost) / 2


def graph_score(X, model, most=math.inf):
    dag = model.graph_.to_dag()
    return sum(family_score(X, node, dag.pred[node], model.penalty, most) for node in dag)


def best_score(X, penalty, max_parents=math.inf):
    """The optimum over all DAGs, by dynamic programming over sets of nodes."""
    nodes = range(X.shape[1])
    subsets = [
        frozenset(s) for k in range(len(nodes) + 1) for s in itertools.combinations(nodes, k)
    ]
    family, best = {}, {}
    for subset in subsets:
        for node in set(nodes) - subset:
            smaller = [family[node, subset - {x}] for x in subset]
            own = [family_score(X, node, subset, penalty)] * (len(subset) <= max_parents)
            family[node, subset] = max(own + smaller)
        with_last = [best[subset - {x}] + family[x, subset - {x}] for x in subset]
        best[subset] = max(with_last, default=0.0)
    return best[frozenset(nodes)]


@parametrize_with_checks([OrderRefiner()])
@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("penalty", ["auto", 1, 2.5])
def test_score_is_the_penalised_likelihood_of_the_graph(sem, penalty, either_search):
    model = OrderRefiner(penalty=penalty).fit(sem.data)
    assert model.score_ == pytest.approx(graph_score(sem.data, model))


@pytest.mark.parametrize("seed", range(6))
def test_restarts_reach_the_exact_optimum(seed, either_search):
    X = make_sem(300, 7, mean_degree=3.5, random_state=seed).data
    assert OrderRefiner(n_restarts=30).fit(X).score_ == pytest.approx(best_score(X, "auto"))


@pytest.mark.parametrize("seed", range(5))
def test_exact_covariance_gives_the_true_class(seed, either_search):
    dag = make_sem(10, 15, mean_degree=4, random_state=seed).dag
    mixing = np.linalg.inv(np.eye(15) - nx.to_numpy_array(dag, nodelist=range(15)))
    model = OrderRefiner().fit_covariance(mixing.T @ mixing, 10**9)
    assert shd(dag, model.graph_) == 0


def test_it_beats_its_start():
    before = after = 0
    for seed in range(3):
        sem = make_sem(1000, 50, mean_degree=4, random_state=seed)
        model = OrderRefiner().fit(sem.data)
        before += shd(sem.graph, model.estimator_.graph_)
        after += shd(sem.graph, model.graph_)
    assert after < before / 2


def test_restarts_never_lose_and_sometimes_gain(either_search):
    gains = []
    for seed in range(3):
        X = make_sem(200, 20, mean_degree=8, random_state=seed).data
        scores = [OrderRefiner(n_restarts=n).fit(X).score_ for n in (0, 1, 5)]
        assert scores == sorted(scores)
        gains.append(scores[-1] - scores[0])
    assert max(gains) > 0


@pytest.mark.parametrize("inner", [None, Marvel(), RSLBoundedClique()])
def test_fitted_attributes_agree_with_the_graph(sem, inner):
    model = OrderRefiner(inner).fit(sem.data)
    dag = model.graph_.to_dag()
    assert model.graph_.kind == "cpdag"
    assert model.complete_
    assert np.array_equal(dag_to_cpdag(dag).to_marks(), model.graph_.to_marks())
    rank = np.argsort(model.causal_order_)
    ordered = nx.DiGraph(sorted(edge, key=rank.__getitem__) for edge in dag.edges)
    ordered.add_nodes_from(dag)
    assert shd(ordered, model.graph_) == 0
    counts = model.ci_test_count_by_stage_
    assert counts["refinement"] <= model.graph_.n_edges
    assert model.ci_test_count_ == counts["refinement"] + model.estimator_.ci_test_count_
    assert all(found is not None for found in model.sepsets_.values())
    assert model.edge_table()["max_pvalue"].between(0, 1).all()
    assert not hasattr(inner, "graph_")
    assert np.array_equal(pickle.loads(pickle.dumps(model)).adjacency_, model.adjacency_)


def test_order_and_scale_of_the_columns_do_not_matter(either_search):
    X = make_sem(200, 25, mean_degree=6, random_state=0).data
    rng = np.random.default_rng(0)
    order = rng.permutation(25)
    plain = OrderRefiner(n_restarts=2).fit(X)
    changed = OrderRefiner(n_restarts=2).fit(X[:, order] * 10.0 ** rng.uniform(-8, 8, 25))
    assert np.array_equal(changed.adjacency_, plain.adjacency_[np.ix_(order, order)])
    assert changed.ci_test_count_ == plain.ci_test_count_


def test_small_caches_change_only_the_work(sem, monkeypatch, either_search):
    n_scores = []

    def counted(*arguments):
        found = _best_dag.best_dag(*arguments)
        n_scores.append(found.n_scores)
        return found

    monkeypatch.setattr("sklearn_rcd.estimators._refiner.best_dag", counted)
    roomy = OrderRefiner().fit(sem.data)
    monkeypatch.setattr(_parent_choice, "_MAX_FAMILIES", 20)
    monkeypatch.setattr(_parent_choice, "_MAX_SCANS", 5)
    monkeypatch.setattr(_compiled_search, "_MAX_BYTES", 50_000)
    tight = OrderRefiner().fit(sem.data)
    assert np.array_equal(tight.adjacency_, roomy.adjacency_)
    assert n_scores[1] > n_scores[0]


@pytest.mark.parametrize("seed", range(8))
def test_false_knowledge_still_holds(seed, either_search):
    X = make_sem(500, 12, mean_degree=4, random_state=seed).data
    a, b, c, d, e, f, g, *rest = np.random.default_rng(seed).permutation(12).tolist()
    knowledge = Knowledge(
        tiers=[rest[:2], rest[2:]],
        required=[(a, b), (b, c)],
        forbidden=[(d, x) for x in (a, e, f, *rest)],
        nonadjacent=[(g, x) for x in (a, b, c, d)],
    )
    inner_only = OrderRefiner(RSLDiamondFree(knowledge=knowledge), n_restarts=2)
    model = (inner_only if seed % 2 else OrderRefiner(knowledge=knowledge, n_restarts=2)).fit(X)
    arrows = model.adjacency_
    assert model.graph_.kind == "pdag"
    assert [arrows[a, b], arrows[b, a], arrows[b, c], arrows[c, b]] == [1, 0, 1, 0]
    assert not arrows[d, [a, e, f, *rest]].any()
    assert not (arrows | arrows.T)[g, [a, b, c, d]].any()
    assert not arrows[np.ix_(rest[2:], rest[:2])].any()
    unaided = OrderRefiner(n_restarts=2).fit(X)
    for kind, x, y in model.knowledge_conflicts_:
        x, y = map(model.graph_.nodes.index, (x, y))
        assert kind == "required" or unaided.adjacency_[x, y] or unaided.adjacency_[y, x]
    # False knowledge leaves dependence unexplained, which can pass for weak effects.
    prices = math.inf, 7, 8.5, 10, 11.5, 13
    assert pytest.approx(model.score_) in [graph_score(X, model, most) for most in prices]


def test_a_required_path_through_a_constant_closes_no_cycle():
    X = np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=1)
    X = np.column_stack([X, np.ones(300)])
    with pytest.warns(DataWarning, match="constant"):
        model = OrderRefiner(knowledge=Knowledge(required=[(2, 3), (3, 0)]), n_restarts=9).fit(X)
    dag = model.graph_.to_dag()
    assert nx.is_directed_acyclic_graph(dag)
    assert sorted(nx.all_neighbors(dag, 3)) == [0, 2]


def test_a_copy_is_left_isolated(sem):
    with pytest.warns(DataWarning, match="exact function") as caught:
        model = OrderRefiner().fit(np.column_stack([sem.data, 2 * sem.data[:, 0] + 1]))
    assert [warning.filename for warning in caught] == [__file__]
    assert np.array_equal(model.adjacency_, np.pad(OrderRefiner().fit(sem.data).adjacency_, (0, 1)))


@pytest.mark.parametrize(
    "model", [OrderRefiner(max_time=0), OrderRefiner(RSLDiamondFree(max_time=0))]
)
def test_no_time_at_all(sem, model):
    with pytest.warns(IncompleteSearchWarning, match="max_time") as caught:
        model.fit(sem.data)
    assert len(caught) == 1
    assert (model.complete_, model.graph_.kind) == (False, "pdag")
    assert math.isnan(model.score_)


@pytest.mark.parametrize(
    ("search", "n_columns", "deadlines"),
    [("general", 12, (60, 100, 200, 400, 800, 1600, 2400)), ("compiled", 40, (2, 4, 8, 30, 60))],
)
def test_a_later_deadline_never_gives_a_worse_graph(
    monkeypatch, request, search, n_columns, deadlines
):
    if search == "general":
        request.getfixturevalue("no_kernel")
    X = make_sem(
        200, n_columns, mean_degree=n_columns // 2, weight_range=(0.1, 0.6), random_state=0
    ).data
    scores = []
    for allowed in deadlines:
        ticks = itertools.count()

        def check_time(monitor, ticks=ticks, allowed=allowed):
            if (
                monitor._max_time == 1e9
                and monitor.current == "refinement"
                and next(ticks) >= allowed
            ):
                monitor.ran_out_of_time = True
                raise OutOfTime

        monkeypatch.setattr(Monitor, "check_time", check_time)
        with pytest.warns(IncompleteSearchWarning):
            model = OrderRefiner(n_restarts=10**9, max_time=1e9).fit(X)
        # An order that is still far off gives a thinned graph, which has no score.
        if scores or not math.isnan(model.score_):
            assert model.score_ == pytest.approx(graph_score(X, model))
            scores.append(round(model.score_, 6))
    assert scores == sorted(scores)
    assert scores[0] < scores[-1]


def test_a_dense_graph_scores_as_well_as_the_truth():
    sem = make_sem(20_000, 25, mean_degree=14, weight_range=(0.25, 1), random_state=0)
    truth = sum(family_score(sem.data, node, sem.dag.pred[node], "auto") for node in sem.dag)
    assert OrderRefiner().fit(sem.data).score_ > truth - 1e-3


@pytest.mark.parametrize("n_restarts", ["auto", 7])
def test_threads_change_nothing(n_restarts):
    X = make_sem(200, 30, mean_degree=8, random_state=0).data
    one, *more = [OrderRefiner(n_restarts=n_restarts, n_jobs=n).fit(X) for n in (1, 2, 3)]
    for model in more:
        assert np.array_equal(model.adjacency_, one.adjacency_)
        assert (model.score_, model.ci_test_count_) == (one.score_, one.ci_test_count_)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_an_endless_search(sem, monkeypatch, n_jobs):
    monkeypatch.setattr(_compiled_search, "_MIN_PERTURBATIONS", 2**30)
    restart, running, first = _compiled_search._restart, [], threading.Lock()

    def interrupted(*arguments):
        running.append(done := threading.Event())
        if first.acquire(blocking=False):
            threading.Timer(0.1, _thread.interrupt_main).start()
        try:
            return restart(*arguments)
        finally:
            done.set()

    monkeypatch.setattr(_compiled_search, "_restart", interrupted)
    with pytest.raises(KeyboardInterrupt):
        OrderRefiner(n_jobs=n_jobs).fit(sem.data)
    assert all(done.wait(60) for done in running)


@pytest.mark.parametrize("max_parents", [0, 1, 2])
def test_max_parents_gives_the_best_graph_within_it(max_parents, either_search):
    X = make_sem(300, 7, mean_degree=4, random_state=0).data
    model = OrderRefiner(max_parents=max_parents, n_restarts=30).fit(X)
    assert max(degree for _, degree in model.graph_.to_dag().in_degree) == max_parents
    assert model.score_ == pytest.approx(best_score(X, "auto", max_parents), abs=1e-6)


def test_max_parents_holds_when_time_runs_out(monkeypatch, either_search):
    def check_time(monitor):
        if monitor.current == "refinement":
            monitor.ran_out_of_time = True
            raise OutOfTime

    monkeypatch.setattr(Monitor, "check_time", check_time)
    with pytest.warns(IncompleteSearchWarning):
        model = OrderRefiner(max_parents=1).fit(
            make_sem(500, 12, mean_degree=4, random_state=0).data
        )
    assert max(degree for _, degree in model.graph_.to_dag().in_degree) == 1


def test_max_parents_against_required_edges(sem, either_search):
    knowledge = Knowledge(required=[(1, 0), (2, 0)])
    with pytest.raises(ValueError, match="requires 2 parents of 0, but max_parents is 1"):
        OrderRefiner(max_parents=1, knowledge=knowledge).fit(sem.data)
    model = OrderRefiner(max_parents=2, knowledge=knowledge).fit(sem.data)
    assert sorted(model.graph_.to_dag().pred[0]) == [1, 2]


@pytest.mark.parametrize("categorical", ["all", [0, 3, 5, 8]])
def test_categorical_and_mixed_tables(categorical):
    sem = make_sem(5000, 10, categorical=categorical, as_frame=True, random_state=0)
    model = OrderRefiner().fit(sem.data)
    assert type(model.ci_test_) is not FisherZ
    assert skeleton_f1(sem.graph, model.graph_) > 0.8


def test_more_columns_than_rows():
    sem = make_sem(44, 300, mean_degree=1, random_state=0)
    assert skeleton_f1(sem.graph, OrderRefiner().fit(sem.data).graph_) > 0.7


def test_ill_conditioned_data(either_search):
    chain = nx.DiGraph([(i, j) for i in range(30) for j in (i + 1, i + 2) if j < 30])
    nx.set_edge_attributes(chain, 1.3, "weight")
    X = make_sem(500, graph=chain, weight_range=None, random_state=0).data
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        model = OrderRefiner().fit(X)
    assert math.isfinite(model.score_)
    assert skeleton_f1(chain, model.graph_) > 0.8


@pytest.mark.parametrize("n_parents", [0, 1, 6, 29])
def test_gaussian_short_cut_agrees_with_the_general_fit(n_parents):
    test = FisherZ().fit(load_breast_cancer().data)
    parents = list(range(1, 1 + n_parents))
    expected = LocalScores.without_each(scores_of(test), 0, parents)
    np.testing.assert_allclose(scores_of(test).without_each(0, parents), expected, atol=1e-6)


def test_nested_parameters_reach_the_default_estimator(sem):
    model = OrderRefiner().set_params(estimator__alpha=0.05, estimator__ci_test__missing="testwise")
    X = np.where(np.random.default_rng(0).random(sem.data.shape) < 0.002, np.nan, sem.data)
    assert model.fit(X).estimator_.alpha == 0.05
    assert skeleton_f1(sem.graph, model.graph_) > 0.85


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"estimator": LMarvel()}, "LMarvel learns a PAG"),
        ({"estimator": "marvel"}, "estimator must be"),
        ({"estimator": Marvel(ci_test=RandomFourier())}, "RandomFourier has none"),
        ({"estimator": Marvel(alpha=2)}, "alpha"),
        ({"penalty": 0}, "penalty"),
        ({"penalty": math.nan}, "penalty"),
        ({"penalty": "bic"}, "penalty"),
        ({"n_restarts": -1}, "n_restarts"),
        ({"n_restarts": "many"}, "n_restarts"),
        ({"max_parents": -1}, "max_parents"),
        ({"max_parents": 1.5}, "max_parents"),
        ({"random_state": "seed"}, "random_state"),
        ({"max_time": -1}, "max_time"),
    ],
)
def test_bad_parameters_are_named(sem, parameters, message):
    with pytest.raises(ValueError, match=message):
        OrderRefiner(**parameters).fit(sem.data)


@pytest.mark.parametrize("learner", [OrderRefiner, LatentRefiner])
def test_the_refiners_fit_where_processes_are_preferred(sem, learner):
    with parallel_config(prefer="processes"):
        found = learner(n_restarts=1).fit(sem.data).graph_
    assert found == learner(n_restarts=1).fit(sem.data).graph_


def test_a_label_leaves_a_dense_table_to_the_compiled_search(monkeypatch):
    monkeypatch.setattr(_best_dag, "refine", lambda *_: pytest.fail("The plain search ran."))
    X = make_sem(2000, 25, mean_degree=8, as_frame=True, random_state=0).data
    labelled = X.assign(region=np.random.default_rng(0).choice(["n", "s", "e"], len(X)))
    expected = np.pad(OrderRefiner().fit(X).graph_.to_marks(), (0, 1))
    assert np.array_equal(OrderRefiner().fit(labelled).graph_.to_marks(), expected)


def test_restarts_go_on_while_they_gain_and_warn_if_they_are_cut(monkeypatch):
    X = make_sem(3000, 40, mean_degree=20, random_state=0).data
    # These bounds are multiples of the first descent, and suit one from a full draft.
    monkeypatch.setattr(_refiner, "_MAX_BOUNDARY", math.inf)
    monkeypatch.setattr(_compiled_search, "_MIN_WORK", 0)
    monkeypatch.setattr(_compiled_search, "_WORK_PER_DESCENT", 0.01)
    whole = OrderRefiner(ci_test="fisher_z").fit(X)
    monkeypatch.setattr(_compiled_search, "_MAX_OVERRUN", 1)
    with pytest.warns(IncompleteSearchWarning, match="still gaining.*n_restarts=8"):
        cut = OrderRefiner(ci_test="fisher_z").fit(X)
    advised = OrderRefiner(ci_test="fisher_z", n_restarts=8).fit(X)
    assert (whole.complete_, cut.complete_, advised.complete_) == (True, False, True)
    assert min(whole.score_, advised.score_) > cut.score_ + 50


def test_restarts_that_gain_much_follow_one_another(monkeypatch):
    sizes, batches = [], _compiled_search.CompiledSearch._batches

    def recorded(*arguments):
        for size, nodes in batches(*arguments):
            sizes.append(size)
            yield size, nodes

    monkeypatch.setattr(_compiled_search.CompiledSearch, "_batches", recorded)
    OrderRefiner(ci_test="fisher_z").fit(make_sem(3000, 40, mean_degree=20, random_state=0).data)
    assert sizes[:3] == [1, 1, 1]
    sizes.clear()
    OrderRefiner(ci_test="fisher_z").fit(make_sem(3000, 40, mean_degree=2, random_state=0).data)
    assert set(sizes[1:]) == {4}


def test_the_general_search_goes_on_while_it_gains_edges(no_kernel, monkeypatch):
    X = make_sem(2000, 24, mean_degree=10, random_state=2).data
    whole = OrderRefiner(ci_test="fisher_z").fit(X)
    monkeypatch.setattr(_refinement, "_MAX_VISITS", 1)
    assert OrderRefiner(ci_test="fisher_z").fit(X).score_ > whole.score_ - 10


def test_nested_labels_form_no_triangle():
    town = np.random.default_rng(0).integers(12, size=1500)
    X = np.column_stack([town, town // 2, town // 4])
    graph = OrderRefiner(ci_test=MixedLikelihoodRatio(categorical=[0, 1, 2])).fit(X).graph_
    assert len(graph.edges) == 2


def test_restarts_find_a_dense_part_among_many_unrelated_columns():
    """Restarts that began at any column would seldom touch it, and leave dozens of extra edges."""
    pytest.importorskip("sklearn_rcd.algorithms._refine._order_kernel")
    n_found = 0
    for seed in range(12):
        sem = make_sem(3000, 24, mean_degree=14, weight_range=(0.3, 1), random_state=seed)
        noise = np.random.default_rng([seed, 1]).normal(size=(3000, 600))
        model = OrderRefiner(ci_test="fisher_z").fit(np.column_stack([sem.data, noise]))
        found, true = model.adjacency_[:24, :24] != 0, sem.graph.to_adjacency() != 0
        n_found += np.triu((found | found.T) & ~(true | true.T)).sum() < 10
    assert n_found >= 6


def test_costly_blocks_earn_few_restarts_past_the_bound_on_work(monkeypatch):
    restart, restarts = _compiled_search._restart, []
    monkeypatch.setattr(_compiled_search, "_MIN_WORK", 0)
    monkeypatch.setattr(_compiled_search, "_restart", lambda *a: restarts.append(1) or restart(*a))
    assert OrderRefiner().fit(load_breast_cancer().data).complete_
    # Among plain numbers, a single large gain earns 16.
    assert 0 < len(restarts) < 16
