"""The mechanism of a number, and that of a label.

Every method takes `given`, the parents' values with labels as codes, and `groups`, the code of each
row's group or -1. `chances` are rows of uniform random numbers, which stand for the noise.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._table import centers_and_scales
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.structural._mechanisms._noise import Noise, Tails
from sklearn_rcd.structural._mechanisms._regression import (
    Fit,
    Regression,
    Task,
    UsersRegression,
    fit_default,
    fit_users,
)
from sklearn_rcd.structural._mechanisms._support import Support

_PRECISION = 1e-5
"""Residuals below this many deviations of the column are rounding: the function is exact."""
_PROBE_ROWS = 500
"""The rows on which a fitted regression is probed for its slopes and sensitivities."""
_MIN_CELL = 20
"""This many rows with equal parents are enough to need no held-out prediction."""


class Family(NamedTuple):
    """The rows of one column and its parents, without gaps."""

    column: Floats
    given: Floats
    n_levels: tuple[int, ...]
    """For each parent, its number of levels, or 0 if it holds numbers."""
    weights: Floats
    groups: Indices
    n_groups: int
    kind: str
    """"number", "rating" for ordered levels, or "label"."""
    is_derived: bool


@dataclass(frozen=True)
class Mechanism:
    """What numbers and labels have in common."""

    n_levels: tuple[int, ...]
    regression: Regression | UsersRegression
    sensitivities: Floats
    """How far the prediction moves with each parent, and last with the group."""
    explained: float
    n_rows: int

    def outputs(self, given: Floats, groups: Indices) -> Floats:
        return self.regression.predict(encode(given, self.n_levels)[0], groups)

    def spreads(self, doubts: Floats, groups: Indices) -> Floats:
        """Return the deviation of a prediction whose parents are off by `doubts` deviations."""
        return np.hypot.reduce(np.column_stack([doubts, groups < 0]) * self.sensitivities, axis=1)


@dataclass(frozen=True)
class NumberMechanism(Mechanism):
    """A prediction, the noise around it, and a rounding to the values that the column takes."""

    center: float
    scale: float
    """The regression's output is in these units, from this center."""
    slopes: Floats | None
    """For each input, in the table's units. None unless the prediction is linear."""
    noise: Noise
    tails: Tails
    support: Support

    @property
    def is_additive_and_linear(self) -> bool:
        return self.slopes is not None and self.noise.is_additive

    def predict(self, given: Floats, groups: Indices) -> Floats:
        return self.center + self.scale * self.outputs(given, groups)[:, 0]

    def stand_in(self, given: Floats, groups: Indices, chances: Floats) -> Floats:
        return self.predict(given, groups).clip(self.support.low, self.support.high)

    def draw(self, given: Floats, groups: Indices, chances: Floats, may_pass: Mask) -> Floats:
        predicted = self.predict(given, groups)
        values = self.noise.draw(predicted, chances)
        return self._finish(values, self.noise.correction(predicted, values), chances[2], may_pass)

    def move(
        self,
        values: Floats,
        given: Floats,
        changed: Floats,
        groups: Indices,
        chances: Floats,
        may_pass: Mask,
    ) -> Floats:
        """Return the values under the `changed` parents, each at its rank in the noise."""
        before, after = self.predict(given, groups), self.predict(changed, groups)
        moved = self.noise.move(values, before, after, chances[0])
        shifts = self.noise.correction(after, moved) - self.noise.correction(before, moved)
        moved = self._finish(moved, shifts, chances[1], may_pass)
        # A value that the column could not hold is shifted, and not forced among the others.
        if (is_odd := ~self.support.allows(values)).any():
            moved[is_odd] = self.support.round(values + (after - before), chances[1])[is_odd]
        return np.where(before == after, values, moved)

    def _finish(self, values: Floats, shifts: Floats, chances: Floats, may_pass: Mask) -> Floats:
        """Shift and round all values but the heaps."""
        is_heap = np.isin(values, self.support.heaps)
        return np.where(is_heap, values, self.support.snap(values + shifts, chances, may_pass))

    def surprise(self, values: Floats, given: Floats, groups: Indices, doubts: Floats) -> Floats:
        predicted, spreads = self.predict(given, groups), self.scale * self.spreads(doubts, groups)
        surprises = self.tails.surprise(values - predicted, self.noise.places(predicted), spreads)
        return np.maximum(surprises, ~self.support.allows(values) * np.log1p(self.n_rows))


@dataclass(frozen=True)
class LabelMechanism(Mechanism):
    """The chance of each level. A column of numbers with two values has one too."""

    levels: Floats
    """The codes or numbers that the column takes."""
    shares: Floats

    is_additive_and_linear = False
    slopes = None

    def chances_of_levels(self, given: Floats, groups: Indices) -> Floats:
        """A level that is too unlikely for any row of the table to show it is never drawn."""
        chances = self.outputs(given, groups)
        chances = chances * (chances >= np.minimum(0.1 / self.n_rows, self.shares / 2))
        return chances / chances.sum(axis=1, keepdims=True)

    def stand_in(self, given: Floats, groups: Indices, chances: Floats) -> Floats:
        return self.levels[_pick(self.chances_of_levels(given, groups), chances[0])]

    def draw(self, given: Floats, groups: Indices, chances: Floats, may_pass: Mask) -> Floats:
        return self.stand_in(given, groups, chances)

    def move(
        self,
        values: Floats,
        given: Floats,
        changed: Floats,
        groups: Indices,
        chances: Floats,
        may_pass: Mask,
    ) -> Floats:
        """Change as few rows as the new chances allow: a level that gains keeps all of its rows."""
        before, after = (self.chances_of_levels(parents, groups) for parents in (given, changed))
        is_own = values[:, None] == self.levels
        stays = chances[0] * (before * is_own).sum(axis=1) <= (after * is_own).sum(axis=1) + 1e-12
        return np.where(stays, values, self.levels[_pick((after - before).clip(0), chances[1])])

    def surprise(self, values: Floats, given: Floats, groups: Indices, doubts: Floats) -> Floats:
        """The tail of a level is the chance of one that is no likelier."""
        doubt = np.minimum(2 * self.spreads(doubts, groups), 1)[:, None]
        chances = (1 - doubt) * self.outputs(given, groups) + doubt * self.shares
        is_own = values[:, None] == self.levels
        own = (chances * is_own).sum(axis=1, keepdims=True)
        tails = (chances * (chances <= own + 1e-9)).sum(axis=1)
        # Rarer levels stay in order, but the table cannot show a chance far below one row.
        rarest = 1 / (self.n_rows + 1)
        tails = np.where(tails < rarest, np.sqrt(rarest * (tails + rarest**3)), tails.clip(0, 1))
        return np.log(1 / np.where(is_own.any(axis=1), tails, rarest**2))


def fit_mechanism(
    family: Family, regressor: Any, classifier: Any, rng: np.random.Generator
) -> NumberMechanism | LabelMechanism:
    column, weights = family.column, family.weights
    distinct = np.unique(column)
    has_levels = len(distinct) == 2 or (family.kind == "label" and len(distinct) > 1)
    center, scale = (float(x[0]) for x in centers_and_scales(column[:, None], weights))
    scale = scale or abs(center) or 1.0
    users = classifier if has_levels else regressor
    if not family.n_levels or family.is_derived or len(distinct) == 1:
        users = None
    if has_levels:
        targets = (column[:, None] == distinct).astype(float)
    else:
        # The user's regressor may need the table's own units, as one for counts does.
        units = (center, scale) if users is None else (0.0, 1.0)
        targets = (column[:, None] - units[0]) / units[1]
    inputs, owners = encode(family.given, family.n_levels)
    task = Task(inputs, owners, targets, weights, family.groups, family.n_groups, family.is_derived)
    fit = fit_default(task, rng) if users is None else fit_users(users, task, rng)
    probe = task.take(rng.permutation(len(column))[:_PROBE_ROWS])
    common = (
        family.n_levels,
        fit.regression,
        _sensitivities(fit.regression, probe, len(family.n_levels)),
        _explained(task, fit.held_out),
        len(column),
    )
    if has_levels:
        return LabelMechanism(*common, distinct, weights @ targets / weights.sum())
    slopes = _slopes(fit.regression, probe)
    fitted, held_out = (units[0] + units[1] * x[:, 0] for x in (_steadied(fit, task), fit.held_out))
    deviation = scale * float(np.sqrt(np.mean(np.square((column - fitted) / scale))))
    support = Support.of(column, deviation, family.kind != "number")
    if deviation < _PRECISION * scale and family.kind == "number" and len(distinct) > 1:
        support = Support.of_exact(column)
    noise = Noise.of(column, fitted, weights, support)
    tails = Tails.of(column - held_out, noise.places(fitted), weights, _PRECISION * scale)
    return NumberMechanism(
        *common, *units, None if slopes is None else units[1] * slopes, noise, tails, support
    )


def encode(given: Floats, n_levels: tuple[int, ...]) -> tuple[Floats, Indices]:
    """Return the inputs of a regression, and the parent that each stems from."""
    blocks = [
        column == np.arange(1, size)[:, None] if size else column[None]
        for column, size in zip(given.T, n_levels, strict=True)
    ]
    owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks]).astype(np.intp)
    return np.vstack([np.empty((0, len(given))), *blocks]).T, owners


def _pick(weights: Floats, chances: Floats) -> Indices:
    """Pick a column in each row, in proportion to the weights."""
    ends = weights.cumsum(axis=1)
    return (ends[:, :-1] <= chances[:, None] * ends[:, -1:]).sum(axis=1)


def _steadied(fit: Fit, task: Task) -> Floats:
    """Give many rows with equal parents one prediction, so that they fall into one pool."""
    keys = np.column_stack([task.inputs, task.groups])
    _, firsts, cells, counts = np.unique(keys, True, True, True, axis=0)
    cells = cells.ravel()
    if not (is_common := counts >= _MIN_CELL).any():
        return fit.fitted
    shared, rows = np.zeros((len(counts), 1)), firsts[is_common]
    shared[is_common] = fit.regression.predict(task.inputs[rows], task.groups[rows])
    return np.where(is_common[cells, None], shared[cells], fit.fitted)


def _explained(task: Task, held_out: Floats) -> float:
    """Return R2. For levels it is that of their indicators, which is Brier's skill score."""
    mean = task.weights @ task.targets / task.weights.sum()
    error, total = (
        task.weights @ np.square(task.targets - x).sum(axis=1) for x in (held_out, mean)
    )
    return float(1 - error / total) if total > 0 and (task.inputs.size or task.n_groups) else 0.0


def _slopes(regression: Regression | UsersRegression, probe: Task) -> Floats | None:
    """Return the slope of each input if the predictions are linear, whoever made them."""
    if isinstance(regression, Regression):
        is_linear = not regression.terms and regression.forest is None
        return regression.coefficients[:, 0] / regression.scales if is_linear else None
    steps = np.ptp(probe.inputs, axis=0)
    steps[steps == 0] = 1.0
    points = probe.inputs[0] + np.vstack([0 * steps, np.diag(steps)])
    outputs = regression.predict(
        np.vstack([points, probe.inputs]), np.full(len(points) + len(probe.inputs), -1)
    )[:, 0]
    slopes = (outputs[1 : len(points)] - outputs[0]) / steps
    errors = outputs[len(points) :] - outputs[0] - (probe.inputs - points[0]) @ slopes
    return slopes if np.abs(errors).max() <= _PRECISION * np.ptp(outputs) else None


def _sensitivities(regression: Regression | UsersRegression, probe: Task, n_parents: int) -> Floats:
    """Measure how far predictions move when one parent, or the group, is that of another row.

    A third of the largest move counts if that is more, so that a rare level is not overlooked.
    """
    other = probe.take(np.roll(np.arange(len(probe.groups)), 1))
    swapped = [np.where(probe.owners == k, other.inputs, probe.inputs) for k in range(n_parents)]
    inputs = np.vstack([*swapped, probe.inputs, probe.inputs])
    groups = np.concatenate([*[probe.groups] * n_parents, other.groups, probe.groups])
    outputs = regression.predict(inputs, groups).reshape(n_parents + 2, len(probe.groups), -1)
    moves = np.abs(outputs[:-1] - outputs[-1]).max(axis=2)
    return np.maximum(np.sqrt(np.square(moves).mean(axis=1)), moves.max(axis=1) / 3)
