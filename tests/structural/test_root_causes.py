"""Unusual rows, and the cells at fault."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from structural_cases import CHAIN, CLINIC, chain, clinic

from benchmarks._tables import faults
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.structural import StructuralModel

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def world():
    return StructuralModel(CLINIC).fit(clinic(3000))


def test_the_column_at_fault_comes_first_and_its_row_is_unusual():
    table = faults(0, p=10)
    model = StructuralModel(table.dag).fit(table.data[:2500])
    assert (model.root_causes(table.faulty).idxmax(axis=1) == table.at_fault).mean() > 0.93
    usual, faulty = map(model.score_samples, (table.data[2500:], table.faulty))
    assert roc_auc_score(np.arange(500 + len(faulty)) < 500, np.append(usual, faulty)) > 0.97
    assert model.score(table.faulty) == pytest.approx(faulty.mean())


@pytest.mark.parametrize("dose", [7.0, 50.0])
def test_descendants_are_not_blamed(world, dose):
    X = clinic(200, seed=1, dose=7.0)
    X["cost"] += 100 * (dose - 7)
    assert (world.root_causes(X.assign(dose=dose)).idxmax(axis=1) == "dose").mean() > 0.95


def test_a_label_can_be_at_fault(world):
    X = clinic(3000, seed=1).query("dose > 2").assign(diet="lean")
    assert (world.root_causes(X).idxmax(axis=1) == "diet").mean() > 0.9


def test_numbers_and_labels_share_a_scale_of_chances(world):
    X = clinic(20_000, seed=1)
    surprises = world.root_causes(X)
    for chance in 0.05, 0.01:
        shares = (surprises > -np.log(chance)).mean()
        assert shares.max() < 2 * chance
        assert shares[["weight", "dose"]].min() > chance / 2
    assert 0.002 < (world.score_samples(X) < np.log(0.01)).mean() < 0.02


def test_a_level_that_the_fit_never_saw_is_at_fault(world):
    X = clinic(50, seed=1).assign(ward="west")
    with pytest.warns(DataWarning, match="unknown categories 'west'"):
        assert (world.root_causes(X).idxmax(axis=1) == "ward").all()


def test_a_gap_stays_one_and_excuses_its_children():
    model = StructuralModel(CHAIN).fit(chain())
    X = chain(2000, seed=1).assign(a=np.nan).set_axis(range(5, 2005))
    surprises = model.root_causes(X)
    assert surprises.isna().equals(X.isna())
    assert (surprises["b"] > np.log(100)).mean() < 0.025
    assert np.isfinite(model.score_samples(X * [1, np.nan, np.nan])).all()


def test_a_larger_fault_is_more_surprising():
    X = chain()
    model = StructuralModel(CHAIN).fit(X)
    rows = pd.DataFrame({"a": 0.0, "b": 0.0, "c": [0, 2, 5, 10, 1e3, 1e9]})
    assert (np.diff(model.root_causes(rows)["c"]) > 0).all()
    assert (np.diff(model.score_samples(rows)) < 0).all()


def test_a_broken_constant_or_formula_is_at_fault():
    X = chain(500).assign(c=lambda f: f["a"] + f["b"], d=1)
    model = StructuralModel(nx.DiGraph({"a": "bc", "b": "c", "d": ""})).fit(X)
    assert model.root_causes(X).max(axis=None) < 10
    for name in "cd":
        broken = X[:20].assign(**{name: X[name] + 0.1})
        assert (model.root_causes(broken).idxmax(axis=1) == name).all()
