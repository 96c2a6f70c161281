"""Default fits on real tables; beside the peers where the graph is known.

The tables are taken as they are, with no logarithm and no background knowledge. Auto-mpg and
abalone have no agreed graph.
"""

from sklearn.utils import Bunch

from benchmarks import _peers, _reference, _tables
from benchmarks._measure import Row, compare, ours, tabulate
from sklearn_rcd import (
    LatentRefiner,
    LMarvel,
    Marvel,
    OrderRefiner,
    RSLBoundedClique,
    RSLDiamondFree,
)


def run(quick: bool) -> list[Row]:
    estimators = (
        RSLDiamondFree(),
        RSLBoundedClique(),
        Marvel(),
        LMarvel(),
        OrderRefiner(),
        LatentRefiner(),
    )
    learners = {type(estimator).__name__: ours(estimator) for estimator in estimators}
    peers = {
        "PC (andrey-core)": _peers.pc,
        "PC (causal-learn)": _peers.causal_learn_pc,
        "FCI (andrey-core)": _peers.fci,
        "BOSS (andrey-core)": _peers.boss,
        "FLOP": _peers.flop,
        "MARVEL (rcd)": _peers.rcd_marvel,
    }
    rows = []
    tables = {name: (_reference.real(name), None) for name in _reference.REAL}
    tables["sachs"] = _reference.real("sachs"), _reference.sachs_consensus()
    tunnel = _tables.light_tunnel()
    for name, (data, truth) in (tables | {"light tunnel": (tunnel.data, tunnel.dag)}).items():
        table = Bunch(data=data.head(300) if quick else data, graph=truth)
        if truth is None:
            rows += tabulate(name, compare(learners, [table], patience=0.3))
        else:
            scores = compare(learners | peers, [table], patience=0.3)
            rows += tabulate(name, scores, PC="PC (andrey-core)")
    return rows
