"""Runs the batches of a slow test: in process, or over joblib where that pays.

How a batch is split depends on measured times. Its answers do not, so neither does any result.
"""

import math
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import delayed

from sklearn_rcd.algorithms._engine._batches import Batch, join
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.algorithms._engine._pool import Pool
from sklearn_rcd.ci_tests import Queries

# A round must save this much on the workers, until one has shown that sending costs less.
_WORTH_SENDING_SECONDS = 0.0125
_PIECE_SECONDS = 0.02
# The deadline is checked between rounds.
_ROUND_SECONDS = 1.0
# A new size of query may cost far more than the others, so a worker gets only so many at first.
_PROBE_ROWS = 4

_RESIDENT_LIMIT = 2
_resident_tests: OrderedDict[str, Queries] = OrderedDict()
"""In a worker, the tests it was sent last, so that the data travel once."""


def _cost_key(batch: Batch) -> tuple[Callable[..., Any], int]:
    return batch.call, batch.rows.shape[1]


def _timed(test: Queries, batch: Batch) -> tuple[Any, float]:
    started = time.perf_counter()
    answer = batch.answer(test)
    return answer, time.perf_counter() - started


def _work(
    token: str, test: Queries | None, batches: Sequence[Batch]
) -> list[tuple[Any, float]] | None:
    """Answer `batches` in a worker, or return None to ask for the test."""
    if test is None:
        test = _resident_tests.get(token)
        if test is None:
            return None
    else:
        _resident_tests[token] = test
        for stale in list(_resident_tests)[:-_RESIDENT_LIMIT]:
            _resident_tests.pop(stale, None)
    return [_timed(test, batch) for batch in batches]


class Workers:
    """Answers batches with one fitted test. Call `close` when the fit is over."""

    def __init__(self, test: Queries, monitor: Monitor, n_jobs: int | None) -> None:
        self._test = test
        self._monitor = monitor
        self._n_jobs = n_jobs
        self._n_workers = effective_n_jobs(n_jobs)
        self._seconds_per_row: dict[tuple[Callable[..., Any], int], float] = {}
        self._token = uuid.uuid4().hex
        self._pool: Pool | None = None
        self._latency = _WORTH_SENDING_SECONDS
        """The least that a round on the workers has taken beyond their work."""
        self._cleanup = ExitStack()

    def close(self) -> None:
        self._cleanup.close()
        self._pool = None
        _resident_tests.pop(self._token, None)

    def run(self, batches: Sequence[Batch]) -> list[Any]:
        """Return the answer to each batch."""
        parts: list[list[Any]] = [[] for _ in batches]
        done = [0] * len(batches)
        while plan := self._plan_round(batches, done):
            pieces = [piece for _, piece in plan]
            for (slot, piece), (answer, seconds) in zip(plan, self._run_round(pieces), strict=True):
                parts[slot].append(answer)
                self._seconds_per_row[_cost_key(piece)] = seconds / len(piece.rows)
        return [join(answers) for answers in parts]

    def _plan_round(self, batches: Sequence[Batch], done: list[int]) -> list[tuple[int, Batch]]:
        """Cut the next pieces off `batches`, so that the workers can share each batch evenly."""
        plan = []
        seconds_left = _ROUND_SECONDS * self._n_workers
        for slot, batch in enumerate(batches):
            n_rows = len(batch.rows) - done[slot]
            if not n_rows or seconds_left <= 0:
                continue
            cost = self._cost(batch)
            if not cost:
                n_rows = 1
            elif _cost_key(batch) not in self._seconds_per_row:
                n_rows = min(n_rows, _PROBE_ROWS * self._n_workers)
            if cost * n_rows > seconds_left:
                n_rows = min(n_rows, self._round_up(seconds_left / cost))
            n_pieces = min(n_rows, self._round_up(cost * n_rows / _PIECE_SECONDS))
            cuts = [done[slot] + n_rows * i // n_pieces for i in range(n_pieces + 1)]
            plan += [(slot, batch.piece(start, stop - start)) for start, stop in pairwise(cuts)]
            done[slot] += n_rows
            seconds_left -= cost * n_rows
        return plan

    def _round_up(self, count: float) -> int:
        """Return the least positive multiple of the number of workers that reaches `count`."""
        return self._n_workers * max(1, math.ceil(count / self._n_workers))

    def _cost(self, batch: Batch) -> float:
        """Return the seconds per row, or else those at the nearest size; 0 if none is known."""
        call, width = _cost_key(batch)
        known = [(abs(w - width), s) for (c, w), s in self._seconds_per_row.items() if c == call]
        return min(known, default=(0, 0.0))[1]

    def _run_round(self, pieces: list[Batch]) -> list[tuple[Any, float]]:
        if self._n_workers > 1 and len(pieces) > 1:
            shares, loads = self._share_out(pieces)
            if sum(loads) - max(loads) > self._latency:
                self._monitor.check_time()
                started = time.perf_counter()
                answers = self._send(pieces, shares, max(loads))
                busiest = max(sum(answers[slot][1] for slot in share) for share in shares)
                self._latency = min(self._latency, time.perf_counter() - started - busiest)
                return answers
        answers = []
        for piece in pieces:
            self._monitor.check_time()
            answers.append(_timed(self._test, piece))
        return answers

    def _share_out(self, pieces: list[Batch]) -> tuple[list[list[int]], list[float]]:
        """Return for each worker its places in `pieces`, and the seconds that it should take."""
        estimates = [self._cost(piece) * len(piece.rows) for piece in pieces]
        shares: list[list[int]] = [[] for _ in range(min(self._n_workers, len(pieces)))]
        loads = np.zeros(len(shares))
        for slot in np.argsort(estimates)[::-1].tolist():
            lightest = int(loads.argmin())
            shares[lightest].append(slot)
            loads[lightest] += estimates[slot] + 1e-9
        return shares, loads.tolist()

    def _send(
        self, pieces: list[Batch], shares: list[list[int]], expected_seconds: float
    ) -> list[tuple[Any, float]]:
        if self._pool is None:
            self._pool = self._cleanup.enter_context(Pool(self._n_jobs))
        answers: dict[int, tuple[Any, float]] = {}
        # A worker that is new, or replaces one that died, asks for the test and gets it next.
        for test in (None, self._test):
            tasks = [
                delayed(_work)(self._token, test, [pieces[slot] for slot in share])
                for share in shares
            ]
            replies = self._pool.run(tasks, expected_seconds)
            for share, reply in zip(shares, replies, strict=True):
                answers.update(zip(share, reply or (), strict=False))
            shares = [share for share in shares if share[0] not in answers]
            if not shares:
                break
        return [answers[slot] for slot in range(len(pieces))]
