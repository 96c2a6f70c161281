"""Telling the user of the columns that a search sets aside."""

from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests import BaseCITest, schema_of, suspicions_of
from sklearn_rcd.exceptions import DataWarning

_MAX_NAMED = 10


def report_redundancies(
    test: BaseCITest, redundancies: list[Redundancy], on_collinear: str, fate: str
) -> None:
    """Warn once or raise, naming the columns; `fate` says what becomes of them."""
    schema = schema_of(test)
    for suspicion in suspicions_of(test) if on_collinear == "warn" else ():
        redundancies = [r for r in redundancies if not suspicion.explains >= {r.column, *r.sources}]
    if not redundancies:
        return
    constant = [found.column for found in redundancies if not found.sources]
    findings = [
        f"{schema.list_names([column])} is an exact function of {schema.list_names(sources)}"
        for column, sources in redundancies
        if sources
    ]
    if len(findings) > _MAX_NAMED:
        findings[_MAX_NAMED:] = [f"so are {len(findings) - _MAX_NAMED} more"]
    if constant:
        verb = "is" if len(constant) == 1 else "are"
        findings.insert(0, f"{schema.list_names(constant)} {verb} constant")
    within = " within groups" * (schema.grouped_by is not None)
    found = f"Redundant columns{within}: {'; '.join(findings)}."
    if on_collinear == "raise":
        raise ValueError(f"{found} Drop them, or set on_collinear='warn' to have them {fate}.")
    warn_user(
        f"{found} They are {fate}; drop them to silence this warning.",
        DataWarning,
    )
