"""Storing guide sets and dated notes, and keeping them in step with the runs. Callers hold the write lock.

A guide set is a series of good runs, whose mean and SD fix an instrument's QC limits.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn
from ionrepo.science.quality.control_charts import MIN_GUIDES

_ADD_GUIDE_RUNS = "INSERT INTO guide_run (run_id, set_id) SELECT * FROM unnest(%s::int[], %s::int[])"


def add_guide_set(db: Connection, run_ids: list[int], added_by: str | None) -> None:
    """Make these runs a new guide set. Raise an InputError if any is in a set already."""
    query = "SELECT run, guide_set FROM ionrepo.guide_runs WHERE run_id = ANY(%s) ORDER BY run"
    in_sets = [f"{run} (set {set_id})" for run, set_id in db.execute(query, [run_ids])]
    if in_sets:
        raise InputError(
            f"These are guide runs already: {listing(in_sets)}. Leave them out, or remove their set first."
        )
    (set_id,) = column(db, "INSERT INTO guide_set (added_by) VALUES (%s) RETURNING id", [added_by])
    db.execute(_ADD_GUIDE_RUNS, [run_ids, [set_id] * len(run_ids)])


def remove_guide_set(db: Connection, number: int) -> None:
    """Delete the guide set with this number. Its runs stay."""
    db.execute("DELETE FROM guide_set WHERE id = %s", [number])


def add_note(db: Connection, note: str, happened_at: datetime, instrument: str | None, added_by: str | None) -> int:
    """Store a note, unless that very note is there, and return its number."""
    same_notes = column(
        db,
        "SELECT id FROM qc_note WHERE note = %s AND happened_at = %s AND instrument IS NOT DISTINCT FROM %s",
        [note, happened_at, instrument],
    )
    if same_notes:
        return same_notes[0]
    (number,) = column(
        db,
        "INSERT INTO qc_note (note, happened_at, instrument, added_by) VALUES (%s, %s, %s, %s) RETURNING id",
        [note, happened_at, instrument, added_by],
    )
    return number


def remove_note(db: Connection, number: int) -> None:
    """Delete the note with this number. Raise NotFoundError if there is none."""
    if not db.execute("DELETE FROM qc_note WHERE id = %s", [number]).rowcount:
        raise NotFoundError(f"There is no note {number}.")


@contextmanager
def passing_on_guides(db: Connection, successors: dict[int, int]) -> Iterator[None]:
    """Give the runs that the block stores the places in guide sets of those that it replaces.

    `successors` has the new run's id for the id of each replaced one.
    """
    memberships = db.execute("SELECT run_id, set_id FROM guide_run WHERE run_id = ANY(%s)", [list(successors)])
    set_of_successor = {successors[run_id]: set_id for run_id, set_id in memberships}
    yield
    if set_of_successor:
        db.execute(_ADD_GUIDE_RUNS, [list(set_of_successor), list(set_of_successor.values())])


def warn_of_lost_guides(db: Connection, run_ids: list[int]) -> None:
    """Warn of each guide set whose limits will move when these runs are removed."""
    affected_sets = db.execute(
        """SELECT set_id,
               count(*) FILTER (WHERE run_id = ANY(%(runs)s)) AS n_lost,
               count(*) FILTER (WHERE run_id <> ALL(%(runs)s)) AS n_left
           FROM guide_run
           GROUP BY set_id
           HAVING bool_or(run_id = ANY(%(runs)s))
           ORDER BY set_id""",
        {"runs": run_ids},
    )
    for set_id, n_lost, n_left in affected_sets:
        if n_left >= MIN_GUIDES:
            consequence = f"The other {n_left} now fix its limits."
        else:
            consequence = f"With {n_left} left, it is not used."
        warn(f"Guide set {set_id} lost {n_lost} run(s). {consequence}")


@contextmanager
def notes_following_instruments(db: Connection) -> Iterator[None]:
    """Take an instrument's notes along, if the block gives all its runs one new name for it."""
    by_instrument = db.execute(
        """SELECT array_agg(DISTINCT qc_note.id) AS note_ids, array_agg(DISTINCT run.id) AS run_ids
           FROM qc_note
           JOIN run USING (instrument)
           GROUP BY instrument"""
    ).fetchall()
    yield
    for note_ids, run_ids in by_instrument:
        names = column(db, "SELECT DISTINCT instrument FROM run WHERE id = ANY(%s)", [run_ids])
        if len(names) == 1 and names[0]:
            db.execute("UPDATE qc_note SET instrument = %s WHERE id = ANY(%s)", [names[0], note_ids])
