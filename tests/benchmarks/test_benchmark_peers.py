from functools import partial

import networkx as nx
import pytest

from sklearn_rcd.datasets import make_sem

peers = pytest.importorskip("benchmarks._peers", reason="needs the bench extra")

DAG = nx.DiGraph(["ac", "bc", "cd", "ef"])
CPDAG = {("a", "c", "-->"), ("b", "c", "-->"), ("c", "d", "-->"), ("e", "f", "---")}


def sample(**options):
    return make_sem(3000, graph=DAG, as_frame=True, random_state=0, **options).data


# FLOP takes no seed, and without restarts it can stop at a local optimum.
@pytest.mark.parametrize(
    "peer", [peers.pc, peers.causal_learn_pc, peers.boss, partial(peers.flop, restarts=500)]
)
def test_cpdag_codings(peer):
    assert set(peer(sample()).graph.edges) == CPDAG


def test_pag_coding():
    dag = nx.DiGraph(["ab", "ub", "uc", "dc", "be"])
    data = make_sem(3000, graph=dag, latent=["u"], as_frame=True, random_state=0).data
    expected = {("a", "b", "o->"), ("b", "c", "<->"), ("d", "c", "o->"), ("b", "e", "-->")}
    assert set(peers.fci(data).graph.edges) == expected


def test_categorical_codings():
    data = sample(categorical="all")
    assert set(peers.pc(data, test="chisq").graph.edges) == CPDAG
    assert set(peers.miic(data).graph.edges) ^ CPDAG in [
        {("e", "f", "---"), (*pair, "-->")} for pair in ("ef", "fe")
    ]


@pytest.mark.parametrize(
    "peer",
    [
        peers.rcd_marvel,
        peers.rcd_l_marvel,
        peers.rcd_rsl_d,
        partial(peers.rcd_rsl_w, m=2),
        partial(peers.rcd_rol_hc, max_iter=2, max_swap=2),
    ],
)
def test_rcd_gives_a_skeleton_and_a_count(peer):
    result = peer(sample())
    assert {frozenset(edge[:2]) for edge in result.graph.edges} == set(map(frozenset, DAG.edges))
    assert not result.is_oriented
    assert result.n_tests > 15


def test_lingam_coding():
    edges = peers.direct_lingam(sample(noise="exponential")).graph.edges
    assert set(edges) == {(*edge, "-->") for edge in DAG.edges}
