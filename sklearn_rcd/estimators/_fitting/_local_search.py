"""The search around one column, which learns no graph."""

from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._warn import warn_user
from sklearn_rcd.algorithms import Monitor, exhaustive_size, find_neighbours, select_boundary
from sklearn_rcd.ci_tests import BaseCITest
from sklearn_rcd.estimators._fitting._problem import Problem, number_columns
from sklearn_rcd.exceptions import IncompleteSearchWarning


def select_around(
    test: BaseCITest,
    redundancies: list[Redundancy],
    target: int,
    alpha: float,
    only_neighbours: bool,
    n_jobs: int | None,
) -> tuple[list[int], int]:
    """Return the Markov boundary or the neighbours of `target`, and the number of tests."""
    parts, monitor = test.__parts__(), Monitor()
    numbered = number_columns(parts, redundancies, monitor)
    problem = Problem(test, parts, monitor, numbered, redundancies, alpha, n_jobs)
    columns: list[int] = problem.searched.tolist()
    node = columns.index(target)
    with problem.tester(boundary_alpha=alpha / (test.n_features_in_ - 1)) as tester:
        if only_neighbours:
            (kept,) = tester.run([find_neighbours(tester, node, exhaustive_size(tester.queries))])
        else:
            (kept,) = tester.run([select_boundary(tester, node, [])])
    if monitor.largest_cut:
        warn_user(
            f"The boundary of y has {monitor.largest_cut} features, too many to search "
            "exhaustively, so some that are kept may be no neighbours of y.",
            IncompleteSearchWarning,
        )
    return [columns[x] for x in kept], sum(tester.counts.values())
