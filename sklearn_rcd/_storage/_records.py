"""The schema: which private objects are stored, under what names, and with which fields.

Every name on the left is in users' files. When a class or an attribute is renamed, change only the
right-hand side. A field that a record lacks takes the default of its class, so one can be added
without a migration. What is not listed is not stored.
"""

from collections.abc import Callable, Mapping
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from sklearn_rcd import structural
from sklearn_rcd._features import FORMS, Encoding, Form, Margins, ShapeBasis, SplineBasis
from sklearn_rcd._reading import Reading
from sklearn_rcd._statistics import (
    BlockCovariance,
    Correlations,
    CountStatistics,
    GaussianStatistics,
    Moments,
    Redundancy,
    Screening,
    TestwiseRows,
    VarianceInflation,
)
from sklearn_rcd._storage._versions import Fields, from_later_release
from sklearn_rcd._table import (
    Clock,
    Groups,
    Lagged,
    LaggedTable,
    Schema,
    Series,
    Suspicion,
    Table,
    Weights,
)
from sklearn_rcd.ci_tests import FourierMap, Marginal
from sklearn_rcd.estimators import FitRecord, SeparatingSets
from sklearn_rcd.time_series import Baseline, Cycle, Preparation, Scale, TimeEffects


class RecordLayout(NamedTuple):
    """How the objects of one class become the fields of a record, and come back."""

    live_class: type
    write: Callable[[Any], Fields]
    read: Callable[[Fields], Any]


def stored_names(same: str = "", **renamed: str) -> dict[str, str]:
    """Map stored names to attributes. Those in `same` are stored under their present names."""
    return {name: name for name in same.split()} | renamed


def as_attributes(fields: Fields, names: Mapping[str, str]) -> dict[str, Any]:
    if unknown := fields.keys() - names.keys():
        raise from_later_release(f"the field {min(unknown)!r}")
    return {names[name]: value for name, value in fields.items()}


def _layout(live_class: Any, same: str = "", /, **renamed: str) -> RecordLayout:
    """Store the listed attributes of a class."""
    names = stored_names(same, **renamed)

    def write(live: Any) -> Fields:
        return {name: getattr(live, attribute) for name, attribute in names.items()}

    def read(fields: Fields) -> Any:
        if is_dataclass(live_class) or issubclass(live_class, tuple):
            return live_class(**as_attributes(fields, names))
        # The constructors of the other classes fit, so they must not run again.
        live = object.__new__(live_class)
        vars(live).update(as_attributes(fields, names))
        return live

    return RecordLayout(live_class, write, read)


def _read_form(fields: Fields) -> Form:
    if fields["id"] not in FORMS:
        raise from_later_release(f"the reading {fields['id']!r}")
    return FORMS[fields["id"]]


def _read_correlations(fields: Fields) -> Correlations:
    screening = None
    if "inverted" in fields:
        screening = Screening(fields["redundancies"], fields["inverted"], fields["precision"])
    return Correlations(fields["moments"], fields["rounding"], screening)


def _write_correlations(joint: Correlations) -> Fields:
    return {
        "moments": joint.moments,
        "rounding": joint.rounding,
        "redundancies": joint.screening.redundancies,
        "inverted": joint.screening.columns,
        "precision": joint.screening.precision,
    }


def _write_counts(counts: CountStatistics) -> Fields:
    fields = {"rows": _packed(counts.rows), "is_testwise": counts.is_testwise}
    # Gaps are filled by random draws, which another version of NumPy need not repeat.
    if counts.imputed is not None:
        fields |= {"completed": _packed(counts.completed), "inflation": counts.inflation}
    return fields


def _read_counts(fields: Fields) -> CountStatistics:
    counts = CountStatistics(_unpacked(*fields["rows"]), fields["is_testwise"])
    if "completed" in fields:
        counts.imputed = _unpacked(*fields["completed"]), fields["inflation"]
    return counts


def _packed(table: Table) -> tuple[Table, str]:
    """Return the table with codes of as few bytes as they need, 0 for a gap, and its old type."""
    codes = np.fmax(table.values, -1) + 1
    narrow = codes.astype(np.min_scalar_type(int(codes.max(initial=0))))
    return replace(table, values=narrow), table.values.dtype.name


def _unpacked(table: Table, dtype: str) -> Table:
    values = table.values.astype(dtype) - 1
    values[values < 0] = np.nan
    return replace(table, values=values)


def _write_digraph(graph: nx.DiGraph) -> Fields:
    nodes, edges = list(graph.nodes(data=True)), list(graph.edges(data=True))
    return {"nodes": nodes, "edges": edges, "attributes": graph.graph}


def _read_digraph(fields: Fields) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.graph.update(fields["attributes"])
    graph.add_nodes_from(fields["nodes"])
    graph.add_edges_from(fields["edges"])
    return graph


LAYOUTS = {
    # Built-in containers become records only where their items or their keys need it.
    "set": RecordLayout(
        set, lambda live: {"items": list(live)}, lambda fields: set(fields["items"])
    ),
    "frozenset": RecordLayout(
        frozenset, lambda live: {"items": list(live)}, lambda fields: frozenset(fields["items"])
    ),
    "mapping": RecordLayout(
        dict,
        lambda live: {"keys": list(live), "values": list(live.values())},
        lambda fields: dict(zip(fields["keys"], fields["values"], strict=True)),
    ),
    "digraph": RecordLayout(nx.DiGraph, _write_digraph, _read_digraph),
    # Tables
    "schema": _layout(Schema, "labels levels epsilons is_integer ordered set_aside grouped_by"),
    "table": _layout(Table, "values schema incomplete is_detached weights groups"),
    "weights": _layout(Weights, "values is_survey"),
    "groups": _layout(Groups, "codes levels targets"),
    "suspicion": _layout(Suspicion, "message explains"),
    # Readings
    "form": RecordLayout(Form, lambda form: {"id": form.id}, _read_form),
    "reading": _layout(
        Reading,
        "form labels unordered sentinels products has_ties reason notes suspicions is_hurried "
        "is_read_once has_declared_codes",
    ),
    "encoding": _layout(Encoding, "heads margins bases shapes"),
    "margins": _layout(Margins, "knots counts"),
    "shapes": _layout(ShapeBasis, "common weights"),
    "splines": _layout(SplineBasis, "center scale pieces breaks"),
    # Statistics
    "gaussian": _layout(
        GaussianStatistics,
        "schema encoding joint redundancies spreads form latents reliabilities evidence testwise "
        "rows levels is_chosen pooled is_tall has_gaps",
        excerpt="stored_excerpt",
    ),
    "redundancy": _layout(Redundancy, "column sources"),
    "moments": _layout(Moments, "n_rows n_effective mean std vectors matrix precision"),
    "correlations": RecordLayout(Correlations, _write_correlations, _read_correlations),
    "blocks": _layout(
        BlockCovariance, "heads widths n_effective mean std covariance", starts="_starts"
    ),
    "noise": _layout(
        VarianceInflation, "correlations noise shared is_of_gaps has_weights keeps_rows"
    ),
    "testwise": _layout(
        TestwiseRows,
        "of_complete",
        scores="_scores",
        observed="_observed",
        rounding="_rounding",
        weights="_weights",
    ),
    "counts": RecordLayout(CountStatistics, _write_counts, _read_counts),
    "fourier_map": _layout(
        FourierMap, seed="_seed", n_components="_n_components", frequencies="_frequencies"
    ),
    "fourier_column": _layout(
        Marginal, "n_levels scores key", distinct="_distinct", distinct_scores="_scores"
    ),
    # Learners
    "fit_record": _layout(FitRecord, "knowledge n_rows warnings weighted_by"),
    "sepsets": _layout(
        SeparatingSets,
        graph="_graph",
        rank="_rank",
        by_all_others="_by_all_others",
        by_column="_by_column",
        by_pair="_by_pair",
    ),
    # Structural models
    "system": _layout(
        structural.System, "structure mechanisms lows highs deviations group_shares set_in seed"
    ),
    "structure": _layout(structural.Structure, "parents order open_edges set_aside"),
    "number_mechanism": _layout(
        structural.NumberMechanism,
        "n_levels regression sensitivities explained n_rows center scale slopes noise tails "
        "support",
    ),
    "label_mechanism": _layout(
        structural.LabelMechanism,
        "n_levels regression sensitivities explained n_rows levels shares",
    ),
    "regression": _layout(
        structural.Regression, "centers scales terms coefficients intercepts forest"
    ),
    "users_regression": _layout(structural.UsersRegression, "estimator group_inputs n_outputs"),
    "term": _layout(structural.Term, "kind direction a b other"),
    "forest": _layout(structural.Forest, "roots children features thresholds values depth"),
    "donors": _layout(structural.Noise, "centers means atoms slots gifts shares"),
    "tails": _layout(structural.Tails, "means deviations scores surprises tail_scales"),
    "support": _layout(structural.Support, "low high decimals values widest_gap heaps"),
    "template": _layout(structural.Template, "library labels types"),
    "column_type": _layout(structural.ColumnType, "name categories is_ordered"),
    # Time series
    "lagged": _layout(Lagged, "name lag"),
    "clock": _layout(Clock, "unit origin size weekmask frequency shift"),
    "series": _layout(Series, "values schema steps units"),
    "baseline": _layout(Baseline, "span periods slopes"),
    "cycle": _layout(Cycle, "column part values"),
    "scale": _layout(Scale, "power shift floor knots"),
    "time_effects": _layout(TimeEffects, "steps values"),
    "preparation": _layout(
        Preparation,
        "series baseline is_panel",
        clock="_clock",
        sentinels="_sentinels",
        group_name="_group_name",
        time_name="_time_name",
        units="_units",
        last_number="_last_number",
        levels="_levels",
        flags="_flags",
        scales="_scales",
        effects="_effects",
        cycles="_cycles",
    ),
}

KINDS = {layout.live_class: kind for kind, layout in LAYOUTS.items()}
# The blocks of a table of lags serve only resampling, which starts from the user's rows.
KINDS[LaggedTable] = "table"
