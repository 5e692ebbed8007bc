"""The files within zips."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.limits import most_unpacked, too_large
from ionrepo.loaders.sources.source import DAMAGE_ERRORS, Source
from ionrepo.schema.runtime.errors import InputError

CLUTTER = re.compile(r"\..*|__MACOSX|Thumbs\.db|desktop\.ini|~\$.*", re.IGNORECASE)


def unpack(source: Source, scratch: Path, depth: int, members_left: list[int]) -> Iterator[Source]:
    if source.head(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
        yield source
        return
    path = source.as_file(scratch)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*DAMAGE_ERRORS, NotImplementedError, UnicodeDecodeError):
        raise InputError(f"{source.label} is a damaged or incomplete zip. Copy or pack it again.") from None
    if any(member.filename == "[Content_Types].xml" for member in members):  # an Office document
        if sum(member.file_size for member in members) > most_unpacked(path.stat().st_size):
            raise too_large(source.label)
        yield source
        return
    _check_archive(source.label, members, path.stat().st_size, depth, members_left)
    for member in sorted(members, key=lambda member: member.filename):
        inner = PurePosixPath(member.filename.replace("\\", "/"))
        if member.is_dir() or any(CLUTTER.fullmatch(part) and part != ".." for part in inner.parts):
            continue
        if member.flag_bits & 1:
            raise InputError(f"{source.label} is protected by a password. Unzip it first.")
        collection, scopes = source.collection if source.member else source.stem, (*source.scopes, source.label)
        found = Source(f"{source.label}/{inner}", inner.name, path, member.filename, collection, scopes, member)
        yield from unpack(found, scratch, depth + 1, members_left)


def _check_archive(label: str, members: list[zipfile.ZipInfo], size: int, depth: int, left: list[int]) -> None:
    left[0] -= len(members)  # shared with the zips inside it
    if left[0] < 0:
        raise InputError(f"{label} holds more than the limit of {limits.ARCHIVE_MEMBERS} files. Split it.")
    if depth > limits.ARCHIVE_NESTING:
        raise InputError(f"{label} is nested deeper than the limit of {limits.ARCHIVE_NESTING} zips.")
    if sum(member.file_size for member in members) > most_unpacked(size):
        raise too_large(label)
    if len({member.filename for member in members}) < len(members):
        raise InputError(f"{label} holds two files of one name. Pack it again.")
