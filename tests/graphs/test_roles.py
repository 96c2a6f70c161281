"""Unmeasured and selected nodes, against every set by networkx and against dagitty's answers."""

import json
import pickle
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from graph_definitions import subsets

from sklearn_rcd import CausalGraph

TEXT = "dag { u [latent]; s [selected]; u -> m -> x -> y; u -> y; s -> x; x <-> z; z <-> y }"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x -> y; x <-> z; z <-> y", set()),
        ("x -> y; z -> x; z -> y; a <-> b", {"z"}),
        ("x -> y; x <-> y", None),
        ("u [latent]; u -> y; u -> m; m -> x; x -> y", {"m"}),
        ('u [unobserved,pos="1,2"]; u -> {x y}; x -> y', None),
        ("s [selected]; x -> s; y -> s; x -> y", None),
        ("s [s]; x -> s; x -> y", set()),
        ("s [selected]; s -> y; x -> y", None),
    ],
)
def test_the_answers_of_dagitty(text, expected):
    """They are those of dagitty 0.3.4."""
    assert CausalGraph.from_dagitty(f"dag {{ {text} }}").adjustment_set("x", "y") == expected


def test_a_set_is_valid_and_is_found_whenever_there_is_one():
    outcomes = set()
    for seed in range(200):
        rng = np.random.default_rng(seed)
        names, dag, lines = rng.permutation(list("xyabcd")).tolist(), nx.DiGraph(), []
        dag.add_nodes_from(names)
        for a, b in combinations(names, 2):
            if rng.random() < 0.4:
                dag.add_edge(a, b)
                lines.append(f"{a} -> {b}")
            if rng.random() < 0.1:
                dag.add_edges_from([(a + b, a), (a + b, b)])
                lines.append(f"{a} <-> {b}")
        selected = {"d"} if seed % 3 == 0 else set()
        text = f"dag {{ x y a b [latent] c d {'[selected]' * len(selected)} {' '.join(lines)} }}"
        found = CausalGraph.from_dagitty(text).adjustment_set(
            "x", "y", unmeasured=["a"] * (seed % 2)
        )

        causal = nx.descendants(dag, "x") & (nx.ancestors(dag, "y") | {"y"})
        forbidden = causal.union(*(nx.descendants(dag, node) for node in causal))
        dag.remove_edges_from([("x", node) for node in causal])
        allowed = set("cd" if seed % 2 else "acd") - forbidden - selected
        valid = [
            set(z)
            for z in subsets(sorted(allowed))
            if nx.is_d_separator(dag, "x", "y", {*z, *selected})
        ]
        if selected and not nx.is_d_separator(dag, "y", selected, set()):
            valid = []
        assert found in valid if valid else found is None
        outcomes.add(found and len(found) > 0)
    assert outcomes == {None, frozenset(), True}


def test_a_class_of_graphs_may_have_unmeasured_nodes():
    edges = [("u", "m"), ("v", "m"), ("m", "x"), ("x", "y"), ("u", "y")]
    for kind in "cpdag", "mag":
        graph = CausalGraph.from_edges(edges, kind)
        assert graph.adjustment_set("x", "y") == {"u"}
        assert graph.adjustment_set("x", "y", unmeasured="u") >= {"m"}
        assert graph.adjustment_set("x", "y", unmeasured=["u", "m"]) is None


def test_roles_survive_storage_and_renaming():
    graph = CausalGraph.from_dagitty(TEXT)
    copies = (
        CausalGraph.from_json(graph.to_json()),
        CausalGraph.from_dagitty(graph.to_dagitty()),
        pickle.loads(pickle.dumps(graph)),
        graph.rename({"u": "v"}).rename({"v": "u"}),
        graph.to_mag(),
    )
    for copy in copies:
        assert copy == graph
        assert copy.to_dagitty() == graph.to_dagitty()
        assert copy.adjustment_set("x", "y") == {"m"}
    part = CausalGraph.from_dagitty("dag { a; u [latent]; u -> x -> y; u -> y }").subgraph(
        [1, 2, 3]
    )
    assert part.adjustment_set("x", "y") is None


def test_only_a_graph_with_roles_needs_version_2():
    for text, version in ("dag { a -> b }", 1), (TEXT, 2):
        graph = CausalGraph.from_dagitty(text)
        assert json.loads(graph.to_json())["version"] == graph.__getstate__()["version"] == version


@pytest.mark.parametrize(
    "change",
    [
        {"latent": [99]},
        {"selected": "s"},
        {"arrows": [[0]]},
        {"arrows": [[0, 1], [1, 0]]},
        {"confounded": []},
    ],
)
def test_damaged_roles_are_refused(change):
    document = json.loads(CausalGraph.from_dagitty(TEXT).to_json()) | change
    with pytest.raises(ValueError, match="damaged"):
        CausalGraph.from_json(json.dumps(document))
