"""Edges across tiers of time on real tables, learned with the tiers withheld."""

from itertools import combinations

from benchmarks import _reference
from benchmarks._measure import Row
from sklearn_rcd import LatentRefiner, OrderRefiner
from sklearn_rcd.ensemble import BootstrapDiscovery


def run(quick: bool) -> list[Row]:
    learners = {
        "OrderRefiner": OrderRefiner(),
        "asymmetry": OrderRefiner(directions="asymmetry"),
        "LatentRefiner": LatentRefiner(),
        "bootstrap of OrderRefiner": BootstrapDiscovery(n_resamples=2 if quick else 50),
    }
    rows = []
    for method, learner in learners.items():
        for name in _reference.TIERED:
            tiers = combinations(_reference.tiers(name), 2)
            forward = {(a, b) for early, late in tiers for a in early for b in late}
            edges = learner.fit(_reference.real(name)).graph_.edges
            across = [edge for edge in edges if {edge[:2], edge[1::-1]} & forward]
            arrows = [edge[:2] in forward for edge in across if edge[2] in ("-->", "o->")]
            counts = {"forwards": sum(arrows), "backwards": arrows.count(False)}
            rows.append(
                {"method": method, "table": name, **counts, "neither": len(across) - len(arrows)}
            )
    return rows
