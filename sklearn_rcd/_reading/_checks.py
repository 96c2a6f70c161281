"""The narrowest reading whose assumptions a table passes a check of, or else the general one."""

from functools import cache

from sklearn_rcd._features import (
    AS_GIVEN,
    CATEGORIES,
    CURVES,
    GENERAL,
    LATENT,
    NORMAL_SCORES,
    Form,
    Margins,
)
from sklearn_rcd._parameters import list_names
from sklearn_rcd._reading._additive import has_additive_curves, has_straight_lines
from sklearn_rcd._reading._cells import is_coarse, needs_cells
from sklearn_rcd._reading._copula import pair_off_copula
from sklearn_rcd._reading._screen import MAX_CURVED_COLUMNS, Screen, screen
from sklearn_rcd._reading._screening import screening_by_latents
from sklearn_rcd._reading._trial import Trial, one_population
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Indices

_TELLING_COLUMNS = 40
"""The checks of pairs look at this many. A misfit among the most suspect ones stands for all."""


def checked_form(table: Table, seen: Screen, usable: Indices) -> tuple[Form, str]:
    """Return the form for a `table` that was `seen` not to be Gaussian, and the reason."""
    rows = one_population(table)
    n_rows, n_columns = table.n_effective, table.shape[1]

    @cache
    def trial_of(count: int) -> Trial:
        return Trial.of(rows.take_columns(seen.telling_columns(count, usable)))

    trial = trial_of(min(_TELLING_COLUMNS, len(usable)))
    if table.groups is not None and not screen(trial.sample).remarks():
        return AS_GIVEN, "within a group, the columns are Gaussian and linear"
    counts = [trial.counts(j) for j in trial.numbers]
    has_shapes, is_wide = any(len(n) > 2 for n in counts), n_columns > MAX_CURVED_COLUMNS
    pair = pair_off_copula(trial)
    if (pair or not has_shapes) and is_coarse(table, trial) and needs_cells(trial):
        return CATEGORIES, "the columns have few levels, which act in combinations"
    if pair and not is_wide:
        # A column that is left out would be a hidden cause, and make the others' noise dependent.
        if has_straight_lines(trial_of(len(usable))):
            return AS_GIVEN, "straight lines leave independent noise"
        if table.groups is not None and _is_copula_within_groups(table, trial):
            return NORMAL_SCORES, "within a group, the normal scores are Gaussian and linear"
        failed = f"the check for a Gaussian copula failed at {list_names(pair)}"
        if has_additive_curves(trial_of(len(usable))):
            return CURVES, f"{failed}, but curves leave independent noise"
        return GENERAL, f"{failed}, and so did the check for additive noise"

    # Latents need many ties to differ from normal scores, and many rows to be estimated.
    if any(len(n) < 0.8 * n.sum() for n in counts) and n_rows >= 2 * n_columns:
        # Flags that cause each other suffer most from being read as latents, so flags need more.
        if screening_by_latents(trial) > (-1 if has_shapes else 1):
            return LATENT, "the latents behind the tied values explain the dependence"
        if has_shapes and not is_wide:
            return GENERAL, "the check for latents behind the tied values failed"
    if not has_shapes:
        return AS_GIVEN, "no number has more than two values"
    is_sharper = trial.gain(AS_GIVEN) > max(trial.gain(NORMAL_SCORES), 0)
    if is_sharper and has_straight_lines(trial if is_wide else trial_of(len(usable))):
        return AS_GIVEN, "straight lines leave independent noise"
    if pair:
        return NORMAL_SCORES, "the table is too wide for the general reading"
    return NORMAL_SCORES, "the table passed the check for a Gaussian copula"


def _is_copula_within_groups(table: Table, trial: Trial) -> bool:
    """Rank first, as the fit would: means that are taken out of skewed values bend a copula."""
    part = table.take_columns(map(table.schema.labels.index, trial.table.schema.labels))
    scores = Margins.fit(part, part.schema.unordered)[1]
    return not pair_off_copula(Trial.of(one_population(scores)))
