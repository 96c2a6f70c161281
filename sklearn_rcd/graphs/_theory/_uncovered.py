"""Uncovered walks in a PAG: those on which nodes two steps apart are distinct and not adjacent.

Zhang's R5, R9 and R10 ask for uncovered paths, which take exponential time to list. Their proofs
only pass a direction on from one edge to the next, so they hold for walks too, and walks are
plain reachability in the graph whose nodes are the steps (from, to).
"""

from collections.abc import Iterable
from typing import TypeAlias

import networkx as nx

from sklearn_rcd.graphs._theory._marks import ARROW, CIRCLE, TAIL, Marks

_Step: TypeAlias = tuple[int, int]


class UncoveredWalks:
    """Where the uncovered, potentially directed walks lead. Each step is explored once."""

    def __init__(self, marks: Marks) -> None:
        self._marks = marks
        self._onward: dict[int, list[int]] = {}
        self._bit: dict[int, int] = {}
        self._reach: dict[_Step, int] = {}

    def fork_at(self, node: int) -> bool:
        """Tell whether walks can leave `node` in two ways, as both R9 and R10 need."""
        return len(self._next_nodes(node)) > 1

    def first_steps(self, start: int, targets: Iterable[int]) -> list[int]:
        """Return the second nodes of walks from `start` to any of `targets`."""
        onward = self._next_nodes(start)
        for node in onward:
            if (start, node) not in self._reach:
                self._explore((start, node))
        wanted = 0
        for target in targets:
            wanted |= self._bit.get(target, 0)
        return [node for node in onward if self._reach[start, node] & wanted]

    def _next_nodes(self, node: int) -> list[int]:
        if node not in self._onward:
            marks = self._marks
            self._onward[node] = [
                other
                for other, mark in marks[node].items()
                if mark != TAIL and marks[other][node] != ARROW
            ]
        return self._onward[node]

    def _explore(self, first: _Step) -> None:
        reach, bit = self._reach, self._bit
        successors: dict[_Step, list[_Step]] = {}
        unfinished: set[_Step] = set()
        finished: list[_Step] = []
        is_cyclic = False
        stack = [(first, False)]
        while stack:
            step, is_return = stack.pop()
            if is_return:
                unfinished.remove(step)
                finished.append(step)
            elif step in reach:
                is_cyclic = is_cyclic or step in unfinished
            else:
                before, node = step
                if node not in bit:
                    bit[node] = 1 << len(bit)
                reach[step] = bit[node]
                covered = self._marks[before]
                successors[step] = following = [
                    (node, after)
                    for after in self._next_nodes(node)
                    if after != before and after not in covered
                ]
                if following:
                    unfinished.add(step)
                    stack.append((step, True))
                    stack += [(successor, False) for successor in following]
        while self._gather(finished, successors) and is_cyclic:
            pass

    def _gather(self, steps: list[_Step], successors: dict[_Step, list[_Step]]) -> bool:
        """Add to each step what its successors reach, and tell whether that was news."""
        reach, changed = self._reach, False
        for step in steps:
            nodes = reach[step]
            for successor in successors[step]:
                nodes |= reach[successor]
            changed = changed or nodes != reach[step]
            reach[step] = nodes
        return changed


def edges_on_uncovered_cycles(marks: Marks) -> list[_Step]:
    """Return, both ways round, the edges on closed uncovered walks of o-o edges."""
    circled = [
        [other for other, mark in row.items() if mark == CIRCLE == marks[other][node]]
        for node, row in enumerate(marks)
    ]
    inner = [[other for other in row if len(circled[other]) > 1] for row in circled]
    steps = nx.DiGraph(
        [
            ((before, node), (node, after))
            for node, row in enumerate(inner)
            for before in row
            for after in row
            if after != before and after not in marks[before]
        ]
    )
    cycles = (part for part in nx.strongly_connected_components(steps) if len(part) > 1)
    return sorted(step for part in cycles for step in part)
