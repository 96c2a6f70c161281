"""Results do not depend on the number or the kind of workers."""

import os
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reading_cases import READINGS, WORKFLOWS, make_table
from sklearn import config_context, get_config
from sklearn.base import clone

from sklearn_rcd import LMarvel, Marvel, OrderRefiner
from sklearn_rcd.algorithms._engine import _workers
from sklearn_rcd.ci_tests import FisherZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.model_selection import SyntheticGridSearch

X = make_sem(300, 9, mean_degree=2.5, random_state=0).data
pytestmark = pytest.mark.xdist_group("workers")


@pytest.fixture(autouse=True)
def send_small_batches(monkeypatch):
    monkeypatch.setattr(_workers, "_WORTH_SENDING_SECONDS", 1e-3)
    monkeypatch.setattr(_workers, "_PIECE_SECONDS", 1e-3)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.fixture(params=["loky", "threading", "dask"])
def backend(request):
    if request.param == "dask":
        request.getfixturevalue("client")
    with joblib.parallel_config(request.param):
        yield request.param


def traced_test(folder, *, dies=False):
    """Return a test that leaves a file per process, and may kill the first worker it runs in."""
    fisher, parent = FisherZ().fit(X), os.getpid()

    def pvalue(x, y, z, X):
        Path(folder, str(os.getpid())).touch()
        if dies and os.getpid() != parent and not Path(folder, "died").exists():
            Path(folder, "died").touch()
            os._exit(1)
        time.sleep(0.0005)
        return fisher.pvalue(x, y, z)

    return pvalue


def assert_same_fit(model, expected):
    assert model.graph_ == expected.graph_
    assert model.ci_test_count_by_stage_ == expected.ci_test_count_by_stage_
    assert dict(model.sepsets_) == dict(expected.sepsets_)


def test_batches_reach_the_workers(backend, tmp_path):
    expected = Marvel(ci_test=traced_test(tmp_path)).fit(X)
    assert_same_fit(Marvel(ci_test=traced_test(tmp_path), n_jobs=2).fit(X), expected)
    assert (len(list(tmp_path.iterdir())) > 1) == (backend != "threading")


@pytest.mark.parametrize("ci_test", ["random_fourier", "g_squared", "mixed_likelihood_ratio"])
def test_data_driven_tests(backend, ci_test):
    table = (X > 0) if ci_test == "g_squared" else X
    assert_same_fit(
        LMarvel(ci_test=ci_test, n_jobs=2).fit(table), LMarvel(ci_test=ci_test).fit(table)
    )


def test_workers_see_the_scikit_learn_configuration(backend, tmp_path):
    traced = traced_test(tmp_path)

    def pvalue(x, y, z, X):
        assert get_config()["working_memory"] == 77
        return traced(x, y, z, X)

    with config_context(working_memory=77):
        Marvel(ci_test=pvalue, n_jobs=2).fit(X)
    assert (len(list(tmp_path.iterdir())) > 1) == (backend != "threading")


def test_a_backend_need_not_stream_results():
    with joblib.parallel_config("multiprocessing"):
        model = Marvel(ci_test="random_fourier", n_jobs=2).fit(X)
    assert_same_fit(model, Marvel(ci_test="random_fourier").fit(X))


def test_an_error_in_a_worker_reaches_the_user(backend, tmp_path):
    traced = traced_test(tmp_path)

    def pvalue(x, y, z, X):
        if {x, y} == {2, 5}:
            raise ZeroDivisionError("no variance")
        return traced(x, y, z, X)

    with pytest.raises(ZeroDivisionError, match="no variance"):
        Marvel(ci_test=pvalue, n_jobs=2).fit(X)


def test_a_progress_bar_does_not_need_a_backend_that_streams_results():
    bootstrap = BootstrapDiscovery(Marvel(), n_resamples=2, random_state=0)
    expected = bootstrap.fit(X).edge_frequency_
    with joblib.parallel_config("multiprocessing"):
        bootstrap.set_params(n_jobs=2, verbose=True).fit(X)
    assert_array_equal(bootstrap.edge_frequency_, expected)


def test_cheap_batches_stay_in_process(monkeypatch):
    monkeypatch.setattr(_workers, "Pool", None)
    assert_same_fit(OrderRefiner(n_jobs=2).fit(X), OrderRefiner().fit(X))


def test_a_worker_is_sent_the_data_once(monkeypatch):
    sent, work = [], _workers._work
    monkeypatch.setattr(_workers, "_work", lambda *given: (sent.append(given[1]), work(*given))[1])
    with joblib.parallel_config("threading"):
        Marvel(ci_test="random_fourier", n_jobs=2).fit(X)
    assert 1 <= sum(test is not None for test in sent) <= 2 < len(sent) / 3
    assert not _workers._resident_tests


def test_the_bootstrap(backend):
    expected = BootstrapDiscovery(Marvel(), n_resamples=6).fit(X)
    bootstrap = BootstrapDiscovery(Marvel(), n_resamples=6, n_jobs=2, verbose=True).fit(X)
    assert_array_equal(bootstrap.edge_frequency_, expected.edge_frequency_)
    assert bootstrap.graph_ == expected.graph_


def test_the_grid_search(backend):
    searches = [
        SyntheticGridSearch(Marvel(), {"alpha": [1e-8, 0.01]}, n_simulations=3, n_jobs=n_jobs).fit(
            X
        )
        for n_jobs in (1, 2)
    ]
    assert_array_equal(*(search.cv_results_["mean_test_score"] for search in searches))


def test_a_dask_array_is_summarised_on_the_cluster(client):
    blocks = pytest.importorskip("dask.array").from_array(X, chunks=(70, 5))
    model = OrderRefiner().fit(blocks)
    assert model.graph_ == OrderRefiner().fit(X).graph_
    assert np.isclose(model.score(X), OrderRefiner().fit(X).score(X))


def test_a_dask_worker_may_die_during_a_search(client, tmp_path):
    with joblib.parallel_config("dask"):
        model = Marvel(ci_test=traced_test(tmp_path, dies=True), n_jobs=2).fit(X)
    assert (tmp_path / "died").exists()
    assert_same_fit(model, Marvel(ci_test=traced_test(tmp_path)).fit(X))


def test_a_dask_worker_may_die_during_the_bootstrap(client, tmp_path):
    client.wait_for_workers(2)
    bootstrap = BootstrapDiscovery(Marvel(ci_test=traced_test(tmp_path, dies=True)), n_resamples=4)
    expected = bootstrap.fit(X).edge_frequency_
    with joblib.parallel_config("dask"):
        assert_array_equal(bootstrap.set_params(n_jobs=2).fit(X).edge_frequency_, expected)
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("kind", READINGS)
@pytest.mark.parametrize("messy", [{}, {"label": True, "gaps": 0.03}, {"n": 4000}], ids=str)
def test_every_reading_reaches_the_workers_of_a_workflow(kind, messy):
    table = make_table(kind, **messy)
    for workflow in WORKFLOWS:
        alone, spread = (clone(workflow).set_params(n_jobs=n).fit(table) for n in (1, 2))
        assert spread.graph_ == alone.graph_
        assert getattr(spread, "best_score_", 0) == pytest.approx(getattr(alone, "best_score_", 0))
