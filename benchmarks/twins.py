"""SHD on twins of 20 real tables, summed over the tables, mean of 3 seeds.

FLOP has ten restarts and gets labels as codes. It takes no gaps, so it gets each column's median
in their place.
"""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from benchmarks import _peers, _tables
from benchmarks._measure import Learner, Result, Row, ours
from benchmarks._studies import STUDIES
from benchmarks._twins import all_twins
from benchmarks._workloads import seeds
from sklearn_rcd import Marvel, OrderRefiner
from sklearn_rcd.metrics import shd

_N_SEEDS = 3
_SAMPLES = (500, 0.0), (3000, 0.0), (30_000, 0.0), (3000, 0.1)
"""The rows of each workload, and the share of its cells that are missing."""


def run(quick: bool) -> list[Row]:
    learners = {"OrderRefiner": ours(OrderRefiner()), "Marvel": ours(Marvel()), "FLOP": _flop}
    samples = ((300, 0.0), (300, 0.1)) if quick else _SAMPLES
    sums: dict[tuple[int, float], Counter] = {sample: Counter() for sample in samples}
    for seed in (all_seeds := seeds(quick, _N_SEEDS)):
        twins = all_twins(np.random.default_rng(seed), ["nhefs", "cps"] if quick else STUDIES)
        for number, twin in enumerate(twins.values()):
            for n, share in samples:
                # Workloads of one size get the same rows, so that they differ in the gaps alone.
                rng = np.random.default_rng([seed, number, n])
                table = twin.table(n, rng)
                if share:
                    table = _tables.blank_out(table, share, int(rng.integers(2**31)))
                sums[n, share].update(_errors(learners, table))

    rows = []
    for (n, share), counts in sums.items():
        means = {name: count / len(all_seeds) for name, count in counts.items()}
        ratios = {
            f"{name} / FLOP": means[name] / means["FLOP"] if means["FLOP"] else None
            for name in ("OrderRefiner", "Marvel")
        }
        rows.append({"rows": n, "missing": f"{share:.0%}"} | means | ratios)
    return rows


def _errors(learners: dict[str, Learner], table: Bunch) -> dict[str, int]:
    with warnings.catch_warnings():
        # Copied cells make repeated rows, and keep whatever else is suspect in the real table.
        warnings.simplefilter("ignore", UserWarning)
        errors = {name: shd(table.graph, fit(table.data).graph) for name, fit in learners.items()}
    return {"true edges": table.dag.number_of_edges()} | errors


def _flop(X: pd.DataFrame) -> Result:
    labels = X.select_dtypes(exclude=["number", "bool"])
    codes = {name: cells.astype("category").cat.codes for name, cells in labels.items()}
    numbers = X.assign(**codes).astype(float).mask(X.isna())
    return _peers.flop(numbers.fillna(numbers.median()), restarts=10)
