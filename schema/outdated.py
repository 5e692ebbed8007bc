"""The kinds of derived data, and the marks that say which of them are outdated.

The transaction that changes something calls `mark`. `loaders/rebuild.py` rebuilds what is marked, and clears each
mark in the transaction that stores its result. So whenever a command stops, all that is outdated has a mark.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ionrepo.schema.connection.session import Connection

# What a transaction can change.
Change = Literal[
    "membership",  # runs join or leave a study, or their organism changes
    "description",  # what is stated of runs
    "summing",  # which fractions are summed
    "amounts",  # runs' groups and Hi3 amounts
    "evidence",  # runs' scores, or the proteins of their peptides
    "peptides",  # runs bring new ones
    "sequences",  # of proteins from a FASTA, or of a library's peptides
    "claims",  # runs or libraries go, and with them the names that they gave proteins
]


@dataclass(frozen=True)
class Derived:
    """A kind of derived data."""

    name: str  # as its marks store it
    title: str  # as messages call it
    scope: Literal["run", "study", "repository"]  # what is rebuilt as a whole
    rests_on: tuple[Change, ...] = ()
    applies: str = "true"  # a condition in SQL, which for the scopes run and study may look at the changed `run`


SAMPLES = Derived("samples", "samples", "study", rests_on=("membership", "description"))
AMOUNTS = Derived("amounts", "sums of fractions", "run", rests_on=("summing",))
# A refresh sets these two. Only it has the FASTA, so nothing else can finish its regrouping.
TIMES = Derived("times", "amounts and time scales of a refresh", "repository")
REGROUPING = Derived("regrouping", "protein groups by a FASTA", "repository")
Q_VALUES = Derived("q_values", "q-values", "study", rests_on=("membership", "evidence"), applies="q_source = 'decoys'")
PROFILES = Derived("profiles", "profile amounts", "study", rests_on=("membership", "description", "amounts"))
# A large study gives a new run its profile amounts from the stored responses, and leaves this mark. Learning them again
# takes as long as reading the whole study, so it waits for a question that does that.
RESPONSES = Derived("responses", "peptide responses", "study")
BORROWING = Derived(
    "borrowing", "profile amounts of lone runs", "repository", rests_on=("membership", "description", "amounts")
)
_HAS_SEQUENCES = "EXISTS (SELECT FROM protein WHERE sequence IS NOT NULL)"
POSITIONS = Derived("positions", "peptides' positions", "repository", rests_on=("sequences",), applies=_HAS_SEQUENCES)
NEW_POSITIONS = Derived(
    "new_positions", "new peptides' positions", "study", rests_on=("peptides",), applies=_HAS_SEQUENCES
)
NAMES = Derived("names", "proteins' names", "repository", rests_on=("claims",))

# In the order of rebuilding: a kind comes after all whose rebuilding can outdate it.
KINDS = (SAMPLES, AMOUNTS, TIMES, REGROUPING, Q_VALUES, PROFILES, RESPONSES, BORROWING, POSITIONS, NEW_POSITIONS, NAMES)


class Mark(NamedTuple):
    """A kind of derived data that is outdated."""

    kind: Derived
    study_id: int | None  # None where all studies are concerned
    study: str | None  # its name; None also for a study that is gone
    has_runs: bool  # whether that study still has any


def mark(db: Connection, *changes: Change, run_ids: Iterable[int] = ()) -> None:
    """Mark all that rests on these changes to these runs. The caller must hold the write lock, at least shared.

    Call it in the transaction that makes the changes: before runs leave a study, and after they have joined one.
    """
    run_ids = list(run_ids)
    if "evidence" in changes:
        db.execute("DELETE FROM run_scores WHERE run_id = ANY(%s::int[])", [run_ids])
    mark_kinds(db, [kind for kind in KINDS if not set(changes).isdisjoint(kind.rests_on)], run_ids)


def mark_kinds(db: Connection, kinds: Iterable[Derived], run_ids: Iterable[int] = ()) -> None:
    """Mark these kinds as outdated: each for these runs, for their studies or for all, as its scope is."""
    new_marks = []
    for kind in kinds:
        if kind.scope == "repository":
            new_marks.append(f"SELECT '{kind.name}', NULL::int, NULL::int WHERE {kind.applies}")
        else:
            run_id = "id" if kind.scope == "run" else "NULL::int"
            new_marks.append(
                f"SELECT '{kind.name}', study_id, {run_id} FROM run WHERE id = ANY(%(runs)s::int[]) AND {kind.applies}"
            )
    if new_marks:
        command = f"INSERT INTO outdated (kind, study_id, run_id) ({' UNION '.join(new_marks)}) EXCEPT TABLE outdated"
        db.execute(command, {"runs": list(run_ids)})


def mark_until_stored(db: Connection, kind: Derived, run_id: int) -> None:
    """Mark a kind for the repository, on behalf of a run that is about to be stored and will clear the mark."""
    db.execute("INSERT INTO outdated (kind, run_id) VALUES (%s, %s)", [kind.name, run_id])


def clear_for_runs(db: Connection, kind: Derived, run_ids: Iterable[int]) -> None:
    """Delete these runs' marks of a kind."""
    db.execute("DELETE FROM outdated WHERE kind = %s AND run_id = ANY(%s::int[])", [kind.name, list(run_ids)])


def clear(db: Connection, kind: Derived, study_id: int | None = None) -> bool:
    """Delete a kind's marks for a study, or for the repository, and return whether there were any."""
    scope = "study_id IS NULL" if study_id is None else "study_id = %(study)s"
    command = f"DELETE FROM outdated WHERE kind = %(kind)s AND {scope}"
    return db.execute(command, {"kind": kind.name, "study": study_id}).rowcount > 0


def stored_marks(db: Connection) -> list[Mark]:
    """Return each kind that is outdated once for each study, in the order of rebuilding."""
    kind_of_name = {kind.name: kind for kind in KINDS}
    rows = db.execute(
        """SELECT kind, study_id, study.name, EXISTS (SELECT FROM run WHERE run.study_id = study.id)
           FROM (SELECT DISTINCT kind, study_id FROM outdated) AS marks
           LEFT JOIN study ON study.id = study_id
           ORDER BY study_id"""
    )
    marks = [
        Mark(kind=kind_of_name[name], study_id=study_id, study=study, has_runs=has_runs)
        for name, study_id, study, has_runs in rows
    ]
    return sorted(marks, key=lambda found: KINDS.index(found.kind))
