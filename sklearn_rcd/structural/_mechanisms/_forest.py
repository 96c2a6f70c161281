"""Extra trees on what a regression leaves, kept as plain arrays that outlast scikit-learn's."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import ExtraTreeRegressor

from sklearn_rcd._typing import Floats

_N_TREES = 24
"""Each row is held out from half of them, and a dozen make a steady mean."""
_MAX_DEPTH = 10
"""Bounds the time of a prediction, and the size of a stored fit."""
_MIN_LEAF = 3
_MAX_ROWS = 10_000
"""The most rows that a tree is grown on. More would not fill its leaves much better."""
_MIN_ROWS = 100
"""With fewer rows, a gain on held-out rows cannot be told from chance."""
_EVIDENCE = 4.0
"""The t-statistic that the trees' slope on held-out rows needs, so that linear stays linear."""


class Forest(NamedTuple):
    """The nodes of all trees in one numbering. Both children of a leaf are the leaf itself."""

    roots: NDArray[np.int32]
    children: NDArray[np.int32]
    """Shape (n_nodes, 2): where a row goes if it is at most the threshold, and if it is above."""
    features: NDArray[np.int32]
    thresholds: NDArray[np.float32]
    values: NDArray[np.float32]
    """Shape (n_nodes, n_outputs). A prediction is the sum over the trees."""
    depth: int

    def predict(self, inputs: Floats) -> Floats:
        cells = np.ascontiguousarray(inputs.clip(-1e30, 1e30), dtype=np.float32).ravel()
        starts = np.arange(len(inputs)) * inputs.shape[1]
        children, features = self.children.ravel().astype(np.intp), self.features.astype(np.intp)
        total = np.zeros((len(inputs), self.values.shape[1]))
        for root in self.roots:
            nodes = np.full(len(inputs), root, dtype=np.intp)
            for _ in range(self.depth):
                is_above = cells.take(starts + features.take(nodes)) > self.thresholds.take(nodes)
                nodes = children.take(2 * nodes + is_above)
            total += self.values.take(nodes, axis=0)
        return total


def fit_forest(
    inputs: Floats, residuals: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Forest, Floats] | None:
    """Return the trees and their held-out predictions, or None if those are no clear gain."""
    n_rows, cells = len(inputs), np.ascontiguousarray(inputs, dtype=np.float32)
    if n_rows < _MIN_ROWS:
        return None
    trees, held_out = [], np.zeros_like(residuals)
    seeds = np.random.RandomState(rng.integers(2**31))
    for _ in range(_N_TREES // 2):
        is_first = rng.permutation(n_rows) < n_rows // 2
        halves = [np.flatnonzero(half) for half in (is_first, ~is_first)]
        for seen, unseen in halves, halves[::-1]:
            if len(seen) > _MAX_ROWS:
                seen = rng.choice(seen, _MAX_ROWS, replace=False)
            tree = ExtraTreeRegressor(
                max_depth=_MAX_DEPTH, min_samples_leaf=_MIN_LEAF, random_state=seeds
            ).fit(*(x.take(seen, axis=0) for x in (cells, residuals, weights)), check_input=False)
            leaves = tree.apply(cells.take(unseen, axis=0), check_input=False)
            held_out[unseen] += tree.tree_.value[:, :, 0].take(leaves, axis=0) / (_N_TREES // 2)
            trees.append(tree.tree_)
    agreements = weights * (held_out * residuals).sum(axis=1)
    if agreements.sum() <= _EVIDENCE * np.linalg.norm(agreements - agreements.mean()):
        return None
    shrinkage = min(agreements.sum() / (weights @ np.square(held_out).sum(axis=1)), 1.0)
    return _flatten(trees, shrinkage / len(trees)), shrinkage * held_out


def _flatten(trees: list[Any], factor: float) -> Forest:
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        pairs = np.column_stack([tree.children_left, tree.children_right])
        children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
    return Forest(
        roots.astype(np.int32),
        np.vstack(children).astype(np.int32),
        np.concatenate([tree.feature.clip(0) for tree in trees]).astype(np.int32),
        np.concatenate([tree.threshold for tree in trees]).astype(np.float32),
        (factor * np.vstack([tree.value[:, :, 0] for tree in trees])).astype(np.float32),
        max(int(tree.max_depth) for tree in trees),
    )
