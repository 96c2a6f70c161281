"""Marvel on two workers beside one, each with one BLAS thread."""

import time
from typing import Any, Self

from joblib import parallel_config
from threadpoolctl import threadpool_limits

from benchmarks._measure import Row, compare, ours
from benchmarks._workloads import LARGE, RandomSEM
from sklearn_rcd import Marvel
from sklearn_rcd.ci_tests import (
    AdditiveSplines,
    BaseCITest,
    FisherZ,
    GSquared,
    LatentCorrelation,
    MixedLikelihoodRatio,
    RandomFourier,
    SpearmanZ,
)


class OwnTestOf3ms(BaseCITest):
    """Fisher's z, padded with pure Python to 3 ms of CPU time per query."""

    def fit(self, X: Any, y: Any = None) -> Self:
        self._fisher = FisherZ().fit(X)
        return super().fit(X)

    def pvalue(self, x: int, y: int, z: Any = ()) -> float:
        until = time.thread_time() + 0.003
        pvalue = self._fisher.pvalue(x, y, z)
        while time.thread_time() < until:
            sum(range(1000))
        return pvalue


def run(quick: bool) -> list[Row]:
    nonlinear = RandomSEM(6 if quick else 20, 2, 2000, mechanism="nonlinear")
    cases = [
        (OwnTestOf3ms(), RandomSEM(6 if quick else 30, 3, 1000)),
        (FisherZ(), RandomSEM(100, 3, 5000)),
        (RandomFourier(random_state=0), nonlinear),
        (FisherZ(), LARGE),
        (SpearmanZ(), RandomSEM(100, 3, 5000)),
        (LatentCorrelation(), RandomSEM(100, 3, 5000)),
        (AdditiveSplines(), RandomSEM(50, 2, 3000, mechanism="nonlinear")),
        (MixedLikelihoodRatio(), RandomSEM(100, 2, 5000, categorical="all")),
        (GSquared(), RandomSEM(50, 2, 100_000, categorical="all")),
        (GSquared(), RandomSEM(500, 2, 10_000, categorical="all")),
    ]
    rows = []
    for test, full_size in cases[:3] if quick else cases:
        workload = full_size.shrunk(quick)
        sem = workload.draw()
        learners = {str(n_jobs): ours(Marvel(ci_test=test, n_jobs=n_jobs)) for n_jobs in (1, 2)}
        with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1):
            learners["2"](sem.data)  # Starts the workers.
            # Taking turns spreads the machine's moods over both.
            turns = [compare(learners, [sem], patience=0) for _ in range(1 if quick else 3)]
        scores = {
            n: min((turn[n] for turn in turns), key=lambda row: row["seconds"]) for n in learners
        }
        rows += [
            {"workload": str(workload), "test": type(test).__name__, "n_jobs": n_jobs, **row}
            | {"speed-up": scores["1"]["seconds"] / row["seconds"]}
            for n_jobs, row in scores.items()
        ]
    return rows
