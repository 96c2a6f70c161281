"""Shared parts of docstrings keep the layout of the place where they are put."""

import inspect

import pytest

from sklearn_rcd._docstrings import fill_placeholders


@pytest.mark.parametrize("margin", ["", " " * 4, " " * 8], ids=["compiled", "function", "method"])
def test_a_part_takes_the_margin_of_its_docstring(margin):
    def documented():
        pass

    documented.__doc__ = f"Title.\n\n{margin}{{both}}\n{margin}    More on b.\n{margin}"
    fill_placeholders(both="a : int\n        One.\n    b : int")(documented)
    expected = "Title.\n\na : int\n    One.\nb : int\n    More on b."
    assert inspect.getdoc(documented) == expected
