"""Readers of the public reference data in the folder that RCD_REFERENCE_DATA names."""

import csv
import json
import math
import os
import re
from pathlib import Path

import networkx as nx
import pandas as pd

DISCRETE = ("alarm", "child", "insurance", "win95pts")
GAUSSIAN = ("ecoli70", "magic-niab")
TABLE3 = ("insurance", "mildew", "alarm", "barley", "win95pts", "diabetes")
_REAL_FILES = {
    "sachs": "sachs.2005.continuous.txt",
    "auto-mpg": "auto-mpg.data.mixed.max.3.categories.txt",
    "abalone": "abalone.mixed.maximum.3.txt",
}
REAL = tuple(_REAL_FILES)


class MissingReferenceData(Exception):
    """The reference data is not there, so a benchmark that needs it is skipped."""


def is_available() -> bool:
    """Whether a folder of reference data has been named."""
    return bool(os.environ.get("RCD_REFERENCE_DATA"))


def locate(*parts: str) -> Path:
    """Return the path of a reference file."""
    if not is_available():
        raise MissingReferenceData("set RCD_REFERENCE_DATA to the folder of reference data")
    return Path(os.environ["RCD_REFERENCE_DATA"], *parts)


def network(name: str, folder: str = "networks") -> nx.DiGraph:
    """Read a DAG stored as a line per node: the node, then its parents."""
    lines = locate(folder, f"{name}.txt").read_text().splitlines()
    families = [line.split("\t") for line in lines if line]
    dag = nx.DiGraph()
    dag.add_nodes_from(node for node, *_ in families)
    dag.add_edges_from((parent, node) for node, *parents in families for parent in parents)
    return dag


def published_table3() -> dict[str, dict[str, str]]:
    """Return MARVEL's row for each network in Table 3 of Mokhtarian et al. 2021."""
    with locate("marvel_table3", "published.csv").open(newline="") as file:
        return {row["network"]: row for row in csv.DictReader(file) if row["algorithm"] == "MARVEL"}


def gaussian_network(name: str) -> nx.DiGraph:
    """Read a fitted linear Gaussian network, with the attributes that `make_sem` can keep."""
    model = json.loads(locate("gaussian", f"{name}.json").read_text())
    dag = nx.DiGraph()
    dag.add_nodes_from(model["nodes"])
    for node, equation in model["cpds"].items():
        dag.nodes[node]["noise_scale"] = math.sqrt(equation["variance"][0])
        for parent in equation["parents"]:
            dag.add_edge(parent, node, weight=equation["coefficients"][parent][0])
    return dag


def discrete(name: str) -> tuple[pd.DataFrame, nx.DiGraph]:
    """Return a table of categories and the DAG it was drawn from."""
    table = pd.read_csv(locate("discrete", f"{name}.txt.gz"), sep=r"\s+").astype("category")
    return table, _tetrad_dag(locate("discrete", f"{name}.graph.txt"))


def real(name: str) -> pd.DataFrame:
    """Return a real table just as pandas reads it."""
    return pd.read_csv(locate("real", _REAL_FILES[name]), sep="\t")


def sachs_consensus() -> nx.DiGraph:
    """Return the consensus graph of the Sachs data."""
    return _tetrad_dag(locate("real", "sachs.2005.ground.truth.graph.txt"))


def _tetrad_dag(path: Path) -> nx.DiGraph:
    # Read apart from the package's own reader, so that the truth does not depend on it.
    text = path.read_text()
    dag = nx.DiGraph()
    dag.add_nodes_from(text.split("Graph Nodes:")[1].split()[0].split(";"))
    dag.add_edges_from(re.findall(r"(\S+) --> (\S+)", text))
    return dag
