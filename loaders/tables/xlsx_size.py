"""What an xlsx sheet would take in memory, found before it is loaded.

Calamine keeps the whole rectangle around a sheet's cells, and a copy of a shared text for each cell that shows it.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.limits import most_unpacked, too_large
from ionrepo.schema.runtime.errors import InputError

_FILLED_CELL = re.compile(rb""" r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)><(?!/)""")
_SHARED_TEXT = re.compile(rb""" t=["']s["'][^>]*>\s*<[\w:]+>(\d+)<""")
_MOST_EMPTY_PER_FILLED = 10
_SHORT_TEXT_BYTES = 200  # copies of less take no more room than the cells themselves


def refuse_oversized(path: Path, sheet: str, label: str) -> None:
    try:
        if not zipfile.is_zipfile(path):  # the older format has at most 65,536 rows of 256 cells
            return
        with zipfile.ZipFile(path) as archive:
            if part := _part_of(archive, sheet):
                _refuse_far_cells(archive, part, f"{label}, sheet {sheet!r}")
                if _copied_bytes(archive, part) > most_unpacked(path.stat().st_size):
                    raise too_large(label)
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError) as error:
        raise InputError(f"{label} is damaged ({error}). Save it again.") from None


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    if "xl/workbook.xml" not in archive.namelist():
        return None
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    ids = [value for found in sheets if found.get("name") == sheet for key, value in found.items() if key[-3:] == "}id"]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = (link.attrib["Target"] for link in links if link.get("Id") in ids)
    return next((f"xl/{target.lstrip('/').removeprefix('xl/')}" for target in targets), None)


def _pieces(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """The XML of a part, in whole rows."""
    rest = b""
    with archive.open(part) as content:
        while data := content.read(2**22):
            whole, found, rest = (rest + data).rpartition(b"row>")
            yield whole + found


def _refuse_far_cells(archive: zipfile.ZipFile, part: str, place: str) -> None:
    n_filled, last_row, last_column = 0, 0, b"A"
    for piece in _pieces(archive, part):
        is_indented = b"\n" in piece[200:]  # past the XML declaration
        if cells := _FILLED_CELL.findall(re.sub(rb">\s+<", b"><", piece) if is_indented else piece):
            columns, rows = zip(*cells, strict=True)
            n_filled, last_row = n_filled + len(cells), max(last_row, *map(int, set(rows)))
            last_column = max(last_column, *set(columns), key=_column_number)
    if last_row * _column_number(last_column) > max(limits.EMPTY_CELLS, _MOST_EMPTY_PER_FILLED * n_filled):
        raise InputError(
            f"{place} reaches to row {last_row} and column {last_column.decode()}, and is over the limit of "
            f"{limits.EMPTY_CELLS:,} empty cells. Delete the stray cells outside the table (Ctrl+End finds the last)."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _copied_bytes(archive: zipfile.ZipFile, part: str) -> int:
    if "xl/sharedStrings.xml" not in archive.namelist():
        return 0
    text = archive.read("xl/sharedStrings.xml")
    lengths = np.diff([text.find(b"si>"), *(end.end() for end in re.finditer(rb"</(\w+:)?si>", text))])
    if lengths.max(initial=0) < _SHORT_TEXT_BYTES:
        return 0
    used = (np.array(_SHARED_TEXT.findall(piece), bytes).astype(int) for piece in _pieces(archive, part))
    return sum(int(lengths.take(numbers, mode="clip").sum()) for numbers in used)
