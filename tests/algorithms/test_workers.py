"""How the batches of a slow test are cut into rounds, shared out and waited for."""

import os
import signal
import threading
import time
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from sklearn.utils.parallel import delayed

from sklearn_rcd import Marvel
from sklearn_rcd.algorithms._engine import Monitor, _monitor, _pool, _tester, _workers
from sklearn_rcd.algorithms._engine._batches import Batch
from sklearn_rcd.ci_tests import FisherZ
from sklearn_rcd.datasets import make_sem

pytestmark = pytest.mark.xdist_group("workers")


class Simulation:
    """Two workers on a clock that only tests and the sending of rounds move."""

    def __init__(self):
        self.now, self.latency, self.rounds = 0.0, 0.002, []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def run(self, tasks, expected_seconds):
        started, loads, results = self.now, [], []
        for wrapper, arguments, _ in tasks:
            self.now = started
            results.append(wrapper.function(*arguments))
            loads.append(self.now - started)
        self.now = started + max(loads) + self.latency
        self.rounds.append(loads)
        return results

    def fit(self, X, **settings):
        """Return Marvel with a test of 3 ms, and the seconds of its fit."""
        fisher, started = FisherZ().fit(X), self.now

        def pvalue(x, y, z, X):
            self.now += 0.003
            return fisher.pvalue(x, y, z)

        return Marvel(ci_test=pvalue, **settings).fit(X), self.now - started

    def batch(self, n_rows, width=2):
        return Batch(self.answer, np.zeros((n_rows, width), dtype=np.intp), 0)

    def answer(self, test, rows):
        self.now += len(rows) * (0.003 if rows.shape[1] == 2 else 1.0)
        return np.zeros(len(rows))


@pytest.fixture
def simulation(monkeypatch):
    simulation = Simulation()
    for module in (_workers, _tester, _monitor):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: simulation.now))
    monkeypatch.setattr(_workers, "Pool", lambda n_jobs: simulation)
    monkeypatch.setattr(_workers, "_resident_tests", {})
    return simulation


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_two_workers_nearly_halve_a_fit(simulation, degree):
    X = make_sem(1000, 30, mean_degree=degree, random_state=0).data
    (alone, slow), (shared, fast) = (simulation.fit(X, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert slow / fast > 1.83
    assert shared.graph_ == alone.graph_
    assert dict(shared.sepsets_) == dict(alone.sepsets_)
    assert shared.ci_test_count_by_stage_ == alone.ci_test_count_by_stage_


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_deadline_keeps_the_pairs_that_were_tested(simulation, n_jobs):
    X = make_sem(1000, 60, mean_degree=3, random_state=0).data
    with pytest.warns(UserWarning, match="max_time"):
        model, seconds = simulation.fit(X, n_jobs=n_jobs, max_time=1)
    assert 1 <= seconds < 1.4 + 0.15, "The links that were found are settled in overtime."
    assert not model.complete_
    assert model.ci_test_count_ > 250 * n_jobs
    assert model.graph_.n_edges > 10


@pytest.mark.parametrize(("latency", "is_sent"), [(0.002, True), (0.03, False)])
def test_small_batches_are_sent_only_to_workers_that_proved_quick(simulation, latency, is_sent):
    simulation.latency, workers = latency, _workers.Workers(object(), Monitor(), 2)
    workers.run([simulation.batch(4)])
    assert not simulation.rounds
    for _ in range(2):
        workers.run([simulation.batch(100)])
    simulation.rounds.clear()
    workers.run([simulation.batch(4)])
    assert simulation.rounds == [pytest.approx([0.006, 0.006])] * is_sent


def test_a_new_size_of_query_is_tried_on_a_few_rows(simulation):
    workers = _workers.Workers(object(), Monitor(), 2)
    workers.run([simulation.batch(100)])
    simulation.rounds.clear()
    (answers,) = workers.run([simulation.batch(100, width=3)])
    assert len(answers) == 100
    assert np.max(simulation.rounds) < 5


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(_pool, "_LONGEST_WAIT_SECONDS", 60)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_pool_is_woken_by_its_tasks_and_does_not_poll(backend, patient, monkeypatch):
    polls = []
    monkeypatch.setattr(
        joblib.parallel, "time", SimpleNamespace(time=time.time, sleep=polls.append)
    )
    # The end of the wait is then no longer caught.
    monkeypatch.setattr(_pool, "Empty", ZeroDivisionError)
    with joblib.parallel_config(backend), _pool.Pool(2) as pool:
        assert pool.run([delayed(abs)(-1), delayed(time.sleep)(0.05)], 30) == [1, None]
    assert not polls


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.filterwarnings("error")
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_workers(patient):
    with _pool.Pool(2) as pool:
        (worker,) = pool.run([delayed(os.getpid)()], 30)
        timer = threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            pool.run([delayed(time.sleep)(60)] * 2, 30)
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)
