"""What each arrow rests on, against the statements of the knowledge."""

import numpy as np
import pandas as pd
import pytest

from sklearn_rcd import Knowledge, LatentRefiner, LMarvel, Marvel, OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.estimators import direction_bases
from sklearn_rcd.model_selection import SyntheticGridSearch


def chain(names="abcd"):
    noise = np.random.default_rng(0).normal(size=(2000, len(names)))
    return pd.DataFrame(noise.cumsum(axis=1), columns=list(names))


def bases(model):
    return {f"{e.source} {e.edge} {e.target}": e.basis for e in model.edge_table().itertuples()}


@pytest.mark.parametrize(
    "make",
    [
        Marvel,
        OrderRefiner,
        lambda **known: OrderRefiner(Marvel(**known)),
        lambda **known: BootstrapDiscovery(Marvel(**known), n_resamples=3),
        lambda **known: SyntheticGridSearch(Marvel(**known), {"alpha": [0.01]}, n_simulations=1),
    ],
)
def test_an_arrow_that_only_follows_from_knowledge_rests_on_the_data(make):
    model = make(knowledge=Knowledge(tiers=[["b"], ["c"]])).fit(chain())
    assert bases(model) == {"a --- b": "", "b --> c": "knowledge", "c --> d": "data"}
    assert direction_bases(model) == {(0, 1): "", (1, 2): "knowledge", (2, 3): "data"}
    assert model.edge_table().columns.drop("direction_frequency", "ignore")[-1] == "basis"


@pytest.mark.parametrize("learner", [Marvel, LMarvel, OrderRefiner, LatentRefiner])
def test_the_basis_is_knowledge_just_where_the_tiers_demand_every_arrowhead(learner):
    X = make_sem(1000, 12, mean_degree=3, random_state=0).data
    tier = np.random.default_rng(0).integers(3, size=12)
    tiers = [np.flatnonzero(tier == k).tolist() for k in range(3)]
    model = learner(knowledge=Knowledge(tiers)).fit(X)
    position = model.graph_.nodes.index
    for edge in model.edge_table().itertuples():
        is_known = tier[position(edge.source)] < tier[position(edge.target)] and edge.edge != "<->"
        assert edge.basis == ("knowledge" if is_known else "data" if ">" in edge.edge else "")


def test_two_arrowheads_rest_on_knowledge_if_both_do():
    known = Knowledge(forbidden=[("a", "b"), ("b", "a")])
    assert bases(LMarvel(knowledge=known).fit(chain("ab"))) == {"a <-> b": "knowledge"}


def test_required_edges_settle_the_edge_that_would_close_a_cycle():
    X = chain("abc").eval("c = c + a")
    model = Marvel(knowledge=Knowledge(required=[("a", "b"), ("b", "c")])).fit(X)
    assert bases(model)["a --> c"] == "knowledge"


def test_knowledge_that_is_set_after_the_fit_lends_nothing():
    model = Marvel(knowledge=Knowledge(roots=["a"])).fit(chain())
    before = bases(model)
    assert bases(model.set_params(knowledge=Knowledge(sinks=["d"]))) == before
