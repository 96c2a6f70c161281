"""The display of a parameter search."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import list_names
from sklearn_rcd.plotting._canvas import VERBATIM, make_axes, require_matplotlib

_CHARACTERS = 45
"""About this many digits fit along the axis of a figure of the default size."""


class SearchDisplay:
    """Score of a parameter search against one parameter, such as ``alpha`` or ``m``.

    There is one line per setting of the other parameters, with a band of one standard deviation.
    A star marks the best candidate. Levels (``alpha``, ``boundary_alpha``) and geometric grids get
    a logarithmic axis, and values that are not numbers, such as ``m=None``, stand apart on the
    right.

    Parameters
    ----------
    cv_results : dict
        Has ``"params"``, ``"mean_test_score"`` and, optionally, ``"std_test_score"``, as the
        ``cv_results_`` of ``GridSearchCV`` and ``SyntheticGridSearch`` do.
    param_name : str, default=None
        The parameter on the x axis. ``"alpha"`` also finds ``"estimator__alpha"``. None takes
        the one with the most distinct values.
    metric : str, default="score"
        Which score to show, after a search with several.
    best_index : int, default=None
        The candidate to mark. None marks the highest mean score.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        The figure that holds them.
    lines_ : list of matplotlib Line2D
        One line per setting of the other parameters.
    best_marker_ : matplotlib Line2D
        The star.

    Examples
    --------
    >>> from sklearn_rcd.plotting import SearchDisplay
    >>> results = {
    ...     "params": [{"alpha": 0.001}, {"alpha": 0.01}, {"alpha": 0.1}],
    ...     "mean_test_score": [0.90, 0.95, 0.85],
    ... }
    >>> SearchDisplay(results).plot().ax_.get_xscale()
    'log'
    """

    def __init__(
        self,
        cv_results: Mapping[str, Any],
        *,
        param_name: str | None = None,
        metric: str = "score",
        best_index: int | None = None,
    ) -> None:
        self.cv_results = cv_results
        self.param_name = param_name
        self.metric = metric
        self.best_index = best_index

    @classmethod
    def from_estimator(
        cls,
        search: Any,
        param_name: str | None = None,
        *,
        metric: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the scores of a fitted search.

        Parameters
        ----------
        search : estimator
            A fitted search with ``cv_results_``.
        param_name : str, default=None
            The parameter on the x axis. None takes the one with the most distinct values.
        metric : str, default=None
            Which score to show, after a search with several. None is the one it refits by.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        display : SearchDisplay
            The display, already plotted.
        """
        if not hasattr(search, "cv_results_"):
            check_is_fitted(search)
            raise ValueError(
                f"{type(search).__name__} has no cv_results_. Pass a fitted search, such as "
                "GridSearchCV or SyntheticGridSearch."
            )
        results, refit = search.cv_results_, getattr(search, "refit", None)
        decisive = refit if f"mean_test_{refit}" in results else "score"
        metric = str(decisive) if metric is None else metric
        best = getattr(search, "best_index_", None) if metric == decisive else None
        return cls(results, param_name=param_name, metric=metric, best_index=best).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the scores.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        display : SearchDisplay
            This display.
        """
        require_matplotlib()
        mean, spread = _read_scores(self.cv_results, self.metric)
        candidates = list(self.cv_results["params"])
        name = _choose_parameter(candidates, self.param_name)
        values = {k: params[name] for k, params in enumerate(candidates) if name in params}
        ax = make_axes(ax)
        x = _set_up_axis(ax, name, values)

        self.lines_ = []
        for label, members in _group(candidates, name).items():
            members.sort(key=x.__getitem__)
            joined = [k for k in members if _is_number(values[k])]
            apart = [k for k in members if not _is_number(values[k])]
            # A NaN before each value that is no number breaks the line there.
            points = [(x[k], mean[k]) for k in joined]
            points += [point for k in apart for point in ((np.nan, np.nan), (x[k], mean[k]))]
            (line,) = ax.plot(*np.transpose(points), marker="o", markersize=4, label=label)
            self.lines_.append(line)
            low, high, color = mean - spread, mean + spread, line.get_color()
            band = [x[k] for k in joined], low[joined], high[joined]
            ax.fill_between(*band, color=color, alpha=0.15, linewidth=0)
            bars = apart if len(joined) > 1 else members
            ax.vlines([x[k] for k in bars], low[bars], high[bars], color, alpha=0.25, linewidth=6)

        scored = [k for k in values if not np.isnan(mean[k])]
        if not scored:
            raise ValueError(f"No candidate that sets {name!r} has a finite score to draw.")
        overall = int(np.nanargmax(mean)) if self.best_index is None else self.best_index
        best = overall if overall in scored else max(scored, key=mean.__getitem__)
        verdict = "best" if best == overall else "best shown"
        (self.best_marker_,) = ax.plot(
            x[best], mean[best], "*", markersize=15, color="gold", markeredgecolor="black"
        )
        self.best_marker_.set_label(f"{verdict}: {name}={_show(values[best])}")
        ax.set_xlabel(name, **VERBATIM)
        ax.set_ylabel(f"Mean test {self.metric}", **VERBATIM)
        ax.grid(alpha=0.3)
        named = self.lines_ if 1 < len(self.lines_) <= 10 else []  # more would repeat colours
        for text in ax.legend(handles=[*named, self.best_marker_]).get_texts():
            text.set(**VERBATIM)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _read_scores(results: Mapping[str, Any], metric: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation, with NaN for a candidate that failed."""
    if "params" not in results or f"mean_test_{metric}" not in results:
        metrics = [key.removeprefix("mean_test_") for key in results if "mean_test_" in key]
        raise ValueError(
            f"The results need 'params' and 'mean_test_{metric}'. "
            f"Set metric to one of the scores they hold: {list_names(metrics)}."
        )
    mean = np.asarray(results[f"mean_test_{metric}"], dtype=float)
    spread = np.asarray(results.get(f"std_test_{metric}", np.zeros_like(mean)), dtype=float)
    return np.where(np.isfinite(mean), mean, np.nan), spread


def _choose_parameter(candidates: Sequence[dict[str, Any]], wanted: str | None) -> str:
    names = list(dict.fromkeys(name for params in candidates for name in params))
    if wanted is None and names:
        return max(names, key=lambda name: len({repr(c[name]) for c in candidates if name in c}))
    matches = [wanted] if wanted in names else [n for n in names if n.endswith(f"__{wanted}")]
    if len(matches) != 1:
        raise ValueError(
            f"param_name must be one of the parameters searched ({list_names(names)}); "
            f"got {wanted!r}."
        )
    return str(matches[0])


def _group(candidates: Sequence[dict[str, Any]], name: str) -> dict[str, list[int]]:
    """Group the candidates that set `name` by the other parameters that vary among them."""
    settings = {
        k: [f"{key}={_show(params[key])}" for key in sorted(params) if key != name]
        for k, params in enumerate(candidates)
        if name in params
    }
    constant = set.intersection(*map(set, settings.values()))
    groups: dict[str, list[int]] = {}
    for k, setting in settings.items():
        label = ", ".join(item for item in setting if item not in constant)
        groups.setdefault(label or "defaults", []).append(k)
    return groups


def _set_up_axis(ax: Any, name: str, values: dict[int, Any]) -> dict[int, float]:
    """Choose the scale and the ticks, and return each candidate's place on the axis."""
    numbers = sorted({float(value) for value in values.values() if _is_number(value)})
    words = list(dict.fromkeys(_show(value) for value in values.values() if not _is_number(value)))
    is_log = bool(numbers) and numbers[0] > 0 and (name.endswith("alpha") or _is_geometric(numbers))
    scaled = np.log10(numbers) if is_log else np.array(numbers or [0.0])
    step = np.ptp(scaled) / min(len(scaled) - 1, 6) if len(scaled) > 1 else 1.0
    beyond = scaled[-1] + step * np.arange(1, len(words) + 1)
    places = dict(zip(words, 10**beyond if is_log else beyond, strict=True))
    if is_log:
        ax.set_xscale("log")
    is_level = is_log and name.endswith("alpha")
    if words or (not is_level and (is_log or all(number.is_integer() for number in numbers))):
        texts = [f"{n:g}" if n.is_integer() else f"{n:.3g}" for n in numbers]
        shown = _with_room(texts, scaled, np.ptp([*scaled, *beyond]))
        ticks, texts = [numbers[k] for k in shown], [texts[k] for k in shown]
        ax.set_xticks([*ticks, *places.values()], [*texts, *words], **VERBATIM)
        ax.minorticks_off()
    return {k: float(v) if _is_number(v) else places[_show(v)] for k, v in values.items()}


def _is_geometric(numbers: list[float]) -> bool:
    """Tell whether sorted positive numbers lie far more evenly on a logarithmic axis."""
    plain, logarithmic = (np.diff(x) for x in (numbers, np.log(numbers)))
    return len(numbers) > 2 and bool(
        2 * plain.min() / plain.sum() < logarithmic.min() / logarithmic.sum()
    )


def _with_room(texts: list[str], places: np.ndarray, span: float) -> list[int]:
    """Return the positions of the ticks whose texts stay clear of the one shown before."""
    shown: list[int] = []
    for k, text in enumerate(texts):
        needed = ((len(text) + len(texts[shown[-1]])) / 2 + 1) / _CHARACTERS if shown else 0
        if not shown or places[k] - places[shown[-1]] >= needed * span:
            shown.append(k)
    return shown


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _show(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())
