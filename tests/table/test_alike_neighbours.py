"""The warning about rows that are alike their neighbours."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine

from benchmarks._series import simulate
from sklearn_rcd import Marvel, OrderRefiner
from sklearn_rcd._table import read_table
from sklearn_rcd._table._notices._neighbours import find_alike_neighbours
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fires(X):
    return bool(find_alike_neighbours(read_table(X, allow_missing=True)))


@pytest.mark.parametrize(
    "learner", [OrderRefiner(), Marvel(ci_test="fisher_z"), BootstrapDiscovery(n_resamples=3)]
)
def test_learners_warn_once_and_shuffling_silences_them(learner):
    walks = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 4)).cumsum(axis=0))
    with pytest.warns(DataWarning, match=r"LaggedDiscovery.*groups=") as caught:
        learner.fit(walks)
    assert len(caught) == 1
    learner.fit(walks.sample(frac=1, random_state=0))


@pytest.mark.parametrize(
    "options", [{}, {"kind": "curved"}, {"kind": "seasonal"}, {"n_units": 100, "n_steps": 10}]
)
def test_series_set_it_off_only_in_their_order(options):
    X = simulate(0, **options).frame
    assert fires(X) and fires(X.mask(np.random.default_rng(0).random(X.shape) < 0.05))
    assert not fires(X.sample(frac=1, random_state=0))
    assert not any(fires(X.sort_values(name)) for name in X)


def test_sorted_and_repeated_rows_do_not():
    X = make_sem(400, 8, mean_degree=4, random_state=0).data
    for key in X.T:
        assert not fires(X[np.argsort(key)])
    assert not fires(X[np.argsort(X[:, 0])][:, 1:])
    assert not fires(np.repeat(X, 3, axis=0))
    assert not fires(read_table(np.exp(X / X.std(axis=0))).subsample(300))
    assert not fires(load_iris().data) and not fires(load_wine(as_frame=True).frame)


def test_one_drifting_quantity_and_a_designed_experiment_do_not():
    rng = np.random.default_rng(0)
    assert not fires(
        np.repeat(rng.normal(size=(60, 1)), 10, axis=0) * 3 + rng.normal(size=(600, 6))
    )
    settings = np.repeat(rng.normal(size=(40, 3)), 15, axis=0)
    assert not fires(np.column_stack([settings, settings[:, :2] + rng.normal(size=(600, 2)) / 3]))
