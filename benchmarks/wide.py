"""The time and memory of wide tables, beside one X.T @ X in column blocks.

Each fit runs in a process of its own. Its peak memory includes the interpreter and the table.
"""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from benchmarks._measure import Result, Row, best_run, ours, score, tabulate, timed
from benchmarks._tables import curved
from benchmarks._workloads import RandomSEM
from sklearn_rcd import OrderRefiner, RSLDiamondFree

_BLOCK = 1000


def run(quick: bool) -> list[Row]:
    workload = RandomSEM(300, 2, 200) if quick else RandomSEM(20_000, 2, 1000)
    p, n = (8, 300) if quick else (1400, 2000)
    return [
        *_measure(str(workload), RSLDiamondFree(), workload.draw),
        *_measure(
            f"smooth curves, p={p}, n={n}", OrderRefiner(), partial(curved, "smooth", 0, p, n)
        ),
    ]


def _measure(name: str, model: Any, draw: Callable[[], Bunch]) -> list[Row]:
    floor = best_run(_blocked_product, np.asarray(draw().data), patience=15)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fit = pool.submit(_fit, model, draw).result()
    return tabulate(name, {"floor": score(floor, None), type(model).__name__: fit}, floor="floor")


def _blocked_product(X: np.ndarray) -> Result:
    starts = range(0, X.shape[1], _BLOCK)
    # Each block is a copy, so NumPy takes the general product and not the symmetric one.
    seconds = sum(timed(np.matmul, X[:, i : i + _BLOCK].T.copy(), X)[1] for i in starts)
    return Result(None, seconds)


def _fit(model: Any, draw: Callable[[], Bunch]) -> Row:
    sem = draw()
    result = ours(model)(sem.data)
    peak = _peak_gigabytes()
    return score(result, sem.graph) | {"peak GB": peak}


def _peak_gigabytes() -> float | None:
    """Read Linux's high-water mark; that of `resource` is inherited from the parent process."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e9 if found else None
