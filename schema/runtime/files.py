"""Writing a file whole or not at all, and temporary folders."""

import errno
import os
import pickle
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ionrepo.schema.runtime.errors import InputError

_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_NAME_CHARACTERS_IN_DRAFT = 40  # so that a draft's name is never too long for the file system


def require_writable(file: Path) -> None:
    """Raise an InputError if a file cannot or must not be written.

    That is so if it is read-only, held by another program, part of a repository, or not in a writable folder.
    """
    with _explaining_os_errors(file):
        if file.is_dir() or not file.parent.is_dir():
            raise InputError(f"Cannot write {file}: give a file name in a folder that exists.")
        require_outside_repositories(file)
        if _is_device_or_pipe(file):
            return
        if file.is_file():
            # The system would stop neither root, nor a draft that is renamed to take the file's place.
            if not file.stat().st_mode & _WRITE_PERMISSIONS:
                raise InputError(f"Cannot write {file}: it is read-only. Choose another name.")
            file.open("r+b").close()
        trial = _draft_of(file)
        trial.touch()
        trial.unlink()


def require_outside_repositories(path: Path) -> None:
    """Raise an InputError for a place among an embedded repository's own files. Users' files may lie beside those."""
    real_path = Path(os.path.realpath(path))
    for part in (real_path, *real_path.parents):
        is_upgrade_backup = part.name == "backups" and real_path.match("format-*.zip") and real_path.exists()
        has_reserved_name = part.name in ("pgdata", "server") or is_upgrade_backup
        if has_reserved_name and (part.parent / "pgdata/PG_VERSION").exists():
            raise InputError(
                f"Cannot write {path}: it belongs to the repository in {part.parent}. Choose another place."
            )


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the file's place only if the block ends without an error.

    A device or a pipe cannot be replaced, and is yielded itself.
    """
    require_writable(file)
    if _is_device_or_pipe(file):
        yield file
        return
    draft = _draft_of(file)
    try:
        with _explaining_os_errors(file):
            yield draft
            draft.replace(os.path.realpath(file))
    finally:
        draft.unlink(missing_ok=True)


def write_whole(file: Path, content: bytes) -> None:
    """Write a file whole, or leave it as it was."""
    with replacing(file) as draft:
        draft.write_bytes(content)


def _is_device_or_pipe(file: Path) -> bool:
    return file.exists() and not file.is_file()


def _draft_of(file: Path) -> Path:
    """Return a new hidden name beside the file, or beside its target if it is a link."""
    name = f".{file.name[:_NAME_CHARACTERS_IN_DRAFT]}.{os.urandom(4).hex()}.part"
    return Path(os.path.realpath(file)).with_name(name)


@contextmanager
def _explaining_os_errors(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        may_be_open = isinstance(error, PermissionError) and os.name == "nt"
        hint = " Is it open in another program?" if may_be_open else ""
        raise InputError(f"Cannot write {file}: {error.strerror}.{hint}") from None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a private temporary folder, which is deleted afterwards. A full disk becomes an InputError."""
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
    """Put a value on disk, and return the file that `unshelve` reads it from.

    It is pickled, so `scratch` must come from `scratch_folder`, where nobody else can write.
    """
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return Path(file.name)


def unshelve(file: Path) -> Any:
    """Return the value that `shelve` put in a file. The file stays."""
    with file.open("rb") as content:
        return pickle.load(content)
