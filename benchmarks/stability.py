"""Arrows of a default BootstrapDiscovery, by whether they held in nine resamples of ten.

The arrows are those of the consensus. On the real tables, those across the withheld tiers count,
and one is right if it points forwards. On their twins of 3,000 rows all count, and one is right if
the true DAG has it.
"""

import warnings
from collections import Counter
from collections.abc import Collection, Hashable
from itertools import combinations, product

import numpy as np
import pandas as pd

from benchmarks._measure import Row, timed
from benchmarks._studies import STUDIES, study
from benchmarks._twins import all_twins
from sklearn_rcd import OrderRefiner
from sklearn_rcd.ensemble import BootstrapDiscovery

_TWIN_ROWS = 3000


def run(quick: bool) -> list[Row]:
    names, rng = ["auto-mpg"] if quick else list(STUDIES), np.random.default_rng(0)
    n_resamples = 3 if quick else BootstrapDiscovery().n_resamples
    real, twins = Counter(), Counter()
    for X, tiers in map(study, names):
        forward = {pair for early, late in combinations(tiers, 2) for pair in product(early, late)}
        real.update(_count(X, n_resamples, forward, forward | {(b, a) for a, b in forward}))
    for twin in all_twins(rng, names).values():
        table = twin.table(_TWIN_ROWS, rng)
        right = set(table.dag.edges)
        twins.update(_count(table.data, n_resamples, right, set(product(table.dag, repeat=2))))
    return [_row("real tables", real), _row("twins", twins)]


def _count(
    X: pd.DataFrame,
    n_resamples: int,
    right: Collection[tuple[Hashable, Hashable]],
    judged: Collection[tuple[Hashable, Hashable]],
) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        bootstrap, seconds = timed(BootstrapDiscovery(n_resamples=n_resamples).fit, X)
        one_fit = timed(OrderRefiner().fit, X)[1]
    counts: Counter[str] = Counter()
    for row in bootstrap.edge_table().query("edge == '-->'").itertuples():
        arrow = row.source, row.target
        kind = "held" if row.direction_frequency >= 0.9 else "other"
        counts[kind] += arrow in judged
        counts[f"{kind}, right"] += arrow in right
    return {**counts, "seconds": seconds, "one fit": one_fit}


def _row(name: str, counts: Counter) -> Row:
    def share(kind: str) -> str | None:
        return f"{counts[f'{kind}, right'] / counts[kind]:.0%}" if counts[kind] else None

    return {
        "tables": name,
        "arrows that held": counts["held"],
        "right": share("held"),
        "other arrows": counts["other"],
        "right of those": share("other"),
        "time / one fit": counts["seconds"] / counts["one fit"],
    }
