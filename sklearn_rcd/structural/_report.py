"""What a fitted model tells of itself."""

from collections.abc import Hashable
from typing import Any

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table import Schema, make_frame
from sklearn_rcd.structural._mechanisms import LabelMechanism, NumberMechanism
from sklearn_rcd.structural._system import System

_MAX_LISTED = 6


def mechanism_table(system: System, schema: Schema) -> Any:
    parents = system.structure.parents
    columns = {
        "column": list(schema.labels),
        "parents": [tuple(schema.labels[i] for i in row) for row in parents],
        "model": [_describe(mechanism, system) for mechanism in system.mechanisms],
        "explained": [mechanism.explained for mechanism in system.mechanisms],
        "slopes": [_slopes(system, schema, j) for j in range(len(parents))],
    }
    return make_frame(columns, "mechanism_table")


def summary_topics(
    system: System, schema: Schema, tentative: list[tuple[int, int]], is_learned: bool
) -> dict[str, list[str]]:
    """Return the lines of the summary. `tentative` are the arrows that rest on the data alone."""
    structure, labels = system.structure, schema.labels

    def listed(edges: list[tuple[int, int]], symbol: str) -> str:
        shown = [f"{labels[a]!r} {symbol} {labels[b]!r}" for a, b in edges[:_MAX_LISTED]]
        return "; ".join(
            shown + [f"and {len(edges) - len(shown)} more"] * (len(edges) > len(shown))
        )

    arrows = []
    if tentative:
        arrows.append(
            f"Resting on the data alone ({len(tentative)}): {listed(tentative, '-->')}. They are "
            "tentative, and so is every answer that goes through one of them."
        )
    if structure.open_edges:
        arrows.append(
            f"Open, and directed arbitrarily ({len(structure.open_edges)}): "
            f"{listed(structure.open_edges, '---')}. An answer that depends on one of them warns."
        )
    explained = [m.explained for m in system.mechanisms if m.n_levels]
    firm = "All rest on knowledge or an experiment." if is_learned else "Taken as you gave them."
    aside = [labels[j] for j in structure.set_aside]
    return {
        "Arrows": arrows or [firm] * bool(explained),
        "Set aside": [f"{list_names(aside)}: constant or computed, and no cause."] * bool(aside),
        "Explained": [
            f"{min(explained):.2f} to {max(explained):.2f} of the variance of the columns that "
            "have parents, on held-out rows. See mechanism_table()."
        ]
        if explained
        else [],
        "Limits": [
            "Every answer assumes that no cause of two columns is hidden. None has an interval; "
            f"for that, give {'estimator_' if is_learned else 'graph_'} to inspection.total_effect."
        ],
        "Next": ["Give the learner knowledge=Knowledge(tiers=...), or draw a DAG."] * bool(arrows),
    }


def _describe(mechanism: NumberMechanism | LabelMechanism, system: System) -> str:
    if mechanism.n_levels:
        return mechanism.regression.describe()
    return "own values" + " by group" * bool(len(system.group_shares))


def _slopes(system: System, schema: Schema, column: int) -> dict[Hashable, float] | None:
    """A label's levels are compared with its first, under keys such as "soil=loam"."""
    slopes, parents = system.mechanisms[column].slopes, system.structure.parents[column]
    if slopes is None or not parents or schema.levels[column] is not None:
        return None
    keys: list[Hashable] = []
    for j in parents:
        label, levels = schema.labels[j], schema.levels[j] or ()
        is_plain = not levels or levels in ((False, True),)
        keys += [label] if is_plain else [f"{label}={level}" for level in levels[1:]]
    return dict(zip(keys, slopes.tolist(), strict=False))
