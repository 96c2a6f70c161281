"""Rows as reStructuredText, which also reads well in a terminal."""

import platform
import textwrap
from collections.abc import Mapping, Sequence
from importlib import metadata
from numbers import Integral, Real
from typing import Any

import joblib

_PACKAGES = (
    "sklearn-rcd",
    "numpy",
    "scipy",
    "scikit-learn",
    "rcd",
    "andrey-core",
    "flopsearch",
    "causal-learn",
    "pyagrum",
    "tigramite",
    "gies",
    "causaldag",
    "dowhy",
)


def format_cell(value: Any) -> str:
    """Show a count in full and any other number to three digits."""
    if value is None:
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral) or (isinstance(value, Real) and abs(value) >= 99.95):
        return f"{value:,.0f}"
    return f"{value:#.3g}" if isinstance(value, Real) and value else str(value)


def format_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return a simple table with a column for each key of any row."""
    header = list(dict.fromkeys(column for row in rows for column in row))
    body = [[format_cell(row.get(column)) for column in header] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    rule = ["=" * width for width in widths]
    return "".join(
        "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        + "\n"
        for line in (rule, header, rule, *body, rule)
    )


def format_fragment(name: str, title: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """Return a table with its caption and command, for a page of the manual to include."""
    table = textwrap.indent(format_table(rows), "   ")
    return f".. table:: {title} (``python -m benchmarks {name}``)\n\n{table}"


def describe_environment() -> str:
    """Return a paragraph on the hardware and the versions that the figures come from."""
    versions = ", ".join(
        f"{name} {found.version}"
        for name in _PACKAGES
        for found in list(metadata.distributions(name=name))[:1]
    )
    text = (
        f"Measured on {joblib.cpu_count()} {platform.machine()} cores under {platform.system()}, "
        f"with Python {platform.python_version()}, {versions}."
    )
    return textwrap.fill(text, width=100, break_on_hyphens=False) + "\n"
