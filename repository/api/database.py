"""The methods for backups, and for logins that can only read."""

from pathlib import Path

from ionrepo.api.base import Connected
from ionrepo.api.options import PathLike, Progress, no_progress
from ionrepo.schema.runtime.errors import InputError


class Database(Connected):
    def backup(self, output: PathLike, *, progress: Progress = no_progress) -> None:
        """Write the whole repository, as it is at one moment, to a zip. Of existing files it replaces only a backup."""
        from ionrepo.database.backup import back_up, is_empty, require_replaceable

        with self._session() as db:
            if self._location.is_new and is_empty(db):
                raise InputError(f"There was no repository at {self._location}, so there is nothing to back up.")
            require_replaceable(db, Path(output))
            back_up(db, Path(output), progress)

    def restore(self, path: PathLike, *, progress: Progress = no_progress) -> None:
        """Fill this repository, which must be empty, from a backup of this or any older ionrepo."""
        from ionrepo.database.backup import restore
        from ionrepo.loaders.sources.files import one_source

        with self._session() as db:
            restore(self._location.connect(), one_source(Path(path)).path, progress)
            self._rebuild(db)

    def add_reader(self, name: str) -> str:
        """Create a PostgreSQL login that can only read the public views, and return its URL."""
        from ionrepo.access import readers

        with self._session() as db:
            return readers.add(db, name)

    def remove_reader(self, name: str) -> None:
        """Remove a login that `add_reader` made."""
        from ionrepo.access import readers

        with self._session() as db:
            readers.remove(db, name)
