"""SHD on categories drawn from published networks, mean of 10 seeds."""

import warnings

from benchmarks import _peers, _tables
from benchmarks._measure import Row, average, with_total
from benchmarks._workloads import seeds
from sklearn_rcd import OrderRefiner
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.metrics import shd

_NAMES = ("alarm", "insurance", "hailfinder", "barley", "mildew")


def run(quick: bool) -> list[Row]:
    return with_total(
        [
            {"network": f"{name}, n={_tables.NETWORK_ROWS[name]}"}
            | average([_errors(name, seed) for seed in seeds(quick)])
            for name in _NAMES[: 1 if quick else None]
        ]
    )


def _errors(name: str, seed: int) -> Row:
    table = _tables.network(name, seed)
    with warnings.catch_warnings():
        # Some networks have copies, and a rare state may never be drawn.
        warnings.simplefilter("ignore", DataWarning)
        model, by_bic = (OrderRefiner(penalty=penalty).fit(table.data) for penalty in ("auto", 1))
    graphs = {
        "OrderRefiner": model.graph_,
        "its start": model.estimator_.graph_,
        "OrderRefiner, BIC": by_bic.graph_,
        "MIIC": _peers.miic(table.data).graph,
    }
    return {method: shd(table.graph, graph) for method, graph in graphs.items()}
