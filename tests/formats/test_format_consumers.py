"""Each export is read by the program it is meant for."""

import json
import shutil
import subprocess

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from format_cases import AWKWARD_NAMES, CPDAG, DAG, EVERY_EDGE

from sklearn_rcd import CausalGraph

# pgmpy and pydot call pyparsing by its old names.
pytestmark = pytest.mark.filterwarnings("ignore:'[a-z]+[A-Z].* deprecated")
needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def run_dot(text, output):
    command = ["dot", f"-T{output}"]
    return subprocess.run(command, input=text.encode(), capture_output=True, check=True).stdout


def test_marks_survive_networkx_files():
    exported = EVERY_EDGE.to_networkx()
    np.testing.assert_array_equal(nx.to_numpy_array(exported), EVERY_EDGE.to_adjacency())
    assert CausalGraph.from_networkx(nx.parse_gml(nx.generate_gml(exported))) == EVERY_EDGE
    graphml = "".join(nx.generate_graphml(exported))
    assert CausalGraph.from_networkx(nx.parse_graphml(graphml)) == EVERY_EDGE


@needs_graphviz
def test_graphviz_draws_each_mark():
    drawn = json.loads(run_dot(EVERY_EDGE.to_dot(), "json"))

    def sign(edge, key, arrow):
        shapes = {step["op"] for step in edge.get(key, [])}
        return arrow if "P" in shapes else "o" if "e" in shapes else "-"

    names = [node["name"] for node in drawn["objects"]]
    edges = {
        (names[e["tail"]], names[e["head"]], f"{sign(e, '_tdraw_', '<')}-{sign(e, '_hdraw_', '>')}")
        for e in drawn["edges"]
    }
    assert edges == set(EVERY_EDGE.edges)
    assert tuple(names) == EVERY_EDGE.nodes


@needs_graphviz
def test_graphviz_shows_names_as_text():
    names = [*AWKWARD_NAMES, "two\nlines", "ends\\\\", 'a\\\\"b']
    text = CausalGraph.from_edges(nx.utils.pairwise(names)).to_dot()
    nodes = json.loads(run_dot(text, "json"))["objects"]
    assert [node["name"] for node in nodes] == names
    shown = ["\n".join(s["text"] for s in node["_ldraw_"] if s["op"] == "T") for node in nodes]
    assert shown == names


@needs_graphviz
def test_output_of_graphviz_is_read_back():
    graph = CausalGraph.from_dot(run_dot(EVERY_EDGE.to_dot(), "dot"))
    assert graph.subgraph(EVERY_EDGE.nodes) == EVERY_EDGE


def test_causal_learn_reads_the_text_and_agrees_on_the_matrix(tmp_path):
    reader = pytest.importorskip("causallearn.utils.TXT2GeneralGraph")
    path = tmp_path / "graph.txt"
    path.write_text(EVERY_EDGE.to_tetrad())
    theirs = reader.txt2generalgraph(str(path))
    assert tuple(theirs.get_node_names()) == EVERY_EDGE.nodes
    np.testing.assert_array_equal(theirs.graph, EVERY_EDGE.to_matrix("causal-learn"))
    assert CausalGraph.from_tetrad(str(theirs)) == EVERY_EDGE


def test_gadjid_reads_directions_and_undirected_edges():
    gadjid = pytest.importorskip("gadjid")

    def mistakes(dag):
        guess = nx.to_numpy_array(dag, dtype=np.int8)
        return gadjid.parent_aid(DAG.to_matrix("gadjid"), guess, "from row to column")[1]

    assert mistakes(DAG.to_dag()) == 0
    assert mistakes(DAG.to_dag().reverse()) > 0
    assert gadjid.shd(DAG.to_matrix("gadjid"), CPDAG.to_matrix("gadjid"))[1] == 2


def test_pgmpy_reads_dagitty_and_its_graphs_come_back():
    base = pytest.importorskip("pgmpy.base")
    dag = base.DAG.from_dagitty(DAG.to_dagitty())
    assert CausalGraph.from_networkx(dag).subgraph(DAG.nodes) == DAG
    assert CausalGraph.from_dagitty(dag.to_dagitty()).subgraph(DAG.nodes) == DAG

    pdag = dag.to_pdag()
    assert set(CausalGraph.from_networkx(pdag).subgraph(DAG.nodes).edges) == set(CPDAG.edges)
    frame = nx.to_pandas_adjacency(pdag, nodelist=DAG.nodes, dtype=int)
    np.testing.assert_array_equal(frame, CPDAG.to_matrix("pgmpy"))
    assert CausalGraph.from_matrix(frame, "pgmpy") == CPDAG


def test_pgmpy_agrees_on_ancestral_marks():
    base = pytest.importorskip("pgmpy.base")
    connected = EVERY_EDGE.subgraph(list("abcdefg"))
    theirs = base.AncestralBase.from_dagitty(connected.to_dagitty())
    matrix, index = theirs.adjacency_matrix
    ours = connected.subgraph(list(index))
    assert matrix.tolist() == ours.to_matrix("pgmpy-ancestral").tolist()
    assert CausalGraph.from_networkx(theirs) == ours


@pytest.mark.parametrize("export", ["to_networkx", "to_dot", "to_dagitty"])
def test_dowhy_finds_the_confounder(export):
    dowhy = pytest.importorskip("dowhy")
    graph = CausalGraph.from_edges([("the age", "dose"), ("the age", "cure"), ("dose", "cure")])
    data = pd.DataFrame(np.eye(3), columns=graph.nodes)
    model = dowhy.CausalModel(data, "dose", "cure", graph=getattr(graph, export)())
    assert model.get_common_causes() == ["the age"]
