"""An adjacency heat map, for graphs too large to read as nodes and edges."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd.graphs import ARROW, SIGNS, TAIL, Marks, describe_bases, shorten
from sklearn_rcd.plotting._canvas import VERBATIM, make_axes
from sklearn_rcd.plotting._scene import Scene

_MAX_CELLS = 250  # per side; beyond it a cell would be too small to see
_MAX_NAMED = 60
_DIRECTED, _OTHER = 1, 2
_COLORS = {"row \u2192 column": "#1f5c99", "any other edge": "#e08214"}
_LEGEND: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}


def draw_heatmap(ax: Any, scene: Scene) -> tuple[Any, Any]:
    """Draw the matrix in node order and return the axes and the image."""
    size = len(scene.marks)
    if size == 0:
        raise ValueError("A graph with no nodes has no heat map.")
    ax = make_axes(ax, (7.5, 7.0))
    block = math.ceil(size / _MAX_CELLS)
    has_strengths = any(not math.isnan(value) for value, _ in scene.evidence.strengths.values())
    image, keys = (_draw_signed if has_strengths else _draw_plain)(ax, scene, block)
    ax.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), facecolor="white")
    ax.grid(False)
    cell = 0.7 * ax.bbox.size.min() * 72 / ax.figure.dpi / size
    if block == 1:
        keys += _draw_directions(ax, scene, cell)
    if keys:
        ax.legend(handles=keys, ncols=1 if scene.evidence.bases else 2, fontsize="small", **_LEGEND)
    if size <= _MAX_NAMED:
        names = [scene.style.labels.get(i, shorten(name)) for i, name in enumerate(scene.labels)]
        ax.set_xticks(range(size), names, rotation=90, fontsize=min(10, cell), **VERBATIM)
        ax.set_yticks(range(size), names, fontsize=min(10, cell), **VERBATIM)
    else:
        ax.set(xlabel="Position of the column node", ylabel="Position of the row node")
    return ax, image


def _show(ax: Any, cells: NDArray[np.float64], block: int, **paint: Any) -> Any:
    far = len(cells) * block - 0.5
    extent = -0.5, far, far, -0.5
    return ax.imshow(np.ma.masked_equal(cells, 0), extent=extent, interpolation="nearest", **paint)


def _per_block(block: int) -> str:
    return f" per block of {block} \u00d7 {block} pairs"


def _draw_plain(ax: Any, scene: Scene, block: int) -> tuple[Any, list[Any]]:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    blues = ListedColormap(colormaps["Blues"](np.linspace(0.1 if block == 1 else 0.3, 1, 128)))
    if scene.frequency is not None:
        image = _show(ax, _block_maxima(scene.frequency, block), block, cmap=blues, clim=(0, 1))
        title = "Edge frequency" if block == 1 else f"Highest edge frequency{_per_block(block)}"
        ax.figure.colorbar(image, ax=ax, label=title, shrink=0.7)
        return image, []
    cells = _edge_cells(scene.marks, block)
    if block > 1:
        image = _show(ax, cells, block, cmap=blues, clim=(0, max(cells.max(), 1)))
        ticks = MaxNLocator(integer=True)
        ax.figure.colorbar(image, ax=ax, label=f"Edges{_per_block(block)}", shrink=0.7, ticks=ticks)
        return image, []
    colors = ListedColormap(list(_COLORS.values()))
    image = _show(ax, cells, block, cmap=colors, clim=(_DIRECTED, _OTHER))
    return image, [Patch(color=color, label=meaning) for meaning, color in _COLORS.items()]


def _draw_signed(ax: Any, scene: Scene, block: int) -> tuple[Any, list[Any]]:
    """Colour by sign, and shade by frequency if there is one, and else by strength."""
    from matplotlib.colors import ListedColormap, to_rgb
    from matplotlib.patches import Patch

    marks, frequency = scene.marks, scene.frequency
    side = math.ceil(len(marks) / block)
    layers = {sign: np.zeros((side, side)) for sign in SIGNS}
    # A pair that is joined in some resamples but not in the consensus has no sign.
    unsigned = None if frequency is None else frequency.copy()
    for edge, (strength, sign) in scene.evidence.strengths.items():
        size = strength if frequency is None else frequency[edge]
        for i, j in (edge, edge[::-1]):
            if unsigned is not None:
                unsigned[i, j] = 0
            if marks[i][j] == ARROW or marks[j][i] != ARROW:
                cell = i // block, j // block
                layers[sign][cell] = np.fmax(layers[sign][cell], max(size, 1e-6))
    if unsigned is not None:
        layers[0] = np.maximum(layers[0], _block_maxima(unsigned, block))

    def shades(sign: int, palest: float) -> NDArray[np.float64]:
        return 1 - np.outer(np.linspace(palest, 1, 128), 1 - np.array(to_rgb(SIGNS[sign][1])))

    signed = np.where(layers[1] >= layers[-1], layers[1], -layers[-1])
    signed[np.abs(signed) < layers[0]] = 0
    greys = ListedColormap(shades(0, 0.3 if frequency is None else 0.05))
    _show(ax, layers[0], block, cmap=greys, clim=(0, 1))
    both = ListedColormap(np.vstack([shades(-1, 0.3)[::-1], shades(1, 0.3)]))
    image = _show(ax, signed, block, cmap=both, clim=(-1, 1))
    title = f"Signed {'strength' if frequency is None else 'edge frequency'}"
    title += f", the largest{_per_block(block)}" if block > 1 else ""
    ax.figure.colorbar(image, ax=ax, label=title, shrink=0.7)
    meaning = "no sign" if frequency is None else "no sign, or not in the consensus"
    return image, [Patch(color=SIGNS[0][1], label=meaning)] if layers[0].any() else []


def _draw_directions(ax: Any, scene: Scene, cell: float) -> list[Any]:
    """Put a filled or a hollow triangle in the cell of each arrowhead. `cell` is in points."""
    from matplotlib.lines import Line2D

    keys, bases = [], scene.evidence.bases
    for meaning, is_hollow in zip(describe_bases(bases), (False, True), strict=True):
        if meaning:
            heads = [head for head, basis in bases.items() if (basis == "data") == is_hollow]
            rows, columns = np.transpose(heads)
            paint: dict[str, Any] = {"marker": ">", "ls": "", "color": "black"}
            paint["fillstyle"] = "none" if is_hollow else "full"
            ax.plot(columns, rows, ms=min(0.7 * cell, 8), mew=min(cell / 15, 0.8), **paint)
            keys.append(Line2D([], [], label=f"row \u2192 column; {meaning}", **paint))
    return keys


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
