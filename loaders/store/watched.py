"""What became of the files in watched folders. It is kept with the runs, so that a restart knows it."""

import os
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Literal
from urllib.parse import quote, unquote_to_bytes

from ionrepo.loaders.store.copying import insert_row
from ionrepo.schema.connection.session import Connection


@dataclass
class WatchedFile:
    """A file as it was when it was last tried, and what came of that."""

    size: int  # in bytes
    modified_ns: int
    fingerprint: str
    search: str  # equal for the files of one search
    status: Literal["started", "stored", "refused", "no result"]
    options: str  # a digest of those that it was tried with
    message: str = ""
    runs: list[str] = field(default_factory=list)
    unreported: list[str] = field(default_factory=list)  # the runs that await their report


def watched_files(db: Connection, folder: Path) -> dict[Path, WatchedFile]:
    """Return what is recorded of the files in this folder and below it."""
    columns = ", ".join(item.name for item in fields(WatchedFile))
    rows = db.execute(f"SELECT path, {columns} FROM watched_file WHERE starts_with(path, %s)", [_path_as_text(folder)])
    records = {_text_as_path(text): WatchedFile(*values) for text, *values in rows}
    # The query also finds folders whose names only start like this one's.
    return {path: watched for path, watched in records.items() if path.is_relative_to(folder)}


def record_files(db: Connection, files: dict[Path, WatchedFile]) -> None:
    """Store these files' records in one transaction, in place of any earlier ones."""
    with db.transaction():
        db.execute("DELETE FROM watched_file WHERE path = ANY(%s)", [list(map(_path_as_text, files))])
        for path, watched in files.items():
            insert_row(db, "watched_file", {"path": _path_as_text(path)} | asdict(watched))


def _path_as_text(path: Path) -> str:
    """Return the path percent-encoded, as a file's name need not be valid text."""
    return quote(os.fsencode(path))


def _text_as_path(text: str) -> Path:
    return Path(os.fsdecode(unquote_to_bytes(text)))
