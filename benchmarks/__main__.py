"""Run benchmarks, print their tables and write them where the manual includes them."""

import argparse
import importlib
import pkgutil
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path

from benchmarks._reference import MissingReferenceData
from benchmarks._report import describe_environment, format_fragment, format_table

_PACKAGE = Path(__file__).resolve().parent


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a benchmark failed; the others still run."""
    known = [info.name for info in pkgutil.iter_modules([str(_PACKAGE)]) if info.name[0] != "_"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="tiny inputs; write nothing")
    parser.add_argument(
        "--output",
        type=Path,
        default=_PACKAGE.parent / "docs" / "benchmarks",
        help="the folder for the tables (default: docs/benchmarks)",
    )
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(known)}")

    print(describe_environment())
    failed = []
    for name in options.names or known:
        try:
            _run(name, options.quick, options.output)
        except MissingReferenceData as reason:
            print(f"{name}: skipped; {reason}.\n")
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


def _run(name: str, quick: bool, output: Path) -> None:
    module = importlib.import_module(f"benchmarks.{name}")
    title = (module.__doc__ or name).splitlines()[0].rstrip(".")
    print(f"{name}: {title}", flush=True)
    start = time.perf_counter()
    rows = module.run(quick)
    print(f"{format_table(rows)}Took {time.perf_counter() - start:.0f} s.\n", flush=True)
    if not quick:
        output.mkdir(parents=True, exist_ok=True)
        (output / f"{name}.rst").write_text(format_fragment(name, title, rows), encoding="utf-8")
        (output / "environment.rst").write_text(describe_environment(), encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
