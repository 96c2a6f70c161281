"""Each method beside its counterpart in the authors' rcd package, and beside PC.

Our times include orientation; rcd returns only a skeleton. Its ROL-HC, given the same limits as
ours, and the PC of causal-learn skip the larger tables.
"""

from functools import partial

from benchmarks import _peers
from benchmarks._measure import Row, compare, ours, tabulate
from benchmarks._workloads import RandomSEM
from sklearn_rcd import LMarvel, Marvel, ROLHillClimb, RSLBoundedClique, RSLDiamondFree

_PC = "PC (andrey-core)"
_MOST_COLUMNS_FOR_SLOW_PEERS = 20


def run(quick: bool) -> list[Row]:
    return [row for p in ([8] if quick else [20, 100, 200]) for row in _run_size(p, quick)]


def _run_size(p: int, quick: bool) -> list[Row]:
    workload = RandomSEM(p, 3, 5000).shrunk(quick)
    pairs = {
        "RSLDiamondFree": (RSLDiamondFree(), _peers.rcd_rsl_d),
        "RSLBoundedClique(m=3)": (RSLBoundedClique(m=3), partial(_peers.rcd_rsl_w, m=3)),
        "Marvel": (Marvel(), _peers.rcd_marvel),
        "LMarvel": (LMarvel(), _peers.rcd_l_marvel),
    }
    learners = {_PC: _peers.pc}
    if p <= _MOST_COLUMNS_FOR_SLOW_PEERS:
        climber = ROLHillClimb(random_state=0)
        limits = {"max_iter": climber.max_iter, "max_swap": climber.max_swap}
        pairs["ROLHillClimb"] = (climber, partial(_peers.rcd_rol_hc, **limits))
        learners["PC (causal-learn)"] = _peers.causal_learn_pc
    for name, (estimator, peer) in pairs.items():
        learners |= {name: ours(estimator), f"{name} in rcd": peer}

    scores = compare(learners, [workload.draw()], patience=1)
    rows = tabulate(str(workload), scores, PC=_PC)
    for row in rows:
        if row["method"] in pairs:
            row["time / rcd"] = row["seconds"] / scores[f"{row['method']} in rcd"]["seconds"]
    return rows
