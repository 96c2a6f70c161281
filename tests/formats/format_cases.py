"""Graphs and names shared by the tests of formats and of drawing."""

import networkx as nx
from hypothesis import strategies as st

from sklearn_rcd import CausalGraph
from sklearn_rcd.graphs import dag_to_cpdag

EVERY_EDGE = CausalGraph.from_edges(
    [
        ("b", "a", "-->"),
        ("c", "a", "o->"),
        ("a", "d", "<->"),
        ("c", "e", "o-o"),
        ("f", "e", "--o"),
        ("f", "g", "---"),
    ],
    "pag",
    [*"abcdefg", "alone"],
)
DAG = CausalGraph.from_edges([("c", "a"), ("c", "b"), ("a", "d"), ("b", "d")], "dag", [*"abcde"])
CPDAG = dag_to_cpdag(DAG)

AWKWARD_NAMES = [
    'say "hi"',
    "two words",
    "back\\slash",
    "\\N",
    "<b>&amp;</b>",
    "雨 ψ",
    "a -> b; }",
    "edge",
    "x:y",
    "$x^2$",
    "// #",
    "it's",
]


def renamed(graph, names):
    return CausalGraph.from_marks(graph.to_marks(), graph.kind, names)


@st.composite
def graphs(draw, kinds=("dag", "cpdag", "pdag", "mag", "pag"), max_nodes=7):
    """Graphs on the nodes v0, v1, ... with every edge type that their kind allows."""
    kind = draw(st.sampled_from(kinds))
    size = draw(st.integers(1, max_nodes))
    rng = draw(st.randoms(use_true_random=True))
    nodes = [f"v{i}" for i in range(size)]
    order = rng.sample(nodes, size)
    density = rng.uniform(0.1, 0.7)
    pairs = [(a, b) for k, b in enumerate(order) for a in order[:k] if rng.random() < density]
    symbols = {"pdag": ["-->", "---"], "pag": ["-->", "---", "o->", "o-o", "--o"]}
    edges = [(a, b, rng.choice(symbols.get(kind, ["-->"]))) for a, b in pairs]
    if kind in ("mag", "pag"):
        dag = nx.DiGraph(pairs)
        dag.add_nodes_from(nodes)
        unrelated = [
            (a, b) for k, b in enumerate(order) for a in order[:k] if not nx.has_path(dag, a, b)
        ]
        edges += [(a, b, "<->") for a, b in unrelated if rng.random() < 0.2]
    if kind == "cpdag":
        return dag_to_cpdag(CausalGraph.from_edges(edges, "dag", nodes))
    return CausalGraph.from_edges(edges, kind, nodes)
