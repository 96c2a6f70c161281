"""Predicting a column from its parents: the mean of a number, or the chance of each level."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils.validation import has_fit_parameter

from sklearn_rcd._table import centers_and_scales, evenly_spaced
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.structural._mechanisms._forest import Forest, fit_forest
from sklearn_rcd.structural._mechanisms._terms import (
    Term,
    candidate_terms,
    expand,
    rows_for_selection,
    select_terms,
)

_N_FOLDS = 4
_EXACT = 1e-6
"""Residuals below this many deviations leave nothing to be learned."""
_USUAL_C, _EXACT_C = 3.0, 1e4
"""The inverse penalty of a logistic regression on whitened inputs: enough to keep a small table
from certainty, and next to none for a column that is known to be an exact function."""


class Task(NamedTuple):
    """The rows that one column is learned from. They have no gaps."""

    inputs: Floats
    """The parents: numbers as they are, and a label as indicators of all its levels but one."""
    owners: Indices
    """Which parent each input stems from."""
    targets: Floats
    """One column of numbers, or an indicator for each of two or more levels."""
    weights: Floats
    groups: Indices
    n_groups: int
    """0 if the rows have no groups. `groups` is then all -1, which means unknown."""
    is_derived: bool
    """Whether the learner found the column to be an exact function of its parents."""

    @property
    def has_levels(self) -> bool:
        return self.targets.shape[1] > 1

    def take(self, rows: Any) -> "Task":
        names = "inputs", "targets", "weights", "groups"
        return self._replace(**{name: getattr(self, name)[rows] for name in names})

    def group_means(self, values: Floats) -> Floats:
        """Return a row for each group, and a last one for all rows, which stands in for any."""
        overall = self.weights @ values / self.weights.sum()
        means = np.tile(overall, (self.n_groups + 1, 1))
        if self.n_groups:
            totals = np.bincount(self.groups, self.weights, self.n_groups + 1)[:, None]
            sums = self.memberships().T @ (values * self.weights[:, None])
            np.divide(sums, totals, out=means, where=totals > 0)
        return means

    def memberships(self) -> Any:
        size = len(self.groups)
        entries = np.ones(size), self.groups, np.arange(size + 1)
        return sparse.csr_matrix(entries, shape=(size, self.n_groups + 1))

    def within_groups(self, values: Floats) -> Floats:
        """Centre the rows within their groups, and weight them for least squares."""
        return (values - self.group_means(values)[self.groups]) * np.sqrt(self.weights)[:, None]


class Regression(NamedTuple):
    """A linear or logistic regression on the inputs, with terms or with trees on its residuals."""

    centers: Floats
    scales: Floats
    terms: list[Term]
    coefficients: Floats
    """Shape (n_inputs + n_terms, n_outputs), for standardised inputs."""
    intercepts: Floats
    """Shape (n_groups + 1, n_outputs). The last row is for an unknown group."""
    forest: Forest | None = None

    def predict(self, inputs: Floats, groups: Indices) -> Floats:
        standard = (inputs - self.centers) / self.scales
        outputs = _link(expand(standard, self.terms) @ self.coefficients + self.intercepts[groups])
        return outputs if self.forest is None else _add(outputs, self.forest.predict(standard))

    def describe(self) -> str:
        parts = ["logistic" if self.intercepts.shape[1] > 1 else "linear"]
        parts += ["curves"] * any(term.kind != "line" for term in self.terms)
        parts += ["products"] * any(term.other is not None for term in self.terms)
        return " + ".join(parts + ["trees"] * (self.forest is not None))


class UsersRegression(NamedTuple):
    """The user's regressor or classifier. A group reaches it as further inputs."""

    estimator: Any
    group_inputs: Floats
    """Each group's intercepts in the default regression, with a last row for an unknown one."""
    n_outputs: int

    def predict(self, inputs: Floats, groups: Indices) -> Floats:
        inputs = np.hstack([inputs, self.group_inputs[groups]])
        if self.n_outputs == 1:
            return np.asarray(self.estimator.predict(inputs), dtype=float).reshape(-1, 1)
        chances = np.zeros((len(inputs), self.n_outputs))
        chances[:, self.estimator.classes_] = self.estimator.predict_proba(inputs)
        return chances

    def describe(self) -> str:
        return type(self.estimator).__name__


class Fit(NamedTuple):
    regression: Any
    """A `Regression` or a `UsersRegression`."""
    fitted: Floats
    """Predictions whose residuals are as wide as the table's noise."""
    held_out: Floats
    """Predictions by models that did not see the row."""


def fit_default(task: Task, rng: np.random.Generator) -> Fit:
    """Fit a linear or logistic regression. Add terms or trees, if they help on held-out rows."""
    centers, scales = np.zeros((2, 0))
    if task.inputs.size:
        centers, scales = centers_and_scales(task.inputs, task.weights)
    scales = np.where(scales > 0, scales, 1.0)
    task = task._replace(inputs=(task.inputs - centers) / scales)
    # The inputs are known to be valid, and checking them again takes as long as a small fit.
    with (
        config_context(assume_finite=True, skip_parameter_validation=True),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        fits = [linear := _fit_terms(task, [])]
        # Nothing can be added to the means of one label's levels, or to an exact fit.
        is_saturated = len(set(task.owners)) < 2 and all(
            len(np.unique(x)) < 3 for x in task.inputs.T
        )
        if not is_saturated and np.abs(task.targets - linear.fitted).max() > _EXACT:
            fits.append(_with_trees(task, linear, rng))
            if terms := _choose_terms(task, linear, centers / scales, rng):
                fits.append(_fit_terms(task, terms))
    best = min(fits, key=lambda fit: _loss(task, fit.held_out))
    return best._replace(regression=best.regression._replace(centers=centers, scales=scales))


def fit_users(estimator: Any, task: Task, rng: np.random.Generator) -> Fit:
    """Fit clones of the user's estimator. One that takes no weights gets rows repeated by them."""
    estimator = clone(estimator)
    unseeded = [
        name
        for name, value in estimator.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    estimator.set_params(**{name: int(rng.integers(2**31)) for name in unseeded})
    group_inputs = np.empty((1, 0))
    if task.n_groups:
        group_inputs = fit_default(task, rng).regression.intercepts

    def fit(part: Task) -> Regression | UsersRegression:
        options = {}
        if np.ptp(part.weights) and has_fit_parameter(estimator, "sample_weight"):
            options["sample_weight"] = part.weights / part.weights.mean()
        elif np.ptp(part.weights):
            order = np.arange(len(part.weights))
            part = part.take(evenly_spaced(order, part.weights / part.weights.mean(), len(order)))
        y = part.targets.argmax(axis=1) if part.has_levels else part.targets[:, 0]
        if part.has_levels and not np.ptp(y):
            return _fit_linear(part, [])
        fitted = clone(estimator).fit(
            np.hstack([part.inputs, group_inputs[part.groups]]), y, **options
        )
        return UsersRegression(fitted, group_inputs, part.targets.shape[1])

    regression = fit(task)
    held_out = _cross_predict(fit, task, regression.predict(task.inputs, task.groups))
    return Fit(regression, held_out, held_out)


def _with_trees(task: Task, linear: Fit, rng: np.random.Generator) -> Fit:
    if not (trees := fit_forest(task.inputs, task.targets - linear.fitted, task.weights, rng)):
        return linear
    forest, gains = trees
    regression = linear.regression._replace(forest=forest)
    return Fit(regression, _add(linear.fitted, gains), _add(linear.held_out, gains))


def _fit_terms(task: Task, terms: list[Term]) -> Fit:
    regression = _fit_linear(task, terms)
    fitted = regression.predict(task.inputs, task.groups)
    if not (task.inputs.size or task.n_groups):
        return Fit(regression, fitted, fitted)
    return Fit(
        regression, fitted, _cross_predict(lambda part: _fit_linear(part, terms), task, fitted)
    )


def _choose_terms(task: Task, linear: Fit, zeros: Floats, rng: np.random.Generator) -> list[Term]:
    """`zeros` are what to add to the standardised inputs to give them their own zero back."""
    # A logistic regression is a curve of its linear prediction already.
    slopes = linear.regression.coefficients[:, 0] * (not task.has_levels)
    residuals = task.targets - linear.fitted
    candidates = candidate_terms(task.inputs, task.owners, slopes)
    if task.is_derived and len(zeros) == 2:
        candidates += [
            Term("ratio", np.eye(2)[i], float(zeros[i]), float(zeros[1 - i]), 1 - i) for i in (0, 1)
        ]
    if not candidates:
        return []
    rows = rows_for_selection(len(residuals), len(candidates), rng)
    part = task.take(rows)
    design = part.within_groups(expand(part.inputs, candidates))
    # The residuals of all levels add up to zero, so those of two levels are one test.
    targets = part.within_groups(residuals[rows, : 1 if residuals.shape[1] == 2 else None])
    chosen = select_terms(design[:, : len(zeros)], design[:, len(zeros) :], targets)
    return [candidates[k] for k in chosen]


def _fit_linear(task: Task, terms: list[Term]) -> Regression:
    """Fit on inputs that are standardised already. Each group has an intercept of its own."""
    design = expand(task.inputs, terms)
    if task.has_levels:
        coefficients, intercepts = _fit_logistic(task, design)
    else:
        coefficients = np.zeros((design.shape[1], 1))
        if design.size:
            centred = task.within_groups(design)
            # What is left of an input that is constant within groups is only rounding.
            centred[:, np.abs(centred).max(axis=0) < 1e-9] = 0.0
            model = LinearRegression(fit_intercept=False)
            coefficients = model.fit(centred, task.within_groups(task.targets)).coef_.T
        intercepts = task.group_means(task.targets - design @ coefficients)
    width = task.inputs.shape[1]
    return Regression(np.zeros(width), np.ones(width), terms, coefficients, intercepts)


def _fit_logistic(task: Task, design: Floats) -> tuple[Floats, Floats]:
    shares = task.group_means(task.targets)
    coefficients = np.zeros((design.shape[1], shares.shape[1]))
    intercepts = np.log(shares.clip(1e-12))
    # The groups' means of the inputs take up what the penalised intercepts leave.
    means = task.group_means(design)[:, : design.shape[1] * bool(task.n_groups)]
    wide = np.hstack([design, means[task.groups]])
    center = wide.mean(axis=0)
    variances, axes = np.linalg.eigh((wide - center).T @ (wide - center) / len(wide))
    whitening = axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
    if not whitening.size or (shares[task.groups].max(axis=1) > 1 - 1e-9).all():
        return coefficients, intercepts
    features = (wide - center) @ whitening
    if task.n_groups:
        features = sparse.hstack([features, task.memberships()], format="csr")
    model = LogisticRegression(max_iter=300)
    if task.is_derived:
        model.set_params(tol=1e-8)
    # Heavier rows do what C does, which has another name in later releases of scikit-learn.
    weights = task.weights * (_EXACT_C if task.is_derived else _USUAL_C)
    model.fit(features, task.targets.argmax(axis=1), weights)
    solution = np.column_stack([model.coef_, model.intercept_]).T
    if len(model.classes_) == 2:
        solution = solution * [-0.5, 0.5]
    slopes, of_groups, constant = np.split(solution, [whitening.shape[1], -1])
    slopes = whitening @ slopes
    offsets = constant - center @ slopes + means @ slopes[design.shape[1] :]
    coefficients[:, model.classes_] = slopes[: design.shape[1]]
    intercepts[:] = -1e3  # A level that these rows lack has no chance.
    intercepts[:, model.classes_] = offsets + (of_groups if task.n_groups else 0)
    return coefficients, intercepts


def _cross_predict(
    fit: Callable[[Task], Regression | UsersRegression], task: Task, fitted: Floats
) -> Floats:
    """Rows come sorted by their group and by what they hold, so every fold gets some of each."""
    if len(fitted) < _N_FOLDS:
        return fitted
    held_out, folds = np.empty_like(fitted), np.arange(len(fitted)) % _N_FOLDS
    for fold in range(_N_FOLDS):
        rows = folds == fold
        held_out[rows] = fit(task.take(~rows)).predict(task.inputs[rows], task.groups[rows])
    return held_out


def _loss(task: Task, predicted: Floats) -> float:
    if task.has_levels:
        chances = (predicted * task.targets).sum(axis=1)
        return float(-task.weights @ np.log(chances + 1 / len(chances)))
    return float(task.weights @ np.square(predicted - task.targets)[:, 0])


def _link(outputs: Floats) -> Floats:
    return outputs if outputs.shape[1] == 1 else softmax(outputs, axis=1)


def _add(outputs: Floats, gains: Floats) -> Floats:
    """Add the trees' part. Chances stay positive, and add up to one."""
    if outputs.shape[1] == 1:
        return outputs + gains
    chances = (outputs + gains).clip(0)
    return chances / chances.sum(axis=1, keepdims=True)
