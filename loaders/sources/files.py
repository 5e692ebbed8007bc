"""The files behind the paths that a user gives: in folders, in zips, and gzipped."""

import gzip
import hashlib
import io
import lzma
import re
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, cast

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.characters import visible
from ionrepo.schema.runtime.errors import InputError, did_you_mean

_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)
_CLUTTER = re.compile(r"\..*|__MACOSX|Thumbs\.db|desktop\.ini|~\$.*", re.IGNORECASE)
_INSTRUMENT_FOLDERS = (".raw", ".d")  # Waters, Bruker and Agilent store a run as a folder
_ENTRY_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the two fields between it and the content


@dataclass(frozen=True)
class Source:
    label: str  # how messages name it
    name: str  # the file's own name
    path: Path
    member: str | None = None  # within the zip at `path`
    collection: str | None = None  # the name of the zip or folder that was given; None for a file given itself
    scopes: tuple[str, ...] = ()  # the labels of the given folder and the zips that it lies in, outermost first
    # Where `member` lies, so that the zip's directory is read once and not for each of its files.
    entry: zipfile.ZipInfo | None = field(default=None, compare=False, repr=False)
    _digests: list[str] = field(default_factory=list, compare=False, repr=False)  # from reading it to the end

    def __post_init__(self) -> None:
        for name in ("label", "name", "collection"):  # runs and experiments are named after these
            object.__setattr__(self, name, (text := getattr(self, name)) and visible(text))

    @property
    def scope(self) -> str | None:
        return self.scopes[-1] if self.scopes else None

    @property
    def folder(self) -> str:
        """Equal for files that lie side by side."""
        return self.label.removesuffix(self.name)

    @property
    def stem(self) -> str:
        return re.sub(r"(\.[A-Za-z]\w{1,8})?(\.gz)?$", "", self.name, count=1, flags=re.IGNORECASE) or self.name

    @contextmanager
    def _stored(self) -> Iterator[tuple[IO[bytes], int]]:
        """The bytes as the user has them, and how much room they take."""
        try:
            with self.path.open("rb") as file:
                if self.entry is None:
                    yield file, self.path.stat().st_size
                else:
                    with _open_entry(file, self.entry) as stored:
                        yield stored, self.entry.compress_size
        except _DAMAGE as error:
            raise InputError(f"{self.label} is damaged or cut short ({error}). Copy or pack it again.") from None
        except NotImplementedError:
            raise InputError(f"{self.label} is packed by a method that cannot be read. Unzip it first.") from None
        except PermissionError:
            raise InputError(f"{self.label} may not be read. Is it open in another program?") from None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, gunzipped if need be."""
        with self._stored() as (stored, size), ExitStack() as stack:
            is_gzip = stored.read(2) == b"\x1f\x8b"
            stored.seek(0)
            if is_gzip or self.member is not None:
                content = stack.enter_context(gzip.GzipFile(fileobj=stored)) if is_gzip else stored
                yield io.BufferedReader(
                    _Bounded(content, most_unpacked(size), self.label, [] if is_gzip else self._digests)
                )
            else:
                yield stored

    def head(self, size: int) -> bytes:
        with self.open() as content:
            return content.read(size)

    def sha256(self) -> str:
        if self._digests:  # so that a zip's file is unpacked only once
            return self._digests[0]
        with self._stored() as (stored, _):
            return hashlib.file_digest(stored, "sha256").hexdigest()  # type: ignore[call-overload]

    def as_file(self, scratch: Path) -> Path:
        """For readers that must seek. A copy gets a name of ours: an archive's own paths are never used."""
        with self._stored() as (stored, _):
            if self.member is None and stored.read(2) != b"\x1f\x8b":
                return self.path
        with self.open() as content, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
            shutil.copyfileobj(content, copy, 2**20)
        return Path(copy.name)

    def beside(self, name: str) -> "Source | None":
        """A file next to one that was given by itself."""
        path = self.path.with_name(name)
        return Source(self.folder + name, name, path) if self.collection is None and path.is_file() else None


def _open_entry(archive: IO[bytes], entry: zipfile.ZipInfo) -> IO[bytes]:
    archive.seek(max(entry.header_offset, 0))
    header = archive.read(_ENTRY_HEADER.size)
    if len(header) < _ENTRY_HEADER.size or not header.startswith(b"PK\x03\x04"):
        raise zipfile.BadZipFile("a file is not where the zip's directory says")
    archive.seek(sum(_ENTRY_HEADER.unpack(header)), io.SEEK_CUR)
    return cast("IO[bytes]", zipfile.ZipExtFile(archive, "r", entry))


class _Bounded(io.RawIOBase):
    def __init__(self, content: IO[bytes] | gzip.GzipFile, most: int, label: str, digests: list[str]) -> None:
        self._content, self._left, self._label = content, most, label
        self._digest, self._digests = hashlib.sha256(), digests

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._content.read(min(len(buffer), 2**20))  # hashed and copied while it is in the processor's cache
        self._left -= len(data)
        if self._left < 0:
            raise too_large(self._label)
        self._digest.update(data)
        if len(buffer) and not data:
            self._digests.append(self._digest.hexdigest())
        buffer[: len(data)] = data
        return len(data)


def most_unpacked(packed: int) -> int:
    return min(max(packed * limits.COMPRESSION_RATIO, limits.COMPRESSION_RATIO_FROM_BYTES), limits.UNPACKED_BYTES)


def too_large(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than the limit ({limits.COMPRESSION_RATIO} times its size, "
        f"and {limits.UNPACKED_BYTES // 2**30} GB at most). If it is a real report, unpack it or save it as text."
    )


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
    return [inner for source in found.values() for inner in _unpack(source, scratch, 1, [limits.ARCHIVE_MEMBERS])]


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
        and not any(_CLUTTER.fullmatch(part) and part not in parts for part in match.parts[len(fixed.parts) :])
    )


def walk(folder: Path) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if _CLUTTER.fullmatch(entry.name):
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not entry.is_symlink() and not _is_not_for_upload(entry):
            yield from walk(entry)


def _is_not_for_upload(folder: Path) -> bool:
    return folder.suffix.lower() in _INSTRUMENT_FOLDERS or (folder / "PG_VERSION").exists()


def _unpack(source: Source, scratch: Path, depth: int, members_left: list[int]) -> Iterator[Source]:
    if source.head(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
        yield source
        return
    path = source.as_file(scratch)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*_DAMAGE, NotImplementedError, UnicodeDecodeError):
        raise InputError(f"{source.label} is a damaged or incomplete zip. Copy or pack it again.") from None
    if any(member.filename == "[Content_Types].xml" for member in members):  # an Office document
        if sum(member.file_size for member in members) > most_unpacked(path.stat().st_size):
            raise too_large(source.label)
        yield source
        return
    _check_archive(source.label, members, path.stat().st_size, depth, members_left)
    for member in sorted(members, key=lambda member: member.filename):
        inner = PurePosixPath(member.filename.replace("\\", "/"))
        if member.is_dir() or any(_CLUTTER.fullmatch(part) and part != ".." for part in inner.parts):
            continue
        if member.flag_bits & 1:
            raise InputError(f"{source.label} is protected by a password. Unzip it first.")
        collection, scopes = source.collection if source.member else source.stem, (*source.scopes, source.label)
        found = Source(f"{source.label}/{inner}", inner.name, path, member.filename, collection, scopes, member)
        yield from _unpack(found, scratch, depth + 1, members_left)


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
