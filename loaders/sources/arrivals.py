"""Tells which files of a folder have stopped changing. It polls, because a network share announces nothing."""

import hashlib
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ionrepo.loaders.sources.files import walk

_SAMPLE_BYTES = 2**16


@dataclass(frozen=True)
class Arrival:
    """The state of a file at one moment. A file whose state stays equal is taken as unchanged."""

    size: int
    modified_ns: int
    fingerprint: str


class _Sighting(NamedTuple):
    arrival: Arrival | None  # None if the file could not be opened
    since_s: float  # when the file was first seen in this state, by the monotonic clock


def fingerprint(file: Path, size: int) -> str:
    """Return a hash of the start, the middle and the end of a file's first `size` bytes.

    Size and date are not enough: a copy to a network share may have its final ones before its content is there.
    """
    digest = hashlib.sha256()
    with file.open("rb") as content:
        for start in (0, size // 2, max(size - _SAMPLE_BYTES, 0)):
            content.seek(start)
            digest.update(content.read(min(_SAMPLE_BYTES, size - start)))
    return digest.hexdigest()


class Arrivals:
    """Follows the files under a folder. A file has settled once it has not changed for `settle_s` seconds.

    Time is taken from this machine's clock alone, because a share's clock may be off.
    """

    def __init__(self, folder: Path, settle_s: float, ignored: Iterable[Path]) -> None:
        self._folder = folder
        self._settle_s = settle_s
        self._ignored = set(ignored)
        self._sightings: dict[Path, _Sighting] = {}

    def look(self, done: dict[Path, tuple[int, int]]) -> tuple[dict[Path, Arrival], list[Path]]:
        """Return the files that have settled, each with its state, and the files that have not.

        `done` gives the size and modification time of files that were dealt with. While they keep both, they are left
        out, as are empty files. No file settles at the first look at it.
        """
        earlier = self._sightings
        self._sightings = {}
        for file in walk(self._folder):
            if not self._ignored.isdisjoint((file, *file.parents)):
                continue
            try:
                stat = file.stat()
                if done.get(file) == (stat.st_size, stat.st_mtime_ns) or not stat.st_size:
                    continue
                arrival = Arrival(stat.st_size, stat.st_mtime_ns, fingerprint(file, stat.st_size))
            except FileNotFoundError:
                continue
            except OSError:  # on Windows, its writer still holds it
                arrival = None
            is_unchanged = file in earlier and earlier[file].arrival == arrival
            self._sightings[file] = earlier[file] if is_unchanged else _Sighting(arrival, time.monotonic())

        cutoff_s = time.monotonic() - self._settle_s
        settled = {
            file: sighting.arrival
            for file, sighting in self._sightings.items()
            if sighting.arrival and file in earlier and sighting.since_s <= cutoff_s
        }
        changing = [file for file in self._sightings if file not in settled]
        return settled, changing

    def unreadable(self) -> list[Path]:
        """Return the files that could not be opened for as long as others take to settle."""
        cutoff_s = time.monotonic() - self._settle_s
        return [
            file
            for file, sighting in self._sightings.items()
            if sighting.arrival is None and sighting.since_s <= cutoff_s
        ]
