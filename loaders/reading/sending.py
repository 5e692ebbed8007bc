"""Sends result files to a cluster's workers, and opens them again there.

A worker opens the user's own files by their paths, so these must be on shared storage. A zip that was taken out of
another lies only in this machine's scratch folder, so its content is sent along.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ionrepo.loaders import formats
from ionrepo.loaders.formats.base import Format, ResultFile
from ionrepo.loaders.reading.pairing import paired
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import header_scorer, known_headers
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.runtime.workers import require_visible


class _SentFile(NamedTuple):
    source: Source
    content: bytes | None  # of the file at the source's path, if the worker cannot open that


class SentResult(NamedTuple):
    """A `ResultFile` on its way to a worker."""

    format: Format
    file: _SentFile
    partner: _SentFile | None


def sendable(result: ResultFile, scratch: Path) -> SentResult:
    """Return a result in the form in which it is sent."""
    return SentResult(
        format=result.format,
        file=_sent_file(result.source, scratch),
        partner=_sent_file(result.partner, scratch) if result.partner else None,
    )


def _sent_file(source: Source, scratch: Path) -> _SentFile:
    path = source.path.resolve()
    content = path.read_bytes() if path.is_relative_to(scratch.resolve()) else None
    return _SentFile(replace(source, path=path), content)


def reopened(sent: SentResult, folder: Path) -> ResultFile:
    """Return a result that was sent, opened on this worker. `folder` is made for its temporary files."""
    folder.mkdir()
    headers = formats.HEADERS | known_headers(sent.format.fields)
    score = header_scorer(headers, partial(formats.is_complete, sent.format))
    source = _received(sent.file, folder / "result")
    table = open_table(source, folder, score)
    if sent.partner is None:
        return ResultFile(source=source, table=table, format=sent.format)
    partner = _received(sent.partner, folder / "partner")
    return paired(source, table, partner, open_table(partner, folder, score))


def _received(file: _SentFile, copy: Path) -> Source:
    """Return a source that this worker can read. Content that was sent along is written to `copy`."""
    if file.content is None:
        require_visible(file.source.path)
        return file.source
    copy.write_bytes(file.content)
    return replace(file.source, path=copy)
