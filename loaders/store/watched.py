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
    size: int
    modified_ns: int
    fingerprint: str
    search: str  # equal for the files of one search
    status: Literal["started", "stored", "refused", "no result"]
    options: str  # a digest of those that it was tried with
    message: str = ""
    runs: list[str] = field(default_factory=list)
    unreported: list[str] = field(default_factory=list)  # the runs that await their report


def watched_files(db: Connection, folder: Path) -> dict[Path, WatchedFile]:
    names = ", ".join(own.name for own in fields(WatchedFile))
    rows = db.execute(f"SELECT path, {names} FROM watched_file WHERE starts_with(path, %s)", [_key(folder)])
    found = {Path(os.fsdecode(unquote_to_bytes(path))): WatchedFile(*values) for path, *values in rows}
    return {file: own for file, own in found.items() if file.is_relative_to(folder)}


def record(db: Connection, files: dict[Path, WatchedFile]) -> None:
    with db.transaction():
        db.execute("DELETE FROM watched_file WHERE path = ANY(%s)", [list(map(_key, files))])
        for file, own in files.items():
            insert_row(db, "watched_file", {"path": _key(file), **asdict(own)})


def _key(path: Path) -> str:
    return quote(os.fsencode(path))  # a file's name need not be text
