"""With no option set, each kind of table is read so that its graph comes out."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import lognorm
from sklearn.model_selection import GridSearchCV

from benchmarks import _tables
from sklearn_rcd import LMarvel, Marvel, OrderRefiner, RSLDiamondFree
from sklearn_rcd.ci_tests import (
    AdditiveSplines,
    AutoTest,
    CanonicalCorrelation,
    FisherZ,
    GSquared,
    LatentCorrelation,
    SpearmanZ,
)
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.metrics import shd

pytestmark = pytest.mark.filterwarnings("error")
KINDS = {
    "clean": FisherZ,
    "skewed": SpearmanZ,
    "outliers": SpearmanZ,
    "counts": CanonicalCorrelation,
    "likert": LatentCorrelation,
    "binary": LatentCorrelation,
    "assorted": LatentCorrelation,
    "logistic": FisherZ,
    "smooth": AdditiveSplines,
    "exponential noise": FisherZ,
}


def draw(kind, seed=0, **size):
    return (_tables.rough if kind in _tables.ROUGH else _tables.curved)(kind, seed, **size)


def pairs(model):
    return {" ".join(sorted(map(str, edge[:2]))) for edge in model.graph_.edges}


def chain(n=2000, seed=0):
    steps = np.random.default_rng(seed).normal(size=(n, 3))
    return pd.DataFrame(steps.cumsum(axis=1) / np.sqrt([1, 2, 3]), columns=list("abc"))


@pytest.mark.parametrize(("kind", "expected"), KINDS.items())
def test_the_reading_suits_the_table_in_any_column_order(kind, expected):
    table = draw(kind)
    X, order = np.asarray(table.data, dtype=float), np.random.default_rng(0).permutation(30)
    before, model = X.copy(), OrderRefiner().fit(X)
    assert type(model.ci_test_) is expected
    assert shd(table.graph, model.graph_) <= 9
    assert_array_equal(X, before)
    moved = OrderRefiner().fit(X[:, order])
    assert_array_equal(moved.adjacency_, model.adjacency_[np.ix_(order, order)])
    assert pickle.loads(pickle.dumps(model)).score(X) == model.score(X)
    assert type(OrderRefiner(ci_test=AutoTest(reading="raw")).fit(X[:300, :4]).ci_test_) is FisherZ


@pytest.mark.parametrize("name", ["andes", "alarm"])
def test_a_network_in_whole_numbers_is_read_as_categories(name, reference_data):
    codes = _tables.network(name, 0).data.astype(int)
    assert type(AutoTest().fit(codes).test_) is GSquared


def test_a_u_shape_is_seen_and_named():
    X = chain().assign(b=lambda f: f.a**2 + chain(seed=1).a, c=chain(seed=2).a)
    model = OrderRefiner().fit(X)
    assert pairs(model) == {"a b"}
    assert "curved effect on 'b'" in model.column_table()["note"][0]
    assert model.edge_table()["sign"].tolist() == [0]


def test_two_values_may_be_spelled_in_any_way():
    flags = pd.DataFrame(draw("binary", p=12).data > 0)
    words = flags.map({True: "yes", False: "no"}.get)
    for learner in (OrderRefiner(), Marvel()):
        assert len({learner.fit(X).adjacency_.tobytes() for X in (flags, 1 * flags, words)}) == 1


def test_ordered_categories_keep_their_order():
    names = list("gcaebfd")
    X = chain(250).apply(lambda column: pd.qcut(column, 7, labels=names))
    enums = pl.DataFrame({name: pl.Series(list(X[name]), dtype=pl.Enum(names)) for name in X})
    for table in (X, enums):
        model = OrderRefiner().fit(table)
        assert pairs(model) == {"a b", "b c"}
        assert model.edge_table()["sign"].tolist() == [1, 1]
        assert set(model.column_table()["kind"]) == {"ordinal"}
        assert set(model.predict_column(table, "b")) <= set(names)


@pytest.mark.parametrize("learner", [OrderRefiner, Marvel, LMarvel])
def test_rare_events_make_few_false_edges(learner):
    rng = np.random.default_rng(1)
    flags = 1 * (rng.random((1000, 40)) < 0.005)
    amounts = rng.lognormal(0, 2, (500, 30)) * (rng.random((500, 30)) < 0.1)
    assert learner().fit(flags[:, flags.any(axis=0)]).graph_.n_edges <= 2
    assert learner().fit(amounts).graph_.n_edges <= 4


def test_many_levels_that_agree_are_linked():
    rng = np.random.default_rng(0)
    ward, other, day = rng.integers([10, 10, 3], size=(400, 3)).T
    X = pd.DataFrame(
        {"ward": ward, "team": np.where(rng.random(400) < 0.9, ward, other), "day": day}
    )
    for learner in (OrderRefiner(), Marvel()):
        assert pairs(learner.fit(X.astype("category"))) == {"team ward"}


def test_a_hub_keeps_its_children():
    noise = np.random.default_rng(0).normal(size=(5000, 401))
    X = noise + 0.5 * noise[:, :1] * (np.arange(401) > 0)
    assert len(RSLDiamondFree().fit(X).graph_.neighbours(0)) >= 395


@pytest.mark.parametrize("test", ["auto", "spearman_z", "latent_correlation"])
def test_score_and_predict_are_in_the_units_of_the_table(test):
    seen, fresh = (1000 * np.exp(chain(seed=seed)) for seed in (0, 1))
    model = Marvel(ci_test=test).fit(seen)
    logs = np.log(fresh / 1000)
    centres = [0, logs.a / 2**0.5, logs.b * (2 / 3) ** 0.5]
    exact = sum(
        lognorm.logpdf(fresh[name], spread**0.5, scale=1000 * np.exp(centre)).mean()
        for name, centre, spread in zip("abc", centres, [1, 1 / 2, 1 / 3], strict=True)
    )
    assert model.score(fresh) == pytest.approx(exact, abs=0.15)
    assert np.median(model.predict_column(fresh, "c") / np.exp(centres[2])) == pytest.approx(
        1000 * np.exp(0 if test == "spearman_z" else 1 / 6), rel=0.1
    )


def test_grid_search_cv_can_compare_readings():
    search = GridSearchCV(Marvel(), {"ci_test": ["fisher_z", "spearman_z"]}, cv=2)
    assert search.fit(np.exp(chain())).best_params_ == {"ci_test": "spearman_z"}
    assert search.fit(1e6 * chain()).best_params_ == {"ci_test": "fisher_z"}


@pytest.mark.parametrize("kind", ["skewed", "likert", "smooth"])
def test_the_chosen_test_keeps_the_methods_of_fisher_z(kind):
    X = np.asarray(draw(kind, p=12).data, dtype=float)
    test, plain = Marvel().fit(X).ci_test_, FisherZ().fit(X)
    assert type(test) is not FisherZ
    assert {name for name in dir(plain) if name[0] != "_"} <= set(dir(test))
    assert test.get_moments()[0] == pytest.approx(plain.get_moments()[0])
    assert test.partial_fit(X).pvalue(0, 1) == plain.partial_fit(X).pvalue(0, 1)


def test_input_that_is_read_once_says_so(tmp_path):
    X = np.exp(chain().to_numpy())
    np.save(tmp_path / "rows.npy", X)
    mapped = Marvel().fit(np.load(tmp_path / "rows.npy", mmap_mode="r"))
    for model in (mapped, Marvel().fit_covariance(np.cov(X.T), len(X))):
        assert "is read once" in " ".join(model.summary().split())


def test_resamples_are_read_as_the_whole_table_was():
    sem = make_sem(2000, 8, standardize=True, random_state=0)
    plain, skewed = (
        BootstrapDiscovery(OrderRefiner(ci_test=test), n_resamples=4).fit(X)
        for test, X in (("spearman_z", sem.data), ("auto", np.exp(sem.data)))
    )
    assert_array_equal(plain.edge_frequency_, skewed.edge_frequency_)
