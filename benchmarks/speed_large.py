"""Whole default fits of a thousand variables, beside the floor and the fastest peers.

The floor is X.T @ X and one Cholesky inverse. All run on one thread. The rcd package returns only
a skeleton.
"""

from threadpoolctl import threadpool_limits

from benchmarks import _peers
from benchmarks._measure import Row, compare, floor, ours, tabulate
from benchmarks._workloads import LARGE
from sklearn_rcd import LMarvel, Marvel, OrderRefiner, RSLBoundedClique, RSLDiamondFree


def run(quick: bool) -> list[Row]:
    workload = LARGE.shrunk(quick)
    learners = {
        "floor": floor,
        "RSLDiamondFree": ours(RSLDiamondFree()),
        "RSLBoundedClique(m=3)": ours(RSLBoundedClique(m=3)),
        "Marvel": ours(Marvel()),
        "LMarvel": ours(LMarvel()),
        "OrderRefiner": ours(OrderRefiner(random_state=0)),
        "RSL-D (rcd)": _peers.rcd_rsl_d,
        "PC (andrey-core)": _peers.pc,
        "FLOP": _peers.flop,
    }
    with threadpool_limits(1):
        scores = compare(learners, [workload.draw()], patience=4)
    return tabulate(str(workload), scores, floor="floor", FLOP="FLOP")
