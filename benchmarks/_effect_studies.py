"""Simulated studies of the effect of "x" on "y", each with its true effect."""

from itertools import chain
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import expit

from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.inspection import total_effect


class Study(NamedTuple):
    graph: Any
    frame: pd.DataFrame
    truth: float
    options: dict[str, Any]


def is_covered(study: Study) -> bool:
    found = total_effect(study.graph, study.frame, "x", "y", **study.options)
    return bool(found["low"][0] <= study.truth <= found["high"][0])


def confounded(names: list[str]) -> nx.DiGraph:
    """Return the graph in which each of `names` causes both x and y, and x causes y."""
    return nx.DiGraph([("x", "y"), *((name, end) for name in names for end in "xy")])


def _study(z: np.ndarray, x: np.ndarray, y: np.ndarray, truth: float, **options: Any) -> Study:
    frame = pd.DataFrame(z).add_prefix("z")
    return Study(confounded(list(frame)), frame.assign(x=x, y=y), truth, options)


def _cause(rng: np.random.Generator, signal: np.ndarray, is_flag: bool) -> np.ndarray:
    if is_flag:
        return 1.0 * (rng.random(len(signal)) < expit(signal))
    return signal + rng.normal(size=len(signal))


def linear(rng: np.random.Generator, is_flag: bool, n: int = 500, p: int = 8) -> Study:
    z = rng.normal(size=(n, p))
    x = _cause(rng, z @ rng.normal(size=p) * (0.6 if is_flag else 1) / p**0.5, is_flag)
    return _study(z, x, 0.5 * x + z @ rng.normal(0, 0.5, p) + rng.normal(size=n), 0.5)


def weak(rng: np.random.Generator, is_flag: bool, n: int = 500) -> Study:
    """The graph is learned, and lacks most of the edges."""
    z = rng.normal(size=(n, 12))
    x = _cause(rng, z @ rng.uniform(0.05, 0.15, 12) * (1 + is_flag), is_flag)
    study = _study(z, x, 0.1 * x + z @ rng.uniform(0.05, 0.15, 12) + rng.normal(size=n), 0.1)
    known = Knowledge(tiers=[study.frame.columns[:-2], ["x"], ["y"]])
    return study._replace(graph=OrderRefiner(knowledge=known).fit(study.frame))


def curved(rng: np.random.Generator, is_flag: bool, n: int = 1000) -> Study:
    """One confounder is log-normal, one acts by its square and one by a sine, and two interact."""
    z = rng.normal(size=(n, 5))
    parts = np.column_stack(
        [z[:, 0], 0.7 * (z[:, 1] ** 2 - 1), np.sin(2 * z[:, 2]), z[:, 3] * z[:, 4]]
    )
    x = _cause(rng, parts.sum(axis=1) * (0.4 if is_flag else 0.8), is_flag)
    z[:, 0] = np.exp(z[:, 0])
    return _study(z, x, 0.5 * x + 0.8 * parts.sum(axis=1) + rng.normal(size=n), 0.5)


def varying(rng: np.random.Generator, is_flag: bool, n: int = 1000) -> Study:
    z = np.column_stack([rng.random(n) < 0.5, rng.normal(size=(n, 2))])
    x = _cause(rng, 1.5 * z[:, 0] + 0.5 * z[:, 1] - 1.5, is_flag)
    effects = 3 - 4 * z[:, 0] + z[:, 1]
    return _study(z, x, effects * x + z.sum(axis=1) + rng.normal(size=n), 1)


def clustered(rng: np.random.Generator, is_flag: bool) -> Study:
    """There are 40 clusters of 5 to 45 rows. A flag is given to whole clusters."""
    cluster = np.repeat(np.arange(40), rng.integers(5, 46, 40))
    shared, own = rng.normal(size=(3, 40)), rng.normal(size=(3, len(cluster)))
    z = np.column_stack([shared[0, cluster], own[0]])
    x = _cause(rng, 0.5 * shared[0], is_flag)[cluster] + (0 if is_flag else 0.5 * own[0] + own[1])
    y = 0.5 * x + z.sum(axis=1) + 0.7 * shared[1, cluster] + own[2]
    return _study(z, x, y, 0.5, clusters=cluster)


def surveyed(rng: np.random.Generator, is_flag: bool, n: int = 4000) -> Study:
    """A stratum with a larger effect, which is no column, is sampled five times as often."""
    z, is_favoured = rng.normal(size=(n, 3)), rng.random(n) < 0.3
    x = _cause(rng, 0.4 * z.sum(axis=1), is_flag)
    y = (0.2 + is_favoured) * x + z.sum(axis=1) + rng.normal(size=n)
    chance = np.where(is_favoured, 0.5, 0.1) * np.where(y > 0, 1.3, 0.7)
    rows = rng.random(n) < chance
    return _study(z[rows], x[rows], y[rows], 0.5, survey_weight=1 / chance[rows])


def grouped(rng: np.random.Generator, is_flag: bool) -> Study:
    """Each of 100 units has 6 rows, and a hidden trait that confounds."""
    unit = np.repeat(np.arange(100), 6)
    trait, z = rng.normal(size=100)[unit], rng.normal(size=(600, 2))
    x = _cause(rng, 0.7 * trait + 0.4 * z.sum(axis=1), is_flag)
    return _study(
        z, x, 0.5 * x + 2 * trait + z.sum(axis=1) + rng.normal(size=600), 0.5, groups=unit
    )


def _hide(study: Study, rng: np.random.Generator, column: str, log_odds: np.ndarray) -> Study:
    is_gap = rng.random(len(log_odds)) < expit(log_odds)
    return study._replace(frame=study.frame.assign(**{column: study.frame[column].mask(is_gap)}))


def _modified(rng: np.random.Generator, is_flag: bool, n: int) -> Study:
    """The first of two confounders also changes the effect."""
    z = rng.normal(size=(n, 2))
    x = _cause(rng, 0.4 * z.sum(axis=1), is_flag)
    return _study(z, x, (1 + z[:, 0]) * x + z.sum(axis=1) + rng.normal(size=n), 1)


def dropout(rng: np.random.Generator, is_flag: bool, n: int = 1000) -> Study:
    """Three tenths of the outcomes are missing, given the confounder that changes the effect."""
    study = _modified(rng, is_flag, n)
    return _hide(study, rng, "y", 1.2 * study.frame["z0"].to_numpy() - 1.1)


def confounder_gaps(rng: np.random.Generator, is_flag: bool, n: int = 1000) -> Study:
    """A fifth of the confounder that changes the effect is missing, given the cause."""
    study = _modified(rng, is_flag, n)
    x = study.frame["x"].to_numpy()
    return _hide(study, rng, "z0", (x - x.mean()) / x.std() - 1.65)


def gaps_by_outcome(rng: np.random.Generator, is_flag: bool, n: int = 1000) -> Study:
    """The same, given the outcome."""
    study = _modified(rng, is_flag, n)
    return _hide(study, rng, "z0", 2 * np.tanh(study.frame["y"].to_numpy() / 2 - 0.5) - 1.5)


def weighted_pairs(rng: np.random.Generator, is_flag: bool, n: int = 2000) -> Study:
    """Each person has two rows, a hidden trait and a log-normal weight. The confounder curves."""
    person = np.arange(n) // 2
    trait = rng.normal(size=n // 2)[person]
    z = trait + rng.normal(size=n)
    x = _cause(rng, (z**2 / 2 - 1 + trait) * (0.4 if is_flag else 1), is_flag)
    y = x + z**2 / 2 + 2 * trait + rng.normal(size=n)
    weights = rng.lognormal(0, 1, n // 2)[person]
    return _study(z[:, None], x, y, 1, groups=person, survey_weight=weights)


def mostly_zero(rng: np.random.Generator, is_flag: bool, n: int = 1000) -> Study:
    """A confounder is zero in nine rows of ten, and otherwise a log-normal whole number."""
    amount = np.where(rng.random(n) < 0.1, np.ceil(rng.lognormal(3, 1.5, n)), 0)
    other, size = rng.normal(size=n), np.log1p(amount) / 3
    x = _cause(rng, size + 0.5 * other, is_flag)
    y = 0.5 * x + 1.5 * size + other + rng.normal(size=n)
    return _study(np.column_stack([amount, other]), x, y, 0.5)


def few_treated(rng: np.random.Generator, is_flag: bool, n: int = 600) -> Study:
    """About 15 rows are treated, and they are the noisier."""
    z = rng.normal(size=(n, 2))
    x = _cause(rng, 0.4 * z[:, 0] - 3.7, is_flag)
    return _study(z, x, 0.5 * x + z.sum(axis=1) + (1 + x) * rng.normal(size=n), 0.5)


def few_events(rng: np.random.Generator, is_flag: bool, n: int = 1000) -> Study:
    """The risk is 2%, and 3% among the 100 or so who are treated."""
    z = rng.uniform(-1, 1, (n, 2))
    x = _cause(rng, 0.7 * z[:, 0] - 2.2, is_flag)
    return _study(z, x, rng.random(n) < 0.02 + 0.01 * (x + z[:, 0]), 0.01)


class Published(NamedTuple):
    """A real study. Its last two tiers are the cause and the effect."""

    name: str
    frame: pd.DataFrame
    tiers: list[list[str]]
    accepted: float
    on: str = "all"

    def arguments(self) -> tuple[OrderRefiner, pd.DataFrame, str, str]:
        """Learn the graph, and return what total_effect takes."""
        model = OrderRefiner(knowledge=Knowledge(tiers=self.tiers)).fit(self.frame)
        return model, self.frame, *self.tiers[-2], *self.tiers[-1]


def published() -> list[Published]:
    """Return the NSW trial, its treated beside the CPS, and NHEFS. The tiers are model-labelled."""
    from causaldata import cps_mixtape, nhefs, nsw_mixtape

    trial, survey, smokers = (one.load_pandas().data for one in (nsw_mixtape, cps_mixtape, nhefs))
    jobs = [
        ["age", "black", "hisp"],
        ["educ", "nodegree", "marr"],
        ["re74"],
        ["re75"],
        ["treat"],
        ["re78"],
    ]
    habits = ["school", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
    health = [["sex", "race", "age"], habits, ["qsmk"], ["wt82_71"]]
    beside = pd.concat([trial[trial["treat"] == 1], survey], ignore_index=True)
    found = [
        Published("job training, the trial", trial, jobs, 1794),
        Published("its treated beside the CPS", beside, jobs, 1794, "treated"),
        Published("quitting smoking", smokers, health, 3.45),
    ]
    return [one._replace(frame=one.frame[list(chain(*one.tiers))].dropna()) for one in found]
