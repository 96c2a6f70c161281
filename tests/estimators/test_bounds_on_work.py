"""Bounds on size and time cut a search short, and say so."""

import itertools
import warnings
from types import SimpleNamespace

import pytest
from graph_checks import LEARNERS, RECURSIVE, assert_consistent
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from true_classes import dag_of, fit_oracle

from sklearn_rcd import LMarvel, Marvel, RSLBoundedClique
from sklearn_rcd._statistics import CountStatistics
from sklearn_rcd.algorithms._engine import _ledger, _monitor, _tester
from sklearn_rcd.ci_tests import AutoTest, GSquared
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import IncompleteSearchWarning


@pytest.mark.parametrize("estimator", [Marvel(), LMarvel(), RSLBoundedClique(m=4)])
def test_a_polynomial_search_takes_over_past_the_size_bound(estimator):
    dag = dag_of([(parent, 7) for parent in range(7)])
    with pytest.warns(IncompleteSearchWarning, match="max_exhaustive_size") as caught:
        model = fit_oracle(estimator.set_params(max_exhaustive_size=3), dag)
    assert len(caught) == 1
    assert not model.complete_
    assert [edge[:2] for edge in model.graph_.edges] == list(dag.edges)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("n_samples", [25, 500])
def test_a_valid_graph_comes_back_whenever_time_runs_out(learner, n_samples, monkeypatch, recwarn):
    """The clock ticks once per reading, so the cut falls at the same places in every run."""
    X = make_sem(n_samples, 8, mean_degree=2.5, random_state=0).data
    n_cut = 0
    warnings.simplefilter("always")
    for ticks in [0, 4, 7, 11, 17, 25, 40, 60, 90, 140, 220]:
        monkeypatch.setattr(
            _monitor, "time", SimpleNamespace(perf_counter=itertools.count().__next__)
        )
        recwarn.clear()
        model = learner(max_time=ticks).fit(X)
        assert_consistent(model)
        assert all(given is None or not {*pair} & given for pair, given in model.sepsets_.items())
        assert [w.category for w in recwarn] == [IncompleteSearchWarning] * (not model.complete_)
        if not model.complete_:
            assert model.graph_.kind in ("pdag", "pag")
            n_cut += 1
    assert n_cut >= 3


def test_columns_are_not_compared_pair_by_pair_once_time_is_up(monkeypatch):
    monkeypatch.setattr(
        CountStatistics, "total_dependence", lambda *_: pytest.fail("They were compared.")
    )
    X = make_sem(200, 6, categorical="all", random_state=0).data
    with pytest.warns(IncompleteSearchWarning):
        assert not Marvel(ci_test=GSquared(), max_time=0).fit(X).complete_


# These tables are read as curves, which is slow, and every learner reads them by the same code.
@pytest.mark.parametrize(
    ("learner", "reading"), [(Marvel, "auto"), *((learner, "raw") for learner in RECURSIVE)]
)
@pytest.mark.parametrize("load", [load_wine, load_breast_cancer, load_digits])
@pytest.mark.filterwarnings("ignore:Redundant columns", "ignore:.*too large to search")
def test_bundled_data(learner, reading, load):
    model = learner(ci_test=AutoTest(reading=reading)).fit(load().data)
    assert_consistent(model)
    assert model.graph_.n_edges >= model.n_features_in_ - 1


def test_small_caches_change_no_result(monkeypatch):
    X = make_sem(500, 30, mean_degree=3, random_state=0).data
    expected = Marvel().fit(X).edge_table()
    monkeypatch.setattr(_tester, "_CACHE_LIMIT", 10)
    monkeypatch.setattr(_ledger, "_EVIDENCE_LIMIT", 10)
    assert Marvel().fit(X).edge_table().equals(expected)


def test_an_interrupt_is_not_swallowed():
    def interrupted(x, y, z, X):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Marvel(ci_test=interrupted).fit(make_sem(50, 5, random_state=0).data)
