"""What a search by score minimises, and under which rules."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

from sklearn_rcd._scores import Blocks, LocalScores
from sklearn_rcd._typing import Indices
from sklearn_rcd.knowledge import Constraints

TIE = 1e-3
"""Costs this close count as equal, so that rounding errors decide nothing."""

_GAMMA = 1.5
"""The weight in Chen and Chen's (2008) extended BIC. At 1 it guards one regression against false
parents, and at 2 all p of them, at the price of missing weak edges."""
_MAX_PRODUCTS = 6
"""Those of four parents. Without a bound, an outcome with many causes could not pay for them."""


class Penalty(NamedTuple):
    """What is added to the deviance to make the cost."""

    per_parameter: float
    per_size: list[float]
    """By the number of parents. Equivalent DAGs have the same numbers, so they cost the same."""

    @classmethod
    def of_bic(cls, n_effective: float, n_nodes: int, multiple: float) -> Self:
        """Return a multiple of the penalty of BIC."""
        return cls(multiple * math.log(n_effective), [0.0] * (n_nodes + 2))

    @classmethod
    def of_extended_bic(cls, n_effective: float, n_nodes: int) -> Self:
        """Return BIC's penalty, plus one for the about ``p**k / k!`` ways to pick k parents."""
        ways = [math.log(max(n_nodes / size, 1)) for size in range(1, n_nodes + 2)]
        return cls(math.log(n_effective), [2 * _GAMMA * x for x in accumulate(ways, initial=0.0)])

    def at_least(self, per_edge: float) -> Self:
        """Return the penalty under which no edge costs less than this."""
        steps = (max(b - a, per_edge - self.per_parameter) for a, b in pairwise(self.per_size))
        return self._replace(per_size=list(accumulate(steps, initial=0.0)))

    def at_most(self, per_edge: float) -> Self:
        """Return the penalty under which no edge costs more than this, or than its parameter."""
        most = max(per_edge - self.per_parameter, 0.0)
        steps = (min(b - a, most) for a, b in pairwise(self.per_size))
        return self._replace(per_size=list(accumulate(steps, initial=0.0)))

    def with_products(self, per_product: float) -> Self:
        """Return the penalty under which a parent also pays for the products among the others."""
        steps = (
            b - a + per_product * min(math.comb(n_others, 2), _MAX_PRODUCTS)
            for n_others, (a, b) in enumerate(pairwise(self.per_size))
        )
        return self._replace(per_size=list(accumulate(steps, initial=0.0)))

    @property
    def of_first_edge(self) -> float:
        """The scale on which a change in cost is large or small."""
        return self.per_parameter + self.per_size[1]

    def of_parent(self, count: int) -> float:
        """Return the step of `per_size` that a node pays for the last of `count` parents."""
        return self.per_size[count] - self.per_size[count - 1]

    def of_second_parent(self, share: float = 1.0) -> float:
        """Return the second step of `per_size`, for parents picked from a `share` of the nodes."""
        return max(self.of_parent(2) + 2 * _GAMMA * math.log(share), 0.0)


@dataclass(frozen=True)
class Objective:
    """Node i is the column ``columns[i]``, of `n_columns`.

    Nodes past those of `columns` are redundant: they have the edges that are required, at no cost.
    """

    scores: LocalScores
    n_columns: int
    columns: Indices
    penalty: Penalty
    constraints: Constraints | None = None
    max_parents: int | None = None
    thorough_work: float = math.inf
    """The number of scores after which the general search only walks each node once each way, and
    again after a gain that is worth an edge."""

    @property
    def most_fitted(self) -> int:
        """With nearly as many parents as rows, any further column fits the residual by chance."""
        n_effective = self.scores.n_effective
        return max(0, min(int(n_effective / math.log(max(n_effective, 3))), int(n_effective) - 4))

    @cached_property
    def blocks(self) -> Blocks | None:
        """Those of the nodes that are searched, if the scores follow from them."""
        blocks = self.scores.blocks()
        return blocks and blocks.take(self.columns)


class ScoredParents(NamedTuple):
    """The best DAG that a search met."""

    parents: list[frozenset[int]]
    cost: float
    """NaN if time ran out before this graph was scored."""
    n_scores: int
    is_compiled: bool = False
    """Whether a kernel could search this table."""
    is_midway: bool = False
    """Whether time ran out while the kernel still gained much, so that the order may be far off."""
