"""OrderRefiner beside FLOP on dense graphs, weak effects and few rows, mean of 3 seeds.

FLOP has penalty 2 and 10 restarts. Both run on one thread.
"""

from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks import _peers, _tables
from benchmarks._measure import Row, compare, ours, tabulate, total
from benchmarks._workloads import seeds
from sklearn_rcd import OrderRefiner

_FLOP = "FLOP, 10 restarts"


def run(quick: bool) -> list[Row]:
    learners = {"OrderRefiner": ours(OrderRefiner()), _FLOP: partial(_peers.flop, restarts=10)}
    with threadpool_limits(1):
        scores = {
            name: compare(learners, (_tables.dense(name, s) for s in seeds(quick, 3)), patience=0.2)
            for name in (["few rows"] if quick else _tables.DENSE)
        }
    scores["total"] = {method: total([s[method] for s in scores.values()]) for method in learners}
    return [row for name, found in scores.items() for row in tabulate(name, found, FLOP=_FLOP)]
