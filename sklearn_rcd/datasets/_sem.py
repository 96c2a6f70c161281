"""Sampling from a random structural equation model."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from sklearn.utils import Bunch

from sklearn_rcd._parameters import (
    Seed,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    list_names,
    make_generator,
)
from sklearn_rcd._table import require_memory
from sklearn_rcd.datasets._columns import choose_levels, package
from sklearn_rcd.datasets._given import read_dag
from sklearn_rcd.datasets._groups import draw_grouping
from sklearn_rcd.datasets._mechanisms import FUNCTIONS, NOISES, draw_samples
from sklearn_rcd.datasets._structure import RANDOM_GRAPHS, choose_hidden, draw_dag
from sklearn_rcd.graphs import dag_to_cpdag, dag_to_pag

_DEFAULT_DEGREE = 2


def make_sem(
    n_samples: int = 1000,
    n_features: int | None = None,
    *,
    graph: Any = "erdos_renyi",
    mean_degree: float | None = None,
    n_latent: int = 0,
    latent: Iterable[Hashable] | None = None,
    weight_range: tuple[float, float] | None = (0.5, 1.5),
    noise: str = "gaussian",
    noise_scale_range: tuple[float, float] | None = (1.0, 1.0),
    mechanism: str = "linear",
    standardize: bool = False,
    categorical: Any = None,
    n_levels: int | Sequence[int] = 3,
    n_groups: int | None = None,
    group_scale: float = 1.0,
    interventions: Mapping[int, Any] | None = None,
    feature_names: Sequence[Hashable] | None = None,
    as_frame: bool = False,
    random_state: Seed = None,
) -> Bunch:
    """Draw a table from a structural equation model whose graph is known.

    Each variable is a weighted sum of functions of its parents, plus noise of its own. A
    categorical variable is such a sum cut at random quantiles, and acts on each child through a
    different score for each level. The order of the levels means nothing.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows. For one seed, the graph and its weights do not depend on it.
    n_features : int, default=None
        The number of observed columns. A given DAG implies it.
    graph : {"erdos_renyi", "scale_free"}, networkx.DiGraph, CausalGraph or matrix, \
default="erdos_renyi"
        The family of a random DAG, or the DAG itself, hidden variables included. In a scale-free
        DAG the hubs are causes. The columns of a random DAG are in random order; those of a given
        one follow its nodes. In a dense or sparse matrix, a non-zero ``[i, j]`` means i -> j.
    mean_degree : float, default=None
        Twice the edges per variable of a random DAG, hidden variables included. None means 2.
    n_latent : int, default=0
        How many variables to hide. They are confounders of two or more columns for as long as the
        DAG has such nodes.
    latent : list of nodes, default=None
        The nodes of a given DAG to hide, in place of a random choice.
    weight_range : (float, float) or None, default=(0.5, 1.5)
        The size of each weight is uniform on this range, and its sign is random. None keeps the
        weights of a given DAG: its edge attribute ``"weight"``, or the entries of the matrix.
    noise : {"gaussian", "uniform", "laplace", "exponential", "gumbel", "student_t"}, \
default="gaussian"
        The shape of the noise, which has mean 0. Student's t has 5 degrees of freedom.
    noise_scale_range : (float, float) or None, default=(1.0, 1.0)
        The standard deviation of each variable's noise is uniform on this range. None keeps the
        node attribute ``"noise_scale"`` of a given DAG.
    mechanism : {"linear", "nonlinear"}, default="linear"
        With "nonlinear", each continuous cause x acts through one of tanh(2x), sin(1.5x),
        cos(1.5x) and abs(x).
    standardize : bool, default=False
        Whether to scale each cause to mean 0 and variance 1 in the sample before it is weighted.
        Variances then do not grow along the causal order, and a weight is an effect size. This is
        always done when the mechanism is nonlinear or a column is categorical.
    categorical : float, "all", list of columns or boolean mask, default=None
        The categorical columns, or their fraction. Hidden variables are continuous.
    n_levels : int or list of int, default=3
        The number of levels of all categorical columns, or of each, in the order they are given.
    n_groups : int, default=None
        The number of sites, people or experiments. They are equal runs of rows, numbered from 0.
    group_scale : float, default=1.0
        Each group has its own intercept in each variable. This is their standard deviation, in
        units of that variable's noise.
    interventions : dict, default=None
        From a group to the columns that are set in it: cut from their causes, and moved up by
        twice the scale of their noise. `graph` then has the arrows that these experiments decide.
    feature_names : list of length n_features, default=None
        The labels of the columns. By default they are the nodes of a given DAG. Numbered nodes
        become 0, 1, ... or, with `as_frame`, "x0", "x1", ...
    as_frame : bool, default=False
        Whether `data` is a pandas DataFrame even when all columns are continuous.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    Returns
    -------
    sem : Bunch
        With these attributes:

        data : ndarray or DataFrame of shape (n_samples, n_features)
            A float array cannot tell which columns are categorical. So if any is, this is a
            DataFrame with the category dtype or, without pandas, an object array whose levels
            are the strings "c0", "c1", ...
        dag : networkx.DiGraph
            The columns in order, then the hidden variables. Edges have a ``"weight"`` and, if
            nonlinear, a ``"function"``; nodes a ``"noise_scale"`` and, if categorical,
            ``"n_levels"``.
        graph : CausalGraph
            What can be learned of `dag` from `data`: its CPDAG, or with hidden variables its PAG.
        feature_names : list
            The nodes of `dag` that are columns.
        latent : list
            The nodes of `dag` that are hidden.
        categorical : list of int
            The positions of the categorical columns.
        groups : ndarray of shape (n_samples,)
            The group of each row. It is there only with `n_groups`.

    Examples
    --------
    >>> from sklearn_rcd.datasets import make_sem
    >>> sem = make_sem(500, 20, mean_degree=3, random_state=0)
    >>> sem.data.shape, sem.dag.number_of_edges(), sem.graph.kind
    ((500, 20), 30, 'cpdag')
    >>> sem = make_sem(500, 20, n_latent=2, categorical=[0, 5], n_levels=[2, 4], random_state=0)
    >>> sem.latent, sem.categorical, sem.graph.kind
    ([20, 21], [0, 5], 'pag')
    """
    n_samples = check_integer(n_samples, "n_samples", 1)
    n_latent = check_integer(n_latent, "n_latent", 0)
    check_choice(noise, "noise", list(NOISES))
    is_nonlinear = check_choice(mechanism, "mechanism", ["linear", "nonlinear"]) == "nonlinear"
    check_flag(standardize, "standardize")
    check_flag(as_frame, "as_frame")
    if n_features is not None:
        n_features = check_integer(n_features, "n_features", 1)
    rng = make_generator(random_state)
    noise_rng = np.random.default_rng(rng.integers(2**63))

    source = _make_dag(graph, n_features, n_latent, mean_degree, latent, rng)
    require_memory(8 * n_samples * len(source), "The simulated table")
    hidden = _find_hidden(source, n_features, n_latent, latent, rng)
    dag, renamed = _relabel(source, hidden, feature_names, as_frame)
    n_columns = len(dag) - len(hidden)
    labels, hidden_labels = list(dag)[:n_columns], list(dag)[n_columns:]

    _set_weights(dag, source, renamed, weight_range, rng)
    _set_noise_scales(dag, source, renamed, noise_scale_range, rng)
    levels = choose_levels(categorical, n_levels, labels, rng)
    nx.set_node_attributes(dag, {labels[j]: count for j, count in levels.items()}, "n_levels")
    if is_nonlinear:
        _set_functions(dag, rng)

    grouping = draw_grouping(dag, labels, n_samples, n_groups, group_scale, interventions, rng)

    standardize = standardize or is_nonlinear or bool(levels)
    try:
        with np.errstate(over="raise", invalid="raise"):
            values = draw_samples(dag, n_samples, noise, standardize, rng, noise_rng, grouping)
    except FloatingPointError:
        raise ValueError(
            "The simulated values overflow. Set standardize=True, or lower weight_range or "
            "mean_degree."
        ) from None
    learnable = dag_to_pag(dag, list(dag)[n_columns:]) if hidden else dag_to_cpdag(dag)
    return Bunch(
        data=package(values[:, :n_columns], labels, levels, as_frame),
        dag=dag,
        graph=grouping.narrow(learnable, dag) if grouping and interventions else learnable,
        feature_names=labels,
        latent=hidden_labels,
        categorical=list(levels),
        **({"groups": grouping.codes} if grouping else {}),
    )


def _make_dag(
    graph: Any,
    n_features: int | None,
    n_latent: int,
    mean_degree: float | None,
    latent: Any,
    rng: np.random.Generator,
) -> nx.DiGraph:
    if not isinstance(graph, str):
        if mean_degree is not None:
            raise ValueError("mean_degree is for random graphs. Leave it out when graph is a DAG.")
        return read_dag(graph)
    check_choice(graph, "graph", list(RANDOM_GRAPHS))
    if latent is not None:
        raise ValueError("latent names nodes of a given DAG. For a random graph, use n_latent.")
    n_nodes = check_integer(n_features, "n_features", 1) + n_latent
    if mean_degree is None:
        mean_degree = min(_DEFAULT_DEGREE, n_nodes - 1)
    if check_number(mean_degree, "mean_degree", 0, include_low=True) > n_nodes - 1:
        raise ValueError(
            f"mean_degree can be at most {n_nodes - 1} among {n_nodes} variables; "
            f"got {mean_degree!r}."
        )
    return draw_dag(graph, n_nodes, round(mean_degree * n_nodes / 2), rng)


def _find_hidden(
    dag: nx.DiGraph, n_features: int | None, n_latent: int, latent: Any, rng: np.random.Generator
) -> set[Hashable]:
    if latent is None:
        hidden = choose_hidden(dag, n_latent, rng)
    else:
        if isinstance(latent, str) or not np.iterable(latent):
            raise ValueError(f"latent must be a list of nodes; got {latent!r}.")
        nodes = list(latent)
        if unknown := [node for node in nodes if node not in dag]:
            raise ValueError(f"latent names {list_names(unknown)}, which graph does not have.")
        hidden = set(nodes)
        if n_latent not in (0, len(hidden)):
            raise ValueError(f"n_latent is {n_latent}, but latent names {len(hidden)}. Give one.")
    n_left = len(dag) - len(hidden)
    if n_left == 0:
        raise ValueError(
            f"graph has {len(dag)} nodes, and none is left to observe. Give a larger graph, or "
            "lower n_latent."
        )
    if n_features not in (None, n_left):
        raise ValueError(
            f"n_features is {n_features}, but graph has {len(dag)} nodes of which {len(hidden)} "
            "are hidden. Leave n_features out when graph is a DAG."
        )
    return hidden


def _relabel(
    source: nx.DiGraph, hidden: set[Hashable], feature_names: Any, as_frame: bool
) -> tuple[nx.DiGraph, dict[Hashable, Hashable]]:
    """Return a bare copy with the hidden nodes last, and the new label of each old one."""
    nodes = sorted(source, key=hidden.__contains__)
    n_columns = len(nodes) - len(hidden)
    is_numbered = set(nodes) == set(range(len(nodes)))
    if feature_names is None and not is_numbered:
        labels = nodes
    elif feature_names is None and not as_frame:
        labels = list(range(len(nodes)))
    else:
        default = [f"x{column}" for column in range(n_columns)]
        labels = _check_names(default if feature_names is None else feature_names, n_columns)
        taken = set(labels)
        spare = (f"latent{number}" for number in range(len(nodes)))
        labels += [label for label in spare if label not in taken][: len(hidden)]
    renamed = dict(zip(nodes, labels, strict=True))
    dag = nx.DiGraph()
    dag.add_nodes_from(labels)
    dag.add_edges_from((renamed[parent], renamed[child]) for parent, child in source.edges)
    return dag, renamed


def _check_names(names: Any, n_columns: int) -> list[Hashable]:
    given = list(names) if np.iterable(names) and not isinstance(names, str) else []
    labels = [name.item() if isinstance(name, np.generic) else name for name in given]
    if not len(labels) == len(set(labels)) == n_columns:
        raise ValueError(f"feature_names must be a list of {n_columns} distinct labels.")
    return labels


def _set_weights(
    dag: nx.DiGraph,
    source: nx.DiGraph,
    renamed: Mapping[Hashable, Hashable],
    bounds: Any,
    rng: np.random.Generator,
) -> None:
    if bounds is None:
        weights = _keep(source.edges, "weight", "weight_range", -math.inf)
    else:
        sizes = _draw_uniform(bounds, "weight_range", len(source.edges), rng, allow_zero=True)
        weights = (sizes * rng.choice([-1, 1], len(sizes))).tolist()
    for (parent, child), weight in zip(source.edges, weights, strict=True):
        dag[renamed[parent]][renamed[child]]["weight"] = weight


def _set_noise_scales(
    dag: nx.DiGraph,
    source: nx.DiGraph,
    renamed: Mapping[Hashable, Hashable],
    bounds: Any,
    rng: np.random.Generator,
) -> None:
    if bounds is None:
        scales = _keep(source.nodes, "noise_scale", "noise_scale_range", 0)
    else:
        scales = _draw_uniform(bounds, "noise_scale_range", len(source), rng).tolist()
    for node, scale in zip(source, scales, strict=True):
        dag.nodes[renamed[node]]["noise_scale"] = scale


def _set_functions(dag: nx.DiGraph, rng: np.random.Generator) -> None:
    names = list(FUNCTIONS)
    for parent, _, edge in dag.edges(data=True):
        if "n_levels" not in dag.nodes[parent]:
            edge["function"] = names[rng.integers(len(names))]


def _keep(parts: Mapping[Any, Any], attribute: str, parameter: str, low: float) -> list[float]:
    """Return an attribute of each of a given DAG's nodes or edges."""
    where = f"With {parameter}=None, graph must be a DAG, and the {attribute!r} of"
    return [check_number(parts[part].get(attribute), f"{where} {part!r}", low) for part in parts]


def _draw_uniform(
    bounds: Any, name: str, size: int, rng: np.random.Generator, *, allow_zero: bool = False
) -> np.ndarray:
    ends = list(bounds) if np.iterable(bounds) else []
    if len(ends) != 2:
        raise ValueError(f"{name} must be a pair (low, high); got {bounds!r}.")
    low = check_number(ends[0], f"The low end of {name}", 0, include_low=allow_zero)
    high = check_number(ends[1], f"The high end of {name}", low, include_low=low > 0)
    return rng.uniform(low, high, size)
