"""Causal graphs: separation, latent projection, equivalence classes and removability."""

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
