"""ROLHillClimb beside RSLDiamondFree, whose order it starts from, mean of 3 seeds."""

from benchmarks._measure import Row, compare, ours, tabulate
from benchmarks._workloads import RandomSEM, draws
from sklearn_rcd import ROLHillClimb, RSLDiamondFree


def run(quick: bool) -> list[Row]:
    workload = RandomSEM(200, 3, 5000).shrunk(quick)
    learners = {
        "RSLDiamondFree": ours(RSLDiamondFree()),
        "ROLHillClimb": ours(ROLHillClimb(random_state=0)),
    }
    scores = compare(learners, draws(workload, quick, 3), patience=1)
    return tabulate(str(workload), scores, RSLDiamondFree="RSLDiamondFree")
