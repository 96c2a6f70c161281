"""Placeholders, through which classes, methods and functions share parts of their docstrings."""

import re
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_WEIGHTS = """\
sample_weight : array-like of shape (n_samples,) or str, default=None
        Counts: a weight of 3 is three equal rows. A string names a column of X that holds them.
    survey_weight : array-like of shape (n_samples,) or str, default=None
        Sampling weights, given likewise. Their scale means nothing, and unequal ones lower the
        evidence."""

_GROUPS = """\
groups : array-like of shape (n_samples,) or str, default=None
        The site, person or experiment of each row, given likewise. Rows are compared only
        within a group. See :doc:`/groups`."""

_INTERVENTIONS = """\
interventions : dict, default=None
        From a group to the columns that were set from outside in it, and so cut from their
        causes. Only `~sklearn_rcd.OrderRefiner` can use it."""


class _Decorator(Protocol):
    def __call__(self, documented: Documented, /) -> Documented: ...


def fill_placeholders(**parts: str) -> _Decorator:
    """Return a decorator that puts each of `parts` in place of its ``{name}``.

    A part is indented as in the docstring of a top-level class, except for its first line.
    """

    def decorate(documented: Documented) -> Documented:
        text = documented.__doc__ or ""
        # The margin is wider in a method, and from Python 3.13 on it is removed when compiled.
        margin = min(re.findall(r"\n *(?=\S)", text), default="\n")
        for name, part in parts.items():
            text = text.replace(f"{{{name}}}", part.replace("\n    ", margin))
        documented.__doc__ = text
        return documented

    return decorate


with_study_docs = fill_placeholders(weights=_WEIGHTS, groups=_GROUPS, interventions=_INTERVENTIONS)
