import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_rcd import Knowledge, Marvel, OrderRefiner
from sklearn_rcd.ci_tests import CanonicalCorrelation
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery


class Unshared(CanonicalCorrelation):
    """A subclass is fitted afresh on each resample."""


def table(n=1500):
    sem = make_sem(
        n, 8, mean_degree=3, noise="exponential", standardize=True, as_frame=True, random_state=0
    )
    X = np.exp(sem.data / 2).round(1)
    return X.assign(x0=pd.qcut(X.x0, 3, labels=list("cab")).astype(str), x1=X.x1.clip(1))


def bootstrap(test=CanonicalCorrelation, learner=OrderRefiner, **options):
    return BootstrapDiscovery(learner(ci_test=test(missing="auto")), n_resamples=8, **options)


@pytest.mark.parametrize(
    "kind", ["plain", "gaps", "groups", "sample_weight", "survey_weight", "replace", "Marvel"]
)
@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
def test_shared_features_give_what_fresh_ones_do(kind):
    X, rng = table(), np.random.default_rng(0)
    X = X.mask(rng.random(X.shape) < 0.05) if kind == "gaps" else X
    is_argument = kind in ("groups", "sample_weight", "survey_weight")
    arguments = {kind: rng.integers(1, 4, len(X))} if is_argument else {}
    options = {
        "learner": Marvel if kind == "Marvel" else OrderRefiner,
        "replace": kind == "replace",
    }
    shared, fresh = (
        bootstrap(test, **options).fit(X, **arguments).edge_frequency_
        for test in (CanonicalCorrelation, Unshared)
    )
    assert np.abs(shared - fresh).sum() < 0.1 * fresh.sum()


def test_each_resample_has_evidence_of_its_own():
    X = make_sem(300, 10, mean_degree=3, weight_range=(0.15, 0.4), random_state=0).data
    edges = bootstrap().fit(X).edge_table()
    assert (edges.frequency < 1).any()


def test_the_workers_change_nothing():
    one, two = (bootstrap(n_jobs=n_jobs).fit(table(600)) for n_jobs in (None, 2))
    assert_array_equal(one.edge_type_frequency_["-->"], two.edge_type_frequency_["-->"])
    pd.testing.assert_frame_equal(one.edge_table(), two.edge_table())


@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
@pytest.mark.parametrize("n_rows", [60, 600])
def test_a_resample_may_lack_a_level_or_all_variation_of_a_column(n_rows):
    X = table(n_rows).assign(rare=lambda d: d.index == 0, spike=lambda d: 1.0 * (d.index == 1))
    X.loc[2, "x0"] = "d"
    for some in X, X.drop(columns=["rare", "x0"]):
        found = bootstrap().fit(some)
        assert found.graph_.n_edges
        assert found.edge_frequency_[-1].max() < 0.9


def test_siblings_get_no_stable_edge_from_a_product_of_their_causes():
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 5000))
    frequency = bootstrap().fit(np.column_stack([a, b, a + b + c, a + b + d])).edge_frequency_
    assert (frequency[:2, 2:].min(), frequency[2, 3]) == (1, 0)


def test_knowledge_holds_in_resamples_that_start_without_edges():
    X = table(600)
    learner = OrderRefiner(knowledge=Knowledge(tiers=[[name] for name in X]))
    arrows = BootstrapDiscovery(learner, n_resamples=5).fit(X).edge_type_frequency_["-->"]
    assert np.triu(arrows).any()
    assert not np.tril(arrows).any()


def test_resamples_pay_the_price_that_weak_effects_set_on_all_rows():
    # Resamples that chose a price from their own 200 rows would find about 15% of the edges.
    found = []
    for seed in range(12):
        X = np.random.default_rng(seed).normal(size=(500, 80))
        X[:, 1::2] += 0.17 * X[:, ::2]
        model = BootstrapDiscovery(n_resamples=4, sample_fraction=0.4).fit(X)
        found.append(model.edge_frequency_[::2, 1::2].diagonal().mean())
    assert np.mean(found) > 0.19
