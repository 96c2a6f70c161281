"""From a DAG or MAG to the graph of its Markov equivalence class."""

from collections.abc import Iterator

from sklearn_rcd.graphs._theory._ancestral import arrows_of
from sklearn_rcd.graphs._theory._marks import ARROW, TAIL, Marks
from sklearn_rcd.graphs._theory._meek import Pdag, unshielded_colliders
from sklearn_rcd.graphs._theory._zhang import Pag


def colliders_of(marks: Marks) -> Iterator[tuple[int, int, int]]:
    """Yield triples (x, middle, y) that cover every arrowhead of an unshielded collider."""
    into = [[i for i in row if marks[i][j] == ARROW] for j, row in enumerate(marks)]
    return unshielded_colliders(marks, into)


def cpdag_of(dag_marks: Marks) -> Marks:
    """Return the CPDAG of a DAG."""
    graph = Pdag(dag_marks)
    for x, middle, _ in colliders_of(dag_marks):
        graph.orient(x, middle, "collider")
    graph.close()
    return graph.to_marks()


def pag_of(mag_marks: Marks) -> Marks:
    """Return the PAG of a MAG."""

    def is_collider(path: list[int]) -> bool:
        a, b, c = path[-3:]
        return mag_marks[a][b] == ARROW == mag_marks[c][b]

    graph = Pag(mag_marks)
    for x, middle, _ in colliders_of(mag_marks):
        graph.put(x, middle, ARROW, "collider")
    graph.close(is_collider, selection_bias=bool(arrows_of(mag_marks, TAIL, TAIL)))
    return graph.marks
