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

RUNTIME = "sklearn_rcd._cython_runtime"
"""Cython's support for memoryviews, built once. A copy in each kernel would be most of its code."""


def with_checks(source: Path) -> Path:
    """Return a copy that has its checks on, as a file's own directives overrule the build's."""
    copy = GENERATED / source
    copy.parent.mkdir(parents=True, exist_ok=True)
    unchecked = r"\b(boundscheck|initializedcheck)(\s*[=(]\s*)False"
    copy.write_text(re.sub(unchecked, r"\1\2True", source.read_text("utf-8")), "utf-8")
    return copy


def compiler_flags() -> list[str]:
    if os.name == "nt":
        return []
    # Some Pythons are built with -O2, which leaves loops unvectorised. Without fused multiply-adds
    # every processor rounds alike. Debugging symbols are slow to build; a sanitizer needs them.
    return ["-O3", "-ffp-contract=off", "-g" if IS_CHECKED else "-g0"]


def kernel(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [(with_checks(source) if IS_CHECKED else source).as_posix()],
        extra_compile_args=compiler_flags(),
    )


def extensions(n_jobs: int) -> list[Extension]:
    # The longest go first, so that the cores finish together.
    sources = sorted(Path("sklearn_rcd").rglob("*.pyx"), key=lambda path: -path.stat().st_size)
    if IS_CHECKED:
        # Cython looks for declarations beside the copies, and takes their package from `__init__`.
        for pattern in ("*.pxd", "__init__.py"):
            for declarations in Path("sklearn_rcd").rglob(pattern):
                with_checks(declarations)
    runtime = Extension(
        RUNTIME, [RUNTIME.replace(".", "/") + ".c"], extra_compile_args=compiler_flags()
    )
    translated = cythonize(
        [runtime, *map(kernel, sources)],
        build_dir=str(GENERATED),
        include_path=[str(GENERATED) if IS_CHECKED else "."],
        language_level=3,
        shared_utility_qualified_name=RUNTIME,
        nthreads=min(n_jobs, len(sources)),
    )
    # cythonize does not pass this on.
    for extension in translated:
        extension.optional = not IS_CHECKED
    return translated


# Cython's worker processes may import this file.
if __name__ == "__main__":
    n_jobs = os.cpu_count() or 1
    setup(ext_modules=extensions(n_jobs), options={"build_ext": {"parallel": n_jobs}})
