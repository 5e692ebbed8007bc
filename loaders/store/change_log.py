"""Logging who changed or removed stored runs. An entry is written in the transaction of its change."""

from collections.abc import Mapping
from typing import Literal

from ionrepo.schema.connection.session import Connection

Action = Literal["edit", "remove", "replace", "rename study", "merge studies"]


def log_changes(db: Connection, who: str, action: Action, details_of_run: Mapping[int, str | None]) -> None:
    """Add an entry for each of these runs, by its id. It gets the run's present name, study and file."""
    db.execute(
        """INSERT INTO change (changed_by, action, run, study, file, file_sha256, details)
           SELECT %s, %s, run.name, study.name, run.source_file, run.source_sha256, changed.details
           FROM unnest(%s::int[], %s::text[]) AS changed (id, details)
           JOIN run USING (id)
           JOIN study ON study.id = run.study_id
           ORDER BY run.name COLLATE "C" """,
        [who, action, list(details_of_run), list(details_of_run.values())],
    )
