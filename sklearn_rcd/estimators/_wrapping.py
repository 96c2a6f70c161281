"""What the meta-estimators that fit a learner many times have in common."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from sklearn_rcd._warn import recording_warnings
from sklearn_rcd.estimators._base import BaseDiscovery
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning, IncompleteSearchWarning

Result = TypeVar("Result")


def clone_learner(estimator: Any) -> BaseDiscovery:
    """Clone the `estimator` parameter, which must be one of this package's learners."""
    if not isinstance(estimator, BaseDiscovery):
        raise ValueError(
            "estimator must be an instance of one of the learners of sklearn_rcd, such as "
            f"OrderRefiner() or LMarvel(); got {estimator!r}. To transform the table first, make "
            "this meta-estimator the last step of the Pipeline."
        )
    return clone(estimator)


def parts(learner: BaseDiscovery) -> list[BaseDiscovery]:
    """Return `learner` and any learner inside it."""
    inner = getattr(learner, "estimator", None)
    return [learner, inner] if isinstance(inner, BaseDiscovery) else [learner]


def override(learner: BaseDiscovery, **values: Any) -> BaseDiscovery:
    """Set parameters by their own name, on all of the learner's `parts` that have them."""
    for part in parts(learner):
        for name in values:
            if hasattr(part, name):
                setattr(part, name, values[name])
    return learner


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the warnings of a fit on a table that is not the user's own."""
    with warnings.catch_warnings(), recording_warnings(isolated=True):
        for category in (AssumptionWarning, DataWarning, IncompleteSearchWarning):
            warnings.simplefilter("ignore", category)
        yield


def map_seeds(
    function: Callable[..., Result],
    arguments: Sequence[Any],
    seeds: Sequence[int],
    *,
    n_jobs: int | None,
    bar: str | None,
    shares_work: bool = False,
) -> list[Result]:
    """Call ``function(*arguments, seed)`` for each seed through joblib, under a progress `bar`.

    If the `arguments` remember work, each worker gets one copy of them for all its seeds.
    """
    n_workers = effective_n_jobs(n_jobs)
    size = math.ceil(len(seeds) / n_workers) if shares_work and n_workers > 1 else 1
    # Threads share the warning filters, so the filters are put back once all of them are done.
    with quietly():
        starts = range(0, len(seeds), size)
        calls = (delayed(_call_each)(function, arguments, seeds[k : k + size]) for k in starts)
        if bar is None:
            return list(chain.from_iterable(Parallel(n_jobs)(calls)))
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # the "multiprocessing" backend gives its results only all at once
            parallel = Parallel(n_jobs)
        return list(tqdm(chain.from_iterable(parallel(calls)), bar, len(seeds)))


def _call_each(
    function: Callable[..., Result], arguments: Sequence[Any], seeds: Sequence[int]
) -> list[Result]:
    return [function(*arguments, seed) for seed in seeds]
