"""Runs the batches of a slow test: in process, or over joblib where that pays.

How a batch is split depends on measured times. Its answers do not, so neither does any result.
"""

import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from sklearn_rcd.algorithms._engine._batches import Batch, join
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.ci_tests import Queries

# joblib polls for results every 10 ms, so shorter batches finish sooner in process.
_WORTH_SENDING_SECONDS = 0.025
_PIECE_SECONDS = 0.02
# The deadline is checked between rounds.
_ROUND_SECONDS = 1.0

_RESIDENT_LIMIT = 2
_resident_tests: OrderedDict[str, Queries] = OrderedDict()
"""In a worker, the tests it was sent last, so that the data travel once."""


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
        self._pool: Parallel | None = None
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
                self._seconds_per_row[piece.call, piece.rows.shape[1]] = seconds / len(piece.rows)
        return [join(answers) for answers in parts]

    def _plan_round(self, batches: Sequence[Batch], done: list[int]) -> list[tuple[int, Batch]]:
        """Cut the next pieces off `batches`. A batch of unknown cost gives one row, as a probe."""
        plan = []
        seconds = 0.0
        for slot, batch in enumerate(batches):
            cost = self._seconds_per_row.get((batch.call, batch.rows.shape[1]))
            while done[slot] < len(batch.rows) and seconds < _ROUND_SECONDS * self._n_workers:
                size = 1 if cost is None else 1 + int(_PIECE_SECONDS / max(cost, 1e-7))
                piece = batch.piece(done[slot], size)
                plan.append((slot, piece))
                done[slot] += size
                if cost is None:
                    break
                seconds += self._estimate(piece)
        return plan

    def _estimate(self, piece: Batch) -> float:
        costs = self._seconds_per_row
        cost = costs.get((piece.call, piece.rows.shape[1]))
        if cost is None:
            cost = max((c for (call, _), c in costs.items() if call == piece.call), default=0.0)
        return cost * len(piece.rows)

    def _run_round(self, pieces: list[Batch]) -> list[tuple[Any, float]]:
        if self._n_workers > 1 and len(pieces) > 1:
            estimates = [self._estimate(piece) for piece in pieces]
            if sum(estimates) > _WORTH_SENDING_SECONDS:
                self._monitor.check_time()
                return self._send(pieces, estimates)
        answers = []
        for piece in pieces:
            self._monitor.check_time()
            answers.append(_timed(self._test, piece))
        return answers

    def _send(self, pieces: list[Batch], estimates: list[float]) -> list[tuple[Any, float]]:
        n_shares = min(self._n_workers, len(pieces))
        shares: list[list[int]] = [[] for _ in range(n_shares)]
        loads = np.zeros(n_shares)
        for slot in np.argsort(estimates)[::-1].tolist():
            lightest = int(loads.argmin())
            shares[lightest].append(slot)
            loads[lightest] += estimates[slot] + 1e-9
        if self._pool is None:
            self._pool = self._cleanup.enter_context(Parallel(self._n_jobs, batch_size=1))
        answers: dict[int, tuple[Any, float]] = {}
        # A worker that is new, or replaces one that died, asks for the test and gets it next.
        for test in (None, self._test):
            replies = self._pool(
                delayed(_work)(self._token, test, [pieces[slot] for slot in share])
                for share in shares
            )
            for share, reply in zip(shares, replies, strict=True):
                answers.update(zip(share, reply or (), strict=False))
            shares = [share for share in shares if share[0] not in answers]
            if not shares:
                break
        return [answers[slot] for slot in range(len(pieces))]
