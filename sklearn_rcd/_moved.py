"""Where the classes that stored pickles name have gone.

A pickle names each class by its module. Importing the package makes every old module path an alias
of the module that holds its classes now.
"""

import sys
from importlib import import_module

# An old module that is now a folder, as ``ci_tests._mixed`` is, needs no row: the folder's
# ``__init__`` exports its classes.
_MODULES = {
    "_table._suspicions": "_table._notices._suspicions",
    "ci_tests._base": "ci_tests._shared",
    "ci_tests._complete_cases": "ci_tests._shared._complete_cases",
    "ci_tests._contingency": "ci_tests._discrete._contingency",
    "ci_tests._correlations": "ci_tests._linear._correlations",
    "ci_tests._counting": "ci_tests._discrete._counting",
    "ci_tests._divergences": "ci_tests._discrete._divergences",
    "ci_tests._embedding": "ci_tests._mixed._embedding",
    "ci_tests._fisher_z": "ci_tests._linear._fisher_z",
    "ci_tests._fourier_features": "ci_tests._kernel._fourier_features",
    "ci_tests._gaussian_gaps": "ci_tests._linear._gaussian_gaps",
    "ci_tests._moments": "ci_tests._shared._moments",
    "ci_tests._random_fourier": "ci_tests._kernel._random_fourier",
    "ci_tests._spearman_z": "ci_tests._copula._spearman_z",
    "ci_tests._wide": "ci_tests._linear._shortlists",
}


def alias_old_modules() -> None:
    for old, new in _MODULES.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
