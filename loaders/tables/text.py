"""Reads text files a block of lines at a time, and parses tables with any usual separator and line ending."""

import codecs
import csv
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import SAMPLE_ROWS, TITLE_ROWS, CellBatch, HeaderScorer, MayBeCutShort
from ionrepo.loaders.tables.cleaning import text_bytes
from ionrepo.loaders.tables.encodings import LAST_ASCII, SNIFFED_BYTES, as_utf8, decode, wide_encoding
from ionrepo.loaders.tables.numbers import decimal_marks
from ionrepo.schema.runtime.errors import InputError

HEAD_BYTES = 2**19  # of a file's start, from which its layout is learned
_BLOCK_BYTES = 16 * 2**20
_BLOCK_LINES = 2**19  # a line takes memory however short it is
# These are parsed or counted at a time. They fit the processor's cache, which makes parsing twice as quick.
_PARSED_BYTES = 2**20
_COUNTED_BYTES = 2**18
_SEPARATORS = "\t,;| "  # the likeliest first
_DOS_END_OF_FILE = b"\x1a"


def blocks(source: Source, on_legacy_text: Callable[[], None] = lambda: None) -> Iterator[bytes]:
    """Yield a text file in blocks of whole lines, as UTF-8 with LF line ends. Only the last may lack a final LF.

    `on_legacy_text` is called before each block in which some bytes had to be read as cp1252.
    """
    encoding = wide_encoding(source.head(SNIFFED_BYTES))
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    unfinished_line = b""
    n_blank_lines = 0
    is_at_end = False
    with source.open() as content:
        while not is_at_end:
            data = content.read(_BLOCK_BYTES)
            is_at_end = not data
            if decoder:
                try:
                    data = decoder.decode(data, final=is_at_end).encode()
                except UnicodeError:
                    raise InputError(f"{source.label} is damaged or cut short: it is not valid UTF-16.") from None
            data = unfinished_line + data
            end = len(data) if is_at_end else _end_of_last_line(data)
            unfinished_line = data[end:]
            if len(unfinished_line) > limits.LINE_BYTES:
                raise InputError(f"{source.label} has a line over the limit of {limits.LINE_BYTES // 2**20} MB.")

            block = as_utf8(_with_lf(data[:end]), on_legacy_text)
            n_lines = _count_lines(block)
            if n_lines > _BLOCK_LINES and _is_mostly_blank(block, n_lines):
                n_blank_lines += n_lines
            if n_blank_lines > limits.BLANK_LINES:
                raise InputError(f"{source.label} has more than the limit of {limits.BLANK_LINES:,} blank lines.")
            yield from _halved_until_short(block, n_lines)


def numbered_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Yield each line of a text file without its line end, after its number from 1."""
    lines = (line for block in blocks(source) for line in block.splitlines())
    for number, line in enumerate(lines, 1):
        if b"\0" in line:
            raise _zero_bytes_error(source.label, number)
        yield number, line.decode("utf-8-sig")


def _zero_bytes_error(label: str, row: int) -> InputError:
    return InputError(f"{label}, row {row}: the file is damaged here (zero bytes). Copy it again.")


def _end_of_last_line(data: bytes) -> int:
    """Return the position after the last line end, or 0. A CR at the very end may be half a CRLF, and is not one."""
    last = data.rfind(b"\n")
    if last < 0:
        last = data.rfind(b"\r", 0, len(data) - 1)
    return last + 1


def _with_lf(block: bytes) -> bytes:
    """Return a block with LF for each CRLF and each CR."""
    if b"\r" not in block:
        return block
    codes = np.frombuffer(block, np.uint8)
    has_only_crlf = not block.endswith(b"\r") and (codes[np.flatnonzero(codes == ord("\r")) + 1] == ord("\n")).all()
    if has_only_crlf:
        return block.replace(b"\r", b"")  # many times quicker than replacing pairs
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _count_lines(block: bytes) -> int:
    codes = np.frombuffer(block, np.uint8)
    pieces = (codes[start : start + _COUNTED_BYTES] for start in range(0, len(codes), _COUNTED_BYTES))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _is_mostly_blank(block: bytes, n_lines: int) -> bool:
    """Return whether a block has less than a character a line, apart from separators and quotes."""
    content = block.translate(None, delete=f'{_SEPARATORS}"\n'.encode())
    return len(content) < n_lines


def _halved_until_short(block: bytes, n_lines: int) -> Iterator[bytes]:
    """Yield a block in pieces of at most `_BLOCK_LINES` lines, none of them empty."""
    if n_lines > _BLOCK_LINES:
        line_end = block.rfind(b"\n", 0, len(block) // 2)
        if line_end < 0:
            line_end = block.find(b"\n")
        for half in (block[: line_end + 1], block[line_end + 1 :]):
            yield from _halved_until_short(half, _count_lines(half))
    elif block:
        yield block


class _HeaderLine(NamedTuple):
    number: int  # from 1
    separator: str
    cells: list[str]


class TextTable:
    """Delimited text as a `Table`. All of its columns are text."""

    def __init__(self, source: Source, head: bytes, score: HeaderScorer) -> None:
        """Learn the layout from `head`, which is the file's first `HEAD_BYTES`. `score` picks the header."""
        self._source = source
        self.label = source.label
        self.warnings: list[str] = []

        lines = decode(head).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        header_line = _find_header(lines, score)
        self._header_row = header_line.number
        self._separator = header_line.separator

        body = lines[self._header_row :]
        if len(head) == HEAD_BYTES:
            body = body[:-1]  # the last line may be cut short
        sample = [_split(line, self._separator) for line in body[:SAMPLE_ROWS] if line.strip()]
        self.header = _fitted_to_rows(header_line.cells, sample)
        # Some programs strip the empty cells off the end of every row. One short row alone is damage.
        n_short_rows = sum(1 < len(row) < len(self.header) for row in sample[:-1])
        self._has_trimmed_rows = n_short_rows > 1

        self.decimal_marks = decimal_marks({cell for row in sample for cell in row}, self._separator)
        if len(self.decimal_marks) != 1:  # the proof may come further down
            all_cells = {cell for line in set(body) for cell in _split(line, self._separator)}
            self.decimal_marks = decimal_marks(all_cells, self._separator)

    def batches(self, positions: list[int]) -> Iterator[CellBatch]:
        """Yield all rows below the header, with the columns at these positions."""
        first_row = self._header_row + 1
        lacks_last_line_end = False
        has_legacy_text = False

        def note_legacy_text() -> None:
            nonlocal has_legacy_text
            has_legacy_text = True

        for block in self._blocks_below_header(note_legacy_text):
            lacks_last_line_end = not block.endswith(b"\n")
            if lacks_last_line_end:
                self._refuse_cut_last_row(block, positions, first_row)
                block += b"\n"
            table = self._parse(block, positions, first_row)
            if has_legacy_text and not self.warnings:
                self._warn_of_code_page(table)
            yield CellBatch([column.combine_chunks() for column in table.columns], first_row + np.arange(len(table)))
            first_row += len(table)

        reads_last_column = len(self.header) - 1 in positions
        if lacks_last_line_end and reads_last_column:
            warning = MayBeCutShort(
                f"{self.label} does not end with a line break. If it was cut short, its last "
                f"{self.header[-1]!r} is wrong."
            )
            self.warnings.append(warning)

    def _blocks_below_header(self, on_legacy_text: Callable[[], None]) -> Iterator[bytes]:
        n_lines_to_skip = self._header_row
        for block in blocks(self._source, on_legacy_text):
            while n_lines_to_skip and block:
                _, _, block = block.partition(b"\n")
                n_lines_to_skip -= 1
            block = block.removesuffix(_DOS_END_OF_FILE)
            if block:
                yield block

    def _refuse_cut_last_row(self, block: bytes, positions: list[int], first_row: int) -> None:
        """Raise an InputError if a last row without a line end lacks a wanted column, and would pass as trimmed."""
        _, _, last_line = block.rpartition(b"\n")
        n_cells = len(_split(last_line.decode(), self._separator))
        if self._has_trimmed_rows and n_cells <= max(positions):
            raise self._uneven_row_error(first_row + block.count(b"\n"), n_cells)

    def _warn_of_code_page(self, table: pa.Table) -> None:
        """Warn that the file is not UTF-8, if one of the columns that are read has text that this affects."""
        for column in table.columns:
            if any(text_bytes(chunk).max(initial=0) > LAST_ASCII for chunk in column.chunks):
                index = pc.index(pc.string_is_ascii(column), False).as_py()
                example = column[index].as_py()
                self.warnings.append(
                    f"{self.label} is not UTF-8, and was read as Western European text, as in {example[:40]!r}. "
                    "If that is garbled, save the file as UTF-8."
                )
                return

    def _parse(self, block: bytes, positions: list[int], first_row: int) -> pa.Table:
        """Return the wanted columns of a block. `first_row` is the number of its first line."""
        zero_byte = block.find(b"\0")
        if zero_byte >= 0:
            raise _zero_bytes_error(self.label, first_row + block.count(b"\n", 0, zero_byte))
        with_quoting = self._parse_even(block, positions, quoting=True)
        if with_quoting is not None and (b'"' not in block or len(with_quoting) == _count_lines(block)):
            return with_quoting
        # A stray quote would swallow the lines after it. If every line is whole without quoting, it was one.
        without_quoting = self._parse_even(block, positions, quoting=False)
        if without_quoting is not None:
            return without_quoting
        if with_quoting is not None:  # some values hold line breaks
            return with_quoting
        return self._parse_uneven(block, positions, first_row)

    def _parse_even(self, block: bytes, positions: list[int], *, quoting: bool) -> pa.Table | None:
        """Parse a block quickly, with Arrow. Return None unless every row is as long as the header."""
        names = [str(position) for position in range(len(self.header))]
        wanted = [names[position] for position in positions]
        parse_options = pyarrow.csv.ParseOptions(
            delimiter=self._separator,
            quote_char='"' if quoting else False,
            newlines_in_values=True,
            ignore_empty_lines=False,
        )
        convert_options = pyarrow.csv.ConvertOptions(
            include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string()), check_utf8=False
        )
        for piece_bytes in (_PARSED_BYTES, len(block) + 1):  # the second is for a row that is longer than a piece
            read_options = pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=piece_bytes)
            with suppress(pa.ArrowInvalid):
                return pyarrow.csv.read_csv(pa.BufferReader(block), read_options, parse_options, convert_options)
        return None

    def _parse_uneven(self, block: bytes, positions: list[int], first_row: int) -> pa.Table:
        """Parse a block row by row. Blank lines and empty surplus cells are harmless; other uneven rows are refused."""
        width = len(self.header)
        lines = block.decode().split("\n")[:-1]
        rows: list[list[str]] = []
        try:
            for cells in _csv_rows(lines, self._separator):
                if not "".join(cells).strip():
                    cells = [""] * width
                elif self._has_trimmed_rows and len(cells) < width:
                    cells += [""] * (width - len(cells))
                elif len(cells) < width or "".join(cells[width:]).strip():
                    raise self._uneven_row_error(first_row + len(rows), len(cells))
                rows.append([cells[position] for position in positions])
        except csv.Error as error:
            raise InputError(f"{self.label}, row {first_row + len(rows)}: {error}.") from None
        return pa.table(list(zip(*rows, strict=True)), names=[str(position) for position in positions])

    def _uneven_row_error(self, row: int, n_cells: int) -> InputError:
        counts = f"{n_cells} values where the header has {len(self.header)}"
        if n_cells < len(self.header):
            return InputError(
                f"{self.label}, row {row}, column {self.header[n_cells - 1]!r}: the row ends here, with {counts}. "
                "The file may be cut short; export or copy it again."
            )
        return InputError(
            f"{self.label}, row {row}: {counts}. A value that holds {self._separator!r} must be in quotes."
        )


def _find_header(lines: list[str], score: HeaderScorer) -> _HeaderLine:
    """Return the line and separator that `score` rates highest. Ties go to the first line and likeliest separator."""
    splits = [
        _HeaderLine(number=number, separator=separator, cells=_split(line, separator))
        for number, line in enumerate(lines[:TITLE_ROWS], 1)
        for separator in _SEPARATORS
        if separator in line
    ]
    candidates = [split for split in splits if split.cells]
    single_column = _HeaderLine(number=1, separator=_SEPARATORS[0], cells=lines[:1])
    return max(candidates, key=lambda candidate: score(candidate.cells), default=single_column)


def _fitted_to_rows(header: list[str], sample: list[list[str]]) -> list[str]:
    """Return the header, mended if all rows of the sample have one cell more or less for a harmless reason."""
    widths = {len(row) for row in sample}
    if widths == {len(header) + 1}:
        if not any(row[-1] for row in sample):  # a separator ends every row
            return [*header, ""]
        first_cells = {row[0] for row in sample}
        if len(first_cells) == len(sample) and all(cell.isdigit() for cell in first_cells):  # R's row names
            return ["", *header]
    elif widths == {len(header) - 1} and not header[-1]:  # a separator ends only the header
        return header[:-1]
    return header


def _csv_rows(lines: list[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")


def _split(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of one line."""
    try:
        cells = next(_csv_rows([line], separator), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]
