import networkx as nx
import pytest
from graph_definitions import queries, random_dag

from sklearn_rcd import CausalGraph, graphs
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.metrics import shd


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("offset", [0, 1, 10])
def test_an_integer_that_is_a_node_means_that_node(offset):
    for seed in range(5):
        dag = nx.DiGraph((a + offset, b + offset) for a, b in random_dag(seed, 5, 0.6).edges)
        named = nx.relabel_nodes(dag, str)
        for x, y, z in queries(list(dag)):
            assert graphs.is_m_separated(dag, x, y, z) == nx.is_d_separator(dag, x, y, z)
            if (separator := graphs.find_separator(dag, x, y)) is not None:
                assert nx.is_minimal_d_separator(dag, x, y, set(separator))
        assert graphs.is_r_order(dag, list(nx.topological_sort(dag))[::-1])
        for node in dag:
            assert graphs.is_removable(dag, node) == graphs.is_removable(named, str(node))
            for hide in (graphs.dag_to_pag, graphs.latent_projection):
                assert set(hide(dag, latent=[node]).nodes) == set(dag) - {node}
                assert set(hide(dag, selection=[node]).nodes) == set(dag) - {node}


@pytest.mark.filterwarnings("error")
def test_any_other_integer_is_a_position():
    assert not graphs.is_removable(nx.DiGraph(["ab", "bc"]), 1)
    assert graphs.dag_to_pag(nx.DiGraph([(0, 1), ("u", 1)]), latent=[2]).nodes == (0, 1)
    with pytest.warns(UserWarning, match="no node of the networkx graph"):
        assert not graphs.is_removable(nx.DiGraph([(10, 20), (20, 30)]), 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_graph_equals_its_own_export(seed):
    pag = make_sem(10, 12, mean_degree=3, n_latent=3, random_state=seed).graph
    dag = graphs.as_graph(nx.DiGraph(list(random_dag(seed, 8, 0.5).edges)))
    cpdag = graphs.dag_to_cpdag(dag)
    pdag = CausalGraph.from_edges(dag.edges, "pdag")
    for graph in (pag, pag.to_mag(), dag, cpdag, pdag):
        exported = graph.to_networkx()
        assert shd(graph, exported) == shd(exported, graph) == 0
        assert shd(graph, CausalGraph.from_dot(graph.to_dot())) == 0
        assert graphs.read_graph(exported, "graph") == graph
    assert graphs.mag_to_pag(pag.to_mag().to_networkx()) == pag


def test_an_export_may_be_edited():
    exported = graphs.dag_to_cpdag(nx.DiGraph(["ab", "bc"])).to_networkx()
    exported.remove_edges_from(["ba", "bc"])
    assert shd(nx.DiGraph(["ab", "cb"]), exported) == 0
    exported.add_edge("c", "a")
    assert shd(nx.DiGraph(["ab", "cb", "ca"]), exported) == 0
