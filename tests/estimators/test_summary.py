"""`summary`, the warnings that it remembers, and what `explain` dares to claim."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from sklearn_rcd import Knowledge, LatentRefiner, LMarvel, Marvel, OrderRefiner
from sklearn_rcd._warn import recording_warnings, warn_user
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.model_selection import SyntheticGridSearch

NOISE = np.random.default_rng(0).normal(size=(2000, 4))
CHAIN = pd.DataFrame(NOISE.cumsum(axis=1), columns=list("abcd"))
# As in a selected sample, the data make age look like the effect of the other two.
SELECTED = pd.DataFrame(NOISE[:, :3], columns=["pay", "pain", "age"]).eval("age = age + pay + pain")


def report(model):
    return " ".join(model.summary().split())


def test_arrows_against_the_names_are_listed_and_the_advice_removes_them():
    said = report(OrderRefiner().fit(SELECTED))
    assert "2 rest on the data" in said
    assert "'pay' --> 'age'; 'pain' --> 'age'" in said
    assert "Next Print Knowledge.suggest(X)" in said
    said = report(OrderRefiner(knowledge=Knowledge.suggest(SELECTED)).fit(SELECTED))
    assert "2 rest on knowledge" in said
    assert "Without the knowledge, the fit differs on: " in said
    assert "suggest" not in said


def test_an_arrow_that_the_user_demands_is_not_doubted():
    assert "suggest" not in report(Marvel(knowledge=Knowledge(sinks=["age"])).fit(SELECTED))


def test_tiers_are_advised_until_every_direction_is_settled():
    assert "3 edges without a direction" in report(Marvel().fit(CHAIN))
    assert "tiers=" in report(Marvel().fit(CHAIN))
    assert "total_effect" in report(Marvel(knowledge=Knowledge([[c] for c in "abcd"])).fit(CHAIN))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda learner: learner,
        OrderRefiner,
        lambda learner: BootstrapDiscovery(learner, n_resamples=2),
        lambda learner: SyntheticGridSearch(learner, {"alpha": [0.01]}, n_simulations=1),
    ],
)
def test_what_was_set_aside_and_each_warning_are_told_once(wrap):
    X = CHAIN.assign(**{"<k>": 1.0})
    X.loc[:99, "a"] = np.nan
    model = wrap(Marvel(ci_test=AutoTest(missing="listwise")))
    with pytest.raises(NotFittedError):
        model.summary()
    with pytest.warns(DataWarning) as caught:
        model.fit(X)
    said = report(pickle.loads(pickle.dumps(model)))
    assert "1,900 used of 2,000; 100 set aside" in said
    assert "4 used. 1 set aside: '<k>' is constant" in said
    assert [said.count(str(warning.message)) for warning in caught] == [1]
    assert model.summary()._repr_html_() in model._repr_html_()
    assert "<k>" not in model.summary()._repr_html_()
    assert "Warnings None." in report(model.fit(CHAIN))


def test_a_wide_table_and_a_covariance_matrix_fit_on_a_screen():
    X = np.column_stack([NOISE, np.ones((2000, 300))])
    with pytest.warns(DataWarning):
        lines = repr(Marvel().fit(X).summary()).splitlines()
    assert len(lines) < 20
    assert max(map(len, lines)) <= 96
    assert "Rows 50 used." in report(Marvel().fit_covariance(np.eye(3), 50))


def test_threads_record_only_their_own_warnings():
    barrier = Barrier(2, timeout=30)

    def record(message):
        with recording_warnings() as messages:
            barrier.wait()
            warn_user(message, DataWarning)
            barrier.wait()
        return messages

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        assert list(pool.map(record, "ab")) == [["a"], ["b"]]
    assert sorted(str(warning.message) for warning in caught) == ["a", "b"]


@pytest.mark.parametrize("learner", [Marvel, LMarvel, OrderRefiner, LatentRefiner])
def test_explain_claims_no_more_than_the_basis_allows(learner):
    model = learner(knowledge=Knowledge(tiers=[["b"], ["c"]])).fit(CHAIN)
    known, found = model.explain("b", "c"), model.explain("c", "d")
    assert "That 'c' does not cause 'b' rests on the knowledge" in known
    assert "tentative" not in known
    assert "tentative" in found
    assert not any(words in found for words in ("is a direct cause", "is a cause", "Meek", "Zhang"))


def test_a_bidirected_edge_from_the_data_is_tentative():
    said = LMarvel(knowledge=Knowledge(forbidden=[("pay", "age")])).fit(SELECTED).explain(0, 2)
    assert "<->" in said
    assert "tentative" in said
    assert "That 'pay' does not cause 'age' rests on the knowledge" in said


def test_explain_tells_ranks_from_units():
    assert "ranks" not in Marvel().fit(CHAIN).explain("a", "b")
    model = Marvel().fit(np.exp(CHAIN))
    assert "4 as normal scores" in report(model)
    assert "read on ranks" in model.explain("a", "b")
    assert "read on ranks" in model.explain("a", "c")


def test_a_learner_can_rest_arrows_on_time_and_experiments():
    class Informed(Marvel):
        def _settled_arrowheads(self):
            return super()._settled_arrowheads() | {(1, 2): "time", (2, 3): "experiment"}

    model = Informed(knowledge=Knowledge(roots=["a"])).fit(CHAIN)
    assert model.edge_table()["basis"].tolist() == ["knowledge", "time", "experiment"]
    assert "1 rests on knowledge; 1 rests on time; 1 rests on experiment." in report(model)
    assert "rests on the order in time" in model.explain("b", "c")
    assert "rests on an experiment" in model.explain("c", "d")
    assert "rests on experiment or knowledge or time" in model._repr_html_()
