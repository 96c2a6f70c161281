"""Adjustment sets against enumeration: every member of the class, and every set."""

from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from graph_definitions import (
    ARROW,
    CIRCLE,
    TAIL,
    ancestors_of,
    common_marks,
    directed_part,
    ends,
    equivalent_graphs,
    marks_of,
    random_dag,
    random_mag,
    separated,
    subsets,
)

from sklearn_rcd import CausalGraph
from sklearn_rcd.graphs import wrap_marks


def is_visible(mag, tail, head):
    def has_witness(path):
        return any(
            node not in mag[head]
            or (mark == ARROW and mag[head][node] == TAIL and has_witness([*path, node]))
            for node, mark in mag[path[-1]].items()
            if node not in path and mag[node][path[-1]] == ARROW
        )

    return has_witness([tail])


def valid_sets(member, x, y, hidden):
    ancestors = ancestors_of(member)
    on_paths = {node for node in ancestors[y] - {x} if x in ancestors[node]}
    steps = on_paths & member[x].keys()
    if hidden and not all(is_visible(member, x, step) for step in steps):
        return set()
    cut = [
        {j: mark for j, mark in row.items() if not (x in (i, j) and steps & {i, j})}
        for i, row in enumerate(member)
    ]
    allowed = [n for n, above in enumerate(ancestors) if n not in (x, y) and not above & on_paths]
    return {frozenset(z) for z in subsets(allowed) if separated(cut, x, y, z, ancestors)}


def check(marks, kind, members, is_complete=True):
    """Return how many pairs have a causal path and a set that is not empty."""
    graph, n_telling = wrap_marks(marks, kind), 0
    for x, y in permutations(range(len(marks)), 2):
        valid = valid_sets(members[0], x, y, kind in ("mag", "pag"))
        for member in members[1:]:
            valid = valid and valid & valid_sets(member, x, y, kind in ("mag", "pag"))
        found = graph.adjustment_set(x, y)
        assert found in valid or (found is None and not (valid and is_complete))
        n_telling += bool(found) and x in ancestors_of(members[0])[y]
    return n_telling


def narrowed(members, rng):
    """Keep the members that share a mark or two with one of them, as knowledge would."""
    known = ends(members[rng.integers(len(members))])
    known = [known[k] for k in rng.permutation(len(known))[:2]]
    return [m for m in members if all(m[i][j] == mark for i, j, mark in known)], known


SEEDS = range(24)


def test_dags_cpdags_and_pdags():
    n_telling = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        dag = marks_of(random_dag(rng, *[(5, 0.7), (6, 0.45), (7, 0.35)][seed % 3]))
        members = equivalent_graphs(dag)
        cpdag = common_marks(members, TAIL)
        check(dag, "dag", [dag])
        n_telling += check(cpdag, "cpdag", members)
        members, known = narrowed(members, rng)
        check(common_marks(members, TAIL), "pdag", members)
        for i, j, _ in known:  # by hand, without what Meek's rules would add
            cpdag[i][j], cpdag[j][i] = members[0][i][j], members[0][j][i]
        check(cpdag, "pdag", members)
    assert n_telling > 10


def test_mags_and_pags():
    n_telling = 0
    for seed in SEEDS:
        mag = random_mag(seed, *[(5, 0.45), (6, 0.3), (7, 0.22)][seed % 3], 1 + seed % 2)[-1]
        check(mag, "mag", [mag])
        if len(ends(mag)) > 16:
            continue
        members = equivalent_graphs(mag, hidden=True)
        n_telling += check(common_marks(members, CIRCLE), "pag", members)
        members, _ = narrowed(members, np.random.default_rng(seed))
        check(common_marks(members, CIRCLE), "pag", members, is_complete=False)
    assert n_telling > 0


def regression(covariance, x, y, z):
    """Return the slope of y on x given z, and its variance for one row."""
    precision = np.linalg.inv(covariance[np.ix_([x, *z], [x, *z])])
    slopes = precision @ covariance[[x, *z], y]
    return slopes[0], (covariance[y, y] - slopes @ covariance[[x, *z], y]) * precision[0, 0]


def linear_model(dag, seed):
    shape = (len(dag), len(dag))
    weights = nx.to_numpy_array(dag, range(len(dag))) * np.random.default_rng(seed).normal(
        size=shape
    )
    effects = np.linalg.inv(np.eye(len(dag)) - weights)
    return effects, effects.T @ effects


@pytest.mark.parametrize("seed", range(5))
def test_the_set_of_a_dag_has_the_least_variance(seed):
    dag = random_dag(seed, 7, 0.4)
    effects, covariance = linear_model(dag, seed)
    marks = marks_of(dag)
    for x, y in nx.transitive_closure(directed_part(marks)).edges:
        slope, variance = regression(
            covariance, x, y, wrap_marks(marks, "dag").adjustment_set(x, y)
        )
        assert slope == pytest.approx(effects[x, y])
        rivals = [regression(covariance, x, y, z)[1] for z in valid_sets(marks, x, y, False)]
        assert variance == pytest.approx(min(rivals))


def test_the_set_of_a_mag_gives_the_effect_in_the_dag_behind_it():
    for seed in range(30):
        dag, _, _, mag = random_mag(seed, 9, 0.3, 3)
        effects, covariance = linear_model(dag, seed)
        graph = wrap_marks(mag, "mag")
        for x, y in permutations(range(9), 2):
            if (z := graph.adjustment_set(x, y)) is not None:
                assert regression(covariance, x, y, z)[0] == pytest.approx(effects[x, y], abs=1e-8)


def test_names_selection_and_bad_nodes():
    edges = [("a", "x"), ("x", "y"), ("w", "y"), ("b", "c", "---")]
    graph = CausalGraph.from_edges(edges, "mag")
    assert graph.adjustment_set("x", 2) == {"w"}
    assert (
        CausalGraph.from_edges([*edges, ("a", "b", "---")], "mag").adjustment_set("x", "y") is None
    )
    with pytest.raises(ValueError, match="different nodes"):
        graph.adjustment_set("x", 1)
    with pytest.raises(ValueError, match="effect names the unknown column 'q'"):
        graph.adjustment_set("x", "q")
