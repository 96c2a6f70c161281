"""SHD on numbers as they are recorded, 30 columns by 3,000 rows, mean of 10 seeds."""

import warnings

from sklearn.base import clone

from benchmarks import _peers, _tables
from benchmarks._measure import Row, compare, ours, with_total
from benchmarks._workloads import seeds
from sklearn_rcd import LMarvel, Marvel, OrderRefiner, RSLDiamondFree
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.graphs import dag_to_pag


def run(quick: bool) -> list[Row]:
    rows = []
    for kind in _tables.ROUGH[:2] if quick else _tables.ROUGH:
        tables = [_tables.rough(kind, seed, p=8 if quick else 30) for seed in seeds(quick)]
        row: Row = {"kind": kind}
        for estimator in (OrderRefiner(), RSLDiamondFree(), Marvel(), LMarvel()):
            if isinstance(estimator, LMarvel):
                row |= _errors({"FLOP": _peers.flop, "PC": _peers.pc}, tables)
                for table in tables:
                    table.graph = dag_to_pag(table.dag)
            name, raw = type(estimator).__name__, AutoTest(reading="raw")
            learners = {name: estimator, f"{name}, raw": clone(estimator).set_params(ci_test=raw)}
            row |= _errors({label: ours(model) for label, model in learners.items()}, tables)
        rows.append(row)
    return with_total(rows)


def _errors(learners: dict, tables: list) -> Row:
    with warnings.catch_warnings():
        # Sentinels are named, and they make the raw reading's boundaries too large to search.
        warnings.simplefilter("ignore", UserWarning)
        return {name: row["SHD"] for name, row in compare(learners, tables, patience=0).items()}
