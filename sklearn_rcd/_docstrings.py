"""Placeholders, through which classes share parts of their docstrings."""

from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented", bound=type)


def fill_placeholders(**parts: str) -> Callable[[Documented], Documented]:
    """Return a class decorator that puts each of `parts` in place of its ``{name}``.

    A part is indented as in the docstring of a top-level class, except for its first line.
    """

    def decorate(documented: Documented) -> Documented:
        text = documented.__doc__ or ""
        for name, part in parts.items():
            placeholder = f"{{{name}}}"
            # From Python 3.13 on, docstrings lose their indentation when compiled.
            is_indented = f"    {placeholder}" in text
            text = text.replace(placeholder, part if is_indented else part.replace("\n    ", "\n"))
        documented.__doc__ = text
        return documented

    return decorate
