"""Storing and undoing flags. Callers hold the write lock."""

from collections.abc import Iterable
from typing import Any

from ionrepo.loaders.store.copying import copy_columns
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import NotFoundError, listing

_COLUMNS = ("precursor_id", "run_id", "ion_id", "kind", "reason", "score")
_KEY = "precursor_id, run_id, kind, ion_id"


def replace_flags(db: Connection, run_ids: list[int], batches: Iterable[list[tuple[Any, ...]]]) -> None:
    """A flag that is found again keeps its id, and one that was undone stays undone."""
    db.execute(f"CREATE TEMPORARY TABLE found_flag ON COMMIT DROP AS SELECT {', '.join(_COLUMNS)} FROM flag LIMIT 0")
    for flags in filter(None, batches):
        copy_columns(db, "found_flag", dict(zip(_COLUMNS, zip(*flags, strict=True), strict=True)))
    db.execute("ANALYZE found_flag")
    db.execute(
        """DELETE FROM flag f WHERE is_active AND run_id = ANY(%s) AND NOT EXISTS (
               SELECT FROM found_flag n
               WHERE (n.precursor_id, n.run_id, n.kind, n.ion_id) = (f.precursor_id, f.run_id, f.kind, f.ion_id))""",
        [run_ids],
    )
    db.execute(
        f"""INSERT INTO flag ({", ".join(_COLUMNS)}) SELECT * FROM found_flag WHERE run_id = ANY(%s) ORDER BY {_KEY}
            ON CONFLICT ({_KEY}) DO UPDATE SET reason = excluded.reason, score = excluded.score""",
        [run_ids],
    )
    db.execute("ANALYZE flag")


def set_active(db: Connection, run_ids: list[int], flag_ids: list[int] | None, is_active: bool) -> None:
    """These flags, or with None all flags of the runs."""
    changed = column(
        db,
        """UPDATE flag SET is_active = %(active)s
           WHERE run_id = ANY(%(runs)s) AND (%(ids)s::numeric[] IS NULL OR id = ANY(%(ids)s)) RETURNING id""",
        {"active": is_active, "runs": run_ids, "ids": flag_ids},
    )
    if unknown := sorted(set(flag_ids or []) - set(changed)):
        raise NotFoundError(f"The selected runs have no flag {listing(unknown)}. `ionrepo curate --list` shows them.")
