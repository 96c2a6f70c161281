"""SHD with gaps, on surveys and on tall tables, mean of 4 seeds; and what gaps cost in time.

PC is that of causal-learn, with Fisher's z on the rows that are complete for each test.
"""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from sklearn.utils import Bunch

from benchmarks import _peers, _reference, _tables
from benchmarks._measure import Row, average, best_run, ours
from benchmarks._workloads import seeds
from sklearn_rcd import OrderRefiner
from sklearn_rcd.metrics import shd

_N_SEEDS = 4


def run(quick: bool) -> list[Row]:
    rows = []
    for kind in _tables.GAPS:
        tables = (_tables.with_gaps(kind, s, 8 if quick else 30) for s in seeds(quick, _N_SEEDS))
        errors = [_errors(table) | {"PC, testwise": _errors_of_pc(table)} for table in tables]
        rows.append({"workload": f"gaps, {kind}"} | average(errors))
    for name, draw in _other_workloads(quick):
        rows.append(
            {"workload": name} | average([_errors(draw(s)) for s in seeds(quick, _N_SEEDS)])
        )
    return rows + _costs(*((20, 200) if quick else (200, 2000)))


def _other_workloads(quick: bool) -> Iterator[tuple[str, Callable[[int], Bunch]]]:
    small = {"p": 8, "n": 500} if quick else {}
    for n in 4000, 30_000:
        yield f"survey, n={n:,}", partial(_tables.survey, **{"n": n} | small)
    for kind in _tables.TALL:
        yield f"tall, {kind}", partial(_tables.tall, kind, **small)
    smooth = partial(_tables.curved, "smooth", **{"n": 2000} | small)
    yield "smooth curves, a tenth", lambda seed: _tables.blank_out(smooth(seed), 0.1, seed)
    if _reference.is_available():
        alarm = partial(_tables.network, "alarm", n=500 if quick else 3000)
        yield "alarm, a tenth", lambda seed: _tables.blank_out(alarm(seed), 0.1, seed)


def _errors(table: Bunch) -> Row:
    result = ours(OrderRefiner())(table.data)
    return {"OrderRefiner": shd(table.graph, result.graph), "seconds": result.seconds}


def _errors_of_pc(table: Bunch) -> int | None:
    """Return None where PC gives up, as it does on a test that has no complete row."""
    try:
        return shd(table.graph, _peers.causal_learn_pc(table.data, test="mv_fisherz").graph)
    except (AssertionError, ValueError):
        return None


def _costs(p: int, n: int) -> list[Row]:
    """Return a complete table, then with gaps, then with more rows; each against the one before."""
    rows: list[Row] = []
    before = None
    for kind, n_rows in ("none", n), ("a tenth", n), ("a tenth", 10 * n):
        table = _tables.with_gaps(kind, 0, p, n_rows)
        result, memory = best_run(ours(OrderRefiner()), table.data), _peak_memory(table.data)
        row = {"workload": f"p={p}, n={n_rows:,}, gaps: {kind}"}
        row |= {"OrderRefiner": shd(table.graph, result.graph), "seconds": result.seconds}
        if before:
            row |= {
                "time / above": result.seconds / before[0],
                "memory / above": memory / before[1],
            }
        rows.append(row)
        before = result.seconds, memory
    return rows


def _peak_memory(X: Any) -> int:
    tracemalloc.start()
    try:
        OrderRefiner().fit(X)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
