"""The tests of 0.1.0 and 0.2.0, which each had attributes of their own in place of statistics.

Stored numbers are kept as they are. What those releases did not store is computed from their rows.
"""

import math
from itertools import cycle
from typing import Any

import numpy as np
from scipy.special import ndtr

from sklearn_rcd._linear_algebra import cholesky, gram
from sklearn_rcd._statistics import Gaps, Sample, TestwiseRows, find_redundancies
from sklearn_rcd._storage._codec import is_record, record
from sklearn_rcd._storage._legacy._stand_ins import (
    Converter,
    StandIn,
    as_live,
    counts_before_0_3,
    noise_of_0_2_0,
    packed,
)
from sklearn_rcd._storage._versions import Fields
from sklearn_rcd._table import centers_and_scales
from sklearn_rcd._typing import Floats

_MAX_EM_STEPS = 200
_MAX_LEVELS = 20
"""A column with more values than this had no probabilities."""

_REPLACED = frozenset(
    {"_training", "_plain", "_plan", "_notes", "_is_chosen", "_complete_cases"}
    | {"_sample", "_shortlists", "_is_cheap", "_knots", "_counts", "_redundant"}
    | {"_latents", "_scored", "_noise", "_is_cut", "_embedding", "_bends", "_margins"}
    | {"_likelihood_ratio"}
)


def as_of_0_3_0(old: Fields, convert: Converter) -> Fields:
    """Give a test the attributes that it had in 0.3.0. In `old`, they are converted already."""
    # A user's subclass may have attributes of the same names, so their contents decide.
    rows = old["_training"] if is_record(old.get("_training"), "table") else None
    sample = old.get("_sample", old.get("_embedding"))
    if not (isinstance(sample, StandIn) or is_record(sample, "correlations")):
        if rows is None:
            return old
        return {name: old[name] for name in old if name != "_training"} | {"_rows": rows}
    state, form = {name: old[name] for name in old if name not in _REPLACED}, _form(old)
    if form == "categories":
        has_gaps = bool(old["_training"]["incomplete"])
        counted = {"rows": packed(old["_training"]), "is_testwise": has_gaps}
        state["_statistics"] = counts_before_0_3(counted)
    else:
        own = _of_embedding(old) if "_embedding" in old else _of_correlations(old, convert)
        shared = record(
            "gaussian",
            schema=old["_schema"],
            form=record("form", id=form),
            rows=rows,
            levels=Sample(as_live(rows)).levels if rows else {},
            is_chosen=old.get("_is_chosen", False),
        )
        state["_statistics"] = shared | own
    if (plain := old.get("_plain")) is not None:
        # It was loaded, and so converted, before the test that holds it.
        state["_as_given"] = plain._statistics  # noqa: SLF001
    if old.get("_plan") or old.get("_notes") or "_margins" in old:
        state["reading"] = state["_reading"] = _reading(old, form)
    return state


def _form(old: Fields) -> str:
    """Each kind of test had an attribute of its own. A latent one had knots too."""
    telltales = {
        "_corrects": "categories",
        "_bends": "curves",
        "_latents": "latent",
        "_knots": "normal_scores",
        "_margins": "normal_scores",
    }
    return next((form for name, form in telltales.items() if name in old), "as_given")


def _reading(old: Fields, form: str) -> Fields:
    """Each note ends in the reason for the reading, which therefore is not given again."""
    plan, labels = old["_plan"].state if old.get("_plan") else {}, old["_schema"]["labels"]
    return record(
        "reading",
        form=record("form", id=form),
        labels=labels,
        unordered=plan.get("unordered", ()),
        sentinels=tuple((j, tuple(codes)) for j, codes in plan.get("sentinels", {}).items()),
        has_ties=old.get("_is_chosen", False),
        notes=tuple(zip(range(len(labels)), cycle(old.get("_notes", ())), strict=False)),
    )


def _of_correlations(old: Fields, convert: Converter) -> Fields:
    """Return the fields of `FisherZ`, `SpearmanZ` or `LatentCorrelation`."""
    has_gaps, size = isinstance(old["_sample"], StandIn), old["n_features_in_"]
    joint = sample = convert.fields(old["_sample"].state) if has_gaps else old["_sample"]
    fields: Fields = {
        "encoding": record("encoding", heads=np.ones(size, dtype=np.intp)),
        "redundancies": old.get("_redundant", sample["redundancies"]),
        "spreads": (sample["moments"]["mean"], sample["moments"]["std"]),
        "has_gaps": has_gaps,
    }
    n_present = np.full(size, old["n_samples_"])
    if has_gaps:
        joint, n_present = (
            sample.get("joint") or _model_gaps(sample),
            sample["_observed"].sum(axis=1),
        )
        scores = np.pad(np.where(sample["_observed"], sample["_scores"], 0.0), [(0, 1), (0, 0)])
        fields["testwise"] = record(
            "testwise",
            scores=scores,
            observed=sample["_observed"],
            rounding=sample["_rounding"],
            weights=None,
        )
    if "_knots" in old:
        margins = record("margins", knots=old["_knots"], counts=old.get("_counts"))
        categorical = [j for j, found in enumerate(old["_schema"]["levels"]) if found is not None]
        fields["encoding"]["margins"] = margins
        fields["spreads"], fields["levels"] = _describe(margins, n_present, categorical)
    return fields | {"joint": joint} | (_of_latents(old) if "_latents" in old else {})


def _of_latents(old: Fields) -> Fields:
    n_rows, noise, latents = old["n_samples_"], old["_noise"], old["_latents"]
    latents = latents | {"moments": latents["moments"] | {"n_effective": n_rows}}
    # A column's own noise is due to its gaps and to its cuts.
    present = np.array([counts.sum() for counts in old["_counts"]]) / n_rows
    return {
        "latents": latents,
        "reliabilities": np.where(old["_is_cut"], (present * (1 + noise.diagonal())) ** -0.5, 1.0),
        "evidence": noise_of_0_2_0(latents, noise),
        "testwise": None,
    }


def _of_embedding(old: Fields) -> Fields:
    """Return the fields of `MixedLikelihoodRatio` or `AdditiveSplines`."""
    embedding, rows = old["_embedding"].state, as_live(old["_training"])
    heads, widths = embedding.get("heads", embedding["widths"]), embedding["widths"]
    encoding = record(
        "encoding", heads=heads, margins=old.get("_margins"), bases=old.get("_bends", {})
    )
    encoder = as_live(encoding)
    numbers = encoder.numbers(rows)
    features = encoder.features(numbers)
    mean, std = centers_and_scales(features, None)
    matrix = _standardised(embedding["covariance"][:-1, :-1])[1] * np.outer(std > 0, std > 0)
    testwise = None
    if rows.incomplete:
        testwise = TestwiseRows(features, encoder.owners, numbers)
        testwise.of_complete = np.pad(matrix, (0, 1))
    joint = record(
        "blocks",
        heads=heads,
        widths=widths,
        starts=widths.cumsum() - widths,
        n_effective=embedding["n_rows"],
        mean=mean,
        std=std,
        covariance=matrix,
    )
    return {
        "encoding": encoding,
        "joint": joint,
        "redundancies": find_redundancies(rows),
        "spreads": rows.spreads,
        "testwise": testwise,
        "has_gaps": bool(rows.incomplete),
    }


def _describe(
    margins: Fields, n_present: Any, categorical: list[int]
) -> tuple[tuple[Floats, Floats], dict[int, tuple[Floats, Floats]]]:
    """Return the spreads of the columns as given, and the shares of those that have few values."""
    means, stds = np.empty((2, len(n_present)))
    levels, all_counts = {}, margins["counts"]
    for j, (distinct, scores) in enumerate(margins["knots"]):
        values = distinct.astype(float)
        counts = all_counts[j] if all_counts else _counts_behind(scores, n_present[j])
        (means[j],), (stds[j],) = centers_and_scales(values[:, None], counts)
        if len(values) <= _MAX_LEVELS or j in categorical:
            levels[j] = values, counts / counts.sum()
    return (means, stds), levels


def _counts_behind(scores: Floats, n_rows: int) -> Floats:
    """Version 0.1.0 kept no counts, but a mean rank lies halfway between two of their sums."""
    signs = (-1.0) ** np.arange(len(scores))
    sums_of_two = np.rint(2 * ndtr(scores) * (n_rows + 1) - 1)
    return np.diff(signs * (signs * sums_of_two).cumsum(), prepend=0)


def _model_gaps(old: Fields) -> Fields:
    """Return the joint moments, which an old test computed only when it first had to predict.

    This is the plain EM of those releases. Today's prior would move predictions by percents.
    """
    scores, observed, own = old["_scores"].T, old["_observed"].T, old["moments"]
    (n_rows, size), gaps = scores.shape, Gaps(~observed)
    ridge = 1 / n_rows if observed.sum(axis=0).min() <= 2 * size else 1e-8
    mean, covariance = np.zeros(size), np.eye(size)
    for _ in range(_MAX_EM_STEPS):
        centred, previous = np.subtract(scores, mean, order="C"), covariance
        precision = np.asarray(np.linalg.inv(covariance), dtype=float)
        unseen = gaps.expect(centred, precision, np.full(n_rows, 1 / n_rows))
        mean += (step := centred.mean(axis=0))
        covariance = gram((centred - step).T) / n_rows + unseen + ridge * np.eye(size)
        if np.abs(covariance - previous).max() < 1e-3 / math.sqrt(n_rows):
            break
    std, matrix = _standardised(covariance)
    n_effective = max(1, round(n_rows * observed.mean() ** 2))
    moments = record(
        "moments",
        n_rows=n_effective,
        n_effective=n_effective,
        mean=own["mean"] + mean * own["std"],
        std=std * own["std"],
        vectors=cholesky(matrix),
        matrix=matrix,
    )
    return record("correlations", moments=moments, rounding=old["_rounding"])


def _standardised(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviations and the correlations, which are 0 for a constant."""
    std = np.sqrt(covariance.diagonal())
    scales = np.where(std > 0, std, 1.0)
    return std, covariance / np.outer(scales, scales)
