"""Marvel with four CI tests on nonlinear mechanisms, mean of 5 seeds."""

from benchmarks._measure import Row, compare, ours, tabulate
from benchmarks._workloads import RandomSEM, draws
from sklearn_rcd import Marvel
from sklearn_rcd.ci_tests import AdditiveSplines, FisherZ, RandomFourier, SpearmanZ


def run(quick: bool) -> list[Row]:
    workload = RandomSEM(6 if quick else 15, 2, 2000, mechanism="nonlinear").shrunk(quick)
    tests = (FisherZ(), SpearmanZ(), AdditiveSplines(), RandomFourier(random_state=0))
    learners = {type(test).__name__: ours(Marvel(ci_test=test)) for test in tests}
    scores = compare(learners, draws(workload, quick, 5), patience=0.1)
    return tabulate(str(workload), scores, FisherZ="FisherZ")
