"""Storing and deleting comparisons that are saved under a name."""

import json
from typing import Any

from ionrepo.loaders.runs.settings import Uploader
from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import ConflictError, ForbiddenError, InputError
from ionrepo.schema.runtime.messages import task


def require_free_name(db: Connection, name: str) -> None:
    """Raise an InputError unless a new comparison can have this name."""
    if not 0 < len(name) <= limits.NAME_CHARACTERS:
        raise InputError(f"A comparison's name must have from 1 to {limits.NAME_CHARACTERS} characters.")
    refuse_controls(name, "comparison's name")
    if column(db, "SELECT 1 FROM saved_comparison WHERE name = %s", [name]):
        raise ConflictError(
            f"There is a saved comparison {name!r} already. Choose another name, or use {task('remove_comparison')}."
        )


def save_comparison(db: Connection, name: str, record: dict[str, Any], who: Uploader) -> None:
    """Store a comparison's record, which has all that repeats it. The caller must hold the write lock alone."""
    require_free_name(db, name)
    query = "INSERT INTO saved_comparison (name, record, saved_by) VALUES (%s, %s::json, %s)"
    db.execute(query, [name, json.dumps(record), who.name])


def remove_comparison(db: Connection, name: str, who: Uploader) -> None:
    """Delete a saved comparison, within a transaction. Raise a ForbiddenError if it is someone else's."""
    for owner in column(db, "DELETE FROM saved_comparison WHERE name = %s RETURNING saved_by", [name]):
        if not who.owns_all and owner != who.name:
            raise ForbiddenError(f"{name!r} was saved by {owner}. Only they or an admin can remove it.")
