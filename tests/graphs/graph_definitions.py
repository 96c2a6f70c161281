"""Graph notions by brute force from their definitions, sharing no code with the package."""

from itertools import combinations, product

import networkx as nx
import numpy as np

CIRCLE, ARROW, TAIL = 1, 2, 3
MARK_OF_SIGN = {"o": CIRCLE, ">": ARROW, "<": ARROW, "-": TAIL}


def parse(text, size=0):
    """Read edges such as "0 o-> 1, 1 <-> 2" into marks."""
    edges = [edge.split() for edge in text.split(",") if edge.strip()]
    marks = [{} for _ in range(max([size, *(int(node) + 1 for e in edges for node in e[::2])]))]
    for a, symbol, b in edges:
        marks[int(b)][int(a)] = MARK_OF_SIGN[symbol[0]]
        marks[int(a)][int(b)] = MARK_OF_SIGN[symbol[2]]
    return marks


def random_dag(seed, size, density):
    rng = np.random.default_rng(seed)
    dag = nx.empty_graph(size, nx.DiGraph)
    pairs = combinations(rng.permutation(size).tolist(), 2)
    dag.add_edges_from(pair for pair in pairs if rng.random() < density)
    return dag


def marks_of(dag):
    return parse(",".join(f"{a} --> {b}" for a, b in dag.edges), len(dag))


def ends(marks):
    return [(i, j, mark) for i, row in enumerate(marks) for j, mark in row.items()]


def directed_part(marks):
    graph = nx.empty_graph(len(marks), nx.DiGraph)
    graph.add_edges_from((i, j) for i, j, m in ends(marks) if (marks[j][i], m) == (TAIL, ARROW))
    return graph


def subsets(items):
    return [set(chosen) for k in range(len(items) + 1) for chosen in combinations(items, k)]


def queries(nodes):
    return [(x, y, z) for x, y in combinations(nodes, 2) for z in subsets(set(nodes) - {x, y})]


def ancestors_of(marks):
    """Each node's ancestors, itself included."""
    found = [{node} for node in range(len(marks))]
    arrows = [(i, j) for i, j, m in ends(marks) if (marks[j][i], m) == (TAIL, ARROW)]
    while stale := [(i, j) for i, j in arrows if not found[i] <= found[j]]:
        for i, j in stale:
            found[j] |= found[i]
    return found


def separated(marks, x, y, z, ancestors=None):
    """No path has every collider an ancestor of z and every other inner node outside z."""
    ancestors = ancestors or ancestors_of(marks)
    opened = set().union(*(ancestors[node] for node in z))

    def connects(path):
        if path[-1] == y:
            return True
        for after in marks[path[-1]]:
            if after in path:
                continue
            if len(path) > 1:
                before, node = path[-2:]
                is_collider = marks[before][node] == ARROW == marks[after][node]
                if node not in opened if is_collider else node in z:
                    continue
            if connects([*path, after]):
                return True
        return False

    return not connects([x])


def separations(marks, nodes=None):
    ancestors = ancestors_of(marks)
    return [separated(marks, *query, ancestors) for query in queries(nodes or range(len(marks)))]


def is_ancestral(marks):
    """No arrowhead points at an ancestor, or at an end of an undirected edge."""
    ancestors = ancestors_of(marks)
    undirected = {i for i, j, m in ends(marks) if m == TAIL == marks[j][i]}
    return not any(m == ARROW and (j in ancestors[i] or j in undirected) for i, j, m in ends(marks))


def is_maximal(marks):
    """No path of colliders, all ancestors of its ends, joins two nodes that share no edge."""
    ancestors = ancestors_of(marks)
    spouses = nx.Graph((i, j) for i, j, m in ends(marks) if m == ARROW == marks[j][i])
    for x, y in combinations(range(len(marks)), 2):
        if y not in marks[x]:
            inner = (ancestors[x] | ancestors[y]) - {x, y}
            paths = nx.Graph(spouses.subgraph(inner))
            paths.add_nodes_from((x, y))
            paths.add_edges_from((e, a) for e in (x, y) for a in inner if marks[e].get(a) == ARROW)
            if nx.has_path(paths, x, y):
                return False
    return True


def unshielded_triples(marks):
    return [
        (x, middle, y)
        for middle, row in enumerate(marks)
        for x, y in combinations(sorted(row), 2)
        if y not in marks[x]
    ]


def v_structures(marks):
    return [
        (x, m, y) for x, m, y in unshielded_triples(marks) if marks[x][m] == ARROW == marks[y][m]
    ]


def equivalent_graphs(marks, *, hidden=False, selection=False):
    """List the DAGs, or MAGs if `hidden`, on this skeleton that have the same separations."""
    shapes = [(TAIL, ARROW), (ARROW, TAIL), *[(ARROW, ARROW)] * hidden, *[(TAIL, TAIL)] * selection]
    colliders = v_structures(marks)
    fixed = {(end, m) for x, m, y in colliders for end in (x, y)}
    pairs = [(i, j) for i, j, _ in ends(marks) if i < j]
    options = [
        [
            (at_i, at_j)
            for at_i, at_j in shapes
            if (at_i == ARROW or (j, i) not in fixed) and (at_j == ARROW or (i, j) not in fixed)
        ]
        for i, j in pairs
    ]
    others = [triple for triple in unshielded_triples(marks) if triple not in colliders]
    truth, members = separations(marks), []
    for choice in product(*options):
        graph = [{} for _ in marks]
        for (i, j), (at_i, at_j) in zip(pairs, choice, strict=True):
            graph[j][i], graph[i][j] = at_i, at_j
        if any(graph[x][m] == ARROW == graph[y][m] for x, m, y in others):
            continue
        if is_ancestral(graph) and separations(graph) == truth:
            members.append(graph)
    return members


def common_marks(members, otherwise):
    return [
        {j: m if all(other[i][j] == m for other in members) else otherwise for j, m in row.items()}
        for i, row in enumerate(members[0])
    ]


def random_mag(seed, size, density, n_latent, n_selection=0):
    """Return a DAG, its latent and selection nodes, and its MAG over the first `size` nodes."""
    rng = np.random.default_rng(seed)
    dag = random_dag(rng, size, density)
    latent = list(range(size, size + n_latent))
    selection = list(range(size + n_latent, size + n_latent + n_selection))
    for node in latent:
        a, b, c = rng.choice(node, 3, replace=False).tolist()
        dag.add_edges_from([(node, a), (node, b)])
        if rng.random() < 0.3 and not nx.has_path(dag, node, c):
            dag.add_edge(c, node)
    for node in selection:
        dag.add_edges_from((a, node) for a in rng.choice(size, 2, replace=False).tolist())
    causes = [nx.ancestors(dag, node) | {node} for node in range(len(dag))]
    selected = set().union(*(causes[node] for node in selection))
    mag = [{} for _ in range(size)]
    for x, y in combinations(range(size), 2):
        # If any set of observed nodes separates a pair, its observed ancestors do.
        given = (causes[x] | causes[y] | selected) - {x, y, *latent}
        if not nx.is_d_separator(dag, {x}, {y}, given):
            mag[x][y] = TAIL if y in causes[x] | selected else ARROW
            mag[y][x] = TAIL if x in causes[y] | selected else ARROW
    return dag, latent, selection, mag
