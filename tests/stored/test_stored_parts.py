"""What 0.3.0 stored outside an estimator, without its rows, or after loading it from 0.2.0.

Running this file under 0.3.0 wrote the pickle. Never rewrite it.
"""

import gzip
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import test_stored_readings as readings
from numpy.testing import assert_allclose
from stored_files import FOLDER, content, load, loads, loads_public

from sklearn_rcd import Marvel, OrderRefiner
from sklearn_rcd.ci_tests import AdditiveSplines
from sklearn_rcd.time_series import LaggedDiscovery

CONVERTED = [
    "numbers with gaps",
    "ordered with gaps",
    "rare flags",
    "rare flags and labels with gaps",
    "categories with gaps",
]
pytestmark = readings.pytestmark


@cache
def stored():
    return load("parts-0.3.0")


@pytest.mark.parametrize("name", CONVERTED)
def test_a_fit_of_0_2_0_that_0_3_0_stored_again_answers_as_at_first(name):
    readings.assert_answers_as_at_first(stored()["converted"][name], name)


def test_tall_curves_that_were_stored_without_their_rows_still_predict():
    model, X, predicted, strengths = stored()["tall"]
    for twin in model, loads_public(pickle.dumps(model)):
        assert_allclose(twin.predict(X), predicted)
        assert_allclose(twin.edge_table()["strength"], strengths)
        with pytest.raises(ValueError, match="stored without them by version"):
            twin.ci_test_.get_samples()


def test_parts_of_a_fit_that_were_stored_alone_open():
    sepsets, expected = stored()["sepsets"]
    assert dict(sepsets) == expected != {}
    X = stored()["tall"][1]
    assert repr(AdditiveSplines(reading=stored()["reading"]).fit(X).reading).startswith("<reading")
    assert [(node.name, node.lag) for node in stored()["nodes"]] == [(0, 0), (0, 1)]


@pytest.mark.parametrize("name", sorted(p.name[:-10] for p in FOLDER.glob("*-0.*.pickle.gz")))
def test_plain_pickle_opens_an_old_file_if_scipy_can_open_its_splines(name):
    """The other tests open SciPy's splines themselves, so they run under every version of it."""
    pickles = [content(name)]
    if name.startswith("studies"):
        pickles = [one for _, some, _ in load(name)["fits"].values() for one in some]
    is_skipped = [b"PPoly" in one and not scipy_opens_old_splines() for one in pickles]
    for one, skips in zip(pickles, is_skipped, strict=True):
        assert skips or type(pickle.loads(one)) is type(loads(one))
    if all(is_skipped):
        pytest.skip("This SciPy cannot open the splines that SciPy 1.17 pickled.")


@cache
def scipy_opens_old_splines():
    try:
        return pickle.loads(stored()["spline"])(0.5) == 1
    except (AttributeError, ImportError, TypeError, ValueError):
        return False


if __name__ == "__main__":
    from scipy.interpolate import PPoly

    fits = pickle.loads(content("readings-0.2.0"))["fits"]
    a, b, c = np.random.default_rng(0).normal(size=(3, 3200))
    X = np.column_stack([a, a**2 + b, a**2 + b + c]).astype(np.float16).astype(np.float32)
    tall = pickle.loads(pickle.dumps(OrderRefiner().fit(X)))
    sepsets = Marvel().fit(np.column_stack([a, b, c]).cumsum(axis=1)).sepsets_
    parts = {
        "converted": {name: fits[name][0] for name in CONVERTED},
        "tall": (tall, X[:60], tall.predict(X[:60]), tall.edge_table()["strength"].tolist()),
        "sepsets": (sepsets, dict(sepsets)),
        "reading": tall.ci_test_.reading,
        "nodes": list(LaggedDiscovery(max_lag=1).fit(a[:200, None]).graph_.nodes),
        "spline": pickle.dumps(PPoly([[1.0]], [0.0, 1.0])),
    }
    with gzip.open(FOLDER / "parts-0.3.0.pickle.gz", "xb") as file:
        pickle.dump(parts, file)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_calendar_scales_and_time_effects_are_plain_data():
    rng, week = np.random.default_rng(0), pd.offsets.CustomBusinessDay(holidays=["2020-01-06"])
    days = pd.date_range("2020", periods=60, freq=week)
    alone = pd.DataFrame({"a": rng.normal(size=60), "weekday": days.day_of_week}, days)
    index = pd.MultiIndex.from_product([range(40), range(10)], names=["unit", "year"])
    logs = rng.normal(size=(40, 10, 2)) / 3 + rng.normal(size=(40, 1, 2)) + rng.normal(size=(10, 2))
    panel = pd.DataFrame({"a": np.exp(logs[..., 0]).ravel(), "b": logs[..., 1].ravel() > 0}, index)
    for X, groups, words in (alone, None, ["'C'", "Known"]), (panel, "unit", ["Taken", "share"]):
        model = LaggedDiscovery(max_lag=1).fit(X, groups=groups)
        again = loads_public(pickle.dumps(model))
        assert again.summary() == model.summary() and all(x in again.summary() for x in words)
        pd.testing.assert_frame_equal(again.forecast(X, 3), model.forecast(X, 3))
