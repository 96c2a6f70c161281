"""The estimators that assume nothing about the shape of the graph."""

from dataclasses import dataclass

from sklearn_rcd._parameters import check_flag
from sklearn_rcd.algorithms import Boundaries, LMarvelMethod, MarvelMethod, Skeleton, Tester
from sklearn_rcd.estimators._docstrings import with_shared_docs
from sklearn_rcd.estimators._fitting import Aim, Problem
from sklearn_rcd.estimators._recursive import RecursiveDiscovery
from sklearn_rcd.estimators._shared import Attributes


@with_shared_docs
class Marvel(RecursiveDiscovery):
    """MARVEL: the CPDAG of any graph without hidden confounders.

    The number of tests grows exponentially only in the largest number of parents.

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
    Machine Learning Research 26(61), 2025, sections 4.2 and 5.1.

    Examples
    --------
    >>> from sklearn_rcd import Marvel
    >>> from sklearn_rcd.datasets import make_sem
    >>> sem = make_sem(5000, 8, mean_degree=2, random_state=1)
    >>> Marvel().fit(sem.data).graph_ == sem.graph
    True
    """

    def _find_skeleton(
        self, problem: Problem, tester: Tester, boundaries: Boundaries
    ) -> tuple[Skeleton, Attributes]:
        method = MarvelMethod(tester, self._exhaustive_size(tester))
        return self._eliminate(tester, boundaries, method), {}


@with_shared_docs
@dataclass(kw_only=True, repr=False, eq=False)
class LMarvel(RecursiveDiscovery):
    """L-MARVEL: the PAG, when confounders may be hidden.

    Parameters
    ----------
    {search_parameters}
    {common_parameters}
    selection_bias : bool, default=False
        Whether rows may have been selected by their values. The PAG can then have undirected
        edges, and is exact only if the undirected part of the true MAG is chordal.

    Attributes
    ----------
    {attributes}

    References
    ----------
    E. Mokhtarian, S. Elahi, S. Akbari and N. Kiyavash, "Recursive Causal Discovery", Journal of
    Machine Learning Research 26(61), 2025, sections 4.3 and 5.2.

    Examples
    --------
    >>> from sklearn_rcd import LMarvel
    >>> from sklearn_rcd.datasets import make_sem
    >>> sem = make_sem(5000, 8, mean_degree=2, n_latent=1, random_state=0)
    >>> LMarvel().fit(sem.data).graph_.kind
    'pag'
    """

    selection_bias: bool = False

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag(self.selection_bias, "selection_bias")

    def _aim(self) -> Aim:
        return Aim(True, self.knowledge, bool(self.selection_bias))

    def _find_skeleton(
        self, problem: Problem, tester: Tester, boundaries: Boundaries
    ) -> tuple[Skeleton, Attributes]:
        method = LMarvelMethod(tester, self._exhaustive_size(tester))
        return self._eliminate(tester, boundaries, method), {}
