"""The simulated tables that the benchmarks share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from sklearn.utils import Bunch

from benchmarks import _reference
from sklearn_rcd.datasets import make_sem

N_SEEDS = 10
_QUICK_COLUMNS = 20
_QUICK_ROWS = 500
_FAMILIES = {"erdos_renyi": "", "scale_free": "scale-free, "}


@dataclass(frozen=True)
class RandomSEM:
    """Gaussian noise of variance 1 and weights of size 0.5 to 1.5, on a random DAG."""

    p: int
    degree: float
    n: int
    family: str = "erdos_renyi"
    hidden: int = 0
    mechanism: str = "linear"
    categorical: str | range | None = None

    def __str__(self) -> str:
        hidden = f" and {self.hidden} hidden" if self.hidden else ""
        mechanism = "" if self.mechanism == "linear" else f"{self.mechanism}, "
        if self.categorical:
            mechanism += "categorical, " if self.categorical == "all" else "mixed, "
        size = f"p={self.p}{hidden}, degree {self.degree:g}, n={self.n}"
        return f"{mechanism}{_FAMILIES[self.family]}{size}"

    def draw(self, seed: int = 0) -> Bunch:
        return make_sem(
            self.n,
            self.p,
            graph=self.family,
            mean_degree=self.degree,
            n_latent=self.hidden,
            mechanism=self.mechanism,
            categorical=self.categorical,
            random_state=seed,
        )

    def shrunk(self, quick: bool) -> "RandomSEM":
        """Return the workload itself or, if `quick`, a small one of its kind."""
        if not quick:
            return self
        return replace(
            self,
            p=min(self.p, _QUICK_COLUMNS),
            degree=min(self.degree, 3),
            n=min(self.n, _QUICK_ROWS),
            hidden=min(self.hidden, 2),
        )


@dataclass(frozen=True)
class FittedNetwork:
    """A linear Gaussian network of the reference data, with its published parameters."""

    name: str
    n: int

    def __str__(self) -> str:
        return f"{self.name}, n={self.n}"

    def draw(self, seed: int = 0) -> Bunch:
        dag = _reference.gaussian_network(self.name)
        return make_sem(
            self.n, graph=dag, weight_range=None, noise_scale_range=None, random_state=seed
        )


LARGE = RandomSEM(1000, 3, 10_000)
"""The reference workload for speed."""


def seeds(quick: bool, count: int = N_SEEDS) -> range:
    """Return the seeds of a benchmark: `count` of them, or one if `quick`."""
    return range(1 if quick else count)


def draws(workload: RandomSEM, quick: bool, count: int = N_SEEDS) -> Iterator[Bunch]:
    """Yield a table for each seed."""
    return map(workload.draw, seeds(quick, count))


def paper_settings(p: int) -> dict[str, object]:
    """Return the parameters with which an estimator runs as in the paper's experiments."""
    return {
        "alpha": 2 / p**2,
        "boundary_alpha": 2 / p**2,
        "boundary": "total_conditioning",
        "refresh_boundaries": False,
    }
