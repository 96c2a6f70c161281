"""SHD with curves or non-Gaussian noise, 30 columns by 1,000 rows, mean of 10 seeds."""

from sklearn.utils import Bunch

from benchmarks import _peers, _tables
from benchmarks._measure import Row, average, ours
from benchmarks._workloads import seeds
from sklearn_rcd import CausalGraph, OrderRefiner
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.metrics import shd


def run(quick: bool) -> list[Row]:
    return [
        {"kind": kind}
        | average([_errors(_tables.curved(kind, s, p=8 if quick else 30)) for s in seeds(quick)])
        for kind in (*_tables.CURVED, *_tables.PRODUCTS)
    ]


def _errors(table: Bunch) -> Row:
    X = table.data
    plain = ours(OrderRefiner())(X).graph
    directed = ours(OrderRefiner(directions="asymmetry"))(X).graph
    open_edges = {edge for edge in plain.edges if edge[2] == "---"}
    return {
        "CPDAG: OrderRefiner": shd(table.graph, plain),
        "raw": shd(table.graph, OrderRefiner(ci_test=AutoTest(reading="raw")).fit(X).graph_),
        "FLOP": shd(table.graph, _peers.flop(X).graph),
        "DAG: asymmetry": _against_dag(table, directed),
        "DirectLiNGAM": _against_dag(table, _peers.direct_lingam(X).graph),
        "open edges": len(open_edges),
        "of those directed": len(open_edges - set(directed.edges)),
    }


def _against_dag(table: Bunch, graph: CausalGraph) -> int:
    """Count by the marks, since `shd` would compare a DAG by its class."""
    differs = CausalGraph.from_networkx(table.dag).to_marks() != graph.to_marks()
    return int((differs | differs.T).sum()) // 2
