"""What the private classes of old pickles load as, and the records that those become."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_rcd._storage._codec import Reader, Walk, record
from sklearn_rcd._storage._versions import Fields
from sklearn_rcd.ci_tests import MixedLikelihoodRatio
from sklearn_rcd.metrics import make_graph_scorer

FIRST_VERSION = 1
"""The version of the records that this package makes."""

READ_ONCE_0_3_0 = "the input is read once, so no other reading was tried"

_FORM_IDS = {
    "values as given": "as_given",
    "normal scores": "normal_scores",
    "cuts of latent Gaussians": "latent",
    "curves": "curves",
    "curves of normal scores": "ranked_curves",
    "categories": "categories",
}
"""Version 0.3.0 knew a form by its wording."""


class StandIn:
    """Holds the attributes of an old object, or the items of a named tuple, and does nothing."""

    old_name: str
    items: tuple[Any, ...]
    state: dict[str, Any]

    def __new__(cls, *items: Any) -> Any:
        stand_in = super().__new__(cls)
        stand_in.items, stand_in.state = items, {}
        return stand_in

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.state = state


class HandedOut(StandIn):
    """A user may have pickled it outside any estimator, so it turns into its successor at once."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.state = state
        if self.old_name == "_GraphScorer":
            graph, metric, is_greater = state["true_graph"], state["metric"], state["sign"] > 0
            successor = make_graph_scorer(graph, metric, greater_is_better=is_greater)
        else:
            successor = as_live(Converter()(self))
        self.__dict__, self.__class__ = vars(successor), type(successor)  # type: ignore[assignment]


class LaggedLabel:
    """A graph holds these as nodes, so each is made as its successor."""

    def __new__(cls, name: Any, lag: int) -> Any:
        return as_live(record("lagged", name=name, lag=lag))


class RankedMixed:
    """Makes the test that took over from this one, so that an unfitted one still ranks."""

    def __new__(cls) -> Any:
        ranks = record("reading", form=record("form", id="normal_scores"))
        return MixedLikelihoodRatio(reading=as_live(ranks))


def as_live(converted: Any) -> Any:
    return Reader(FIRST_VERSION)(converted)


class Converter(Walk):
    """From stand-ins to records. Those that only `_before_0_3` can make sense of are left."""

    def convert(self, value: Any) -> Any:
        if not isinstance(value, StandIn):
            return super().convert(value)
        if value.old_name in _TUPLES:
            kind, names = _TUPLES[value.old_name]
            return record(kind, **dict(zip(names.split(), self.each(value.items), strict=False)))
        if value.old_name == "Form":
            return record("form", id=_FORM_IDS[value.items[0]])
        if value.old_name in _OBJECTS:
            return _OBJECTS[value.old_name](self.fields(value.state))
        return value


def _taking(kind: str, names: str, /, **renamed: str) -> Callable[[Fields], Fields]:
    """Keep these attributes, as far as an old object had them, without leading underscores."""
    sources = {name.lstrip("_"): name for name in names.split()} | renamed
    return lambda old: record(
        kind, **{field: old[name] for field, name in sources.items() if name in old}
    )


def _moments(old: Fields) -> Fields:
    sizes = dict.fromkeys(["n_rows", "n_effective"], old.get("n_samples"))
    return _taking("moments", "n_rows n_effective mean std vectors matrix precision")(sizes | old)


def _splines(old: Fields) -> Fields:
    pieces, breaks = old["splines"].c, old["splines"].x
    return record("splines", center=old["center"], scale=old["scale"], pieces=pieces, breaks=breaks)


def _reading(old: Fields) -> Fields:
    return record("reading", **old, is_read_once=old["reason"] == READ_ONCE_0_3_0)


def _gaussian(old: Fields) -> Fields:
    names = (
        "schema encoding joint redundancies spreads form latents reliabilities evidence testwise "
        "rows levels is_chosen pooled is_tall"
    )
    fields, noise = _taking("gaussian", names, excerpt="stored_excerpt")(old), old["evidence"]
    fields["has_gaps"] = old.get("had_gaps", noise is not None and noise["shared"] is not None)
    if isinstance(old["testwise"], StandIn):
        # That is how 0.3.0 held a test of latents that it had loaded from 0.2.0.
        stored = old["testwise"].state["_noise"]
        fields |= {"testwise": None, "evidence": noise_of_0_2_0(old["latents"], stored)}
    return fields


def noise_of_0_2_0(latents: Fields, noise: Any) -> Fields:
    vectors = latents["moments"]["vectors"]
    return record("noise", correlations=vectors @ vectors.T, noise=noise, keeps_rows=True)


def _counts(old: Fields) -> Fields:
    fields = _taking("counts", "rows is_testwise")(old)
    if "_imputed" in old:
        fields["completed"], fields["inflation"] = old["_imputed"]
    return fields


def counts_before_0_3(old: Fields) -> Fields:
    """Their models learned from the rows with their gaps, and not from imputed ones."""
    return _counts(old | {"_imputed": (old["rows"], None)})


def packed(table: Fields) -> tuple[Fields, str]:
    return table | {"values": np.fmax(table["values"], -1) + 1}, table["values"].dtype.name


_TUPLES = {
    "Baseline": ("baseline", "span periods slopes"),
    "Clock": ("clock", "unit origin size"),
    "FitRecord": ("fit_record", "knowledge n_rows warnings weighted_by"),
    "Groups": ("groups", "codes levels targets"),
    "Margins": ("margins", "knots counts"),
    "Redundancy": ("redundancy", "column sources"),
    "Suspicion": ("suspicion", "message explains"),
    "Weights": ("weights", "values is_survey"),
}

_table = _taking("table", "values schema incomplete is_detached weights groups")
_testwise = _taking("testwise", "_scores _observed _rounding _weights", of_complete="_covariance")
_OBJECTS: dict[str, Callable[[Fields], Fields]] = {
    "Bends": _splines,
    "BlockCovariance": _taking("blocks", "heads widths _starts n_effective mean std covariance"),
    "Correlations": _taking(
        "correlations", "moments redundancies _inverted _precision", rounding="_floors"
    ),
    "CountStatistics": _counts,
    "Encoding": _taking("encoding", "heads margins bases"),
    "Evidence": _taking("noise", "correlations noise shared is_of_gaps has_weights"),
    "FourierMap": _taking("fourier_map", "_seed _n_components _frequencies"),
    "GaussianStatistics": _gaussian,
    "LaggedTable": _table,
    "Marginal": _taking(
        "fourier_column", "_distinct n_levels scores key", distinct_scores="_scores"
    ),
    "Moments": _moments,
    "Preparation": _taking(
        "preparation",
        "series baseline _clock _sentinels _is_panel _group_name _units _last_number _levels",
    ),
    "Reading": _reading,
    "Schema": _taking("schema", "labels levels epsilons is_integer ordered set_aside grouped_by"),
    "SeparatingSets": _taking("sepsets", "_graph _rank _by_all_others _by_column _by_pair"),
    "Series": _taking("series", "values schema steps units"),
    "SplineBasis": _splines,
    "StoredCounts": counts_before_0_3,
    "StoredGaussian": _gaussian,
    "StoredTestwise": _testwise,
    "Table": _table,
    "TestwiseRows": _testwise,
}
