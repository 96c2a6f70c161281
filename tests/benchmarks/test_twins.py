"""A twin has the columns of its table, and its graph is true."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from benchmarks._twins import Twin

TIERS = [["soil", "rain", "noise"], ["growth"], ["harvest"]]


@pytest.fixture(scope="module")
def twin():
    rng, n = np.random.default_rng(0), 2000
    soil, rain = rng.choice(["clay", "loam", "sand"], n), rng.poisson(2, n)
    growth = np.digitize((soil == "loam") * rain + rng.normal(size=n), [0, 1, 2])
    harvest = np.maximum(growth + rng.integers(-2, 2, n), 0)
    columns = {"harvest": harvest, "soil": pd.Categorical(soil), "growth": growth, "rain": rain}
    return Twin(pd.DataFrame(columns).assign(noise=rng.random(n), constant=1), TIERS, rng)


def test_the_parents_are_the_earlier_columns_that_predict(twin):
    dag = twin.table(1, np.random.default_rng(0)).dag
    assert list(dag) == list(twin.real) == ["harvest", "soil", "growth", "rain", "noise"]
    assert set(dag.edges) == {("soil", "growth"), ("rain", "growth"), ("growth", "harvest")}
    assert nx.is_isomorphic(dag, twin.dag)


def test_a_sample_has_the_real_values_in_their_shares(twin):
    sample = twin.sample(20_000, np.random.default_rng(0))
    assert sample.dtypes.equals(twin.real.dtypes)
    assert sample["noise"].isin(twin.real["noise"]).all()
    for name in "soil", "rain", "growth", "harvest":
        real, drawn = (X[name].value_counts(normalize=True) for X in (twin.real, sample))
        assert real.sub(drawn, fill_value=0).abs().max() < 0.04


def test_what_the_graph_separates_is_independent(twin):
    def pvalue(X, a, b):
        return chi2_contingency(pd.crosstab(X[a], X[b])).pvalue

    sample = twin.sample(50_000, np.random.default_rng(0))
    assert pvalue(sample, "soil", "harvest") < 1e-12
    assert min(pvalue(X, "soil", "harvest") for _, X in sample.groupby("growth")) > 1e-5


def test_an_intervention_moves_effects_and_no_causes(twin):
    sample = twin.sample(20_000, np.random.default_rng(0), do={"growth": 3})
    assert (sample["growth"] == 3).all()
    assert sample["rain"].mean() == pytest.approx(twin.real["rain"].mean(), abs=0.05)
    seen = twin.real.query("growth == 3")["harvest"].mean()
    assert sample["harvest"].mean() == pytest.approx(seen, abs=0.05)
    with pytest.raises(ValueError, match="No real row has growth = 9"):
        twin.sample(1, np.random.default_rng(0), do={"growth": 9})
