"""The public surface is declared, documented and listed in the manual."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import sklearn_rcd

ROOT = Path(__file__).parents[1]
PUBLIC_MODULES = ["sklearn_rcd"] + [
    info.name
    for info in pkgutil.walk_packages(sklearn_rcd.__path__, "sklearn_rcd.")
    if "._" not in info.name
]


def exports(module_name):
    module = importlib.import_module(module_name)
    return [getattr(module, name) for name in module.__all__]


def listed_on_the_api_page():
    listed = []
    for section in (ROOT / "docs/api.rst").read_text(encoding="utf-8").split(".. module:: ")[1:]:
        module = importlib.import_module(section.split()[0])
        listed += [getattr(module, name) for name in re.findall(r"^   (\w+)$", section, re.M)]
    return listed


@pytest.mark.parametrize("module_name", PUBLIC_MODULES)
def test_module_declares_what_it_defines(module_name):
    module = importlib.import_module(module_name)
    defined = {
        name
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", None) == module_name
    }
    assert module.__doc__
    assert defined <= set(module.__all__)


@pytest.mark.parametrize("module_name", PUBLIC_MODULES)
def test_public_names_and_their_members_have_docstrings(module_name):
    for public in exports(module_name):
        assert public.__doc__, public
        assert not re.search(r"^\s*\{\w+\}$", public.__doc__, re.M), f"placeholder in {public}"
        for name, member in inspect.getmembers(public):
            if not name.startswith("_") and (callable(member) or isinstance(member, property)):
                text = inspect.getdoc(member)
                assert text, f"{public.__name__}.{name}"
                assert not re.search(r"^\s*\{\w+\}$", text, re.M), f"placeholder in {member}"


def test_the_api_page_lists_each_public_name_once():
    listed = listed_on_the_api_page()
    assert set(listed) == {public for name in PUBLIC_MODULES for public in exports(name)}
    assert len(listed) == len(set(listed))


def test_the_manual_includes_every_benchmark():
    page = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.rst"))
    included = re.findall(r"include:: benchmarks/(\w+)\.rst", page)
    modules = [path.stem for path in (ROOT / "benchmarks").glob("[!_]*.py")]
    assert modules
    assert {*modules, "environment"} <= set(included)


def test_no_folder_has_more_than_14_modules():
    folders = [path.parent for path in (ROOT / "sklearn_rcd").rglob("__init__.py")]
    sizes = {folder: len([*folder.glob("*.py"), *folder.glob("*.pyx")]) for folder in folders}
    assert {folder: size for folder, size in sizes.items() if size > 14} == {}


@pytest.mark.parametrize("module_name", PUBLIC_MODULES)
def test_the_examples_of_methods_hold(module_name):
    """pytest misses them, since a public class claims to be defined where it is exported."""
    names = vars(importlib.import_module(module_name))
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for public in exports(module_name):
        if inspect.isclass(public) and public.__module__ == module_name:
            for example in doctest.DocTestFinder().find(public, module=False, globs=names)[1:]:
                assert not runner.run(example).failed, example.name


def test_public_classes_are_pickled_under_public_paths():
    for module_name in PUBLIC_MODULES:
        for public in filter(inspect.isclass, exports(module_name)):
            assert public.__module__ in PUBLIC_MODULES
