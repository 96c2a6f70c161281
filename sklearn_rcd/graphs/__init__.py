"""Causal graphs: separation, latent projection, equivalence classes and removability."""

from sklearn_rcd.graphs._access import (
    limits_of,
    marks_of,
    member_of,
    position_of,
    possible_adjustments,
    wrap_marks,
)
from sklearn_rcd.graphs._comparison import Edges, aligned_edges, comparable_edges, is_numbered
from sklearn_rcd.graphs._convert import as_graph, read_graph
from sklearn_rcd.graphs._drawing import (
    FOCUS,
    SIGNS,
    STABLE,
    TOO_LARGE,
    Edge,
    Look,
    Style,
    compose,
    describe_bases,
    edges_on_paths,
    is_legible,
    layout,
    shorten,
    style_by_difference,
    style_by_strength,
    with_highlight,
    write_svg,
)
from sklearn_rcd.graphs._functions import (
    dag_to_cpdag,
    dag_to_pag,
    find_separator,
    is_m_separated,
    is_r_order,
    is_removable,
    latent_projection,
    mag_to_pag,
)
from sklearn_rcd.graphs._graph import CausalGraph
from sklearn_rcd.graphs._text import TextSource, read_text
from sklearn_rcd.graphs._theory import (
    ARROW,
    CIRCLE,
    TAIL,
    AcyclicGraph,
    Adjustment,
    IsCollider,
    Limits,
    Marks,
    Pag,
    Pdag,
    anterior,
    arrows_of,
    cpdag_of,
    dag_of,
    defiant_arrows,
    extension_order,
    factorisation,
    inseparable_pairs,
    mag_of,
    markov_boundaries,
    marks_of_dag,
    minimal_separator,
    pag_of,
    project,
    topological_order,
    unshielded_colliders,
)
from sklearn_rcd.graphs._validation import SYMBOLS, edge_list
from sklearn_rcd.graphs._weighted import read_weighted

__all__ = [
    "CausalGraph",
    "dag_to_cpdag",
    "dag_to_pag",
    "find_separator",
    "is_m_separated",
    "is_r_order",
    "is_removable",
    "latent_projection",
    "mag_to_pag",
]
