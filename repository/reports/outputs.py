"""Checking a file that is to be written, before work that may be long or may change the repository."""

import glob
import os
from pathlib import Path

from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import require_writable


def require_output(output: str | os.PathLike[str] | None, *others: object) -> None:
    """Refuse a file that cannot be written, or is among the command's `others`: paths, patterns, or lists of them."""
    if not output:
        return
    require_writable(file := Path(output))
    if file.exists() and not file.is_file():  # a device or a pipe
        return
    for path in _paths(others):
        if _is_same(file, path):
            raise InputError(f"Cannot write {file}: this command uses that file too. Choose another name.")
        if file.exists() and path.is_dir() and any(_is_same(file, inner) for inner in path.rglob("*")):
            raise InputError(f"Cannot write over {file}: this command reads the files in {path}. Choose another name.")


def _paths(given: object) -> list[Path]:
    if isinstance(given, list | tuple):
        return [path for item in given for path in _paths(item)]
    if not isinstance(given, str | os.PathLike) or not given:
        return []
    path = os.path.expanduser(given)  # noqa: PTH111  (pathlib's raises for a name that only starts with ~)
    return [Path(path), *map(Path, glob.glob(path.replace("[", "[[]")))]  # noqa: PTH207  (the pattern may be absolute)


def _is_same(file: Path, other: Path) -> bool:
    """Whether two paths name one file, under any spelling or link, and also if neither exists yet."""
    try:
        return file.samefile(other)
    except OSError:
        return os.path.realpath(file) == os.path.realpath(other)
