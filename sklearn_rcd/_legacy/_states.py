"""From the attributes of an old test to today's."""

from itertools import cycle
from typing import Any

from sklearn_rcd._features import AS_GIVEN, CATEGORIES, CURVES, LATENT, NORMAL_SCORES, Form
from sklearn_rcd._legacy._gaussian import of_correlations, of_embedding
from sklearn_rcd._legacy._records import Record
from sklearn_rcd._legacy._statistics import StoredCounts
from sklearn_rcd._reading import Reading
from sklearn_rcd._table import Table
from sklearn_rcd.ci_tests import AutoTest, BaseCITest

_REPLACED = frozenset(
    {"_training", "_plain", "_plan", "_notes", "_is_chosen", "_complete_cases"}
    | {"_sample", "_shortlists", "_is_cheap", "_knots", "_counts", "_redundant"}
    | {"_latents", "_scored", "_noise", "_is_cut", "_embedding", "_bends", "_margins"}
    | {"_likelihood_ratio"}
)


def upgrade_state(test: BaseCITest, state: dict[str, Any]) -> dict[str, Any]:
    """Return today's state for that of an old `test`. One of today passes as it is."""
    if isinstance(test, AutoTest):
        # Version 0.1.0 had no such parameter, and went by the types.
        return {"reading": "raw"} | state
    # A user's subclass may have attributes of the same names, so their types decide.
    rows = _rows(state["_training"]) if isinstance(state.get("_training"), Table) else None
    if any(isinstance(state.get(name), Record) for name in ("_sample", "_embedding")):
        return _with_statistics(state, rows)
    if rows is None:
        return state
    return {name: value for name, value in state.items() if name != "_training"} | {"_rows": rows}


def _rows(old: Table) -> Table:
    return Table(values=old.values, schema=old.schema, incomplete=old.incomplete, is_detached=True)


def _with_statistics(old: dict[str, Any], rows: Table | None) -> dict[str, Any]:
    state, form = {name: old[name] for name in old if name not in _REPLACED}, _form(old)
    if rows is not None and form == CATEGORIES:
        state["_statistics"] = StoredCounts(rows, is_testwise=bool(rows.incomplete))
    elif rows is not None and "_embedding" in old:
        state["_statistics"] = of_embedding(old, form, rows)
    else:
        state["_statistics"] = of_correlations(old, form, rows)
    if (plain := old.get("_plain")) is not None:
        # It was loaded, and so converted, before the test that holds it.
        state["_as_given"] = vars(plain)["_statistics"]
    if old.get("_plan") or old.get("_notes") or "_margins" in old:
        state["reading"] = state["_reading"] = _reading(old, form)
    return state


def _form(old: dict[str, Any]) -> Form:
    """Each kind of test had an attribute of its own. A latent one had knots too."""
    telltales = {
        "_corrects": CATEGORIES,
        "_bends": CURVES,
        "_latents": LATENT,
        "_knots": NORMAL_SCORES,
        "_margins": NORMAL_SCORES,
    }
    return next((form for name, form in telltales.items() if name in old), AS_GIVEN)


def _reading(old: dict[str, Any], form: Form) -> Reading:
    """Each note ends in the reason for the reading, which therefore is not given again."""
    plan, labels = old.get("_plan"), old["_schema"].labels
    notes = zip(range(len(labels)), cycle(old.get("_notes", ())), strict=False)
    return Reading(
        form=form,
        labels=labels,
        unordered=plan.unordered if plan else (),
        sentinels=tuple((j, tuple(codes)) for j, codes in plan.sentinels.items()) if plan else (),
        has_ties=old.get("_is_chosen", False),
        notes=tuple(notes),
    )
