"""Twins of real tables: simulations that have a real table's columns and a known graph.

A twin puts the columns in an order that respects the study's tiers, and gives each the earlier ones
that predict it as parents. A new cell is copied from a *donor*: a real row that shares a leaf of a
randomised tree with the new row's parents. So the values keep their ties, zeros and skew, and the
mechanisms their curves, interactions and uneven noise. Each cell depends on its parents and on
fresh random numbers alone, so the graph is true, and nothing is hidden.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.tree import ExtraTreeRegressor
from sklearn.utils import Bunch

from benchmarks._studies import STUDIES, study
from sklearn_rcd.graphs import dag_to_cpdag

_MAX_ROWS = 3000
"""The most real rows that a twin learns from and copies, which bounds the time to build it."""
_N_TREES = 16
_MIN_LEAF = 10
"""The fewest donors in a leaf. With fewer, a column would be close to a function of its parents."""
_MAX_PARENTS, _MAX_CANDIDATES = 4, 5
_MIN_GAIN = 0.03
"""The share of the held-out squared error that a parent must remove. A linear effect of that size
has a z-score of 4 on 500 rows, so the smallest samples can just show it."""


class Twin:
    """The twin of a `frame`, whose `tiers` list columns from earliest to latest.

    `real` holds the rows that cells are copied from, and node j of `dag` is its column j.
    """

    def __init__(
        self, frame: pd.DataFrame, tiers: Sequence[Sequence[Hashable]], rng: np.random.Generator
    ) -> None:
        complete = frame.dropna()
        rows = complete.sample(min(len(complete), _MAX_ROWS), random_state=rng, ignore_index=True)
        self.real = rows.loc[:, rows.nunique() > 1]
        self._blocks = [_encode(cells) for _, cells in self.real.items()]
        self._order = _random_order(self.real.columns, tiers, rng)
        self.dag = nx.empty_graph(len(self._order), nx.DiGraph)
        self._forests: dict[int, _Forest] = {}
        for place, node in enumerate(self._order):
            if parents := self._choose_parents(node, self._order[:place], rng):
                self.dag.add_edges_from((parent, node) for parent in parents)
                self._forests[node] = _Forest(self._stack(parents), self._blocks[node], rng)

    def sample(
        self, n: int, rng: np.random.Generator, do: Mapping[Hashable, Any] | None = None
    ) -> pd.DataFrame:
        """Draw `n` independent rows. `do` holds columns, by name, at one of their real values."""
        donors = {
            self.real.columns.get_loc(name): np.full(n, self._row_with(name, value))
            for name, value in (do or {}).items()
        }
        for node in self._order:
            if node in donors:
                continue
            if parents := list(self.dag.pred[node]):
                causes = np.hstack([self._blocks[parent][donors[parent]] for parent in parents])
                donors[node] = self._forests[node].draw_donors(causes, rng)
            else:
                donors[node] = rng.integers(len(self.real), size=n)
        columns = enumerate(self.real.items())
        return pd.DataFrame({name: cells.array.take(donors[j]) for j, (name, cells) in columns})

    def table(self, n: int, rng: np.random.Generator) -> Bunch:
        """Return a sample as `data`, and its true `graph` over the names of the columns."""
        named = nx.relabel_nodes(self.dag, dict(enumerate(self.real.columns)))
        return Bunch(data=self.sample(n, rng), graph=dag_to_cpdag(named), dag=named)

    def _row_with(self, name: Hashable, value: Any) -> int:
        if not (matches := (self.real[name] == value).to_numpy()).any():
            raise ValueError(f"No real row has {name} = {value!r}. Take a value from twin.real.")
        return int(matches.argmax())

    def _stack(self, nodes: Iterable[int]) -> np.ndarray:
        return np.hstack([self._blocks[node] for node in nodes])

    def _choose_parents(self, node: int, earlier: list[int], rng: np.random.Generator) -> list[int]:
        """Try the columns that trees lean on most, and keep those that predict held-out rows."""
        if not earlier:
            return []
        target, n_fitted = self._blocks[node], 3 * len(self.real) // 5
        owners = np.repeat(earlier, [self._blocks[other].shape[1] for other in earlier])
        forest = _Forest(self._stack(earlier)[:n_fitted], target[:n_fitted], rng)
        importance = np.bincount(owners, forest.importances())
        candidates = sorted(earlier, key=lambda other: -importance[other])[:_MAX_CANDIDATES]

        parents: list[int] = []
        least_error = target[n_fitted:].var(axis=0).sum()
        for candidate in candidates:
            fitted, held_out = np.split(self._stack([*parents, candidate]), [n_fitted])
            predicted = _Forest(fitted, target[:n_fitted], rng).predict(held_out)
            error = np.square(predicted - target[n_fitted:]).sum(axis=1).mean()
            if error < (1 - _MIN_GAIN) * least_error:
                parents, least_error = [*parents, candidate], error
            if len(parents) == _MAX_PARENTS:
                break
        return parents


def all_twins(rng: np.random.Generator, names: Iterable[str] = STUDIES) -> dict[str, Twin]:
    """Return a twin of each study, or of those with these `names`."""
    return {name: Twin(*study(name), rng) for name in names}


class _Forest:
    """Randomised regression trees that remember which of their rows fell in each leaf."""

    def __init__(self, causes: np.ndarray, target: np.ndarray, rng: np.random.Generator) -> None:
        self._causes = causes
        leaf = max(_MIN_LEAF, len(causes) // 200)
        self._trees = [
            ExtraTreeRegressor(min_samples_leaf=leaf, max_features=None, random_state=seed).fit(
                causes, target
            )
            for seed in rng.integers(2**31, size=_N_TREES).tolist()
        ]

    def importances(self) -> np.ndarray:
        return np.mean([tree.feature_importances_ for tree in self._trees], axis=0)

    def predict(self, causes: np.ndarray) -> np.ndarray:
        means = np.mean([tree.predict(causes) for tree in self._trees], axis=0)
        return means.reshape(len(causes), -1)

    def draw_donors(self, causes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Send each new row down a random tree, and return a random real row of its leaf."""
        donors = np.empty(len(causes), dtype=int)
        chosen = rng.integers(len(self._trees), size=len(causes))
        for number, tree in enumerate(self._trees):
            if len(rows := np.flatnonzero(chosen == number)):
                leaves, reached = tree.apply(self._causes), tree.apply(causes[rows])
                sizes = np.bincount(leaves)
                places = (sizes.cumsum() - sizes)[reached] + rng.integers(sizes[reached])
                donors[rows] = np.argsort(leaves, kind="stable")[places]
        return donors


def _encode(cells: pd.Series) -> np.ndarray:
    """Return ranks for a number, so that outliers do not steer the trees, or else indicators."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.rank(pct=True).to_numpy(np.float32)[:, None]
    codes, levels = pd.factorize(cells)
    return np.eye(len(levels), dtype=np.float32)[codes]


def _random_order(
    names: pd.Index, tiers: Sequence[Sequence[Hashable]], rng: np.random.Generator
) -> list[int]:
    """Shuffle the columns within their tiers. One that has no tier joins a random one."""
    known = {name: place for place, tier in enumerate(tiers) for name in tier}
    places = [known.get(name, rng.integers(max(len(tiers), 1))) for name in names]
    return sorted(rng.permutation(len(names)).tolist(), key=places.__getitem__)
