"""The snippets of the README and the manual run as written, and the tutorial tells the truth."""

import doctest
import re
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sklearn_rcd

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^\.\. code-block:: python\n((?:\n|   .*\n)+)", re.MULTILINE)
PAGES = [ROOT / "README.rst", *sorted((ROOT / "docs").glob("*.rst"))]
SNIPPETS = {page.name: BLOCK.findall(page.read_text(encoding="utf-8")) for page in PAGES}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page, blocks in SNIPPETS.items() if blocks])
def test_the_snippets_of_a_page_run_in_order(page):
    names = {}
    for block in SNIPPETS[page]:
        exec(textwrap.dedent(block), names)
    assert any(str(getattr(v, "__module__", "")).startswith("sklearn_rcd") for v in names.values())


def test_the_readme_quotes_the_effect_that_it_computes():
    names, block = {}, "".join(SNIPPETS["README.rst"])
    exec(textwrap.dedent(block), names)
    [row] = names["total_effect"](names["model"], names["df"], "bmi", "target").itertuples()
    assert f"# {row.estimate:.1f} per unit, from {row.low:.1f} to {row.high:.1f}\n" in block


def test_the_tutorial():
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testfile(str(ROOT / "docs/tutorial.rst"), False, optionflags=flags)
    assert result.attempted > 20
    assert not result.failed


def test_the_changelog_has_this_version():
    changelog = (ROOT / "docs/changelog.rst").read_text(encoding="utf-8")
    assert sklearn_rcd.__version__ in re.findall(r"^([\d.]+).*\n-+$", changelog, re.MULTILINE)
