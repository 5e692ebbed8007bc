"""Lists the files within zips, and within the zips in those, as far as the limits allow."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.source import DAMAGE_ERRORS, ZIP_ENTRY_START, Source
from ionrepo.schema.runtime.errors import InputError

# The names of hidden files, and of what macOS, Windows and Office leave beside a user's files.
CLUTTER = re.compile(r"\..*|__MACOSX|Thumbs\.db|desktop\.ini|~\$.*", re.IGNORECASE)

_EMPTY_ZIP_START = b"PK\x05\x06"
_OFFICE_MEMBER = "[Content_Types].xml"  # an Office document, such as a workbook, is a zip with this file
_ENCRYPTED_FLAG = 1


def unpack(source: Source, scratch: Path) -> Iterator[Source]:
    """Yield the files within a zip by the order of their paths, or the source itself if it is no zip.

    Only the zips within a zip are copied to `scratch`. Other files stay packed until they are read.
    """
    return _Unpacker(scratch).files_in(source, depth=1)


class _Unpacker:
    """Counts the members of one zip together with those of all zips inside it."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._n_members = 0

    def files_in(self, source: Source, depth: int) -> Iterator[Source]:
        if source.head(len(ZIP_ENTRY_START)) not in (ZIP_ENTRY_START, _EMPTY_ZIP_START):
            yield source
            return
        path = source.as_file(self._scratch)
        members = _read_directory(path, source.label)
        if any(member.filename == _OFFICE_MEMBER for member in members):
            _check_unpacked_size(path, members, source.label)
            yield source
            return

        self._check_limits(path, members, source.label, depth)
        for member in sorted(members, key=lambda member: member.filename):
            inner_path = PurePosixPath(member.filename.replace("\\", "/"))
            if member.is_dir() or any(CLUTTER.fullmatch(part) and part != ".." for part in inner_path.parts):
                continue
            if member.flag_bits & _ENCRYPTED_FLAG:
                raise InputError(f"{source.label} is protected by a password. Unzip it first.")
            inner_source = Source(
                label=f"{source.label}/{inner_path}",
                name=inner_path.name,
                path=path,
                member=member.filename,
                collection=source.collection if source.member else source.stem,  # the outermost zip's name
                scopes=(*source.scopes, source.label),
                entry=member,
            )
            yield from self.files_in(inner_source, depth + 1)

    def _check_limits(self, path: Path, members: list[zipfile.ZipInfo], label: str, depth: int) -> None:
        self._n_members += len(members)
        if self._n_members > limits.ARCHIVE_MEMBERS:
            raise InputError(f"{label} holds more than the limit of {limits.ARCHIVE_MEMBERS} files. Split it.")
        if depth > limits.ARCHIVE_NESTING:
            raise InputError(f"{label} is nested deeper than the limit of {limits.ARCHIVE_NESTING} zips.")
        _check_unpacked_size(path, members, label)
        if len({member.filename for member in members}) < len(members):
            raise InputError(f"{label} holds two files of one name. Pack it again.")


def _read_directory(path: Path, label: str) -> list[zipfile.ZipInfo]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.infolist()
    except (*DAMAGE_ERRORS, NotImplementedError, UnicodeDecodeError):
        raise InputError(f"{label} is a damaged or incomplete zip. Copy or pack it again.") from None


def _check_unpacked_size(path: Path, members: list[zipfile.ZipInfo], label: str) -> None:
    if sum(member.file_size for member in members) > limits.most_unpacked(path.stat().st_size):
        raise limits.too_large(label)
