"""Finds the files behind the paths that a user gives: files, folders, zips and patterns with wildcards."""

import re
from collections.abc import Iterator
from pathlib import Path

from ionrepo.loaders.sources.archives import CLUTTER, unpack
from ionrepo.loaders.sources.source import Source
from ionrepo.schema.runtime.errors import InputError, did_you_mean

_INSTRUMENT_FOLDERS = (".raw", ".d")  # Waters, Bruker and Agilent store a run as a folder


def find_sources(paths: list[Path], scratch: Path) -> list[Source]:
    """Return every file under the paths, once each and in a stable order. A zip is replaced by the files in it."""
    by_real_path: dict[Path, Source] = {}
    for pattern in paths:
        for path in _existing_paths(pattern):
            if path.is_dir():
                for source in _sources_in_folder(path):
                    by_real_path.setdefault(source.path.resolve(), source)
            else:  # a file that is named counts as named, even if a given folder holds it too
                by_real_path[path.resolve()] = _named_source(path)
    return [file for source in by_real_path.values() for file in unpack(source, scratch)]


def one_source(path: Path) -> Source:
    """Return the file that an option names. Raise an InputError for a folder, or for a pattern that fits several."""
    matches = _existing_paths(path)
    if len(matches) > 1 or matches[0].is_dir():
        raise InputError(f"{path} must be one file.")
    return _named_source(matches[0])


def walk(folder: Path) -> Iterator[Path]:
    """Yield the files under a folder, by the order of their names.

    It leaves out hidden files and other clutter, linked folders, instruments' raw data and databases' folders.
    """
    for entry in sorted(folder.iterdir()):
        if CLUTTER.fullmatch(entry.name):
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not entry.is_symlink() and not _is_raw_data_or_database(entry):
            yield from walk(entry)


def _is_raw_data_or_database(folder: Path) -> bool:
    return folder.suffix.lower() in _INSTRUMENT_FOLDERS or (folder / "PG_VERSION").exists()


def _named_source(file: Path) -> Source:
    return Source(label=str(file), name=file.name, path=file)


def _sources_in_folder(folder: Path) -> Iterator[Source]:
    collection = folder.resolve().name
    for file in walk(folder):
        yield Source(label=str(file), name=file.name, path=file, collection=collection, scopes=(str(folder),))


def _existing_paths(path: Path) -> list[Path]:
    """Return the path itself, or else what it matches as a pattern. Raise an InputError if there is nothing."""
    path = path.expanduser()
    if path.is_file() or path.is_dir():
        return [path]
    if path.exists():
        raise InputError(f"{path} is not a regular file. Save its content to a file first.")
    matches = _expand_wildcards(path)  # Windows shells leave that to the program
    if matches:
        return matches
    neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    raise InputError(f"{path} does not exist.{did_you_mean(path.name, neighbours)}")


def _expand_wildcards(pattern: Path) -> list[Path]:
    """Return the files and folders that a pattern matches, sorted.

    `*` and `?` may stand in any part of it, and `**` stands for any depth of folders. `[` is an ordinary character.
    """
    without_wildcards = (path for path in (pattern, *pattern.parents) if not re.search(r"[*?]", str(path)))
    root = next(without_wildcards, pattern)
    parts = pattern.parts[len(root.parts) :]
    if not parts:
        return []
    if parts[-1] == "**":  # a folder is searched to any depth anyway
        return _existing_paths(pattern.parent)

    def is_wanted(match: Path) -> bool:
        """Clutter is wanted only where the pattern spells it out."""
        matched_parts = match.parts[len(root.parts) :]
        is_clutter = any(CLUTTER.fullmatch(part) and part not in parts for part in matched_parts)
        return (match.is_file() or match.is_dir()) and not is_clutter

    return sorted(filter(is_wanted, root.glob("/".join(map(_as_glob, parts)))))


def _as_glob(part: str) -> str:
    """Return a part of a pattern as `Path.glob` needs it, which refuses `a**` and gives `[` a meaning."""
    if part == "**":
        return part
    return re.sub(r"\*+", "*", part).replace("[", "[[]")
