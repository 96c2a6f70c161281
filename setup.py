"""Builds every .pyx file as an optional extension. All else is in setup.cfg.

With SKLEARN_RCD_CHECKED=1 the kernels check every index into a memoryview, and must compile.
"""

import os
import re
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

IS_CHECKED = os.environ.get("SKLEARN_RCD_CHECKED") == "1"
GENERATED = Path("build", "checked" if IS_CHECKED else "cython")


def with_checks(source: Path) -> Path:
    """Return a copy that has its checks on, as a file's own directives overrule the build's."""
    copy = GENERATED / source
    copy.parent.mkdir(parents=True, exist_ok=True)
    unchecked = r"\b(boundscheck|initializedcheck)(\s*[=(]\s*)False"
    copy.write_text(re.sub(unchecked, r"\1\2True", source.read_text("utf-8")), "utf-8")
    return copy


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [(with_checks(source) if IS_CHECKED else source).as_posix()],
        # Some Pythons are built with -O2, which leaves loops unvectorised. Without fused
        # multiply-adds every processor rounds alike.
        extra_compile_args=[] if os.name == "nt" else ["-O3", "-ffp-contract=off"],
    )


sources = sorted(Path("sklearn_rcd").rglob("*.pyx"))
if IS_CHECKED:
    # Cython looks for declarations beside the copies, and takes their package from its `__init__`.
    for pattern in ("*.pxd", "__init__.py"):
        for declarations in Path("sklearn_rcd").rglob(pattern):
            with_checks(declarations)
extensions = cythonize(
    [extension(source) for source in sources],
    build_dir=str(GENERATED),
    include_path=[str(GENERATED) if IS_CHECKED else "."],
    language_level=3,
)
# cythonize does not pass this on.
for built in extensions:
    built.optional = not IS_CHECKED

setup(ext_modules=extensions)
