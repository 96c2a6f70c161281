"""Tables that are not sparse, linear and Gaussian: rough, dense, curved, hidden and categorical.

Each function takes the name of a kind and a seed, and returns `data` with the true `graph`.
"""

import gzip
import re
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.preprocessing import scale
from sklearn.utils import Bunch

from benchmarks import _reference
from sklearn_rcd.graphs import dag_to_cpdag, dag_to_pag

ROUGH = (
    "clean",
    "skewed",
    "outliers",
    "sentinel",
    "likert",
    "binary",
    "logistic",
    "counts",
    "assorted",
)
CURVED = ("smooth", "network", "exponential noise", "heavy tails", "linear Gaussian")
PRODUCTS = ("products", "pure products")
GAPS = ("a tenth", "three tenths", "driven", "booklets", "uneven")
TALL = ("rounded", "mild curves")
DENSE = {
    "degree 8": Bunch(p=50, degree=8, n=1000, weights=(0.25, 1)),
    "degree 12": Bunch(p=100, degree=12, n=1000, weights=(0.25, 1)),
    "degree 16, many rows": Bunch(p=25, degree=16, n=50_000, weights=(0.25, 1)),
    "degree 16, weights from 0": Bunch(p=60, degree=16, n=1000, weights=(0, 1)),
    "weak": Bunch(p=100, degree=4, n=500, weights=(0.1, 0.5)),
    "few rows": Bunch(p=20, degree=4, n=100, weights=(0.25, 1)),
    "degree 22": Bunch(p=70, degree=22, n=3000, weights=(0.1, 1)),
}
HIDDEN = {
    "20 + 3": Bunch(p=20, n_hidden=3, degree=3, n=1000),
    "40 + 5": Bunch(p=40, n_hidden=5, degree=3, n=2000),
    "50 + 5": Bunch(p=50, n_hidden=5, degree=4, n=1000),
    "100 + 10": Bunch(p=100, n_hidden=10, degree=3, n=5000),
    "40 + 0": Bunch(p=40, n_hidden=0, degree=3, n=2000),
}
_LARGE_HIDDEN = {"500 + 25": Bunch(p=500, n_hidden=25, degree=3, n=5000)}
NETWORK_ROWS = {
    "alarm": 1000,
    "insurance": 1000,
    "hailfinder": 5000,
    "barley": 5000,
    "mildew": 5000,
    "andes": 5000,
    "pigs": 5000,
}


class _Simulation:
    """A random DAG, and ways to fill its columns."""

    def __init__(self, seed: int, p: int, degree: float, n: int) -> None:
        self.rng, self.n = np.random.default_rng(seed), n
        self.order = self.rng.permutation(p).tolist()
        first, second = np.triu_indices(p, 1)
        is_edge = self.rng.random(len(first)) < degree / (p - 1)
        self.dag = nx.empty_graph(p, nx.DiGraph)
        self.dag.add_edges_from(np.take(self.order, [first[is_edge], second[is_edge]]).T.tolist())

    def weights(self, low: float, high: float, *shape: int) -> np.ndarray:
        return np.copysign(self.rng.uniform(low, high, shape), self.rng.normal(size=shape))

    def mix(self, causes: np.ndarray, low: float, high: float) -> np.ndarray:
        return causes @ self.weights(low, high, causes.shape[1])

    def fill(self, mechanism: Callable[[np.ndarray], Any]) -> np.ndarray:
        data = np.zeros((self.n, len(self.order)), order="F")
        for node in self.order:
            data[:, node] = mechanism(data[:, sorted(self.dag.pred[node])])
        return data

    def gaussian(self, low: float, high: float) -> np.ndarray:
        rng = self.rng
        return scale(self.fill(lambda x: rng.normal(self.mix(x, low, high), rng.uniform(0.7, 1.2))))

    def table(self, data: Any) -> Bunch:
        return Bunch(data=data, graph=dag_to_cpdag(self.dag), dag=self.dag)


def _z_scores(causes: np.ndarray) -> np.ndarray:
    return scale(causes) if causes.size else causes


def rough(kind: str, seed: int, p: int = 30, n: int = 3000) -> Bunch:
    """Return numbers as they are recorded, with no type declared."""
    simulation = _Simulation(seed, p, 3, n)
    rng, mix = simulation.rng, simulation.mix

    def counts(causes: np.ndarray) -> np.ndarray:
        return rng.poisson(np.exp(mix(_z_scores(np.log1p(causes)), 0.25, 0.6) + rng.uniform(0, 2)))

    def flags(causes: np.ndarray) -> np.ndarray:
        log_odds = mix(causes - causes.mean(axis=0), 1, 2.5) + rng.uniform(-1, 1)
        return rng.random(n) < stats.logistic.cdf(log_odds)

    if kind in ("counts", "logistic"):
        return simulation.table(simulation.fill(counts if kind == "counts" else flags).astype(int))
    data = simulation.gaussian(0.3, 1)
    if kind == "sentinel":
        data[rng.permutation(n)[:3]] = -999
        return simulation.table(data)
    forms = ("clean", "skewed", "outliers", "likert", "binary", "clipped")
    recorded = [_record(x, rng.choice(forms) if kind == "assorted" else kind, rng) for x in data.T]
    return simulation.table(pd.DataFrame(dict(enumerate(recorded))))


def _record(x: np.ndarray, form: str, rng: np.random.Generator) -> np.ndarray:
    if form in ("likert", "binary"):
        shares = rng.dirichlet([6] * (5 if form == "likert" else 2))
        return np.searchsorted(shares.cumsum()[:-1], stats.norm.cdf(x))
    if form == "outliers":
        return np.where(rng.random(len(x)) < 0.002, rng.choice([-30, 30], len(x)), x)
    return {"clean": x, "skewed": np.exp(x), "clipped": x.clip(-0.5)}[form]


def blank_out(table: Bunch, shares: Any, seed: int) -> Bunch:
    """Hide each cell with the chance `shares`, which may differ by column or by cell."""
    data = pd.DataFrame(table.data)
    is_gap = np.random.default_rng([seed, 1]).random(data.shape) < shares
    return Bunch(**{**table, "data": data.mask(is_gap)})


def with_gaps(kind: str, seed: int, p: int = 30, n: int = 2000) -> Bunch:
    """Return linear Gaussian data with one of the `GAPS`, or with "none"."""
    simulation = _Simulation(seed, p, 3, n)
    rng, data = simulation.rng, simulation.gaussian(0.3, 1)
    shares: Any = {"none": 0.0, "a tenth": 0.1, "three tenths": 0.3}.get(kind)
    if kind == "uneven":
        shares = rng.choice([0, 0, 0.02, 0.1, 0.5, 0.9], p)
    elif kind == "booklets":
        # Everyone answers the first block of questions, and skips one of the other three.
        shares = rng.integers(1, 4, (n, 1)) == rng.integers(4, size=p)
    elif kind == "driven":
        drivers = np.array([rng.choice(p // 2, 2, replace=False) for _ in range(p)])
        shares = stats.logistic.cdf(2 * data[:, drivers].sum(axis=2) - 1.5)
        shares[:, : p // 2] = 0
    return blank_out(simulation.table(data), shares, seed)


def survey(seed: int, p: int = 30, n: int = 4000) -> Bunch:
    """Return amounts, ratings, flags and clipped values with gaps, and three causes in text."""
    simulation = _Simulation(seed, p, 3, n)
    rng, dag = simulation.rng, simulation.dag
    roots = [node for node in simulation.order if dag.succ[node] and not dag.pred[node]]
    codes = {node: rng.integers(4, size=n) for node in roots[:3]}
    latents = np.zeros((p, n))
    for node in simulation.order:
        causes = [
            scale(rng.normal(size=4)[codes[cause]]) if cause in codes else latents[cause]
            for cause in dag.pred[node]
        ]
        signal = simulation.mix(np.reshape(causes, (-1, n)).T, 0.3, 1)
        latents[node] = scale(rng.normal(signal))
    forms = rng.choice(["clean", "skewed", "likert", "likert", "binary", "clipped"], p)
    columns = {j: _record(latents[j], forms[j], rng) for j in range(p)}
    columns |= {j: np.take(["farm", "village", "town", "city"], codes[j]) for j in codes}
    shares = rng.uniform(0, 0.16, p)
    shares[list(codes)] = 0
    return blank_out(simulation.table(columns), shares, seed)


def tall(kind: str, seed: int, p: int = 20, n: int = 300_000) -> Bunch:
    """Return nearly linear Gaussian data, with enough rows to show the difference."""
    simulation = _Simulation(seed, p, 3, n)
    if kind == "rounded":
        return simulation.table(np.rint(2 * simulation.gaussian(0.4, 1)))

    def mechanism(causes: np.ndarray) -> np.ndarray:
        signal = simulation.mix(causes + 0.3 * np.tanh(2 * causes), 0.4, 1)
        return scale(simulation.rng.normal(signal))

    return simulation.table(simulation.fill(mechanism))


def dense(name: str, seed: int) -> Bunch:
    """Return linear Gaussian data on a dense graph, or with weak effects, or with few rows."""
    size = DENSE[name]
    simulation = _Simulation(seed, size.p, size.degree, size.n)
    return simulation.table(simulation.gaussian(*size.weights))


def hidden(name: str, seed: int) -> Bunch:
    """Return linear Gaussian data that lack some common causes."""
    size = HIDDEN.get(name) or _LARGE_HIDDEN[name]
    simulation = _Simulation(seed, size.p + size.n_hidden, size.degree, size.n)
    return hide(simulation.table(simulation.gaussian(0.4, 1)), size.n_hidden, seed)


def hide(table: Bunch, count: int, seed: int) -> Bunch:
    """Drop `count` columns that have two children or more. The truth becomes a PAG."""
    dag, data = table.dag, pd.DataFrame(table.data)
    forks = [node for node in dag if dag.out_degree(node) > 1]
    latent = np.random.default_rng(seed).permutation(forks)[:count].tolist()
    shown = [node for node in dag if node not in latent]
    renumbered = nx.empty_graph(len(dag), nx.DiGraph)
    number = {node: i for i, node in enumerate(shown + latent)}
    renumbered.add_edges_from((number[a], number[b]) for a, b in dag.edges)
    graph = dag_to_pag(renumbered, latent=range(len(shown), len(dag)))
    return Bunch(data=data.iloc[:, shown].set_axis(range(len(shown)), axis=1), graph=graph)


def curved(kind: str, seed: int, p: int = 30, n: int = 1000) -> Bunch:
    """Return data with curved mechanisms, or with noise that is not Gaussian."""
    simulation = _Simulation(seed, p, 3, n)
    rng = simulation.rng

    def random_curve(x: np.ndarray) -> np.ndarray:
        waves = np.cos(x[:, None] * rng.normal(size=50) + rng.uniform(0, 2 * np.pi, 50))
        return scale(waves @ rng.normal(size=50)) * rng.uniform(0.7, 1.5)

    def signal(causes: np.ndarray) -> Any:
        if kind == "smooth":
            return sum(map(random_curve, causes.T))
        if kind == "network" and causes.size:
            inputs = causes @ simulation.weights(0.5, 2, causes.shape[1], 10) + rng.normal(size=10)
            return 1.5 * scale(np.tanh(inputs) @ rng.normal(size=10))
        if kind in PRODUCTS and causes.shape[1] > 1:
            linear = causes[:, 2:] if kind == "pure products" else causes
            return scale(causes[:, 0] * causes[:, 1]) + simulation.mix(linear, 0.4, 1)
        return simulation.mix(causes, 0.4, 1)

    noises = {"exponential noise": stats.expon(), "heavy tails": stats.t(3, scale=3**-0.5)}
    noise = noises.get(kind, stats.norm())
    data = simulation.fill(lambda causes: signal(_z_scores(causes)) + noise.rvs(n, rng))
    return simulation.table(scale(data))


def faults(seed: int, p: int = 30, n: int = 3000, n_faulty: int = 200) -> Bunch:
    """Return usual rows of a curved system as `data`, and `faulty` ones.

    In each of those, the noise of the column `at_fault` is off by five deviations, and the columns
    downstream follow it.
    """
    simulation = _Simulation(seed, p, 4, n + n_faulty)
    rng, turns = simulation.rng, iter(simulation.order)
    at_fault = rng.integers(p, size=n_faulty)

    def column(causes: np.ndarray) -> np.ndarray:
        noise = rng.normal(size=n + n_faulty)
        noise[n:] += (at_fault == next(turns)) * rng.choice([-5, 5], n_faulty)
        bent = causes + rng.uniform(-1, 1, causes.shape[1]) * np.sin(1.5 * causes)
        values = simulation.mix(bent, 0.5, 1.2) + 0.6 * noise
        return values / values[:n].std()

    data = pd.DataFrame(simulation.fill(column))
    return Bunch(**simulation.table(data[:n]), faulty=data[n:], at_fault=at_fault)


def network(name: str, seed: int, n: int | None = None) -> Bunch:
    """Return categories drawn from a published network of the reference data."""
    with gzip.open(_reference.locate("bif", f"{name}.bif.gz"), "rt") as file:
        blocks = re.split(r"^(?=variable|probability)", file.read(), flags=re.MULTILINE)
    rng, n = np.random.default_rng(seed), n or NETWORK_ROWS[name]
    states, families = {}, {}
    for block in blocks[1:]:
        head, body = block.split("{", 1)
        keyword, node, *parents = re.findall(r"[^\s(),|]+", head)
        if keyword == "variable":
            states[node] = re.findall(r"[^\s,]+", re.split("[{}]", body)[1])
        else:
            families[node] = parents, body.split(";")[:-1]
    position = {node: j for j, node in enumerate(rng.permutation(list(states)).tolist())}
    dag = nx.empty_graph(len(states), nx.DiGraph)
    dag.add_edges_from((position[q], position[v]) for v in families for q in families[v][0])
    names, codes = list(position), np.zeros((len(states), n), dtype=int)
    for j in nx.topological_sort(dag):
        parents, lines = families[names[j]]
        shares = np.zeros([len(states[node]) for node in (*parents, names[j])])
        for line in lines:
            given, _, numbers = line.strip().removeprefix("table").rpartition(")")
            levels = zip(parents, re.findall(r"[^\s(,]+", given), strict=True)
            shares[tuple(states[q].index(s) for q, s in levels)] = numbers.split(",")
        rows = shares[tuple(codes[position[q]] for q in parents)]
        codes[j] = rng.multinomial(1, rows / rows.sum(axis=-1, keepdims=True), n).argmax(axis=1)
    return Bunch(data=pd.DataFrame(codes.T).astype("category"), graph=dag_to_cpdag(dag), dag=dag)


def light_tunnel() -> Bunch:
    """Return real measurements whose true graph is known from the apparatus."""
    data = pd.read_csv(_reference.locate("real", "light_tunnel.csv.gz"))
    dag = nx.empty_graph(list(data), nx.DiGraph)
    dag.add_edges_from(pd.read_csv(_reference.locate("real", "light_tunnel.edges.csv")).to_numpy())
    return Bunch(data=data, graph=dag_to_cpdag(dag), dag=dag)
