"""One file of an upload, and how to read it wherever it lies."""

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
from pathlib import Path
from typing import IO, cast

from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.sources.limits import most_unpacked, too_large
from ionrepo.schema.runtime.errors import InputError

DAMAGE_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)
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
        except DAMAGE_ERRORS as error:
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
