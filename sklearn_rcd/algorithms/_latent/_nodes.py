"""The observed nodes of the search for hidden causes: numbers, and the variates of labels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_rcd._scores import Blocks
from sklearn_rcd._typing import Floats, Indices

_LEAST_EIGENVALUE = 1e-8


@dataclass(frozen=True)
class Nodes:
    """The columns that a DAG joins to any other, in an order that depends on those alone.

    So an unrelated column changes neither the nodes nor the course of the annealing. A label
    becomes its canonical variates with its Markov boundary. It needs no more of them than its
    neighbours have features, since all its dependence passes through those.
    """

    columns: Indices
    owners: Indices
    """For each node, the place of its column in `columns`."""
    correlations: Floats

    @classmethod
    def of(cls, blocks: Blocks, dag: list[frozenset[int]]) -> Self:
        neighbours = [set(given) for given in dag]
        boundaries = [set(given) for given in dag]
        for child, given in enumerate(dag):
            for parent in given:
                neighbours[parent].add(child)
                boundaries[parent] |= {child, *given} - {parent}
        joined = np.flatnonzero([len(others) for others in neighbours])
        features = blocks.features(joined, blocks.heads[joined])
        totals = np.square(blocks.covariance[np.ix_(features, features)]).sum(axis=1)
        totals = np.bincount(np.arange(len(joined)).repeat(blocks.heads[joined]), totals)
        columns = joined[np.argsort(totals.round(9), kind="stable")]

        heads = blocks.heads[columns]
        features = blocks.features(columns, heads)
        matrix = blocks.covariance[np.ix_(features, features)]
        owners = np.arange(len(columns)).repeat(heads)
        is_kept = np.ones(len(owners), dtype=bool)
        for place in np.flatnonzero(heads > 1):
            own = np.flatnonzero(owners == place)
            around = np.flatnonzero(np.isin(columns[owners], list(boundaries[columns[place]])))
            weights = _canonical_weights(matrix, own, around)
            matrix[own] = weights.T @ matrix[own]
            matrix[:, own] = matrix[:, own] @ weights
            count = min(blocks.heads[list(neighbours[columns[place]])].sum(), weights.any(0).sum())
            is_kept[own[max(count, 1) :]] = False
        return cls(columns, owners[is_kept], matrix[np.ix_(is_kept, is_kept)])

    def split(self, dag: list[frozenset[int]]) -> list[list[int]]:
        """Return each node's parents from outside its column, given those of the `columns`."""
        return [np.flatnonzero(np.isin(self.owners, list(dag[x]))).tolist() for x in self.owners]

    def merge(self, parents: list[list[int]], n_columns: int) -> list[frozenset[int]]:
        """Return the parents of all columns and then of the hidden nodes, given the nodes'."""
        n_hidden = len(parents) - len(self.owners)
        names = [*self.columns[self.owners].tolist(), *range(n_columns, n_columns + n_hidden)]
        merged: list[frozenset[int]] = [frozenset()] * (n_columns + n_hidden)
        for name, given in zip(names, parents, strict=True):
            merged[name] |= {names[x] for x in given} - {name}
        return merged

    def extra_parameters(self, blocks: Blocks) -> Floats | None:
        """Return by how much each pair's edge exceeds one between two numbers, if any does."""
        columns = self.columns[self.owners]
        # A variate was fitted among all the indicators, and so pays for its share of them.
        shares = blocks.heads[columns] / np.bincount(self.owners)[self.owners]
        if blocks.inflation is None and (shares == 1).all():
            return None
        inflation = 1.0 if blocks.inflation is None else blocks.inflation[np.ix_(columns, columns)]
        # A rule keeps apart the pairs that share no rows.
        inflation = np.where(np.isinf(inflation), 1, inflation)
        extra = blocks.parameter_weight * (inflation * np.outer(shares, shares) - 1)
        extra += blocks.edge_parameters * (inflation - 1)
        return np.where(columns == columns[:, None], 0, extra)


def _canonical_weights(covariance: Floats, own: Indices, others: Indices) -> Floats:
    """Return as columns the weights of the canonical variates of `own`; zeros past its rank."""
    left, right = (_whitening(covariance[np.ix_(x, x)]) for x in (own, others))
    rotation = np.linalg.svd(left.T @ covariance[np.ix_(own, others)] @ right)[0]
    return np.pad(left @ rotation, ((0, 0), (0, len(own) - len(rotation))))


def _whitening(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    is_kept = values > _LEAST_EIGENVALUE
    return np.asarray(vectors[:, is_kept] / np.sqrt(values[is_kept]))
