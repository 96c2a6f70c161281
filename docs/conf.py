"""Sphinx settings. The build needs no network, so it links to no other manual."""

import logging

import sklearn_rcd

project = "sklearn-rcd"
release = sklearn_rcd.__version__
html_theme = "furo"
html_show_copyright = False

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
# The files in benchmarks/ are tables that benchmarks.rst includes.
exclude_patterns = ["_build", "_templates", "benchmarks/*"]
default_role = "py:obj"

autodoc_typehints = "none"
numpydoc_show_class_members = False

# The theme gives the root logger a handler, which would print every step of these packages.
for package in ("distributed", "dowhy"):
    logging.getLogger(package).propagate = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "NumberOfCodeLinesSortKey",
    "download_all_examples": False,
}


def skip_sklearn_plumbing(app, what, name, member, skip, options):
    """Hide the inherited methods whose docstrings link to scikit-learn's own manual."""
    is_plumbing = name in ("get_metadata_routing", "set_output") or name.endswith("_request")
    return True if is_plumbing else None


def setup(app):
    app.connect("autodoc-skip-member", skip_sklearn_plumbing)
