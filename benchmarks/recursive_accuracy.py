"""The recursive methods beside PC and FCI at level 0.01, mean of 10 seeds."""

from benchmarks import _peers
from benchmarks._measure import Learner, Row, compare, ours, tabulate
from benchmarks._workloads import RandomSEM, draws
from sklearn_rcd import LMarvel, Marvel, RSLBoundedClique, RSLDiamondFree


def run(quick: bool) -> list[Row]:
    observed = {
        "PC (andrey-core)": _peers.pc,
        "RSLDiamondFree": ours(RSLDiamondFree()),
        "RSLBoundedClique": ours(RSLBoundedClique()),
        "Marvel": ours(Marvel()),
    }
    confounded = {"FCI (andrey-core)": _peers.fci, "LMarvel": ours(LMarvel())}
    return [
        *_beside_peer(RandomSEM(100, 4, 1000).shrunk(quick), observed, quick),
        *_beside_peer(RandomSEM(100, 2.5, 5000, hidden=10).shrunk(quick), confounded, quick),
    ]


def _beside_peer(workload: RandomSEM, learners: dict[str, Learner], quick: bool) -> list[Row]:
    """The first learner is the peer."""
    peer = next(iter(learners))
    scores = compare(learners, draws(workload, quick), patience=0.3)
    peer_shd = scores[peer]["SHD"]
    return [
        row | {"SHD / peer": row["SHD"] / peer_shd if peer_shd else None}
        for row in tabulate(str(workload), scores, peer=peer)
    ]
