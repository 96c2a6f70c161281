"""Markov boundaries, the elimination loop, and a file per recursive method."""

from sklearn_rcd.algorithms._recursive._boundaries import (
    Boundaries,
    given_boundaries,
    grow_shrink,
    select_boundary,
    total_conditioning,
)
from sklearn_rcd.algorithms._recursive._elimination import Method, eliminate
from sklearn_rcd.algorithms._recursive._l_marvel import LMarvelMethod
from sklearn_rcd.algorithms._recursive._marvel import MarvelMethod
from sklearn_rcd.algorithms._recursive._neighbours import find_neighbours, find_non_neighbours
from sklearn_rcd.algorithms._recursive._rsl_d import DiamondFree
from sklearn_rcd.algorithms._recursive._rsl_omega import (
    BoundedClique,
    has_clique_above,
    search_clique_bound,
)
from sklearn_rcd.algorithms._recursive._skeleton import Nodes, Pair, Separators, Skeleton, pair
from sklearn_rcd.algorithms._recursive._subsets import SubsetSearch, Task, without
