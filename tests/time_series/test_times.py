"""The times of rows as people have them."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from benchmarks._series import simulate
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.time_series import LaggedDiscovery

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N, RIGHT = 300, [("rain", "river", 2)]
SIX_DAYS = pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")
HOLIDAYS = pd.offsets.CustomBusinessDay(holidays=["2000-05-01", "2000-12-25", "2001-03-01"])
STARTS = pd.date_range("1980", periods=N + 3, freq="MS")


def dates(freq, start="2000", **options):
    return pd.date_range(start, periods=N + 2, freq=freq, **options)


def weather(index, seed=0):
    rain, noise = np.random.default_rng(seed).normal(size=(2, len(index)))
    return pd.DataFrame({"rain": rain, "river": np.roll(rain, 2) + 0.7 * noise}, index=index)


def links(X, **arguments):
    table = LaggedDiscovery().fit(X, **arguments).edge_table()
    return list(table[["source", "target", "lag"]].itertuples(index=False, name=None))


def assert_fit_as_plain_rows(times, is_kept):
    X = weather(times[:N])
    plain = LaggedDiscovery().fit(X.reset_index(drop=True).where(pd.Series(is_kept), axis=0))
    X = X if is_kept.all() else X[is_kept].sample(frac=1, random_state=0)
    model = pickle.loads(pickle.dumps(LaggedDiscovery().fit(X)))
    pd.testing.assert_frame_equal(model.edge_table(), plain.edge_table())
    return model.forecast(X, 2).index


REGULAR = {
    "six days": dates(SIX_DAYS),
    "business month ends": dates("BME"),
    "business quarter starts": dates("BQS"),
    "the 15th": dates("MS") + pd.Timedelta(days=14),
    "thirteen weeks": dates("91D"),
    "evenings": dates("D", "2000-01-01 23:00", tz="America/New_York"),
    "seconds": pd.timedelta_range(0, periods=N + 2, freq="s"),
    "years": pd.Index(np.arange(N + 2) + 1700, name="year"),
    "decades": pd.Index(10.0 * np.arange(N + 2), name="Year"),
}


@pytest.mark.parametrize("name", REGULAR)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_regular_times_count_steps_and_a_forecast_keeps_to_them(name, has_gaps):
    is_kept = (np.arange(N) % 17 != 9) | (not has_gaps)
    assert list(assert_fit_as_plain_rows(REGULAR[name], is_kept)) == list(REGULAR[name][N:])


@pytest.mark.parametrize("freq", [HOLIDAYS, "SMS", "bh", "WOM-3FRI", "2BME"], ids=str)
def test_a_calendar_of_pandas_is_followed(freq):
    times = dates(freq)
    assert list(assert_fit_as_plain_rows(times, np.full(N, True))) == list(times[N:])
    X = weather(times[:N])
    dated, counted = (
        LaggedDiscovery(period=7).fit(rows[100:]).forecast(rows[:50], 2)
        for rows in (X, X.set_axis(pd.RangeIndex(N, name="step")))
    )
    np.testing.assert_allclose(dated, counted)


@pytest.mark.parametrize(
    ("times", "seconds"),
    [(dates("D"), 2), (dates("h"), 90), (dates("7D"), 30_000), (REGULAR["seconds"], 0.03)],
)
def test_jitter_is_borne(times, seconds):
    jitter = np.random.default_rng(0).uniform(-seconds, seconds, N + 2)
    assert_fit_as_plain_rows(times + pd.to_timedelta(jitter, "s"), np.arange(N) % 17 != 9)


def test_months_may_be_stamped_at_their_middle():
    assert_fit_as_plain_rows(STARTS[:-1] + (STARTS[1:] - STARTS[:-1]) / 2, np.full(N, True))


def test_text_may_be_arrow_and_cross_daylight_saving():
    text = weather(dates("h", "2021-03-20", tz="Europe/Paris", name="at"))[::-1].to_csv()
    for options in {}, {"index_col": 0}, {"dtype_backend": "pyarrow", "index_col": 0}:
        assert links(pd.read_csv(io.StringIO(text), **options)) == RIGHT
    assert links(pytest.importorskip("polars").read_csv(io.StringIO(text))) == RIGHT
    assert links(weather(pd.period_range("1920Q1", periods=N, freq="Q").astype(str))[::-1]) == RIGHT


def test_each_unit_may_have_its_own_weekday():
    weeks = pd.date_range("2020", periods=40, freq="7D", name="day")
    X = pd.concat({k: weather(weeks + pd.Timedelta(days=k), k) for k in range(10)}, names=["who"])
    assert links(X, groups="who") == RIGHT
    ahead = LaggedDiscovery().fit(X, groups="who").forecast(X).index
    assert list(ahead) == [(k, weeks[-1] + pd.Timedelta(days=7 + k)) for k in range(10)]


@pytest.mark.parametrize("seed", range(12))
def test_the_order_of_the_rows_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    n_units, n_steps = [(1, 300), (6, 60), (150, 8)][seed % 3]
    X = simulate(seed, 5, n_steps, n_units=n_units).frame
    stamps = [np.arange(N) + 1990, dates("B"), dates("ME"), REGULAR["seconds"]][seed % 4]
    X["when"] = np.tile(stamps[:n_steps], n_units)
    groups = {"groups": "who"} if n_units > 1 else {}
    X = X.assign(who=np.repeat([f"u{k}" for k in range(n_units)], n_steps)) if groups else X
    X["x0"] = X.x0.mask(rng.random(len(X)) < 0.03)
    X = X[rng.random(len(X)) > 0.03]
    with warnings.catch_warnings(action="ignore"):
        first, *others = (
            LaggedDiscovery(max_lag=2).fit(rows, times="when", **groups)
            for rows in (X, X[::-1], X.sample(frac=1, random_state=seed), X.sort_values("x1"))
        )
    assert first.graph_.n_edges
    for other in others:
        assert other.graph_ == first.graph_
        pd.testing.assert_frame_equal(other.edge_table(), first.edge_table())


def test_times_by_name_and_as_an_array():
    X = weather(pd.RangeIndex(N)).assign(k=np.arange(N) + 5).sample(frac=1, random_state=0)
    values, steps = X[["rain", "river"]].to_numpy(), X.k.to_numpy()
    named, plain = LaggedDiscovery().fit(X, times="k"), LaggedDiscovery().fit(values, times=steps)
    assert list(named.feature_names_in_) == ["rain", "river"] and "a step of 1." in named.summary()
    assert list(named.forecast(X, 2).index) == [N + 5, N + 6]
    np.testing.assert_allclose(named.forecast(X, 2), plain.forecast(values, 2, times=steps))
    assert named.score(X.set_index("k")) == plain.score(values, times=list(steps))
    with pytest.raises(ValueError, match=r"X has none.*times="):
        plain.forecast(values)
    with pytest.raises(ValueError, match="were whole numbers, and those of X are dates"):
        plain.forecast(values, times=dates("D")[:N])


def test_new_rows_need_not_have_the_index_that_gave_the_steps():
    X = weather(REGULAR["years"])
    model = LaggedDiscovery(period=7).fit(X)
    np.testing.assert_allclose(model.forecast(X.reset_index(drop=True), 3), model.forecast(X, 3))


def test_a_panel_that_is_indexed_newest_first():
    years = pd.Index(range(2000, 2030), name="year")
    X = pd.concat({k: weather(years, k)[::-1] for k in range(20)}, names=["firm"])
    assert links(X, groups="firm") == RIGHT
    with pytest.warns(DataWarning, match="times='year'"):
        links(X.reset_index().sample(frac=1, random_state=0), groups="firm")
    assert links(X.reset_index(), groups="firm", times="year") == RIGHT


def test_times_that_are_not_used_are_named_and_the_remedies_work():
    X = weather(pd.RangeIndex(N))[::-1]
    with pytest.warns(DataWarning, match=r"times=X\.index"):
        links(X)
    assert links(X, times=X.index) == RIGHT
    for pattern in "%m/%d/%Y", "%b %Y", "%YM%m":
        X = weather(STARTS.strftime(pattern))[::-1]
        with pytest.warns(DataWarning, match=r"seems to hold times.*to_datetime"):
            links(X)
        assert links(X, times=pd.to_datetime(X.index, format=pattern)) == RIGHT
    packed = STARTS.strftime("%Y%m").astype(int)
    with pytest.warns(DataWarning, match="format='%Y%m'"):
        links(X[::-1], times=packed)
    assert links(X[::-1], times=pd.to_datetime(packed.astype(str), format="%Y%m")) == RIGHT


def test_times_that_count_no_steps_are_not_read_backwards_in_silence():
    X = weather(pd.RangeIndex(N))[::-1]
    for name, times in ("time", X.index / 12 + 1990), ("year", X.index // 12 + 1990):
        for rows in (
            X.set_axis(times.rename(name)),
            X.assign(**{name: times}).reset_index(drop=True),
        ):
            with warnings.catch_warnings(record=True, action="always") as caught:
                links(rows)
            assert any("the rows, oldest first" in str(found.message) for found in caught)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("when", "names no column"),
        (np.arange(5), "one time for each"),
        (np.arange(N) / 4, "not whole"),
        (np.arange(N) // 2, "is repeated"),
        (np.arange(N) ** 2, "irregular"),
        (np.append(np.arange(N - 1), np.nan), "missing in 1 rows"),
        (np.append(np.arange(N - 1), 10**12), "time is wrong"),
        (STARTS[:N].strftime("%d/%m/%Y"), "to_datetime"),
    ],
)
def test_bad_times(times, message):
    with pytest.raises(ValueError, match=message):
        links(weather(pd.RangeIndex(N)), times=times)


def test_a_dask_frame_is_refused_with_a_remedy():
    frame = pytest.importorskip("dask.dataframe").from_pandas(weather(dates("D")), npartitions=2)
    with pytest.raises(TypeError, match=r"compute\(\)"):
        links(frame)


def test_a_falling_clock_is_named_whatever_its_name():
    X, jitter = weather(pd.RangeIndex(N)), np.random.default_rng(0).integers(-2, 3, N)
    for clock in 0.1 * X.index, 1.6e9 + 86_400 * X.index + jitter, X.index + 5:
        rows = X.assign(logged=clock)[::-1].reset_index(drop=True)
        with warnings.catch_warnings(record=True, action="always") as caught:
            links(rows)
        assert any("ort the rows" in str(found.message) for found in caught)
        assert links(rows.sort_values("logged", ignore_index=True).drop(columns="logged")) == RIGHT


def test_an_index_that_skips_dropped_rows_is_named():
    X = weather(pd.RangeIndex(N)).sample(frac=0.8, random_state=0).sort_index()
    with pytest.warns(DataWarning, match=r"skips numbers.*times=X\.index"):
        links(X)
    assert links(X, times=X.index) == RIGHT


def test_a_column_of_times_that_is_refused_is_not_told_to_go():
    X = weather(pd.RangeIndex(N))[::-1]
    timed = X.assign(elapsed=pd.to_timedelta(X.index, "s"))
    with pytest.raises(ValueError, match="times='elapsed'"):
        links(timed)
    assert links(timed, times="elapsed") == RIGHT
    for pattern in "%m/%d/%Y", "%b %Y":
        dated = X.assign(when=STARTS[:N].strftime(pattern)[::-1])
        with pytest.raises(ValueError, match="to_datetime"):
            links(dated)
        assert links(dated.assign(when=pd.to_datetime(dated.when, format=pattern))) == RIGHT


def test_a_few_waves_as_text_are_named():
    waves = pd.Index(STARTS[:15].strftime("%b %Y"), name="when")
    X = pd.concat({k: weather(waves, k)[::-1] for k in range(40)}, names=["firm"]).reset_index()
    with warnings.catch_warnings(record=True, action="always") as caught:
        links(X, groups="firm")
    assert "'when' seems to hold times" in str(caught[0].message)
    assert links(X.assign(when=pd.to_datetime(X.when, format="%b %Y")), groups="firm") == RIGHT
