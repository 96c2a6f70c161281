"""ROL-HC: swap two nodes of the order whenever that makes it cheaper.

A swap changes only the steps of its window: the two nodes and those between them. Two successive
steps commute unless the second node is in the first one's boundary. So a window need not be
contiguous in the order at hand, only in one that has the same steps. That keeps swaps useful on
large graphs, whose orders interleave parts that have nothing to do with each other.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from sklearn_rcd.algorithms._engine import OutOfTime, Search
from sklearn_rcd.algorithms._recursive import Nodes, Pair, pair
from sklearn_rcd.algorithms._rol._order_cost import OrderScorer, Pools, Removal, Step, take_out

_BATCH_SIZE = 512


def hill_climb(
    scorer: OrderScorer, start: Sequence[Step], *, max_iter: int, max_swap: int
) -> tuple[list[Step], int]:
    """Return the steps of the cheapest order reached, and the number of sweeps begun."""
    climb = _Climb(scorer, start, max_swap)
    n_iter = 0
    with suppress(OutOfTime):
        while n_iter < max_iter:
            n_iter += 1
            if not climb.sweep():
                break
            scorer.tester.monitor.advance()
    return [climb.step_of[x] for x in climb.order], n_iter


def _edges(steps: Iterable[Step]) -> set[Pair]:
    return {pair(step.node, y) for step in steps for y in step.neighbours}


class _Climb:
    def __init__(self, scorer: OrderScorer, start: Sequence[Step], max_swap: int) -> None:
        self.order = [step.node for step in start]
        self.step_of = {step.node: step for step in start}
        self._rank = {x: t for t, x in enumerate(self.order)}
        self._scorer = scorer
        self._max_swap = max_swap
        self._in_vain: set[Nodes] = set()
        """The windows of the last sweep that gained nothing, and have not changed since."""

    def sweep(self) -> bool:
        """Try every window, and make the swaps that gain and share no node. Say if any did."""
        windows = dict.fromkeys(self._windows())
        self._in_vain.intersection_update(windows)
        moved: set[int] = set()
        untried = (w for w in windows if w not in self._in_vain and moved.isdisjoint(w))
        while batch := list(islice(untried, _BATCH_SIZE)):
            for gain, window, steps in sorted(self._rescore(batch), key=lambda found: -found[0]):
                if gain <= 0:
                    self._in_vain.add(window)
                elif moved.isdisjoint(window) and self._replace(steps):
                    moved.update(window)
        self._in_vain = {window for window in self._in_vain if moved.isdisjoint(window)}
        return bool(moved)

    def _windows(self) -> Iterator[Nodes]:
        for a, x in enumerate(self.order):
            self._scorer.tester.monitor.check_time()
            ends = range(a + 2, min(a + self._max_swap + 1, len(self.order)) + 1)
            runs = (tuple(self.order[a:end]) for end in ends)
            gathered = (self._gather(x, y) for y in self.step_of[x].boundary)
            yield from filter(self._suspects, chain(runs, gathered))

    def _gather(self, x: int, y: int) -> Nodes:
        """Return `x`, the nodes that must stay between it and `y`, and `y`; () if too many."""
        rank, last = self._rank, self._rank[y]
        after_x, unvisited = {x}, [x]
        while unvisited:
            for z in self.step_of[unvisited.pop()].boundary:
                if rank[z] < last and z not in after_x:
                    after_x.add(z)
                    unvisited.append(z)
        window = [y]
        for z in sorted(after_x, key=rank.__getitem__, reverse=True):
            if any(member in window for member in self.step_of[z].boundary):
                window.append(z)
                if len(window) > self._max_swap + 1:
                    return ()
        return tuple(reversed(window))

    def _suspects(self, window: Nodes) -> set[Pair]:
        """Return the edges of `window` that one of its earlier steps may have brought about.

        Removing a node joins only members of its boundary. Any other edge of the window was there
        before it, and is counted in every order.
        """
        steps = [self.step_of[x] for x in window]
        return {
            pair(later.node, y)
            for t, step in enumerate(steps)
            for later in steps[t + 1 :]
            if later.node in step.boundary
            for y in later.neighbours.intersection(step.boundary)
        }

    def _rescore(self, windows: list[Nodes]) -> Iterator[tuple[int, Nodes, list[Step]]]:
        """Yield the gain of swapping the ends of each window, the window, and its new steps."""
        removals = self._scorer.tester.run(map(self._swap, windows))
        new_steps = iter(self._scorer.steps(list(chain.from_iterable(removals))))
        for window in windows:
            steps = list(islice(new_steps, len(window)))
            old, new = _edges(self.step_of[x] for x in window), _edges(steps)
            # Any other edge is in every order's graph, so losing it shows an error, not a gain.
            is_sound = old - new <= self._suspects(window)
            yield len(old) - len(new) if is_sound else 0, window, steps

    def _swap(self, window: Nodes) -> Search[list[Removal]]:
        # Before the window, a node's boundary lay within the steps that it takes part in.
        pools: Pools = dict.fromkeys(window, frozenset())
        for x in window:
            family = {x, *self.step_of[x].boundary}
            for y in family.intersection(window):
                pools[y] = pools[y].union(family - {y})
        removals = []
        for x in (window[-1], *window[1:-1], window[0]):
            removal = Removal(x, self.step_of[x].boundary)
            if pools[x] != frozenset(removal.boundary):
                removal = yield from self._scorer.select(x, pools[x])
            take_out(pools, *removal)
            removals.append(removal)
        return removals

    def _replace(self, steps: list[Step]) -> bool:
        """Put `steps` in a row, unless after another swap some node must stay between them."""
        window = {step.node: step for step in steps}
        ranks = [self._rank[x] for x in window]
        first, end = min(ranks), max(ranks) + 1
        before, after = [], []
        held_back: set[int] = set()
        for x in self.order[first:end]:
            boundary = self.step_of[x].boundary
            if x in window:
                held_back.update(boundary)
            elif x not in held_back:
                before.append(x)
            elif window.keys().isdisjoint(boundary):
                held_back.update(boundary)
                after.append(x)
            else:
                return False
        self.order[first:end] = [*before, *window, *after]
        self._rank.update(zip(self.order[first:end], range(first, end), strict=True))
        self.step_of.update(window)
        return True
