"""The bends and products that a regression adds to its linear terms."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from sklearn_rcd._typing import Floats, Indices

_KNOT_SHARES = (0.004, 0.02, 0.07, 0.15, 0.25, 0.37, 0.5, 0.63, 0.75, 0.85, 0.93, 0.98, 0.996)
"""The quantiles of an input at which a curve may bend."""
_SHAPES = (("bend", 0.1), ("bend", 0.6), ("step", 0.3), ("step", 0.8))
"""A sharp and a gentle bend and S, with their widths in interquartile ranges of the input."""
_FEW_KNOT_SHARES = (0.15, 0.5, 0.85)
"""The same for a curve that is multiplied by another input."""
_FIRST_EVIDENCE, _FURTHER_EVIDENCE = 20.0, 5.0
"""The squared t-statistic that a term needs. The first is set so that about one linear column in
a thousand passes for curved. Once a column is curved, a spare term costs little."""
_MAX_TERMS = 30
"""Bounds the work of the selection, and that of the terms that it tries and rejects."""
_MAX_PRODUCTS = 500
"""Beyond this many candidates, products of curves are left to the trees, and then all products."""
_MAX_CELLS = 2**22
"""The rows times the candidates that the selection looks at, which bounds its memory."""


class Term(NamedTuple):
    """A curve of the standardised inputs, perhaps times one of them. Curves end straight."""

    kind: str
    """One of "line", "bend", "step", "square" and "ratio"."""
    direction: Floats
    """The curve is a function of the inputs weighted by this, which mostly picks just one."""
    a: float = 0.0
    """The knot of a bend or step, a square's lowest input, or minus a numerator's zero."""
    b: float = 0.0
    """The width of a bend or step, a square's highest input, or minus a denominator's zero."""
    other: int | None = None
    """The input that multiplies the curve, or the denominator of a ratio."""

    def of(self, inputs: Floats) -> Floats:
        x = inputs @ self.direction
        if self.kind == "ratio":
            below = inputs[:, self.other] + self.b
            return np.divide(x + self.a, below, out=np.zeros(len(x)), where=below != 0)
        if self.kind == "bend":
            x = np.sqrt(np.square(x - self.a) + self.b**2)
        elif self.kind == "step":
            x = np.tanh((x - self.a) / self.b)
        elif self.kind == "square":
            inside = x.clip(self.a, self.b)
            x = inside * (2 * x - inside)
        return x if self.other is None else x * inputs[:, self.other]


def expand(inputs: Floats, terms: list[Term]) -> Floats:
    """Return the inputs with a column appended for each term."""
    return np.vstack([inputs.T, *(term.of(inputs) for term in terms)]).T if terms else inputs


def candidate_terms(inputs: Floats, owners: Indices, slopes: Floats) -> list[Term]:
    """List curves of each input and of the linear prediction, and products across parents."""
    axes, has_several = np.eye(len(owners)), len(set(owners)) > 1
    directions = [*axes, slopes / np.linalg.norm(slopes)] if has_several and slopes.any() else axes
    terms = [term for axis in directions for term in _curves(inputs, axis, _KNOT_SHARES)]
    pairs = [(i, j) for i, j in permutations(range(len(owners)), 2) if owners[i] != owners[j]]
    products = [Term("line", axes[i], other=j) for i, j in pairs if i < j]
    if len(products) > _MAX_PRODUCTS:
        return terms
    factors = [_curves(inputs, axis, _FEW_KNOT_SHARES) for axis in axes]
    curved = [term._replace(other=j) for i, j in pairs for term in factors[i]]
    return terms + products + (curved if len(curved) <= _MAX_PRODUCTS else [])


def _curves(inputs: Floats, direction: Floats, shares: tuple[float, ...]) -> list[Term]:
    if len(distinct := np.unique(x := inputs @ direction)) < 3:
        return []
    low, high, *knots = np.quantile(x, [0.25, 0.75, *shares], method="nearest").tolist()
    knots = np.unique(np.clip(knots, distinct[1], distinct[-2])).tolist()
    return [
        Term("square", direction, float(distinct[0]), float(distinct[-1])),
        *(Term(kind, direction, k, w * (high - low or 1.0)) for k in knots for kind, w in _SHAPES),
    ]


def rows_for_selection(n_rows: int, n_candidates: int, rng: np.random.Generator) -> Indices:
    size = _MAX_CELLS // max(n_candidates, 1)
    return np.arange(n_rows) if n_rows <= size else np.sort(rng.choice(n_rows, size, replace=False))


def select_terms(linear: Floats, candidates: Floats, targets: Floats) -> list[int]:
    """Pick candidates by forward selection, given the `linear` columns. Rows come weighted.

    The best candidate enters if a test with sandwich errors (HC3) confirms it, so that neither
    uneven noise nor a few outlying rows can bring one in.
    """
    basis, singular, _ = np.linalg.svd(linear, full_matrices=False)
    basis = basis[:, singular > 1e-9 * singular.max(initial=0)]
    leverages = np.square(basis).sum(axis=1)
    negligible = 1e-12 * np.square(candidates).sum(axis=0)
    is_exact = 1e-20 * np.square(targets).sum()
    candidates = candidates - basis @ (basis.T @ candidates)
    residuals = targets - basis @ (basis.T @ targets)
    sizes, directions = np.square(candidates).sum(axis=0), np.empty((len(linear), 0))
    chosen: list[int] = []
    for _ in range(min(_MAX_TERMS, len(linear) // 10)):
        needed = _FURTHER_EVIDENCE if chosen else _FIRST_EVIDENCE
        gains = np.square(candidates.T @ residuals).sum(axis=1)
        gains /= np.where(sizes > negligible, sizes, np.inf)
        best, total = int(gains.argmax()), np.square(residuals).sum()
        if total <= is_exact or gains[best] <= needed * (total - gains[best]) / residuals.size:
            break
        direction = candidates[:, best] - directions @ (directions.T @ candidates[:, best])
        direction /= np.linalg.norm(direction)
        left = residuals - np.outer(direction, direction @ residuals)
        room = np.maximum(1 - leverages - direction**2, 1e-9)
        variance = np.square(direction / room) @ np.square(left).mean(axis=1)
        sizes[best] = 0.0
        if gains[best] > needed * variance:
            chosen.append(best)
            residuals, leverages = left, leverages + direction**2
            sizes -= np.square(direction @ candidates)
            directions = np.column_stack([directions, direction])
    return chosen
