"""One file of an upload, which is read in the same way whether it lies on disk or in a zip, plain or gzipped."""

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
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.sources.limits import most_unpacked, too_large
from ionrepo.schema.runtime.errors import InputError

DAMAGE_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)
ZIP_ENTRY_START = b"PK\x03\x04"
_GZIP_START = b"\x1f\x8b"
# The header of a file in a zip. It ends with the lengths of the two fields that lie between it and the content.
_ENTRY_HEADER = struct.Struct("<26xHH")
_PIECE_BYTES = 2**20  # small enough to be hashed and copied while it is in the processor's cache


@dataclass(frozen=True)
class Source:
    """A file that the user gave, or that lies in a folder or zip that they gave."""

    label: str  # how messages name it
    name: str  # the file's name, without folders
    path: Path  # of the file, or of the zip that holds it
    member: str | None = None  # its path within that zip
    collection: str | None = None  # the name of the zip or folder that was given; None if the file itself was given
    scopes: tuple[str, ...] = ()  # the labels of the given folder and of the zips that it lies in, outermost first
    # Where `member` lies in the zip. It is kept, so that the zip's directory is read once and not for each file.
    entry: zipfile.ZipInfo | None = field(default=None, compare=False, repr=False)
    # Takes the SHA-256 of a zip's member when that is read to its end, so that it need not be unpacked again.
    _digests: list[str] = field(default_factory=list, compare=False, repr=False)

    def __post_init__(self) -> None:
        # Runs and experiments are named after these, so they must hold no control characters.
        for attribute in ("label", "name", "collection"):
            text = getattr(self, attribute)
            if text:
                object.__setattr__(self, attribute, visible(text))

    @property
    def scope(self) -> str | None:
        """The label of the innermost zip that holds the file, else that of the given folder, else None."""
        return self.scopes[-1] if self.scopes else None

    @property
    def folder(self) -> str:
        """The label without the file's name. It is equal for files that lie side by side."""
        return self.label.removesuffix(self.name)

    @property
    def stem(self) -> str:
        """The name without its extension, and without a .gz after that."""
        return re.sub(r"(\.[A-Za-z]\w{1,8})?(\.gz)?$", "", self.name, count=1, flags=re.IGNORECASE) or self.name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the content, gunzipped if need be. Reading it raises an InputError if it is damaged or too large."""
        with self._open_stored() as (stored, packed_bytes):
            is_gzip = _is_gzip(stored)
            stored.seek(0)
            most_bytes = most_unpacked(packed_bytes)
            if is_gzip:
                with gzip.GzipFile(fileobj=stored) as gunzipped:
                    # Its hash is not kept: `sha256` is that of the gzipped bytes.
                    yield io.BufferedReader(_BoundedReader(gunzipped, most_bytes, self.label, digests=[]))
            elif self.member is not None:
                yield io.BufferedReader(_BoundedReader(stored, most_bytes, self.label, digests=self._digests))
            else:
                yield stored

    def head(self, size: int) -> bytes:
        """Return the first `size` bytes of the content."""
        with self.open() as content:
            return content.read(size)

    def sha256(self) -> str:
        """Return the hexadecimal hash of the file, taken out of its zip but not gunzipped."""
        if self._digests:
            return self._digests[0]
        with self._open_stored() as (stored, _):
            return hashlib.file_digest(stored, "sha256").hexdigest()  # type: ignore[call-overload]

    def as_file(self, scratch: Path) -> Path:
        """Return the path of a plain file with the content, for readers that must seek.

        A packed file is copied into `scratch` under a random name, so the paths in an archive are never written to.
        """
        with self._open_stored() as (stored, _):
            if self.member is None and not _is_gzip(stored):
                return self.path
        with self.open() as content, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
            shutil.copyfileobj(content, copy, _PIECE_BYTES)
        return Path(copy.name)

    def beside(self, name: str) -> "Source | None":
        """Return the file of that name next to this one, if there is one and this one was given by itself."""
        path = self.path.with_name(name)
        if self.collection is None and path.is_file():
            return Source(label=self.folder + name, name=name, path=path)
        return None

    @contextmanager
    def _open_stored(self) -> Iterator[tuple[IO[bytes], int]]:
        """Yield the file, taken out of its zip but not gunzipped, and the number of bytes that it takes on disk."""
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


def _is_gzip(file: IO[bytes]) -> bool:
    return file.read(len(_GZIP_START)) == _GZIP_START


def _open_entry(archive: IO[bytes], entry: zipfile.ZipInfo) -> IO[bytes]:
    """Open a file in a zip by its position, without reading the zip's directory."""
    archive.seek(max(entry.header_offset, 0))
    header = archive.read(_ENTRY_HEADER.size)
    if len(header) < _ENTRY_HEADER.size or not header.startswith(ZIP_ENTRY_START):
        raise zipfile.BadZipFile("a file is not where the zip's directory says")
    name_bytes, extra_bytes = _ENTRY_HEADER.unpack(header)
    archive.seek(name_bytes + extra_bytes, io.SEEK_CUR)
    return cast("IO[bytes]", zipfile.ZipExtFile(archive, "r", entry))


class _BoundedReader(io.RawIOBase):
    """Passes on unpacked content, and refuses more than `most_bytes`. At the end, it adds its SHA-256 to `digests`."""

    def __init__(self, content: IO[bytes] | gzip.GzipFile, most_bytes: int, label: str, digests: list[str]) -> None:
        self._content = content
        self._bytes_left = most_bytes
        self._label = label
        self._hash = hashlib.sha256()
        self._digests = digests

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        piece = self._content.read(min(len(buffer), _PIECE_BYTES))
        self._bytes_left -= len(piece)
        if self._bytes_left < 0:
            raise too_large(self._label)
        self._hash.update(piece)
        is_at_end = len(buffer) > 0 and not piece
        if is_at_end:
            self._digests.append(self._hash.hexdigest())
        buffer[: len(piece)] = piece
        return len(piece)
