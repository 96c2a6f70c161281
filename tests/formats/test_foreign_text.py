"""Text as people and other programs write it, beyond what the writers here produce."""

import pytest

from sklearn_rcd import CausalGraph


def lines(graph):
    return set(str(graph).splitlines()[1:])


def test_dot_with_defaults_subgraphs_ports_and_comments():
    graph = CausalGraph.from_dot(
        """/* a model */ strict DiGraph "G" {
            graph [rankdir=LR]; node [shape=box]
            a -> b:n -> {c; d} [color="red"] // a chain
            subgraph cluster { edge [dir=both arrowtail=odot] e -> "c" }
            "f" + "g" -> d
            d -> h [dir=back]
            i -> j [arrowhead=none]
        }"""
    )
    expected = {"a --> b", "b --> c", "b --> d", "e o-> c", "fg --> d", "h --> d", "i --- j"}
    assert lines(graph) == expected


def test_undirected_dot():
    assert lines(CausalGraph.from_dot("graph { 1 -- 2--3 }")) == {"1 --- 2", "2 --- 3"}


def test_dagitty_from_its_editor():
    graph = CausalGraph.from_dagitty(
        """dag {
        bb="-3,-0.5,2,1.2"
        D [outcome,pos="1.4,1.6"]
        "E 1" [exposure,pos="-2.2,1.6"]
        "E 1" <- A -> {Z D} ; Z->D [beta=-.3]
        }"""
    )
    assert graph.nodes == ("D", "E 1", "A", "Z")
    assert lines(graph) == {"A --> E 1", "A --> Z", "A --> D", "Z --> D"}


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("dag { X <-> Y ; Z -> X }", "mag", {"X <-> Y", "Z --> X"}),
        # The instrument cannot be separated from Y, so the MAG joins them.
        ("dag { Z -> X -> Y X <-> Y }", "mag", {"Z --> X", "X --> Y", "Z --> Y"}),
        ("dag { a -> b -> c a <-> c }", "mag", {"a --> b", "b --> c", "a --> c"}),
        ("a -> {b c}\n", "dag", {"a --> b", "a --> c"}),
        ("dag -> b\nb -> {c}\n", "dag", {"dag --> b", "b --> c"}),
        ("digraph G { a -> b }", "dag", {"a --> b"}),
        ("graph { a -- b }", "cpdag", {"a --- b"}),
        ("dag { Graph -> subgraph -> edge }", "dag", {"Graph --> subgraph", "subgraph --> edge"}),
    ],
)
def test_dagitty_is_read_as_dagitty_reads_it(text, kind, expected):
    graph = CausalGraph.from_dagitty(text)
    assert (graph.kind, lines(graph)) == (kind, expected)


def test_tetrad_bootstrap_with_absent_edges_and_a_selection_variable():
    graph = CausalGraph.from_tetrad(
        "Graph Nodes:\nA;B;[S]\n\nGraph Edges:\n"
        "1. A --> S [A --> S]:0.9000;[no edge]:0.1000;[edge]:0.9000\n"
        "2. A ... B [no edge]:0.8000;[A --> B]:0.2000;[edge]:0.2000\n"
    )
    assert (graph.nodes, lines(graph)) == (("A", "B", "S"), {"A --> S"})
    with pytest.raises(ValueError, match="brackets"):
        graph.rename({"S": "[S]"}).to_tetrad()


def test_tetrad_with_properties_latents_and_further_sections():
    graph = CausalGraph.from_tetrad(
        "Graph Nodes:\nblood pressure,age,(L1)\n\nGraph Edges:\n"
        "1. age --> blood pressure dd nl\n"
        "2. age <-o L1 [no edge]:0.1000;[L1 o-> age]:0.9000\n\n"
        "Graph Attributes:\nBIC: -12.5\n\n"
        "Ambiguous triples (i.e. list of triples):\n<L1, age, blood pressure>\n"
    )
    assert lines(graph) == {"age --> blood pressure", "L1 o-> age"}


def test_tetrad_reference_files_keep_every_edge(reference_data):
    patterns = ["pag/*.txt", "discrete/*.graph.txt", "real/*.graph.txt"]
    paths = [path for pattern in patterns for path in reference_data.glob(pattern)]
    assert len(paths) == 15
    for path in paths:
        graph = CausalGraph.from_tetrad(path)
        listed = [line.split()[1:] for line in path.read_text().splitlines()[4:] if line]
        edges = [(a, b, symbol) for a, symbol, b in listed]
        assert graph == CausalGraph.from_edges(edges, graph.kind, graph.nodes)
        assert graph.kind == ("pag" if path.name.startswith("PAG") else "dag")


TETRAD = "Graph Nodes:\na;b\n\nGraph Edges:\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("tetrad", TETRAD + "1. a --> c", "Line 5.*'c'.*not under"),
        ("tetrad", TETRAD + "1. a --> b c", "Line 5.*'b c'.*not under"),
        ("tetrad", TETRAD + "1. a -> b", "Line 5.*not an edge"),
        ("tetrad", TETRAD + "1. a --> b\n2. a <-> b", "Line 6.*second, different edge"),
        ("tetrad", TETRAD + TETRAD, "second graph"),
        ("dot", "digraph {\na -> b [arrowhead=tee] }", "Line 2.*'tee'"),
        ("dot", "digraph { a -> b [dir=up] }", "dir='up'"),
        ("dot", "digraph { a -> b -> a }", "second, different edge"),
        ("dot", "digraph { a } digraph { b }", "the end of the text"),
        ("dot", "digraph " + "{" * 5000, "nested"),
        ("dagitty", "dag { a -- b }", "A DAG cannot have.*'pdag'"),
        ("dagitty", "dag { a -> b -> c -> a <-> d }", "directed cycle"),
        ("dagitty", "dag { a -> b -> c -> a }", "directed cycle"),
        ("dagitty", "dag {\n\n a ~ b }", "Line 3.*'~"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_text_is_refused_with_its_place(name, text, message):
    with pytest.raises(ValueError, match=message):
        getattr(CausalGraph, f"from_{name}")(text)
