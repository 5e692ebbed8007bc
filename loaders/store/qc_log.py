"""Storing guide sets and dated notes, and keeping them in step with the runs. Callers hold the write lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn
from ionrepo.science.quality.control_charts import MIN_GUIDES

_ADD_GUIDES = "INSERT INTO guide_run (run_id, set_id) SELECT * FROM unnest(%s::int[], %s::int[])"


def add_guide_set(db: Connection, run_ids: list[int], added_by: str | None) -> None:
    query = "SELECT run, guide_set FROM ionrepo.guide_runs WHERE run_id = ANY(%s) ORDER BY run"
    if taken := db.execute(query, [run_ids]).fetchall():
        raise InputError(
            f"These are guide runs already: {listing(f'{run} (set {number})' for run, number in taken)}. "
            "Leave them out, or remove their set first."
        )
    (number,) = column(db, "INSERT INTO guide_set (added_by) VALUES (%s) RETURNING id", [added_by])
    db.execute(_ADD_GUIDES, [run_ids, [number] * len(run_ids)])


def remove_guide_set(db: Connection, number: int) -> None:
    db.execute("DELETE FROM guide_set WHERE id = %s", [number])


def add_note(db: Connection, note: str, happened_at: datetime, instrument: str | None, added_by: str | None) -> int:
    """Store a note, unless that very note is there. Returns its number."""
    same = "SELECT id FROM qc_note WHERE note = %s AND happened_at = %s AND instrument IS NOT DISTINCT FROM %s"
    new = "INSERT INTO qc_note (note, happened_at, instrument, added_by) VALUES (%s, %s, %s, %s) RETURNING id"
    values = [note, happened_at, instrument]
    return (column(db, same, values) or column(db, new, [*values, added_by]))[0]


def remove_note(db: Connection, number: int) -> None:
    if not db.execute("DELETE FROM qc_note WHERE id = %s", [number]).rowcount:
        raise NotFoundError(f"There is no note {number}.")


@contextmanager
def passing_on_guides(db: Connection, successors: dict[int, int]) -> Iterator[None]:
    """While runs are replaced, hand each one's place in a guide set to its successor. Keys and values are ids."""
    held = db.execute("SELECT run_id, set_id FROM guide_run WHERE run_id = ANY(%s)", [list(successors)])
    passed = {successors[run_id]: number for run_id, number in held}
    yield
    if passed:
        db.execute(_ADD_GUIDES, [list(passed), list(passed.values())])


def warn_of_lost_guides(db: Connection, run_ids: list[int]) -> None:
    """Say which limits will move when these runs are removed."""
    for number, n_lost, n_left in db.execute(
        """SELECT set_id, count(*) FILTER (WHERE run_id = ANY(%(runs)s)),
               count(*) FILTER (WHERE run_id <> ALL(%(runs)s))
           FROM guide_run GROUP BY 1 HAVING bool_or(run_id = ANY(%(runs)s)) ORDER BY 1""",
        {"runs": run_ids},
    ):
        rest = (
            f"The other {n_left} now fix its limits" if n_left >= MIN_GUIDES else f"With {n_left} left, it is not used"
        )
        warn(f"Guide set {number} lost {n_lost} run(s). {rest}.")


@contextmanager
def following_instruments(db: Connection) -> Iterator[None]:
    """While runs are edited, take an instrument's notes along if all its runs get one new name for it."""
    before = db.execute(
        """SELECT array_agg(DISTINCT n.id), array_agg(DISTINCT r.id) FROM qc_note n JOIN run r USING (instrument)
           GROUP BY instrument"""
    ).fetchall()
    yield
    for note_ids, run_ids in before:
        names = column(db, "SELECT DISTINCT instrument FROM run WHERE id = ANY(%s)", [run_ids])
        if len(names) == 1 and names[0]:
            db.execute("UPDATE qc_note SET instrument = %s WHERE id = ANY(%s)", [names[0], note_ids])
