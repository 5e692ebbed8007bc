"""Storing and undoing the flags that mark outliers. Callers hold the write lock."""

from collections.abc import Iterable, Sequence
from typing import Any

from ionrepo.loaders.store.copying import copy_columns
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import NotFoundError, listing
from ionrepo.schema.runtime.messages import task

_COLUMNS = ("precursor_id", "run_id", "ion_id", "kind", "reason", "score")


def replace_flags(db: Connection, run_ids: list[int], batches: Iterable[Sequence[tuple[Any, ...]]]) -> None:
    """Make the flags in `batches` those of the runs. Each is (precursor_id, run_id, ion_id, kind, reason, score).

    A flag that is found again keeps its id, and one that was undone stays undone. Flags of other runs are ignored.
    """
    names = ", ".join(_COLUMNS)
    db.execute(f"CREATE TEMPORARY TABLE found_flag ON COMMIT DROP AS SELECT {names} FROM flag LIMIT 0")
    for flags in filter(None, batches):
        columns = zip(*flags, strict=True)
        copy_columns(db, "found_flag", dict(zip(_COLUMNS, columns, strict=True)))
    db.execute("ANALYZE found_flag")
    db.execute(
        """DELETE FROM flag
           WHERE is_active AND run_id = ANY(%s) AND NOT EXISTS (
               SELECT FROM found_flag AS fresh
               WHERE (fresh.precursor_id, fresh.run_id, fresh.kind, fresh.ion_id)
                   = (flag.precursor_id, flag.run_id, flag.kind, flag.ion_id))""",
        [run_ids],
    )
    db.execute(
        f"""INSERT INTO flag ({names})
            SELECT * FROM found_flag
            WHERE run_id = ANY(%s)
            ORDER BY precursor_id, run_id, kind, ion_id
            ON CONFLICT (precursor_id, run_id, kind, ion_id)
            DO UPDATE SET reason = excluded.reason, score = excluded.score""",
        [run_ids],
    )
    db.execute("ANALYZE flag")


def set_active(db: Connection, run_ids: list[int], flag_ids: list[int] | None, *, is_active: bool) -> None:
    """Undo or restore these flags, or with None all flags of the runs. Raise NotFoundError if the runs lack one."""
    changed_ids = column(
        db,
        """UPDATE flag
           SET is_active = %(active)s
           WHERE run_id = ANY(%(runs)s) AND (%(ids)s::numeric[] IS NULL OR id = ANY(%(ids)s))
           RETURNING id""",
        {"active": is_active, "runs": run_ids, "ids": flag_ids},
    )
    unknown_ids = sorted(set(flag_ids or []) - set(changed_ids))
    if unknown_ids:
        raise NotFoundError(f"The selected runs have no flag {listing(unknown_ids)}. List them with {task('flags')}.")
