"""RSLDiamondFree on 20,000 columns, beside one X.T @ X in column blocks.

The fit runs in a process of its own. Its peak memory includes the interpreter and the table.
"""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks._measure import Result, Row, best_run, ours, score, tabulate, timed
from benchmarks._workloads import RandomSEM
from sklearn_rcd import RSLDiamondFree

_BLOCK = 1000


def run(quick: bool) -> list[Row]:
    workload = RandomSEM(300, 2, 200) if quick else RandomSEM(20_000, 2, 1000)
    scores = {"floor": score(best_run(_blocked_product, workload.draw().data, patience=15), None)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        scores["RSLDiamondFree"] = pool.submit(_fit, workload).result()
    return tabulate(str(workload), scores, floor="floor")


def _blocked_product(X: np.ndarray) -> Result:
    starts = range(0, X.shape[1], _BLOCK)
    # Each block is a copy, so NumPy takes the general product and not the symmetric one.
    seconds = sum(timed(np.matmul, X[:, i : i + _BLOCK].T.copy(), X)[1] for i in starts)
    return Result(None, seconds)


def _fit(workload: RandomSEM) -> Row:
    sem = workload.draw()
    result = ours(RSLDiamondFree())(sem.data)
    peak = _peak_gigabytes()
    return score(result, sem.graph) | {"peak GB": peak}


def _peak_gigabytes() -> float | None:
    """Read Linux's high-water mark; that of `resource` is inherited from the parent process."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e9 if found else None
