"""The one place that asks for matplotlib, which the rest of the package can do without."""

from typing import Any


def require_matplotlib() -> None:
    """Raise an ImportError that names the remedy unless matplotlib is installed."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install sklearn-rcd with its 'plot' extra "
            "(pip install '.[plot]' in its source folder), or run: pip install matplotlib"
        ) from error


def make_axes(ax: Any, size: tuple[float, float] | None = None) -> Any:
    """Return `ax`, or if it is None the axes of a new figure of `size` inches."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, or None; got {type(ax).__name__}.")
    return ax


# Text properties that keep matplotlib from reading a user's label as mathematics or TeX.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
