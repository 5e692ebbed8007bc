"""Checking a file that is to be written, before work that may be long or may change the repository."""

import glob
import os
from pathlib import Path

from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import require_writable


def require_output(output: str | os.PathLike[str] | None, *others: object) -> None:
    """Raise an InputError if `output` cannot be written, or would overwrite something else that the command uses.

    `others` are the command's other arguments. Paths, patterns and lists of them count, and the rest is ignored.
    """
    if not output:
        return
    file = Path(output)
    require_writable(file)
    if file.exists() and not file.is_file():  # a device or a pipe
        return
    for path in _paths_in(others):
        if _is_same_file(file, path):
            raise InputError(f"Cannot write {file}: this command uses that file too. Choose another name.")
        if file.exists() and path.is_dir() and any(_is_same_file(file, inner) for inner in path.rglob("*")):
            raise InputError(f"Cannot write over {file}: this command reads the files in {path}. Choose another name.")


def _paths_in(argument: object) -> list[Path]:
    """Return every path that an argument may stand for: as it is written, and as a pattern."""
    if isinstance(argument, list | tuple):
        return [path for item in argument for path in _paths_in(item)]
    if not isinstance(argument, str | os.PathLike) or not argument:
        return []
    written = os.path.expanduser(argument)  # noqa: PTH111  (pathlib's raises for a name that only starts with ~)
    pattern = written.replace("[", "[[]")  # a bracket stands for itself
    matches = glob.glob(pattern)  # noqa: PTH207  (the pattern may be absolute)
    return [Path(path) for path in [written, *matches]]


def _is_same_file(file: Path, other: Path) -> bool:
    """Return whether two paths name one file, under any spelling or link, and also if neither exists yet."""
    try:
        return file.samefile(other)
    except OSError:
        return os.path.realpath(file) == os.path.realpath(other)
