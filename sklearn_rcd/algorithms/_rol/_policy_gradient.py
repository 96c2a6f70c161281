"""ROL-PG: learn to draw cheap orders, by vanilla policy gradient with a baseline.

An episode removes every node once, and the reward of a removal is minus its number of neighbours.
Episodes are played in small batches, in step, so that their tests are asked together.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.algorithms._engine import OutOfTime
from sklearn_rcd.algorithms._rol._order_cost import OrderScorer, Removal, Step, cost, take_out
from sklearn_rcd.algorithms._rol._policy import Policy, Weights

_BATCH_SIZE = 8
# A removable node has a small boundary, so the untrained policy leans towards small pools.
_FIRST_DIRECT_WEIGHTS = np.array([-3.0, 0.0])
# Rewarding an episode's mean entropy keeps the policy from settling on the first good order that
# it meets. The reward fades to nothing by the last episode.
_FIRST_ENTROPY_BONUS = 3.0


def policy_gradient(
    scorer: OrderScorer, rng: np.random.Generator, *, n_episodes: int, learning_rate: float
) -> tuple[list[Step] | None, list[int]]:
    """Return the steps of the cheapest episode, None if none ended in time, and each one's cost."""
    policy = Policy(scorer.tester.n_nodes, _FIRST_DIRECT_WEIGHTS, rng)
    best: list[Step] | None = None
    curve: list[int] = []
    with suppress(OutOfTime):
        while len(curve) < n_episodes:
            batch = _Batch(scorer, policy, min(_BATCH_SIZE, n_episodes - len(curve)))
            episodes = batch.play(rng)
            curve += map(cost, episodes)
            best = min(episodes if best is None else [best, *episodes], key=cost)
            bonus = _FIRST_ENTROPY_BONUS * (1 - len(curve) / n_episodes) / max(len(best), 1)
            policy.ascend(batch.gradient(_advantages(episodes, best), bonus), learning_rate)
            scorer.tester.monitor.advance(len(episodes))
    return best, curve


def _advantages(episodes: Sequence[Sequence[Step]], best: Sequence[Step]) -> Floats:
    """Return each step's reward to go, less a baseline; shape (n_episodes, n_nodes).

    The baseline expects the remaining nodes to cost their edges in the best graph so far, plus
    what the episodes of the batch paid on top of that from the same step on.
    """
    edges = np.array([(s.node, y) for s in best for y in s.neighbours], np.intp).reshape(-1, 2)
    surplus = np.array([[len(step.neighbours) for step in steps] for steps in episodes], float)
    for row, steps in zip(surplus, episodes, strict=True):
        rank = np.argsort([step.node for step in steps])
        row -= np.bincount(rank[edges].min(axis=1), minlength=len(steps))
    to_go = surplus[:, ::-1].cumsum(axis=1)[:, ::-1]
    advantages: Floats = to_go.mean(axis=0) - to_go
    return advantages / (advantages.std() + 1e-8) if advantages.size else advantages


class _Batch:
    """Episodes played under one policy, and the states that they went through."""

    def __init__(self, scorer: OrderScorer, policy: Policy, size: int) -> None:
        self._scorer = scorer
        self._policy = policy
        self._size = size
        self._history: list[tuple[NDArray[np.int32], Indices]] = []
        """Per step, each episode's counts (see `play`) and its action."""

    def play(self, rng: np.random.Generator) -> list[list[Step]]:
        scorer, links = self._scorer, self._scorer.links
        pools = [dict(links) for _ in range(self._size)]
        played: list[list[Removal]] = [[] for _ in pools]
        # Per node, the size of its pool and the first links that it still has; -1 once removed.
        degrees = np.array([len(linked) for linked in links.values()], np.int32)
        counts = np.tile(degrees[:, None], (self._size, 1, 2))
        for _ in links:
            logits = self._policy.logits(*_observe(counts))
            actions = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
            self._history.append((counts.copy(), actions))
            chosen = zip(actions.tolist(), pools, strict=True)
            removals = scorer.tester.run(scorer.select(x, left[x]) for x, left in chosen)
            for (x, boundary), left, row, done in zip(removals, pools, counts, played, strict=True):
                touched = left[x]
                take_out(left, x, boundary)
                done.append(Removal(x, boundary))
                row[x] = -1
                for y in touched:
                    row[y, 0] = len(left[y])
                    row[y, 1] -= y in links[x]
        steps = scorer.steps([removal for done in played for removal in done])
        return [steps[i * len(links) : (i + 1) * len(links)] for i in range(self._size)]

    def gradient(self, advantages: Floats, bonus: float) -> Weights:
        total = {name: np.zeros_like(w) for name, w in self._policy.weights.items()}
        for (counts, actions), column in zip(self._history, advantages.T, strict=True):
            slopes = self._policy.gradient(*_observe(counts), actions, column, bonus)
            for name, slope in slopes.items():
                total[name] += slope
        return total


def _observe(counts: NDArray[np.int32]) -> tuple[Floats, Mask]:
    """Return the features, centred on the remaining nodes, and the mask of those nodes."""
    remaining = counts[..., 0] >= 0
    features = np.log1p(np.maximum(counts, 0))
    means = features.sum(axis=1, keepdims=True) / remaining.sum(axis=1)[:, None, None]
    return features - means, remaining
