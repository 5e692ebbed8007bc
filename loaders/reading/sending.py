"""Sending result files to a cluster's workers."""

from dataclasses import replace
from pathlib import Path

from ionrepo.loaders import formats
from ionrepo.loaders.formats.base import Format, ResultFile
from ionrepo.loaders.reading.pairing import paired
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.base import header_scorer, known_headers
from ionrepo.loaders.tables.cells import missing_fields
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.runtime.workers import require_visible

Sent = list[tuple[Source, bytes | None]]


def sendable(result: ResultFile, scratch: Path) -> Sent:
    """Workers open the user's own files by their path. What was unpacked here is sent along."""
    sent = []
    for source in filter(None, (result.source, result.partner)):
        path = source.path.resolve()
        sent.append((replace(source, path=path), path.read_bytes() if path.is_relative_to(scratch.resolve()) else None))
    return sent


def reopened(kind: Format, sent: Sent, folder: Path) -> ResultFile:
    def is_complete(header: list[str]) -> bool:
        return not missing_fields(kind.fields, kind.required, header)

    score, opened = header_scorer(formats.HEADERS | known_headers(kind.fields), is_complete), []
    folder.mkdir()
    for number, (source, content) in enumerate(sent):
        if content is not None:
            source = replace(source, path=folder / f"sent{number}")
            source.path.write_bytes(content)
        require_visible(source.path)
        opened.append((source, open_table(source, folder, score)))
    return paired(*opened[0], *opened[1]) if len(opened) > 1 else ResultFile(*opened[0], kind)
