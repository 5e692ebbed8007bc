"""Finds out from its XML what an .xlsx sheet would take in memory, before it is loaded.

Calamine keeps the whole rectangle around a sheet's cells, and a copy of a shared text for each cell that shows it. So
a small file can need gigabytes.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ionrepo.loaders.sources import limits
from ionrepo.schema.runtime.errors import InputError

# The column and row in <c r="B7"><v>, for a cell that has content and not only a format.
_FILLED_CELL = re.compile(rb""" r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)><(?!/)""")
# The number of the shared text in <c t="s"><v>12</v>.
_SHARED_TEXT_NUMBER = re.compile(rb""" t=["']s["'][^>]*>\s*<[\w:]+>(\d+)<""")
_SHARED_TEXT_END = re.compile(rb"</(\w+:)?si>")
_MOST_EMPTY_PER_FILLED = 10
_SHORT_TEXT_BYTES = 200  # copies of a shorter text take no more room than the cells themselves
_DECLARATION_BYTES = 200  # the XML declaration, which may end in a line break, lies within these
_PIECE_BYTES = 2**22


def refuse_oversized(path: Path, sheet: str, label: str) -> None:
    """Raise an InputError if loading this sheet of a workbook would take more memory than the limits allow."""
    try:
        if not zipfile.is_zipfile(path):  # the older .xls has at most 65,536 rows of 256 cells
            return
        with zipfile.ZipFile(path) as archive:
            member = _member_of_sheet(archive, sheet)
            if member is None:
                return
            _refuse_far_cells(archive, member, f"{label}, sheet {sheet!r}")
            if _copied_text_bytes(archive, member) > limits.most_unpacked(path.stat().st_size):
                raise limits.too_large(label)
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError) as error:
        raise InputError(f"{label} is damaged ({error}). Save it again.") from None


def _member_of_sheet(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """Return the path of a sheet's XML within the workbook's zip, if it has one."""
    if "xl/workbook.xml" not in archive.namelist():
        return None
    link_ids = []
    for element in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if element.get("name") == sheet:
            link_ids += [value for attribute, value in element.items() if attribute.endswith("}id")]
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        if link.get("Id") in link_ids:
            return "xl/" + link.attrib["Target"].lstrip("/").removeprefix("xl/")
    return None


def _xml_pieces(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """Yield a sheet's XML in pieces of whole rows."""
    rest = b""
    with archive.open(member) as content:
        while data := content.read(_PIECE_BYTES):
            rows, row_end, rest = (rest + data).rpartition(b"row>")
            yield rows + row_end


def _refuse_far_cells(archive: zipfile.ZipFile, member: str, place: str) -> None:
    """Raise an InputError if the rectangle around a sheet's filled cells is both huge and mostly empty."""
    n_filled = 0
    last_row = 0
    last_column = b"A"
    for xml in _xml_pieces(archive, member):
        is_indented = b"\n" in xml[_DECLARATION_BYTES:]
        if is_indented:
            xml = re.sub(rb">\s+<", b"><", xml)
        cells = _FILLED_CELL.findall(xml)
        if cells:
            columns, rows = zip(*cells, strict=True)
            n_filled += len(cells)
            last_row = max(last_row, *map(int, set(rows)))
            last_column = max(last_column, *set(columns), key=_column_number)
    n_cells = last_row * _column_number(last_column)
    if n_cells > max(limits.EMPTY_CELLS, _MOST_EMPTY_PER_FILLED * n_filled):
        raise InputError(
            f"{place} reaches to row {last_row} and column {last_column.decode()}, and is over the limit of "
            f"{limits.EMPTY_CELLS:,} empty cells. Delete the stray cells outside the table (Ctrl+End finds the last)."
        )


def _column_number(letters: bytes) -> int:
    """Return 1 for A, 26 for Z and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _copied_text_bytes(archive: zipfile.ZipFile, member: str) -> int:
    """Return about how much room the copies of shared texts in a sheet's cells take; 0 if all texts are short."""
    if "xl/sharedStrings.xml" not in archive.namelist():
        return 0
    shared_xml = archive.read("xl/sharedStrings.xml")
    ends = [match.end() for match in _SHARED_TEXT_END.finditer(shared_xml)]
    lengths = np.diff([shared_xml.find(b"si>"), *ends])
    if lengths.max(initial=0) < _SHORT_TEXT_BYTES:
        return 0
    n_bytes = 0
    for xml in _xml_pieces(archive, member):
        text_numbers = np.array(_SHARED_TEXT_NUMBER.findall(xml), bytes).astype(int)
        n_bytes += int(lengths.take(text_numbers, mode="clip").sum())
    return n_bytes
