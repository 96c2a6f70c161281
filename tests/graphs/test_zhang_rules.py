import pytest
from graph_definitions import CIRCLE, ends, parse

from sklearn_rcd.graphs._theory import _zhang
from sklearn_rcd.graphs._theory._uncovered import UncoveredWalks

DISCRIMINATING = "0 o-o 1, 2 <-o 0, 2 --> 1, 3 <-> 2, 3 --> 1, 4 o-> 3"
TWO_ROUTES = "0 o-> 1, 0 o-o 2, 0 o-o 3, 2 --> 1, 3 --> 1"


def build(text):
    marks = parse(text)
    graph = _zhang.Pag(marks)
    for i, j, mark in ends(marks):
        if mark != CIRCLE:
            assert graph.put(i, j, mark, "given")
    return graph


def fire(number, graph):
    """Try one rule on the circle at 0 of the edge between 0 and 1."""
    rule = getattr(_zhang, f"rule_{number}")
    if number == 5:
        return rule(graph)
    extra = {4: [lambda path: False], 9: [UncoveredWalks(graph.marks)]}
    return rule(graph, 0, 1, *extra.get(min(number, 9), []))


@pytest.mark.parametrize(
    ("number", "premise", "conclusion", "spoilers"),
    [
        (1, "0 o-o 1, 2 o-> 0", "0 --> 1", ["2 o-o 1", "2 o-o 0"]),
        (2, "0 o-o 1, 1 --> 2, 2 o-> 0", "0 <-o 1", ["1 o-> 2", "2 o-o 0"]),
        (2, "0 o-> 1, 1 <-> 2, 2 --> 0", "0 <-> 1", ["2 <-> 0"]),
        (3, "0 o-o 1, 2 o-> 0, 3 o-> 0, 2 o-o 1, 3 o-o 1", "0 <-o 1", ["2 o-o 3", "3 o-> 1"]),
        (4, DISCRIMINATING, "0 --> 1", ["4 o-> 1", "3 o-> 1", "3 --> 2", "4 o-o 3", "2 o-o 0"]),
        (
            5,
            "0 o-o 1, 1 o-o 2, 2 o-o 3, 3 o-o 0, 3 o-o 4",
            "0 --- 1, 1 --- 2, 2 --- 3, 3 --- 0",
            ["0 o-o 2", "2 o-> 3"],
        ),
        (6, "0 o-o 1, 2 --- 0", "0 --o 1", ["2 --o 0"]),
        (7, "0 o-o 1, 2 --o 0", "0 --o 1", ["2 o-o 1", "2 o-o 0"]),
        (8, "0 o-> 1, 0 --> 2, 2 --> 1", "0 --> 1", ["0 o-> 2", "2 o-> 1"]),
        (8, "0 o-> 1, 0 --o 2, 2 --> 1", "0 --> 1", ["0 o-o 1"]),
        (9, "0 o-> 1, 0 o-o 2, 2 o-o 3, 3 o-> 1", "0 --> 1", ["2 o-> 1", "2 <-o 3", "0 o-o 3"]),
        (10, TWO_ROUTES, "0 --> 1", ["2 o-o 3", "3 o-> 1", "0 <-o 2"]),
    ],
)
def test_each_rule_fires_on_its_premise_only(number, premise, conclusion, spoilers):
    graph = build(premise)
    assert fire(number, graph)
    assert graph.marks == parse(f"{premise}, {conclusion}")
    assert set(graph.reasons.values()) - {"given"} == {f"Zhang R{number}"}
    for spoiler in spoilers:
        graph = build(f"{premise}, {spoiler}")
        assert not fire(number, graph)
        assert graph.marks == parse(f"{premise}, {spoiler}")


def test_a_collider_on_a_discriminating_path_gets_three_arrowheads():
    graph, asked = build(DISCRIMINATING), []
    assert _zhang.rule_4(graph, 0, 1, lambda path: asked.append(path) or True)
    assert asked == [[4, 3, 2, 0, 1]]
    assert graph.marks == parse(f"{DISCRIMINATING}, 2 <-> 0, 0 <-> 1")


def test_walks_see_all_round_a_cycle_wherever_they_entered_it():
    walks = UncoveredWalks(parse("0 o-o 1, 1 o-o 2, 2 o-o 3, 3 o-o 0, 1 o-> 4"))
    assert walks.first_steps(0, [4]) == [1, 3]
    assert walks.first_steps(2, [4]) == [1, 3]
