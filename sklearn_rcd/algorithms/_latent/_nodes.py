"""The observed nodes of the search for hidden causes: numbers, and the variates of labels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_rcd._scores import Blocks
from sklearn_rcd._typing import Floats, Indices

_RIDGE, _LEAST_EIGENVALUE = 1e-6, 1e-5
_EM_STEPS = 30
_SELDOM = 2
"""A column is seldom measured if the best measured one has over this many times its rows."""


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

        def features_of(some: Iterable[int]) -> Indices:
            return np.flatnonzero(np.isin(columns[owners], list(some)))

        if shares := _seldom_measured(blocks, columns):
            families = [(features_of([x]), features_of(dag[x])) for x in columns]
            matrix = _imputed(matrix, families, shares)
        is_kept = np.ones(len(owners), dtype=bool)
        for column in columns[heads > 1]:
            own, around = features_of([column]), features_of(boundaries[column])
            weights = _canonical_weights(matrix, own, around)
            matrix[own] = weights.T @ matrix[own]
            matrix[:, own] = matrix[:, own] @ weights
            count = min(blocks.heads[list(neighbours[column])].sum(), weights.any(0).sum())
            is_kept[own[max(count, 1) :]] = False
        return cls(columns, owners[is_kept], matrix[np.ix_(is_kept, is_kept)])

    @property
    def widest(self) -> int:
        """The most nodes that one column has."""
        return int(np.bincount(self.owners).max(initial=1))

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


def _seldom_measured(blocks: Blocks, columns: Indices) -> dict[int, float]:
    """Return by place the share of the rows that such `columns` have."""
    if blocks.inflation is None or not len(columns):
        return {}
    pairs = blocks.inflation[np.ix_(columns, columns)]
    least = pairs.min(axis=1, where=~np.eye(len(columns), dtype=bool), initial=np.inf)
    return {x: least.min() / own for x, own in enumerate(least) if own > _SELDOM * least.min()}


def _imputed(
    observed: Floats, families: list[tuple[Indices, Indices]], shares: dict[int, float]
) -> Floats:
    """Return the correlations after filling in seldom measured columns by EM under the DAG.

    Otherwise their noise would count for all rows, and cheap edges among the rest would fit it.
    """
    matrix = observed + (_RIDGE - min(np.linalg.eigvalsh(observed)[0], 0)) * np.eye(len(observed))
    seen = np.linalg.inv(matrix)
    for _ in range(_EM_STEPS):
        modelled = np.zeros_like(matrix)
        for own, given in families:
            for members, sign in (np.append(own, given), 1), (given, -1):
                block = np.ix_(members, members)
                modelled[block] += sign * np.linalg.inv(matrix[block])
        for place, share in shares.items():
            own = families[place][0]
            cross, variance = np.zeros((len(matrix), len(own))), np.zeros((len(own), len(own)))
            for precision, weight in (seen, share), (modelled, 1 - share):
                residual = np.linalg.inv(precision[np.ix_(own, own)])
                slopes = -precision[:, own] @ residual
                slopes[own] = 0
                cross += weight * (fitted := matrix @ slopes)
                variance += weight * (residual + slopes.T @ fitted)
            matrix[:, own], matrix[own] = cross, cross.T
            matrix[np.ix_(own, own)] = variance
    scales = np.sqrt(matrix.diagonal())
    return np.asarray(matrix / scales / scales[:, None])


def _canonical_weights(covariance: Floats, own: Indices, others: Indices) -> Floats:
    """Return as columns the weights of the canonical variates of `own`; zeros past its rank."""
    left, right = (_whitening(covariance[np.ix_(x, x)]) for x in (own, others))
    rotation = np.linalg.svd(left.T @ covariance[np.ix_(own, others)] @ right)[0]
    return np.pad(left @ rotation, ((0, 0), (0, len(own) - len(rotation))))


def _whitening(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    is_kept = values > _LEAST_EIGENVALUE
    return np.asarray(vectors[:, is_kept] / np.sqrt(values[is_kept]))
