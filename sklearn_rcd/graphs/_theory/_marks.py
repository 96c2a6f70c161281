"""The mutable graph on integer nodes that all graph algorithms share.

``marks[i][j]`` is the mark at j on the edge between i and j, and is absent without an edge. So
i --> j is ``marks[i][j] == ARROW and marks[j][i] == TAIL``. The codes are pcalg's.
"""

from typing import TypeAlias

Marks: TypeAlias = list[dict[int, int]]

CIRCLE = 1
ARROW = 2
TAIL = 3
