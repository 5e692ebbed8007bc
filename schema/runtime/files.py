"""Writing a file whole or not at all, and temporary folders."""

import errno
import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ionrepo.schema.runtime.errors import InputError


def require_writable(file: Path) -> None:
    """Refuse what is read-only, held by another program, part of a repository, or in no folder that can be written."""
    with _explaining(file):
        if file.is_dir() or not file.parent.is_dir():
            raise InputError(f"Cannot write {file}: give a file name in a folder that exists.")
        require_outside_repositories(file)
        if file.is_file():
            if not file.stat().st_mode & 0o222:  # which would stop neither root nor a renaming
                raise InputError(f"Cannot write {file}: it is read-only. Choose another name.")
            file.open("r+b").close()
        elif file.exists():  # a device or a pipe
            return
        (trial := _draft_of(file)).touch()
        trial.unlink()


def require_outside_repositories(path: Path) -> None:
    """Refuse a place among an embedded repository's own files. Users' files may lie beside those."""
    real = Path(os.path.realpath(path))
    for part in (real, *real.parents):
        is_upgrade_backup = part.name == "backups" and real.match("format-*.zip") and real.exists()
        if (part.name in ("pgdata", "server") or is_upgrade_backup) and (part.parent / "pgdata/PG_VERSION").exists():
            raise InputError(
                f"Cannot write {path}: it belongs to the repository in {part.parent}. Choose another place."
            )


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place only when it is complete."""
    require_writable(file)
    if file.exists() and not file.is_file():  # a device or a pipe
        yield file
        return
    draft = _draft_of(file)
    try:
        with _explaining(file):
            yield draft
            draft.replace(os.path.realpath(file))
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(file: Path) -> Path:
    return Path(os.path.realpath(file)).with_name(f".{file.name[:40]}.{os.urandom(4).hex()}.part")


@contextmanager
def _explaining(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) and os.name == "nt" else ""
        raise InputError(f"Cannot write {file}: {error.strerror}.{hint}") from None


def write_whole(file: Path, content: bytes) -> None:
    with replacing(file) as draft:
        draft.write_bytes(content)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ionrepo-", ignore_cleanup_errors=True) as folder:
        try:
            yield Path(folder)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            raise InputError(
                f"The disk is full that holds temporary files, in {Path(folder).parent}. Free some space, or name "
                "another folder in the environment variable TMPDIR, and repeat the command."
            ) from None


def shelve(value: object, scratch: Path) -> Path:
    """Put something on disk until `unshelve`, in a folder from `scratch_folder`, which is private."""
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return Path(file.name)


def unshelve(file: Path) -> Any:
    with file.open("rb") as content:
        return pickle.load(content)
