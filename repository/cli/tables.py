"""Laying a table out as text for a terminal. Text from files is never taken for markup."""

import io
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from ionrepo.cli.terminal import printable
from ionrepo.reports.cells import cell
from ionrepo.reports.tables import Table, as_rows

if TYPE_CHECKING:
    from rich.console import Console

MORE_COLUMNS = "All columns, at full precision: --format csv."
_PIPE_WIDTH = 100
_GAP = 2  # between columns
_SHORTEST_FOLD = 24  # a text column is not wrapped to less


@dataclass(frozen=True)
class Layout:
    """How a table reads best. The other formats always hold every column."""

    columns: Mapping[str, str] = field(default_factory=dict)  # name: heading. Empty for all, as they are named
    percent: tuple[str, ...] = ()
    sections: Callable[[Any], str] | None = None  # a row's heading; rows under one heading follow each other
    hide_empty: tuple[str, ...] = ()
    stand_ins: Mapping[str, str] = field(default_factory=dict)  # each is shown only where the other column has gaps
    footer: str = ""


def number_or_dash(value: float | None, form: str) -> str:
    """Return a number for a heading, or a dash if it was not measured."""
    return "-" if value is None else format(value, form)


def channel_suffix(row: Any) -> str:
    """Return a row's label channel in brackets, for a heading; nothing if it has none."""
    return f" ({row.channel})" if isinstance(row.channel, str) else ""


def render(table: Table, layout: Layout, *, is_styled: bool) -> str:
    """Lay a table out as text. Columns that do not fit the width continue in a further block; nothing is cut off."""
    from rich.console import Console

    names, rows = as_rows(table)
    if not rows:
        return "(no rows)\n"
    is_styled = is_styled and sys.stdout.isatty()
    width = shutil.get_terminal_size((_PIPE_WIDTH, 24)).columns if is_styled else _PIPE_WIDTH
    text = io.StringIO()
    console = Console(file=text, width=width, force_terminal=is_styled, markup=False, highlight=False, emoji=False)
    columns = _columns(names, rows, layout)
    heading_of = layout.sections or (lambda _: "")
    headings = [heading_of(SimpleNamespace(**dict(zip(names, row, strict=True)))) for row in rows]
    for number, block in enumerate(_blocks(columns, width)):
        if number > 0:
            console.line()
        _print_block(console, block, headings)
    if layout.footer:
        console.print(f"\n{layout.footer}", style="dim")
    return "".join(line.rstrip() + "\n" for line in text.getvalue().splitlines())


@dataclass
class _Column:
    heading: str
    cells: list[str]
    is_number: bool
    width: int


def _columns(names: list[str], rows: Sequence[Sequence[Any]], layout: Layout) -> list[_Column]:
    from rich.cells import cell_len

    shown = [(names.index(name), heading) for name, heading in layout.columns.items()] or list(enumerate(names))
    columns = []
    for place, heading in shown:
        name = names[place]
        values = [row[place] for row in rows]
        if name in layout.hide_empty and all(value is None for value in values):
            continue
        if name in layout.stand_ins and all(row[names.index(layout.stand_ins[name])] is not None for row in rows):
            continue
        cells = [printable(cell(value, name, is_percent=name in layout.percent)) for value in values]
        width = max(cell_len(line) for text in [heading, *cells] for line in text.split("\n"))
        is_number = all(type(value) in (int, float) for value in values if value is not None)
        columns.append(_Column(heading=printable(heading), cells=cells, is_number=is_number, width=width))
    return columns


def _blocks(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Return the columns in blocks that each fit the width, and each start with the first column.

    The widest texts are wrapped a little, if that is enough to make one block.
    """

    def needed(block: list[_Column]) -> int:
        return sum(column.width for column in block) + _GAP * (len(block) - 1)

    key, *others = columns
    # The first column and any one other must fit side by side.
    key.width = min(key.width, width * 3 // 5 if others else width)
    for column in others:
        column.width = min(column.width, width * 2 // 5 - _GAP)
    texts = [column for column in others if not column.is_number]
    saved_by_wrapping = sum(max(column.width - _SHORTEST_FOLD, 0) for column in texts)
    if needed(columns) - saved_by_wrapping <= width:
        while needed(columns) > width:
            max(texts, key=lambda column: column.width).width -= 1
    blocks = [[key]]
    for column in others:
        if needed([*blocks[-1], column]) > width:
            blocks.append([key])
        blocks[-1].append(column)
    return blocks


def _print_block(console: "Console", block: list[_Column], headings: list[str]) -> None:
    from rich.table import Table as Grid
    from rich.text import Text

    for number, (heading, rows) in enumerate(groupby(range(len(headings)), headings.__getitem__)):
        if heading:
            if number > 0:
                console.line()
            console.print(printable(heading), style="bold cyan")
        table = Grid(box=None, padding=(0, _GAP // 2), pad_edge=False, header_style="bold")
        for column in block:
            justify: Any = "right" if column.is_number else "left"
            table.add_column(Text(column.heading), justify=justify, width=column.width, overflow="fold")
        for row in rows:
            table.add_row(*(Text(column.cells[row]) for column in block))
        console.print(table)
