"""The files behind the paths that a user gives: in folders, in zips, and gzipped."""

import re
from collections.abc import Iterator
from pathlib import Path

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.archives import CLUTTER, unpack
from ionrepo.loaders.sources.source import Source
from ionrepo.schema.runtime.errors import InputError, did_you_mean

_INSTRUMENT_FOLDERS = (".raw", ".d")  # Waters, Bruker and Agilent store a run as a folder


def find_sources(paths: list[Path], scratch: Path) -> list[Source]:
    """Every file under the paths, once, in a stable order."""
    found: dict[Path, Source] = {}
    for path in (match for given in paths for match in _existing(given)):
        if path.is_dir():
            for file in walk(path):
                found.setdefault(
                    file.resolve(), Source(str(file), file.name, file, None, path.resolve().name, (str(path),))
                )
        else:
            found[path.resolve()] = Source(str(path), path.name, path)
    return [inner for source in found.values() for inner in unpack(source, scratch, 1, [limits.ARCHIVE_MEMBERS])]


def one_source(path: Path) -> Source:
    """A file that an option names."""
    matches = _existing(path)
    if len(matches) > 1 or matches[0].is_dir():
        raise InputError(f"{path} must be one file.")
    return Source(str(matches[0]), matches[0].name, matches[0])


def _existing(path: Path) -> list[Path]:
    path = path.expanduser()
    if path.is_file() or path.is_dir():
        return [path]
    if path.exists():
        raise InputError(f"{path} is not a regular file. Save its content to a file first.")
    if matches := _matching(path):
        return matches  # Windows shells leave wildcards to the program
    beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    raise InputError(f"{path} does not exist.{did_you_mean(path.name, beside)}")


def _matching(pattern: Path) -> list[Path]:
    """`*` and `?` may stand in any part, and `**` for any depth of folders. `[` is an ordinary character."""
    fixed = next((path for path in (pattern, *pattern.parents) if not re.search(r"[*?]", str(path))), pattern)
    parts = pattern.parts[len(fixed.parts) :]
    if parts[-1:] == ("**",):  # a folder is searched to any depth anyway
        return _existing(pattern.parent)
    if not parts:
        return []
    escaped = (part if part == "**" else re.sub(r"\*+", "*", part).replace("[", "[[]") for part in parts)
    return sorted(
        match
        for match in fixed.glob("/".join(escaped))
        if (match.is_file() or match.is_dir())
        and not any(CLUTTER.fullmatch(part) and part not in parts for part in match.parts[len(fixed.parts) :])
    )


def walk(folder: Path) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if CLUTTER.fullmatch(entry.name):
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not entry.is_symlink() and not _is_not_for_upload(entry):
            yield from walk(entry)


def _is_not_for_upload(folder: Path) -> bool:
    return folder.suffix.lower() in _INSTRUMENT_FOLDERS or (folder / "PG_VERSION").exists()
