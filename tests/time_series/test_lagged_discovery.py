"""LaggedDiscovery on series whose links are known."""

import pickle

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from statsmodels.tsa.api import VAR

from benchmarks._series import errors, simulate
from sklearn_rcd import CausalGraph, Knowledge, LatentRefiner, Marvel, OrderRefiner
from sklearn_rcd.ci_tests import FisherZ
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning
from sklearn_rcd.inspection import check_graph, effect_curve, total_effect
from sklearn_rcd.plotting import GraphDisplay
from sklearn_rcd.time_series import LaggedDiscovery

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LINKS = {("a", "a", 1), ("b", "b", 1), ("a", "b", 2), ("b", "c", 0), ("c", "a", 1)}


def loop(n=600, seed=0):
    a, b, c = np.random.default_rng(seed).normal(size=(3, n + 50))
    for t in range(2, n + 50):
        a[t] += 0.6 * a[t - 1] - 0.25 * c[t - 1]
        b[t] += 0.5 * b[t - 1] + 0.5 * a[t - 2]
        c[t] += 0.7 * b[t]
    return pd.DataFrame({"a": a[50:], "b": b[50:], "c": c[50:]})


def seasonal(n=600):
    steps = np.arange(n)[:, None]
    return loop(n) + steps / 30 + 4 * np.sin(np.pi * steps / 6) + 3 * np.cos(np.pi * steps / 3)


def links(model):
    return set(model.edge_table()[["source", "target", "lag"]].itertuples(index=False, name=None))


def shd(model, table):
    return errors(model.fit(table.frame, groups=table.units).to_tigramite()["graph"], table.links)


@pytest.fixture(scope="module")
def model():
    return LaggedDiscovery().fit(loop())


def test_each_link_appears_once_with_its_basis(model):
    table = model.edge_table()
    assert links(model) == LINKS and len(table) == len(LINKS)
    assert (table.basis == np.where(table.lag > 0, "time", "data")).all()
    assert model.graph_.parents(("b", 0)) == [("b", 1), ("a", 2)]
    assert model.summary_graph_.edges["a", "b"]["lags"] == (2,)
    assert sorted(map(len, nx.simple_cycles(model.summary_graph_))) == [1, 1, 3]
    assert (model.n_samples_, list(model.feature_names_in_)) == (597, ["a", "b", "c"])


def test_it_answers_in_words(model):
    assert "4 rest on time" in model.summary() and "3 series" in model.summary()
    assert "order in time" in model.explain("a", "b")
    assert model.explain(("a", 3), ("b", 1)) == model.explain(("a", 2), "b")
    assert "('b', 1), ('a', 2) held fixed, they test as independent" in model.explain(("a", 1), "b")
    assert "at any lag" in model.explain("c", "c")
    assert not hasattr(model, "predict")


def test_it_is_stored_and_cloned(model):
    assert links(pickle.loads(pickle.dumps(model))) == LINKS
    assert CausalGraph.from_json(model.graph_.to_json()) == model.graph_
    assert clone(model).set_params(estimator__penalty=1e3).fit(loop()).graph_.n_edges == 0


@pytest.mark.parametrize("inner", [Marvel(), OrderRefiner(ci_test=FisherZ())])
def test_other_learners(inner):
    assert links(LaggedDiscovery(inner).fit(loop(2000))) == LINKS


def test_the_order_in_time_costs_no_second_search_and_no_first_stage(monkeypatch):
    calls, search = [], OrderRefiner._best_dag
    monkeypatch.setattr(OrderRefiner, "_best_dag", lambda *a: calls.append(1) or search(*a))
    fitted = LaggedDiscovery().fit(loop()).estimator_
    assert len(calls) == 1 and fitted.estimator_.ci_test_count_ == 0


@pytest.mark.parametrize("kind", ["linear", "skewed", "curved"])
def test_curves_are_used_only_where_there_are_some(kind):
    model = LaggedDiscovery()
    assert shd(model, simulate(0, 8, 800, kind=kind)) <= 3
    assert type(model.ci_test_).__name__ == ("AdditiveSplines" if kind == "curved" else "FisherZ")


def test_noise_that_grows_with_the_level_is_read_on_ranks():
    model = LaggedDiscovery().fit(np.exp(loop()))
    assert (links(model), type(model.ci_test_).__name__) == (LINKS, "SpearmanZ")


def test_a_counter_in_a_panel_is_named():
    table = simulate(0, 4, 10, n_units=300)
    X = table.frame.assign(wave=np.tile(np.arange(10), 300))
    with pytest.warns(DataWarning, match="times='wave'|exact function of .'wave'") as caught:
        model = LaggedDiscovery(max_lag=1).fit(X, groups=table.units)
    assert len(caught) == 2
    assert model.summary_graph_.degree("wave") == 0


def test_gaps_sentinels_and_categories():
    X = loop(1500)
    X["sky"] = np.where(X.a.shift(1) + np.random.default_rng(1).normal(size=1500) > 0, "sun", "fog")
    X = X.mask(np.random.default_rng(2).random(X.shape) < 0.05)
    X.loc[[5, 300, 700], "b"] = -999
    with pytest.warns(DataWarning, match="-999"):
        model = LaggedDiscovery().fit(X)
    assert links(model) == LINKS | {("a", "sky", 1)}
    X.loc[1499, ["a", "c"]] = 4, np.nan
    assert model.forecast(X).sky.tolist() == ["sun"]
    assert -7 < model.score(X) < -4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_numbers_that_are_read_as_categories():
    rng = np.random.default_rng(0)
    first = rng.choice([10, 20, 30], 900)
    second = np.where(rng.random(900) < 0.8, np.roll(first, 1) % 20, 5)
    X = pd.DataFrame({"p": first, "q": second})
    model = LaggedDiscovery(OrderRefiner(ci_test="g_squared")).fit(X)
    assert links(model) == {("p", "q", 1)}
    assert model.forecast(X).q.item() == first[-1] % 20
    assert model.score(X) == pytest.approx(-np.log(3) - 0.5, abs=0.06)


TIMES = [pd.date_range("2000", periods=602, freq=freq) for freq in ("D", "B", "ME", "QS", "W")] + [
    pd.date_range("2000-03-20", periods=602, freq="h", tz="Europe/Zurich"),
    pd.date_range("2000", periods=602, freq="D", tz="Europe/Zurich"),
    pd.period_range("1990", periods=602, freq="M"),
]


@pytest.mark.parametrize("times", TIMES, ids=lambda times: times.freqstr)
def test_rows_are_sorted_and_skipped_steps_are_gaps(times):
    X = loop()
    X.iloc[10:590:17] = np.nan
    dated = X.set_axis(times[:600]).dropna().sample(frac=1, random_state=0)
    plain, model = LaggedDiscovery().fit(X), LaggedDiscovery().fit(dated)
    pd.testing.assert_frame_equal(model.edge_table(), plain.edge_table())
    ahead = model.forecast(dated, 2)
    assert list(ahead.index) == list(times[600:])
    np.testing.assert_allclose(ahead, plain.forecast(X, 2))


def test_a_column_of_dates():
    polars = pytest.importorskip("polars")
    X = loop().assign(day=TIMES[0][:600]).sample(frac=1, random_state=0)
    text = X.astype({"day": str})
    for frame in (
        X,
        X.assign(day=X.day.dt.date),
        text,
        text.set_index("day"),
        polars.from_pandas(X),
    ):
        assert links(LaggedDiscovery().fit(frame)) == LINKS


def test_the_remedies_for_bad_times_work():
    X = loop().set_axis(TIMES[0][:600])
    with pytest.raises(ValueError, match=r"2000-01-01 is repeated.*groups="):
        LaggedDiscovery().fit(twice := pd.concat([X, X]))
    assert links(LaggedDiscovery().fit(twice.groupby(level=0).mean())) == LINKS
    X.index += pd.to_timedelta(np.random.default_rng(0).integers(80000, size=600), "s")
    with pytest.raises(ValueError, match=r"irregular.*resample"):
        LaggedDiscovery().fit(X)
    assert links(LaggedDiscovery().fit(X.resample("D").mean())) == LINKS


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"estimator": LatentRefiner()}, loop(), "hidden causes"),
        ({"max_lag": 0}, loop(), "max_lag"),
        ({"period": "yearly"}, loop(), "period must"),
        ({"period": 400}, loop(), "two cycles"),
        ({"knowledge": Knowledge(roots=["z"])}, loop(), "unknown column 'z'"),
        ({}, loop(3), "more rows"),
        ({}, loop().assign(d=np.nan), "column 'd'"),
        ({}, loop().assign(d=TIMES[0][:600], e=TIMES[1][:600]), "Keep one"),
        ({}, loop().assign(d=pd.Series(TIMES[0][:599])), "time is missing"),
    ],
)
def test_bad_input(options, X, message):
    with pytest.raises(ValueError, match=message):
        LaggedDiscovery(**options).fit(X)


def test_a_trend_and_a_season_are_named_and_removed():
    with pytest.warns(AssumptionWarning, match="trend=True"):
        LaggedDiscovery(period=12).fit(seasonal())
    with pytest.warns(AssumptionWarning, match="period=12"):
        LaggedDiscovery(trend=True).fit(seasonal())
    model = LaggedDiscovery(trend=True, period="auto").fit(seasonal())
    assert (links(model), model.periods_) == (LINKS, (12,))


def test_long_memories_are_no_season_and_no_walk():
    for seed in range(5):
        assert LaggedDiscovery(period="auto").fit(simulate(seed).frame).periods_ == ()


def test_random_walks_are_named():
    walks = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 4)).cumsum(axis=0))
    with pytest.warns(AssumptionWarning, match=r"random walk.*X\.diff"):
        model = LaggedDiscovery().fit(walks)
    assert links(model) == {(j, j, 1) for j in range(4)}
    assert not links(LaggedDiscovery().fit(walks.diff()))


def test_rows_without_times_keep_their_place_in_the_season():
    X = seasonal()
    dated = X.set_axis(TIMES[0][:600])
    model, reference = (LaggedDiscovery(trend=True, period=12).fit(x[:401]) for x in (X, dated))
    for rows in (slice(401), slice(390, 450), slice(401, 500), slice(450, 500)):
        np.testing.assert_allclose(model.forecast(X[rows], 3), reference.forecast(dated[rows], 3))
        assert model.score(X[rows]) == pytest.approx(reference.score(dated[rows]))
    assert np.abs(model.forecast(X[:500], 24).to_numpy() - X[500:524].to_numpy()).mean() < 2


def test_short_panels_are_corrected_for_their_bias():
    table = simulate(0, 6, 10, n_units=1500)
    assert shd(LaggedDiscovery(max_lag=1), table) <= 1
    is_kept = np.tile(np.arange(10), 1500) < 2 + table.units % 9
    uneven = table._replace(frame=table.frame[is_kept], units=table.units[is_kept])
    assert shd(LaggedDiscovery(max_lag=1), uneven) <= 2


def test_short_units_count_as_less_evidence(monkeypatch):
    tables = [simulate(seed, 10, 10, n_units=200) for seed in range(6)]
    tables = [t._replace(links=np.pad(t.links, [(0, 0), (0, 0), (0, 2)])) for t in tables]
    found = sum(shd(LaggedDiscovery(), table) for table in tables)
    monkeypatch.setattr("sklearn_rcd.time_series._panel.Weights", lambda values: None)
    assert found < sum(shd(LaggedDiscovery(), table) for table in tables)


def test_a_panel_by_name_with_dates():
    parts = {unit: loop(80, unit).set_axis(TIMES[0][:80]) + 9 * unit for unit in range(12)}
    X = pd.concat(parts, names=["unit", "day"]).sample(frac=1, random_state=0)
    model = LaggedDiscovery().fit(X, groups="unit")
    assert links(model) == links(LaggedDiscovery().fit(X.reset_index(), groups="unit")) == LINKS
    far = model.forecast(X, 30).xs(TIMES[0][109], level="day")
    np.testing.assert_allclose(far.a, 9 * far.index.to_numpy(float), atol=1)
    assert links(BootstrapDiscovery(model, n_resamples=4).fit(X, groups="unit")) == LINKS
    assert total_effect(model, X, ("a", 2), "b").estimate.item() == pytest.approx(0.5, abs=0.1)
    with pytest.warns(DataWarning, match="groups="):
        LaggedDiscovery().fit(pd.concat([loop(), loop(seed=1)], keys=[0, 1]))


def test_knowledge_is_about_series():
    model = LaggedDiscovery(knowledge=Knowledge(roots=["a"])).fit(loop())
    assert {link for link in links(model) if link[1] == "a"} <= {("a", "a", k) for k in (1, 2, 3)}
    assert model.knowledge_conflicts_ == [("roots", ("c", 1), ("a", 0))]
    model = LaggedDiscovery(knowledge=Knowledge(required=[("a", "b"), ("b", "c")])).fit(loop())
    assert links(model) == LINKS and not model.knowledge_conflicts_
    assert model.edge_table().query("lag == 0").basis.item() == "knowledge"
    model = LaggedDiscovery(knowledge=Knowledge(required=[("a", "c")])).fit(loop())
    assert model.summary_graph_.has_edge("a", "c")


def test_forecasts_follow_the_equations(model):
    a, b, c = loop().to_numpy().T
    b_next = 0.5 * b[-1] + 0.5 * a[-2]
    expected = 0.6 * a[-1] - 0.25 * c[-1], b_next, 0.7 * b_next
    np.testing.assert_allclose(model.forecast(loop(), 2).iloc[0], expected, atol=0.2)


def test_forecasts_beat_a_full_autoregression():
    values = simulate(0, 20, 360).frame.to_numpy()
    ours, theirs = (
        np.mean([(fit.forecast(values[t - 3 : t], 1) - values[t]) ** 2 for t in range(300, 360)])
        for fit in (LaggedDiscovery().fit(values[:300]), VAR(values[:300]).fit(3))
    )
    assert ours < theirs


def test_the_score_is_that_of_the_noise_and_picks_the_lag(model):
    assert model.score(loop(3000, 1)) == pytest.approx(-1.5 * np.log(2 * np.pi * np.e), abs=0.07)
    search = GridSearchCV(model, {"max_lag": [1, 2]}, cv=TimeSeriesSplit(3)).fit(loop())
    assert search.best_params_ == {"max_lag": 2}


def test_the_bootstrap_draws_runs_of_steps(model, monkeypatch):
    table, drawn = model.__lagged__(), []
    take = type(table).take_rows
    monkeypatch.setattr(
        type(table), "take_rows", lambda t, rows: drawn.append(rows) or take(t, rows)
    )
    bootstrap = BootstrapDiscovery(LaggedDiscovery(), n_resamples=5).fit(loop())
    assert links(bootstrap) == LINKS and set(bootstrap.edge_table().basis) == {"time", "data"}
    assert len(drawn) == 5
    for rows in drawn:
        is_drawn = np.isin(loop().a[3:], table.values[rows, 0])
        assert 0.45 < is_drawn.mean() < 0.55 and np.count_nonzero(np.diff(is_drawn)) < 24


def test_the_bootstrap_goes_by_the_series_and_their_times(model):
    X = loop().assign(k=np.arange(600))[::-1]
    bootstrap = BootstrapDiscovery(LaggedDiscovery(), n_resamples=3).fit(X, times="k")
    assert links(bootstrap) == LINKS and list(bootstrap.feature_names_in_) == ["a", "b", "c"]
    assert bootstrap.score(X) == pytest.approx(model.score(loop()))
    assert bootstrap.explain("a", "b") == bootstrap.explain(("a", 2), ("b", 0))
    assert "100% of the resamples" in bootstrap.explain("a", "b")
    with pytest.raises(ValueError, match="times needs"):
        BootstrapDiscovery().fit(X, times="k")


def test_intervals_cover_the_effect_by_all_paths(model):
    truth = 0.7 * (0.5 * 0.5 + 0.6 * 0.5)
    found = pd.concat(total_effect(model, loop(400, seed), ("a", 3), "c") for seed in range(40))
    assert found.estimate.mean() == pytest.approx(truth, abs=0.04)
    assert ((found.low < truth) & (truth < found.high)).mean() >= 0.85
    assert total_effect(model, loop(), "c", "b").estimate.item() == 0
    with pytest.raises(ValueError, match="come after"):
        total_effect(model, loop(), "a", ("b", 1))
    with pytest.raises(ValueError, match="takes no 'by'"):
        total_effect(model, loop(), ("a", 1), "b", by="c")
    with pytest.raises(ValueError, match="only total_effect"):
        check_graph(model, loop())


@pytest.mark.parametrize("cause", [("a", 2), "a"])
def test_a_curve_is_refused_in_favour_of_the_slope(model, cause):
    with pytest.raises(ValueError, match=r"rows in time.*total_effect\(model, X, \(cause, lag\)"):
        effect_curve(model, loop(), cause, "b")
    slope = total_effect(model, loop(), ("a", 2), "b").estimate.item()
    assert slope == pytest.approx(0.5, abs=0.1)


@pytest.fixture(scope="module")
def open_edge():
    x, y, z = np.random.default_rng(0).normal(size=(3, 500))
    X = pd.DataFrame({"x": x, "y": x + y, "z": z - np.roll(x, 2)})
    return LaggedDiscovery().fit(X), X


def test_an_open_edge_gives_each_effect(open_edge):
    assert sorted(total_effect(*open_edge, "x", "y").estimate.round()) == [0, 1]


def test_tigramite_reads_and_plots_the_graph(open_edge):
    plotting = pytest.importorskip("tigramite.plotting")
    from tigramite.toymodels.structural_causal_processes import links_to_graph

    found = open_edge[0].to_tigramite()
    expected = links_to_graph({0: [], 1: [], 2: [(0, -2)]}, tau_max=3)
    expected[0, 1, 0] = expected[1, 0, 0] = "o-o"
    np.testing.assert_array_equal(found["graph"], expected)
    assert found["val_matrix"][0, 2, 2] < 0 < found["val_matrix"][0, 1, 0]
    for plot in (plotting.plot_graph, plotting.plot_time_series_graph):
        assert plot(**found)[1].patches
    plt.close("all")


def test_a_picture_takes_the_names_of_series(model):
    def shown(**options):
        return {text.get_text() for text in GraphDisplay.from_estimator(model, **options).texts_}

    labels = {"a": "Ads", ("a", 2): "Long ago"}
    assert shown(labels=labels) == {"Ads", "Ads (t-1)", "Long ago", "b", "b (t-1)", "c", "c (t-1)"}
    assert shown(node="c") == {"a", "b", "c", "c (t-1)"}
    display = GraphDisplay(model.graph_)
    assert display.to_svg(highlight=("a", "b")) == display.to_svg(highlight=(("a", 2), ("b", 0)))
    plt.close("all")


def test_suggested_knowledge_may_name_the_times_and_the_units():
    X = loop().rename(columns={"a": "age"}).assign(date=TIMES[0][:600])
    model = LaggedDiscovery(knowledge=Knowledge.suggest(X)).fit(X)
    assert list(model.summary_graph_.predecessors("age")) == ["age"]


def test_a_pipeline_scores_under_routing(model):
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), LaggedDiscovery()).fit(loop())
        assert pipeline.score(loop()) == model.score(loop())
    with pytest.raises(ValueError, match="no sample_weight"):
        model.score(loop(), sample_weight=np.ones(600))


def test_time_runs_across_the_picture(model):
    display = GraphDisplay.from_estimator(model, edge_labels="strength")
    across = {text.get_text(): text.get_position()[0] for text in display.texts_}
    assert across["a (t-2)"] < across["a (t-1)"] == across["b (t-1)"] < across["a"] == across["c"]
    assert len(display.lines_) == len(LINKS) and "a (t-2)" in model._repr_html_()
    plt.close("all")
