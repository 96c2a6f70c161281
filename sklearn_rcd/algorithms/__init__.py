"""The searches, on integer nodes. Nothing here is public: use the estimators."""

from sklearn_rcd.algorithms._engine import Ask, Monitor, OutOfTime, Tester, query
from sklearn_rcd.algorithms._latent import (
    class_of_hidden_dag,
    prune_and_orient,
    search_hidden,
    without_mutual_bans,
)
from sklearn_rcd.algorithms._orient import (
    ColliderJudge,
    Orientation,
    Triple,
    class_of_dag,
    orient_by_asymmetry,
    orient_cpdag,
    orient_pag,
    with_arrows,
)
from sklearn_rcd.algorithms._recursive import (
    Boundaries,
    BoundedClique,
    DiamondFree,
    LMarvelMethod,
    MarvelMethod,
    Method,
    Pair,
    Skeleton,
    eliminate,
    find_neighbours,
    given_boundaries,
    grow_shrink,
    has_clique_above,
    pair,
    search_clique_bound,
    select_boundary,
    total_conditioning,
)
from sklearn_rcd.algorithms._refine import (
    FEW_NODES,
    Objective,
    Penalty,
    ScoredParents,
    best_dag,
    borderline_price,
    order_kernel,
)
from sklearn_rcd.algorithms._rol import (
    OrderScorer,
    Step,
    components,
    cost,
    hill_climb,
    policy_gradient,
    value_iteration,
)
from sklearn_rcd.algorithms._settings import exhaustive_size, prefers_refresh

__all__: list[str] = []
