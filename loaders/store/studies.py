"""Finding, making, renaming and merging studies, and moving runs between them."""

from dataclasses import dataclass
from typing import Literal

from ionrepo.loaders.store.samples import stored_design
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.outdated import mark
from ionrepo.schema.runtime.errors import ConflictError, warn
from ionrepo.schema.runtime.messages import task

NamedBy = Literal["study", "experiment", "sheet", "upload"]

_HAS_RUNS = "EXISTS (SELECT FROM run WHERE study_id = study.id)"


@dataclass(frozen=True)
class Study:
    """A study that is stored, or is to be."""

    name: str
    named_by: NamedBy
    folder_sha256: str | None = None  # of the path of the folder that its runs arrive in


def find_study(db: Connection, name: str) -> Study | None:
    """Return the study with runs that has this name, or had it before it was renamed or merged."""
    found = find_studies(db, "(name = %(name)s OR %(name)s = ANY(former_names))", {"name": name})
    return min(found, key=lambda study: study.name != name, default=None)


def find_studies(db: Connection, condition: str, parameters: dict[str, object]) -> list[Study]:
    """Return the studies with runs that meet an SQL condition, the oldest first."""
    query = f"SELECT name, named_by, folder_sha256 FROM study WHERE {condition} AND {_HAS_RUNS} ORDER BY id"
    return [
        Study(name=name, named_by=named_by, folder_sha256=folder_sha256)
        for name, named_by, folder_sha256 in db.execute(query, parameters)
    ]


def warn_of_other_case(db: Connection, name: str) -> None:
    """Warn if a stored study has this name but for its capitals, as the two are easily taken for one."""
    for study in find_studies(db, "name <> %(name)s", {"name": name}):
        if study.name.casefold() == name.casefold():
            warn(f"{name!r} and {study.name!r} are two studies. To make them one, use {task('merge_studies')}.")


def grant_study(db: Connection, study: Study) -> int:
    """Return a study's id, and store it if it is new. The caller must hold the lock on keys, or write alone."""
    name = (find_study(db, study.name) or study).name  # it may have been renamed since it was chosen
    (study_id,) = column(
        db,
        f"""INSERT INTO study (name, named_by, folder_sha256)
            VALUES (%s, %s, %s)
            ON CONFLICT (name) DO UPDATE
            SET named_by = CASE
                    WHEN excluded.named_by = 'study' OR NOT {_HAS_RUNS} THEN excluded.named_by ELSE study.named_by
                END,
                folder_sha256 = coalesce(excluded.folder_sha256, study.folder_sha256)
            RETURNING id""",
        [name, study.named_by, study.folder_sha256],
    )
    return study_id


def move_runs(db: Connection, run_ids: list[int], study_id: int) -> None:
    """Put runs in a study. The caller must hold the write lock alone, and check the study's design afterwards."""
    moving = column(db, "SELECT id FROM run WHERE id = ANY(%s) AND study_id <> %s", [run_ids, study_id])
    if moving:
        mark(db, "membership", run_ids=moving)
        db.execute("UPDATE run SET study_id = %s WHERE id = ANY(%s)", [study_id, moving])
        mark(db, "membership", run_ids=moving)


def rename_study(db: Connection, old_name: str, new_name: str) -> None:
    """Give a study another name. Raise a ConflictError if that is taken. The caller must hold the write lock alone."""
    if new_name == old_name:
        return
    if find_studies(db, "name = %(name)s", {"name": new_name}):
        raise ConflictError(f"There is a study {new_name!r} already. To join the two, use {task('merge_studies')}.")
    db.execute("DELETE FROM study WHERE name = %s", [new_name])  # one without runs, left by an interrupted upload
    db.execute("UPDATE study SET former_names = array_remove(former_names, %s)", [new_name])
    db.execute(
        "UPDATE study SET name = %s, named_by = 'study', former_names = former_names || name WHERE name = %s",
        [new_name, old_name],
    )
    warn_of_other_case(db, new_name)


def merge_studies(db: Connection, names: list[str], into: str) -> None:
    """Move all runs of these studies into one, which may be new. The caller must hold the write lock alone.

    Raises InputError if their fractions cannot be summed together.
    """
    study_id = grant_study(db, Study(name=into, named_by="study"))
    merged_ids = column(db, "SELECT id FROM study WHERE name = ANY(%s) AND id <> %s", [names, study_id])
    db.execute(
        """UPDATE study
           SET former_names = former_names
                   || ARRAY(SELECT unnest(former_names || name) FROM study WHERE id = ANY(%(merged)s)),
               folder_sha256 = coalesce(
                   folder_sha256, (SELECT min(folder_sha256) FROM study WHERE id = ANY(%(merged)s))
               )
           WHERE id = %(id)s""",
        {"merged": merged_ids, "id": study_id},
    )
    runs = db.execute("SELECT id, name FROM run WHERE study_id = ANY(%s)", [merged_ids]).fetchall()
    move_runs(db, [run_id for run_id, _ in runs], study_id)
    stored_design(db, study_id).require_sound(name for _, name in runs)
