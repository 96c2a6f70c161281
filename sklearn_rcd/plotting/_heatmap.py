"""An adjacency heat map, for graphs too large to read as nodes and edges."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd.graphs import ARROW, TAIL, Marks, shorten
from sklearn_rcd.plotting._canvas import VERBATIM, make_axes

_MAX_CELLS = 250  # per side; beyond it a cell would be too small to see
_MAX_NAMED = 60
_DIRECTED, _OTHER = 1, 2
_COLORS = {"row \u2192 column": "#1f5c99", "any other edge": "#e08214"}


def draw_heatmap(
    ax: Any, marks: Marks, labels: Sequence[Hashable], frequency: NDArray[np.float64] | None
) -> tuple[Any, Any]:
    """Draw the matrix in node order and return the axes and the image."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    size = len(marks)
    if size == 0:
        raise ValueError("A graph with no nodes has no heat map.")
    ax = make_axes(ax, (7.5, 7.0))
    block = math.ceil(size / _MAX_CELLS)
    cells = _edge_cells(marks, block) if frequency is None else _block_maxima(frequency, block)
    far = len(cells) * block - 0.5
    image = ax.imshow(
        np.ma.masked_equal(cells, 0), extent=(-0.5, far, far, -0.5), interpolation="nearest"
    )
    ax.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), facecolor="white")
    ax.grid(False)
    blues = ListedColormap(colormaps["Blues"](np.linspace(0.1 if block == 1 else 0.3, 1, 128)))
    per_block = f" per block of {block} \u00d7 {block} pairs"
    if frequency is not None:
        image.set(cmap=blues, clim=(0, 1))
        title = "Edge frequency" if block == 1 else f"Highest edge frequency{per_block}"
        ax.figure.colorbar(image, ax=ax, label=title, shrink=0.7)
    elif block > 1:
        image.set(cmap=blues, clim=(0, max(cells.max(), 1)))
        ticks = MaxNLocator(integer=True)
        ax.figure.colorbar(image, ax=ax, label=f"Edges{per_block}", shrink=0.7, ticks=ticks)
    else:
        image.set(cmap=ListedColormap(list(_COLORS.values())), clim=(_DIRECTED, _OTHER))
        keys = [Patch(color=color, label=meaning) for meaning, color in _COLORS.items()]
        ax.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    if size <= _MAX_NAMED:
        names = [shorten(label) for label in labels]
        fontsize = min(10, 0.7 * ax.bbox.size.min() * 72 / ax.figure.dpi / size)
        ax.set_xticks(range(size), names, rotation=90, fontsize=fontsize, **VERBATIM)
        ax.set_yticks(range(size), names, fontsize=fontsize, **VERBATIM)
    else:
        ax.set(xlabel="Position of the column node", ylabel="Position of the row node")
    return ax, image


def _edge_cells(marks: Marks, block: int) -> NDArray[np.float64]:
    """Code each pair's edge or, where a cell covers a block of pairs, count the edges."""
    side = math.ceil(len(marks) / block)
    cells = np.zeros((side, side))
    for i, row in enumerate(marks):
        for j, at_j in row.items():
            ends = marks[j][i], at_j
            if ends == (ARROW, TAIL):
                continue
            if block == 1:
                cells[i, j] = _DIRECTED if ends == (TAIL, ARROW) else _OTHER
            elif ends == (TAIL, ARROW) or i < j or i // block != j // block:
                cells[i // block, j // block] += 1
    return cells


def _block_maxima(matrix: NDArray[np.float64], block: int) -> NDArray[np.float64]:
    starts = np.arange(0, len(matrix), block)
    return np.maximum.reduceat(np.maximum.reduceat(matrix, starts, axis=0), starts, axis=1)
