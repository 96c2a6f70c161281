"""The storage format. Every later release must go on reading version 1."""

import json
import math
from collections.abc import Hashable, Sequence
from typing import Any

from sklearn_rcd.graphs._formats._edges import MARK_NAMES, Draft, list_edges, mark_named
from sklearn_rcd.graphs._theory import Marks
from sklearn_rcd.graphs._validation import plain_label

_FORMAT = "sklearn-rcd-graph"
_VERSION = 1
_DAMAGED = "The graph file is damaged"


def write_json(marks: Marks, kind: str, nodes: Sequence[Hashable]) -> str:
    """Write one node or edge per line, so that two files compare well."""
    edges = [[i, j, MARK_NAMES[at_i], MARK_NAMES[at_j]] for i, j, at_i, at_j in list_edges(marks)]
    fields = {
        "format": json.dumps(_FORMAT),
        "version": json.dumps(_VERSION),
        "kind": json.dumps(kind),
        "nodes": _array([_encode_label(node, node) for node in nodes]),
        "edges": _array(edges),
    }
    return "{\n" + ",\n".join(f'  "{key}": {value}' for key, value in fields.items()) + "\n}\n"


def _array(items: list[Any]) -> str:
    lines = ",\n".join(f"    {json.dumps(item)}" for item in items)
    return f"[\n{lines}\n  ]" if items else "[]"


def _encode_label(part: Any, label: Hashable) -> Any:
    part = plain_label(part)
    if isinstance(part, tuple):
        return [_encode_label(item, label) for item in part]
    is_finite_float = isinstance(part, float) and math.isfinite(part)
    if part is None or isinstance(part, str | int) or is_finite_float:
        return part
    raise ValueError(
        f"JSON cannot hold the node label {label!r}. Labels must be strings, finite numbers, "
        "booleans, None or tuples of those; convert the column names to strings."
    )


def read_json(text: str) -> Draft:
    try:
        return _read_document(json.loads(text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{_DAMAGED}, or is not JSON: {error}.") from error


def _read_document(document: Any) -> Draft:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f'This JSON was not written by to_json(): it lacks "format": "{_FORMAT}".')
    version = _field(document, "version", int)
    if version > _VERSION:
        raise ValueError(
            f"The graph file has format version {version}, newer than version {_VERSION}, which "
            "this release reads. Upgrade sklearn-rcd."
        )
    if version < 1:
        raise ValueError(f"{_DAMAGED}: there is no format version {version}.")
    nodes = [_decode_label(label) for label in _field(document, "nodes", list)]
    draft = Draft(nodes)
    draft.kinds = (_field(document, "kind", str),)
    for number, edge in enumerate(_field(document, "edges", list), 1):
        where = f"{_DAMAGED}: edge {number}"
        is_row = isinstance(edge, list) and len(edge) == 4
        if not is_row or not all(type(end) is int and 0 <= end < len(nodes) for end in edge[:2]):
            raise ValueError(
                f"{where} must be two node positions below {len(nodes)} and two marks; "
                f"got {edge!r:.80}."
            )
        i, j, at_i, at_j = edge
        draft.add_edge(nodes[i], nodes[j], mark_named(at_i, where), mark_named(at_j, where), where)
    return draft


def _field(document: dict[str, Any], key: str, expected: type) -> Any:
    if type(document.get(key)) is not expected:
        raise ValueError(f'{_DAMAGED}: "{key}" is missing or is not of type {expected.__name__}.')
    return document[key]


def _decode_label(label: Any) -> Hashable:
    if isinstance(label, dict) or (isinstance(label, float) and not math.isfinite(label)):
        raise ValueError(f"{_DAMAGED}: {label!r:.80} is not a node label.")
    return tuple(map(_decode_label, label)) if isinstance(label, list) else label
