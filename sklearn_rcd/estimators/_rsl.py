"""The estimators that take polynomial time, by assuming something about the graph's shape."""

from dataclasses import dataclass

from sklearn_rcd._parameters import check_integer
from sklearn_rcd._warn import warn_user
from sklearn_rcd.algorithms import (
    Boundaries,
    BoundedClique,
    DiamondFree,
    Skeleton,
    Tester,
    has_clique_above,
    search_clique_bound,
)
from sklearn_rcd.estimators._docstrings import with_shared_docs
from sklearn_rcd.estimators._fitting import Problem
from sklearn_rcd.estimators._recursive import RecursiveDiscovery
from sklearn_rcd.estimators._shared import Attributes
from sklearn_rcd.exceptions import AssumptionWarning


@with_shared_docs
class RSLDiamondFree(RecursiveDiscovery):
    """RSL-D: the CPDAG of a diamond-free graph without hidden confounders. The fastest method.

    A diamond is a node with three parents, one of them adjacent to the other two, which are not
    adjacent. Sparse graphs have few. Where there are some, all true edges are still found, and a
    few false ones may be added.

    Parameters
    ----------
    {search_parameters}
    {common_parameters}

    Attributes
    ----------
    {attributes}

    References
    ----------
    E. Mokhtarian, S. Elahi, S. Akbari and N. Kiyavash, "Recursive Causal Discovery", Journal of
    Machine Learning Research 26(61), 2025, sections 4.4.2 and 5.3.2.

    Examples
    --------
    >>> from sklearn_rcd import RSLDiamondFree
    >>> from sklearn_rcd.datasets import make_sem
    >>> from sklearn_rcd.metrics import skeleton_f1
    >>> sem = make_sem(2000, 100, mean_degree=2, random_state=0)
    >>> skeleton_f1(sem.graph, RSLDiamondFree().fit(sem.data).graph_) > 0.95
    True
    """

    def _find_skeleton(
        self, problem: Problem, tester: Tester, boundaries: Boundaries
    ) -> tuple[Skeleton, Attributes]:
        return self._eliminate(tester, boundaries, DiamondFree(tester), problem.max_boundary), {}


@with_shared_docs
@dataclass(kw_only=True, repr=False, eq=False)
class RSLBoundedClique(RecursiveDiscovery):
    """RSL-omega: the CPDAG of a graph with small cliques and no hidden confounders.

    Parameters
    ----------
    {search_parameters}
    {common_parameters}
    m : int, default=None
        The most variables that are all adjacent to each other. If the learned graph has a larger
        clique, there is a warning. None searches for the smallest m that its result agrees with.

    Attributes
    ----------
    m_ : int
        The bound that was used.
    {attributes}

    References
    ----------
    E. Mokhtarian, S. Elahi, S. Akbari and N. Kiyavash, "Recursive Causal Discovery", Journal of
    Machine Learning Research 26(61), 2025, sections 4.4.1 and 5.3.1.

    Examples
    --------
    >>> from sklearn_rcd import RSLBoundedClique
    >>> from sklearn_rcd.datasets import make_sem
    >>> sem = make_sem(5000, 20, mean_degree=3, random_state=0)
    >>> RSLBoundedClique().fit(sem.data).m_
    3
    """

    m: int | None = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.m is not None:
            check_integer(self.m, "m, unless None,", 1)

    def _find_skeleton(
        self, problem: Problem, tester: Tester, boundaries: Boundaries
    ) -> tuple[Skeleton, Attributes]:
        size = self._exhaustive_size(tester)
        if self.m is None:
            refresh = self._refreshes(tester)
            skeleton, m = search_clique_bound(tester, boundaries, size, refresh=refresh)
            return skeleton, {"m_": m}
        m = int(self.m)
        skeleton = self._eliminate(tester, boundaries, BoundedClique(tester, m, size))
        if not problem.monitor.ran_out_of_time and has_clique_above(skeleton.neighbours, m):
            warn_user(
                f"The learned graph has a clique of more than m={m} variables, so m is too small "
                "and some edges may be false. Raise m, or set m=None to search for it.",
                AssumptionWarning,
            )
        return skeleton, {"m_": m}
