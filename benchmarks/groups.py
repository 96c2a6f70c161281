"""Sites, people and experiments: mean SHD to the interventional class, 20 columns, 6 seeds."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from statistics import fmean
from typing import NamedTuple

import networkx as nx
import numpy as np

from benchmarks._measure import Row, timed
from sklearn_rcd import OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.graphs import Pdag, arrows_of, marks_of, wrap_marks

_GIES_SEEDS = 2
_MAX_PEER_GROUPS = 20
"""The peers take each group for an experiment of its own, which suits no table of people."""


class Design(NamedTuple):
    sizes: list[int]
    n_targets: int = 0
    """In each group but the first."""
    cuts: bool = False
    offset_share: float = 0.0
    """The share of the columns that have an intercept for each group."""
    is_skewed: bool = False


_DESIGNS = {
    "one target each": Design([500] + [100] * 10, n_targets=1, cuts=True),
    "knockouts": Design([200] * 5, n_targets=4, cuts=True),
    "soft": Design([300] * 6, n_targets=2),
    "soft, skewed": Design([300] * 6, n_targets=2, is_skewed=True),
    "8 sites": Design([250] * 8, offset_share=0.8),
    "200 people": Design([10] * 200, offset_share=1),
    "2,000 people": Design([2] * 2000, offset_share=1),
    "all alike": Design([250] * 8),
}


class Study(NamedTuple):
    X: np.ndarray
    groups: np.ndarray
    targets: list[list[int]]
    truth: np.ndarray


def run(quick: bool) -> list[Row]:
    rows = []
    for name, design in list(_DESIGNS.items())[:: 4 if quick else 1]:
        studies = [_draw(design, 6 if quick else 20, seed) for seed in range(1 if quick else 6)]
        methods: dict[str, Callable[[Study], np.ndarray] | None] = {
            "pooled": lambda s: OrderRefiner().fit(s.X).adjacency_,
            "groups": lambda s: OrderRefiner().fit(s.X, groups=s.groups).adjacency_,
            "with targets": _declared if design.cuts else None,
        }
        for peer, package, learn in ("GIES", "gies", _gies), ("UT-IGSP", "causaldag", _ut_igsp):
            is_usable = find_spec(package) and len(design.sizes) <= _MAX_PEER_GROUPS
            methods[peer] = learn if is_usable else None
        row: Row = {"table": name}
        seconds = {}
        for method, learn in methods.items():
            used = studies[: _GIES_SEEDS if method == "GIES" else None]
            with warnings.catch_warnings(action="ignore"):
                runs = [(study.truth, *timed(learn, study)) for study in used if learn]
            row[method] = fmean(_shd(*run[:2]) for run in runs) if runs else None
            seconds[method] = sum(run[2] for run in runs)
        rows.append(row | {"time over pooled": seconds["groups"] / seconds["pooled"]})
    return rows


def _draw(design: Design, n_columns: int, seed: int) -> Study:
    rng, shape = np.random.default_rng(seed), (len(design.sizes), n_columns)
    sem = make_sem(1, n_columns, mean_degree=3, weight_range=(0.3, 1), random_state=seed)
    groups = np.repeat(np.arange(shape[0]), design.sizes)
    is_hit = rng.permuted(np.broadcast_to(np.arange(n_columns) < design.n_targets, shape), axis=1)
    is_hit[0] = False
    shifts = is_hit * rng.uniform(1, 2, shape) * rng.choice([-1, 1], shape)
    shifts += rng.normal(size=shape) * (np.arange(n_columns) < design.offset_share * n_columns)
    scales = np.where(is_hit, rng.uniform(0.5, 2, shape), 1)
    X = rng.normal(size=(len(groups), n_columns)) * scales[groups] + shifts[groups]
    for y in nx.topological_sort(sem.dag):
        for x, edge in sem.dag.pred[y].items():
            X[:, y] += edge["weight"] * X[:, x] * ~(is_hit[groups, y] & design.cuts)
    X = (X - X.mean(axis=0)) / X.std(axis=0)

    truth = Pdag(marks := marks_of(sem.graph))
    decided = [(x, y) for x, y in sem.dag.edges if (is_hit[:, x] != is_hit[:, y]).any()]
    for arrow in (*arrows_of(marks), *decided):
        truth.orient(*arrow, "")
    truth.close()
    adjacency = wrap_marks(truth.to_marks(), "pdag", sem.graph.nodes).to_adjacency()
    targets = [np.flatnonzero(row).tolist() for row in is_hit]
    return Study(np.exp(X) if design.is_skewed else X, groups, targets, adjacency)


def _shd(truth: np.ndarray, found: np.ndarray) -> int:
    differs = (truth != 0) != (found != 0)
    return int(np.triu(differs | differs.T).sum())


def _declared(study: Study) -> np.ndarray:
    targets = dict(enumerate(study.targets))
    return OrderRefiner().fit(study.X, groups=study.groups, interventions=targets).adjacency_


def _blocks(study: Study) -> list[np.ndarray]:
    return [study.X[study.groups == group] for group in range(len(study.targets))]


def _gies(study: Study) -> np.ndarray:
    """It needs the targets, and gets them."""
    import gies

    return gies.fit_bic(_blocks(study), study.targets)[0]


def _ut_igsp(study: Study) -> np.ndarray:
    """It gets the first group as the control, and no targets."""
    import causaldag as cd

    control, *others = _blocks(study)
    nodes = range(control.shape[1])
    independence = cd.MemoizedCI_Tester(
        cd.partial_correlation_test, cd.partial_correlation_suffstat(control), alpha=1e-3
    )
    invariance = cd.MemoizedInvarianceTester(
        cd.gauss_invariance_test, cd.gauss_invariance_suffstat(control, others), alpha=1e-3
    )
    settings = [{"known_interventions": []} for _ in others]
    dag, targets = cd.unknown_target_igsp(settings, set(nodes), independence, invariance)
    return dag.interventional_cpdag(targets, cpdag=dag.cpdag()).to_amat(list(nodes))[0]
