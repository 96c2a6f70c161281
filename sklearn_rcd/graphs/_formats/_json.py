"""The storage format. Every later release must go on reading versions 1 and 2."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from sklearn_rcd.graphs._formats._edges import MARK_NAMES, Draft, list_edges, mark_named
from sklearn_rcd.graphs._theory import Diagram, Marks, Roles, defiant_arrows
from sklearn_rcd.graphs._validation import plain_label

_FORMAT = "sklearn-rcd-graph"
_VERSION = 2
"""A graph without roles is still written as version 1, which earlier releases read."""
_DAMAGED = "The graph file is damaged"


def write_json(marks: Marks, kind: str, nodes: Sequence[Hashable], roles: Roles) -> str:
    """Write one node or edge per line, so that two files compare well."""
    edges = [[i, j, MARK_NAMES[at_i], MARK_NAMES[at_j]] for i, j, at_i, at_j in list_edges(marks)]
    further = encode_roles(roles)
    fields = {
        "format": json.dumps(_FORMAT),
        "version": json.dumps(_VERSION if further else 1),
        "kind": json.dumps(kind),
        "nodes": _array([_encode_label(node, node) for node in nodes]),
        "edges": _array(edges),
        **{key: _array(items) for key, items in further.items()},
    }
    return "{\n" + ",\n".join(f'  "{key}": {value}' for key, value in fields.items()) + "\n}\n"


def encode_roles(roles: Roles) -> dict[str, list[Any]]:
    """Return the fields that version 2 adds, as plain lists. Empty ones are left out."""
    arrows, confounded = roles.diagram or ((), ())
    fields: dict[str, list[Any]] = {
        "latent": sorted(roles.latent),
        "selected": sorted(roles.selected),
        "arrows": [list(pair) for pair in arrows],
        "confounded": [list(pair) for pair in confounded],
    }
    return {key: items for key, items in fields.items() if items}


def decode_roles(document: Mapping[str, Any], marks: Marks) -> Roles:
    """Read what `encode_roles` wrote, and check it against the graph's `marks`."""

    def positions(items: Any, key: str) -> tuple[Any, ...]:
        if type(items) is not list or not all(
            type(item) is int and 0 <= item < len(marks) for item in items
        ):
            raise ValueError(f'{_DAMAGED}: "{key}" must list node positions; got {items!r:.80}.')
        return tuple(items)

    def pairs(key: str) -> tuple[Any, ...]:
        listed = _field(document, key, list) if key in document else []
        found = tuple(positions(pair, key) for pair in listed)
        if any(len(pair) != 2 or pair[0] == pair[1] for pair in found):
            raise ValueError(f'{_DAMAGED}: "{key}" must list pairs of two different nodes.')
        return found

    latent, selected = (positions(document.get(key, []), key) for key in ("latent", "selected"))
    diagram = Diagram(pairs("arrows"), pairs("confounded"))
    if any(diagram) and (
        defiant_arrows(len(marks), list(diagram.arrows), []) or diagram.to_mag(len(marks)) != marks
    ):
        raise ValueError(f'{_DAMAGED}: "edges" is not the MAG of "arrows" and "confounded".')
    return Roles(frozenset(latent), frozenset(selected), diagram if diagram.confounded else None)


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
    if version > 1:
        draft.roles = decode_roles(document, draft.marks)
    return draft


def _field(document: Mapping[str, Any], key: str, expected: type) -> Any:
    if type(document.get(key)) is not expected:
        raise ValueError(f'{_DAMAGED}: "{key}" is missing or is not of type {expected.__name__}.')
    return document[key]


def _decode_label(label: Any) -> Hashable:
    if isinstance(label, dict) or (isinstance(label, float) and not math.isfinite(label)):
        raise ValueError(f"{_DAMAGED}: {label!r:.80} is not a node label.")
    return tuple(map(_decode_label, label)) if isinstance(label, list) else label
