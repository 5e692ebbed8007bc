"""Delimited text in any usual encoding, separator and line ending, parsed a block at a time."""

import codecs
import csv
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.base import TITLE_ROWS, Batch
from ionrepo.loaders.tables.encodings import as_utf8, decode, wide_encoding
from ionrepo.loaders.tables.numbers import decimal_marks
from ionrepo.schema.runtime.errors import InputError

HEAD_BYTES = 2**19
_BLOCK_BYTES = 16 * 2**20
_PARSED_BYTES = 2**20  # at a time; within the processor's cache, that is twice as quick
_BLOCK_LINES = 2**19  # a line takes memory however short it is
_SEPARATORS = "\t,;| "


def blocks(source: Source, on_legacy_text: Callable[[], None] = lambda: None) -> Iterator[bytes]:
    """Whole lines, as UTF-8 with LF line ends. Only the last block may lack a final one."""
    encoding = wide_encoding(source.head(200))
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    rest, n_blank = b"", 0
    with source.open() as content:
        while True:
            raw = content.read(_BLOCK_BYTES)
            try:
                data = rest + (decoder.decode(raw, final=not raw).encode() if decoder else raw)
            except UnicodeError:
                raise InputError(f"{source.label} is damaged or cut short: it is not valid UTF-16.") from None
            # A CR at the very end may be half of a CRLF.
            end = (data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, len(data) - 1) + 1) if raw else len(data)
            block, rest = data[:end], data[end:]
            if len(rest) > limits.LINE_BYTES:
                raise InputError(f"{source.label} has a line over the limit of {limits.LINE_BYTES // 2**20} MB.")
            block = as_utf8(_with_lf(block), on_legacy_text)
            if (n_lines := _count_lines(block)) > _BLOCK_LINES and _is_mostly_blank(block, n_lines):
                n_blank += n_lines
            if n_blank > limits.BLANK_LINES:
                raise InputError(f"{source.label} has more than the limit of {limits.BLANK_LINES:,} blank lines.")
            yield from _in_pieces(block, n_lines)
            if not raw:
                return


def _count_lines(block: bytes) -> int:
    codes, step = np.frombuffer(block, np.uint8), 2**18  # within the processor's cache
    return sum(int(np.count_nonzero(codes[start : start + step] == ord("\n"))) for start in range(0, len(codes), step))


def _is_mostly_blank(block: bytes, n_lines: int) -> bool:
    return len(block.translate(None, f'{_SEPARATORS}"\n'.encode())) < n_lines


def _in_pieces(block: bytes, n_lines: int) -> Iterator[bytes]:
    if n_lines > _BLOCK_LINES:
        middle = block.rfind(b"\n", 0, len(block) // 2) + 1 or block.find(b"\n") + 1
        for half in (block[:middle], block[middle:]):
            yield from _in_pieces(half, _count_lines(half))
    elif block:
        yield block


def numbered_lines(source: Source) -> Iterator[tuple[int, str]]:
    for number, line in enumerate((line for block in blocks(source) for line in block.splitlines()), 1):
        if b"\0" in line:
            raise InputError(f"{source.label}, row {number}: the file is damaged here (zero bytes). Copy it again.")
        yield number, line.decode("utf-8-sig")


def _with_lf(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    codes = np.frombuffer(block, np.uint8)
    if not block.endswith(b"\r") and (codes[np.flatnonzero(codes == ord("\r")) + 1] == ord("\n")).all():
        return block.replace(b"\r", b"")  # many times quicker than replacing pairs
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


class TextTable:
    def __init__(self, source: Source, head: bytes, score: Callable[[list[str]], int]) -> None:
        """The header is the line, and its separator the one, that `score` rates highest."""
        self._source, self.label = source, source.label
        self.warnings: list[str] = []
        self.header: list[str]
        lines = decode(head).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        candidates = [
            (score(cells), -number, -order, cells)
            for number, line in enumerate(lines[:TITLE_ROWS])
            for order, separator in enumerate(_SEPARATORS)
            if separator in line and (cells := _split(line, separator))
        ]
        _, number, order, self.header = max(candidates, default=(0, 0, 0, lines[:1]))
        self._header_lines, self._separator = 1 - number, _SEPARATORS[-order]
        body = lines[self._header_lines : -1 if len(head) == HEAD_BYTES else None]
        sample = [_split(line, self._separator) for line in body[:300] if line.strip()]
        self._fit_header(sample)
        # Some programs strip the empty cells off the end of every row. One short row alone is damage.
        self._is_trimmed = sum(1 < len(row) < len(self.header) for row in sample[:-1]) > 1
        self.decimal_marks = decimal_marks({cell for row in sample for cell in row}, self._separator)
        if len(self.decimal_marks) != 1:  # the proof may come further down
            further = {cell for line in set(body) for cell in _split(line, self._separator)}
            self.decimal_marks = decimal_marks(further, self._separator)

    def _fit_header(self, sample: list[list[str]]) -> None:
        if sample and all(len(row) == len(self.header) + 1 for row in sample):
            if not any(row[-1] for row in sample):
                self.header = [*self.header, ""]  # a separator ends every row
            elif len({row[0] for row in sample}) == len(sample) and all(row[0].isdigit() for row in sample):
                self.header = ["", *self.header]  # R's row names have no header
        elif sample and not self.header[-1] and all(len(row) == len(self.header) - 1 for row in sample):
            self.header = self.header[:-1]

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        row, skip, is_open_ended = self._header_lines + 1, self._header_lines, False
        legacy: list[bool] = []
        for block in blocks(self._source, lambda: legacy.append(True)):
            while skip and block:
                block, skip = block.partition(b"\n")[2], skip - 1
            block = block.removesuffix(b"\x1a")  # DOS end-of-file mark
            if not block:
                continue
            is_open_ended = not block.endswith(b"\n")
            if is_open_ended:
                n_cells = len(_split(block.rpartition(b"\n")[2].decode(), self._separator))
                if self._is_trimmed and n_cells <= max(positions):
                    raise InputError(self._uneven(row + block.count(b"\n"), n_cells))
            table = self._parse(block + b"\n" * is_open_ended, positions, row)
            if legacy and not self.warnings:
                self._warn_of_code_page(table)
            yield Batch([column.combine_chunks() for column in table.columns], row + np.arange(len(table)))
            row += len(table)
        if is_open_ended and len(self.header) - 1 in positions:
            self.warnings.append(
                f"{self.label} does not end with a line break. If it was cut short, its last "
                f"{self.header[-1]!r} is wrong."
            )

    def _warn_of_code_page(self, table: pa.Table) -> None:
        for column in table.columns:
            if any(np.frombuffer(chunk.buffers()[2], np.uint8).max(initial=0) > 127 for chunk in column.chunks):
                example = column[pc.index(pc.string_is_ascii(column), False).as_py()].as_py()
                self.warnings.append(
                    f"{self.label} is not UTF-8, and was read as Western European text, as in {example[:40]!r}. "
                    "If that is garbled, save the file as UTF-8."
                )
                return

    def _parse(self, block: bytes, positions: list[int], first_row: int) -> pa.Table:
        if (zero := block.find(b"\0")) >= 0:
            row = first_row + block.count(b"\n", 0, zero)
            raise InputError(f"{self.label}, row {row}: the file is damaged here (zero bytes). Copy it again.")
        quoted = self._read(block, positions, quote='"')
        if quoted is not None and (b'"' not in block or len(quoted) == _count_lines(block)):
            return quoted
        # A stray quote would swallow the lines after it; if every line is whole without quoting, it was one.
        unquoted = self._read(block, positions, quote=False)
        if unquoted is not None or quoted is not None:
            return quoted if unquoted is None else unquoted
        return self._parse_uneven(block, positions, first_row)

    def _read(self, block: bytes, positions: list[int], quote: str | bool) -> pa.Table | None:
        names = [str(position) for position in range(len(self.header))]
        wanted = [names[position] for position in positions]
        parsing = pyarrow.csv.ParseOptions(
            delimiter=self._separator, quote_char=quote, newlines_in_values=True, ignore_empty_lines=False
        )
        as_text = pyarrow.csv.ConvertOptions(
            include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string()), check_utf8=False
        )
        for size in (_PARSED_BYTES, len(block) + 1):  # a row may be longer than the first
            reading = pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=size)
            with suppress(pa.ArrowInvalid):
                return pyarrow.csv.read_csv(pa.BufferReader(block), reading, parsing, as_text)
        return None

    def _parse_uneven(self, block: bytes, positions: list[int], first_row: int) -> pa.Table:
        """Blank lines and empty surplus cells are harmless. Any other uneven row is an error."""
        width, rows = len(self.header), list[list[str]]()
        lines = block.decode().split("\n")[:-1]
        try:
            for cells in csv.reader(lines, delimiter=self._separator, skipinitialspace=self._separator != " "):
                if not "".join(cells).strip():
                    cells = [""] * width
                elif self._is_trimmed and len(cells) < width:
                    cells += [""] * (width - len(cells))
                elif len(cells) < width or "".join(cells[width:]).strip():
                    raise InputError(self._uneven(first_row + len(rows), len(cells)))
                rows.append([cells[position] for position in positions])
        except csv.Error as error:
            raise InputError(f"{self.label}, row {first_row + len(rows)}: {error}.") from None
        return pa.table(list(zip(*rows, strict=True)), names=[str(position) for position in positions])

    def _uneven(self, row: int, found: int) -> str:
        counts = f"{found} values where the header has {len(self.header)}"
        if found < len(self.header):
            return (
                f"{self.label}, row {row}, column {self.header[found - 1]!r}: the row ends here, with {counts}. "
                "The file may be cut short; export or copy it again."
            )
        return f"{self.label}, row {row}: {counts}. A value that holds {self._separator!r} must be in quotes."


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]
