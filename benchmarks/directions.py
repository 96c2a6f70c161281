"""Edges across model-labelled tiers on 20 real tables, learned with the tiers withheld."""

import warnings
from collections import Counter
from collections.abc import Callable
from itertools import combinations, product

import pandas as pd

from benchmarks import _peers
from benchmarks._measure import Row
from benchmarks._studies import STUDIES, study
from sklearn_rcd import CausalGraph, Knowledge, LatentRefiner, Marvel, OrderRefiner, RSLDiamondFree

_METHODS: dict[str, Callable[[pd.DataFrame], CausalGraph | None]] = {
    "OrderRefiner": lambda X: OrderRefiner().fit(X).graph_,
    "asymmetry": lambda X: OrderRefiner(directions="asymmetry").fit(X).graph_,
    "LatentRefiner": lambda X: LatentRefiner().fit(X).graph_,
    "RSLDiamondFree": lambda X: RSLDiamondFree().fit(X).graph_,
    "Marvel": lambda X: Marvel().fit(X).graph_,
    "FLOP": lambda X: _peers.flop(_coded(X)).graph,
    "PC (andrey)": lambda X: _peers.pc(_coded(X)).graph,
    "OrderRefiner, Knowledge.suggest": lambda X: _suggested(OrderRefiner, X),
    "LatentRefiner, Knowledge.suggest": lambda X: _suggested(LatentRefiner, X),
}


def run(quick: bool) -> list[Row]:
    studies = [study(name) for name in (["auto-mpg", "penguins"] if quick else STUDIES)]
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method, learn in _METHODS.items():
            counts = sum((_count(learn(X), tiers) for X, tiers in studies), Counter())
            n_arrows = counts["forwards"] + counts["backwards"]
            share = f"{counts['forwards'] / n_arrows:.0%}" if n_arrows else None
            ways = {way: counts[way] for way in ("forwards", "backwards", "neither")}
            rows.append({"method": method, **ways, "share of arrows forwards": share})
    return rows


def _suggested(learner: type, X: pd.DataFrame) -> CausalGraph:
    return learner(knowledge=Knowledge.suggest(X)).fit(X).graph_


def _coded(X: pd.DataFrame) -> pd.DataFrame:
    """The peers take numbers alone, so they get text as the codes of its levels."""
    return X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))


def _count(graph: CausalGraph, tiers: list[list[str]]) -> Counter[str]:
    forward = {pair for early, late in combinations(tiers, 2) for pair in product(early, late)}
    counts: Counter[str] = Counter()
    for a, b, symbol in graph.edges:
        if {(a, b), (b, a)} & forward:
            way = "forwards" if (a, b) in forward else "backwards"
            counts[way if symbol in ("-->", "o->") else "neither"] += 1
    return counts
