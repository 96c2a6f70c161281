"""Refusing work that cannot fit in memory before the system kills the process for it."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 2**26
"""Requests below this many bytes are not worth reading system files for."""

_PROC = Path("/proc")
_CGROUP = Path("/sys/fs/cgroup")


def require_memory(n_bytes: float, what: str) -> None:
    """Raise MemoryError if `what`, the subject of the message, needs more than is available."""
    if n_bytes < _ALWAYS_FITS:
        return
    available = min([_system_memory(), *_cgroup_headrooms(), *_process_headrooms()])
    if n_bytes > available:
        raise MemoryError(
            f"{what} needs about {_format_bytes(n_bytes)} of memory, but only "
            f"{_format_bytes(available)} is available. Use fewer columns or rows, or a machine "
            "with more memory."
        )


def _system_memory() -> float:
    with suppress(OSError, KeyError, ValueError):
        return 1024 * _read_counters(_PROC / "meminfo")["MemAvailable"]
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _cgroup_headrooms() -> Iterator[int]:
    """Yield what is left under the limit of the process's control group and of each above it."""
    try:
        memberships = (_PROC / "self" / "cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:
            root, limit, usage, cache = _CGROUP, "max", "current", "inactive_file"
        elif "memory" in controllers.split(","):
            root = _CGROUP / "memory"
            limit, usage, cache = "limit_in_bytes", "usage_in_bytes", "total_inactive_file"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (root / part for part in (group, *group.parents)):
            # A group without a limit has no such file, or "max" in it.
            with suppress(OSError, ValueError):
                used = int((folder / f"memory.{usage}").read_text())
                used -= _read_counters(folder / "memory.stat").get(cache, 0)
                yield max(int((folder / f"memory.{limit}").read_text()) - used, 0)


def _process_headrooms() -> Iterator[int]:
    """Yield what is left under the process's own limits, as ``ulimit -v`` and ``-d`` set them."""
    try:
        limits, status = ((_PROC / "self" / name).read_text() for name in ("limits", "status"))
    except OSError:
        return
    for name, counter in ("address space", "VmSize"), ("data size", "VmData"):
        # Without a limit, the file has "unlimited" in place of the number.
        limit = re.search(rf"^Max {name}\s+(\d+)", limits, re.MULTILINE)
        used = re.search(rf"^{counter}:\s+(\d+) kB", status, re.MULTILINE)
        if limit and used:
            yield max(int(limit[1]) - 1024 * int(used[1]), 0)


def _read_counters(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {name.rstrip(":"): int(number) for name, number, *_ in lines}


def _format_bytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
