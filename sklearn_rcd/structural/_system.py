"""All mechanisms together. Each question is one pass over the DAG, from causes to effects."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.structural._mechanisms import (
    LabelMechanism,
    NumberMechanism,
)
from sklearn_rcd.structural._structure import Structure

Setters: TypeAlias = Mapping[int, Callable[[Floats], Floats]]
"""For each column that is set, a function from the values that it would have had to its own."""


class System(NamedTuple):
    """Values are matrices of rows by columns, with labels as codes and gaps as NaN."""

    structure: Structure
    mechanisms: list[NumberMechanism | LabelMechanism]
    lows: Floats
    highs: Floats
    deviations: Floats
    """Of each column in the fit."""
    group_shares: Floats
    """How often each group is drawn. It is empty without groups."""
    set_in: list[list[int]]
    """For each column, the groups in which an experiment set it."""
    seed: int

    def sample(
        self, size: int, setters: Setters, rng: np.random.Generator
    ) -> tuple[Floats, Indices]:
        """Return rows and their groups. One seed gives the same noise under any `setters`."""
        groups, values = np.full(size, -1), np.empty((size, len(self.mechanisms)), order="F")
        if len(self.group_shares):
            groups = rng.choice(len(self.group_shares), size, p=self.group_shares)
        reached = self.structure.reached_from(setters)
        for j in self.structure.order:
            parents, chances = self.structure.parents[j], rng.random((3, size))
            may_pass = self._is_pushed(values, [i for i in parents if i in reached])
            values[:, j] = self.mechanisms[j].draw(values[:, parents], groups, chances, may_pass)
            if j in setters:
                values[:, j] = setters[j](values[:, j])
        return values, groups

    def counterfactual(
        self, values: Floats, groups: Indices, setters: Setters
    ) -> tuple[Floats, Floats]:
        """Return the rows with stand-ins for their gaps, and the same rows under the `setters`."""
        keys, before = _row_keys(values, self.seed), np.array(values, dtype=float, order="F")
        after, moved = before.copy(order="F"), set()
        for j in self.structure.order:
            parents, mechanism = self.structure.parents[j], self.mechanisms[j]
            if (rows := np.flatnonzero(np.isnan(before[:, j]))).size:
                given, chances = before[:, parents][rows], _chances(keys[rows], 2 * j)
                before[rows, j] = after[rows, j] = mechanism.stand_in(given, groups[rows], chances)
            causes = [i for i in parents if i in moved]
            is_moved = (before[:, causes] != after[:, causes]).any(axis=1)
            if (rows := np.flatnonzero(is_moved & ~np.isin(groups, self.set_in[j]))).size:
                after[rows, j] = mechanism.move(
                    before[rows, j],
                    before[:, parents][rows],
                    after[:, parents][rows],
                    groups[rows],
                    _chances(keys[rows], 2 * j + 1),
                    self._is_pushed(after, causes)[rows],
                )
            if j in setters:
                after[:, j] = setters[j](after[:, j])
            if causes or j in setters:
                moved.add(j)
        return before, after

    def surprises(self, values: Floats, groups: Indices) -> Floats:
        """Return how surprising each cell is given its parents, and NaN for a gap."""
        surprises = np.empty(values.shape, order="F")
        # Blocks of rows stay in the processor's cache while they go through the trees.
        for rows in chunks(len(values), 1, 2**14):
            surprises[rows] = self._surprises(
                np.array(values[rows], float, order="F"), groups[rows]
            )
        return surprises

    def _surprises(self, values: Floats, groups: Indices) -> Floats:
        """A parent that is missing or beyond its range is in doubt, which excuses its children."""
        doubts, surprises = np.zeros_like(values), np.empty_like(values)
        for j in self.structure.order:
            parents, mechanism = self.structure.parents[j], self.mechanisms[j]
            given, column, is_gap = values[:, parents], values[:, j], np.isnan(values[:, j])
            if is_gap.any():
                middle = np.full((2, is_gap.sum()), 0.5)
                column[is_gap] = mechanism.stand_in(given[is_gap], groups[is_gap], middle)
            surprises[:, j] = mechanism.surprise(column, given, groups, doubts[:, parents])
            surprises[is_gap, j] = np.nan
            excess = np.abs(column - column.clip(self.lows[j], self.highs[j]))
            doubts[:, j] = excess / (self.deviations[j] or 1.0)
            is_vague = doubts[is_gap][:, parents].any(axis=1) | isinstance(
                mechanism, LabelMechanism
            )
            doubts[is_gap, j] += np.where(is_vague, 1.0, np.sqrt(1 - max(mechanism.explained, 0)))
        return surprises

    def _is_pushed(self, values: Floats, columns: list[int]) -> Mask:
        """Tell in which rows any of the columns lies beyond its range."""
        cells = values[:, columns]
        return np.asarray(
            ((cells < self.lows[columns]) | (cells > self.highs[columns])).any(axis=1)
        )


def _row_keys(values: Floats, seed: int) -> np.ndarray:
    """Hash each row, so that its counterfactual does not depend on the rows that come with it.

    Equal rows are numbered, since together they must show how such rows change on average.
    """
    keys = np.full(len(values), seed, dtype=np.uint64)
    for column in values.T:
        keys = _mix(keys ^ (np.nan_to_num(column.astype(float), nan=np.inf) + 0.0).view(np.uint64))
    order = np.argsort(keys, kind="stable")
    repeats = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    keys[order] += repeats.astype(np.uint64)
    return _mix(keys)


def _chances(keys: np.ndarray, stream: int) -> Floats:
    """Return two uniform numbers for each key."""
    streams = np.array([[2 * stream], [2 * stream + 1]], dtype=np.uint64)
    return np.asarray((_mix(keys + _mix(streams)) >> 11) / 2.0**53)


def _mix(keys: np.ndarray) -> np.ndarray:
    """Scramble 64-bit integers with the output function of the SplitMix64 generator."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(keys ^ (keys >> 31))
