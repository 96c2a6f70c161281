"""The version of the stored state, and the steps from each version to the next."""

from collections.abc import Callable
from typing import Any, TypeAlias

Fields: TypeAlias = dict[str, Any]
"""What a record holds, by stored name."""

VERSION = 1

MIGRATIONS: dict[tuple[int, str], Callable[[Fields], Fields]] = {}
"""For a version and a kind of record, what turns its fields into those of the next version.

Fields that are records themselves are still plain data then, and are migrated afterwards. The
private attributes of an estimator are the kind "estimator". A kind without an entry is unchanged.
"""


def migrate(kind: str, fields: Fields, version: int) -> Fields:
    """Return today's fields for those of a record that was written in an earlier `version`."""
    for step in range(version, VERSION):
        if (step, kind) in MIGRATIONS:
            fields = MIGRATIONS[step, kind](dict(fields))
    return fields


def from_later_release(found: str) -> ValueError:
    return ValueError(
        f"This was stored by a newer sklearn-rcd: it holds {found}, which this release does not "
        "know. Upgrade sklearn-rcd to load it."
    )
