"""Simulated series with a known graph, after the design of Runge (2020)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

_BURN_IN = 300
_CURVES = (np.tanh, np.sin, lambda x: 2 * np.exp(-(x**2) / 4) - 1)


class Simulated(NamedTuple):
    frame: pd.DataFrame
    links: np.ndarray
    """The slopes by cause, effect and lag."""
    units: np.ndarray | None
    scales: np.ndarray
    """What each series was divided by, after the links had acted."""


def simulate(
    seed: int,
    n_series: int = 10,
    n_steps: int = 500,
    *,
    kind: str = "linear",
    n_units: int = 1,
) -> Simulated:
    """`kind` is "linear", "skewed", "curved" or "seasonal". A panel has only one lag."""
    rng, is_panel = np.random.default_rng(seed), n_units > 1
    memory = (0.2, 0.7) if is_panel else (0.3, 0.8) if kind == "curved" else (0.65, 0.95)
    links = _stable_links(n_series, 1 if is_panel else 3, memory, rng)
    shape = _BURN_IN + n_steps, n_series, n_units
    values = rng.exponential(size=shape) - 1 if kind == "skewed" else rng.normal(size=shape)
    values *= rng.uniform(0.5, 2, (n_series, 1))
    if is_panel:
        shared = rng.choice([-1, 1], (n_series, 1)) * rng.normal(size=n_units)
        values += (shared + rng.normal(size=shape[1:])) / np.sqrt(2)
    # Same-step links run from lower to higher numbers, until the columns are shuffled.
    terms = [
        (a, b, lag, _CURVES[rng.integers(3)] if kind == "curved" and a != b else None)
        for b, a, lag in np.argwhere(links.transpose(1, 0, 2))
    ]
    for step in range(links.shape[2], len(values)):
        for a, b, lag, curve in terms:
            cause = values[step - lag, a]
            values[step, b] += links[a, b, lag] * (4 * curve(cause) if curve else cause)
    rows = values[_BURN_IN:].transpose(2, 0, 1).reshape(-1, n_series)
    rows = (rows - rows.mean(axis=0)) / (scales := rows.std(axis=0))
    if kind == "seasonal":
        steps = np.arange(n_steps)[:, None]
        angles = np.pi * steps / 6 + rng.random(n_series)
        rows += rng.uniform(0.5, 1.5, n_series) * (np.sin(angles) + np.sin(2 * angles) / 2)
        rows += rng.uniform(2, 6, n_series) * rng.choice([-1, 1], n_series) * steps / n_steps
    order = rng.permutation(n_series)
    units = np.repeat(np.arange(n_units), n_steps) if is_panel else None
    frame = pd.DataFrame(rows[:, order]).add_prefix("x")
    return Simulated(frame, links[order][:, order], units, scales[order])


def errors(graph: np.ndarray, links: np.ndarray) -> int:
    """Return the SHD of a graph in tigramite's coding."""
    truth = np.where(links != 0, "-->", "")
    truth[links[..., 0].T != 0, 0] = "<--"
    is_wrong = graph != truth
    return int(is_wrong[..., 1:].sum() + np.triu(is_wrong[..., 0]).sum())


def _stable_links(
    size: int, max_lag: int, memory: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    links = np.zeros((size, size, max_lag + 1))
    links[..., 1] = np.diag(rng.uniform(*memory, size))
    n_added, n_links = 0, size * 3 // 2
    while n_added < n_links:
        a, b = rng.choice(size, 2, replace=False)
        lag = rng.integers(1, max_lag + 1) * (n_added >= 0.3 * n_links)
        if links[a, b].any() or (a > b and not lag):
            continue
        links[a, b, lag] = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)
        if _is_stable(links):
            n_added += 1
        else:
            links[a, b, lag] = 0
    return links


def _is_stable(links: np.ndarray) -> bool:
    """No noise is amplified over 200 times in the long run, and no loop comes near a unit root."""
    if np.abs(np.linalg.inv(np.eye(len(links)) - links.sum(axis=2))).max() > 200:
        return False
    parts = connected_components(links.any(axis=2), connection="strong")[1]
    in_loops = np.bincount(parts)[parts] > 1
    size, loops = in_loops.sum(), links[in_loops][:, in_loops].T
    companion = np.eye(size * (len(loops) - 1), k=-size)
    companion[:size] = np.linalg.solve(np.eye(size) - loops[0], np.hstack(loops[1:]))
    return bool(np.abs(np.linalg.eigvals(companion)).max(initial=0) < 0.98)
