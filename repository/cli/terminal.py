"""Tables, messages and progress for a person at a terminal. Text from files is never taken for markup."""

import io
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from ionrepo.reports.cells import cell
from ionrepo.reports.tables import Table, as_rows

if TYPE_CHECKING:
    from rich.console import Console

_PIPE_WIDTH = 100
_GAP = 2
_SHORTEST_FOLD = 24  # a text column is not wrapped to less
_QUIET_S = 5  # between progress lines, when they go to a log


@dataclass(frozen=True)
class Layout:
    """How a table reads best. The other formats always hold every column."""

    columns: Mapping[str, str] = field(default_factory=dict)  # name: heading. Empty for all, as they are named
    percent: tuple[str, ...] = ()
    sections: Callable[[Any], str] | None = None  # a row's heading; rows under one heading follow each other
    hide_empty: tuple[str, ...] = ()
    footer: str = ""


@cache
def _messages() -> "Console":
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """Escape control characters, which would steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(message: str, style: str | None = None) -> None:
    if sys.stderr.isatty():
        _messages().print(printable(message), style=style)
    else:
        print(printable(message), file=sys.stderr, flush=True)


def can_ask() -> bool:
    """Whether a person would see a question and could answer. A script that captures the messages is never held up."""
    return bool(sys.stdin) and sys.stdin.isatty() and sys.stderr.isatty()


def confirms(question: str) -> bool:
    print(f"{printable(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    if not sys.stderr.isatty():
        last = [time.monotonic()]

        def log(what: str, done: int, total: int) -> None:
            if time.monotonic() - last[0] > _QUIET_S:
                last[0] = time.monotonic()
                say(f"{what} ({done} of {total} done)")

        yield log
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    description = TextColumn("{task.description}", markup=False)
    parts = (SpinnerColumn(), BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn(), description)
    with Progress(*parts, console=_messages(), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda what, done, total: bar.update(task, description=printable(what)[-60:], completed=done, total=total)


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
    heading = layout.sections or (lambda _: "")
    headings = [heading(SimpleNamespace(**dict(zip(names, row, strict=True)))) for row in rows]
    for number, block in enumerate(_blocks(columns, width)):
        console.line(min(number, 1))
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
        name, values = names[place], [row[place] for row in rows]
        if name in layout.hide_empty and all(value is None for value in values):
            continue
        cells = [printable(cell(value, name, name in layout.percent)) for value in values]
        width = max(cell_len(line) for text in [heading, *cells] for line in text.split("\n"))
        columns.append(
            _Column(printable(heading), cells, all(type(own) in (int, float) or own is None for own in values), width)
        )
    return columns


def _blocks(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Wrap the widest texts a little if that makes one block; else each block repeats the first column."""

    def needed(block: list[_Column]) -> int:
        return sum(column.width for column in block) + _GAP * (len(block) - 1)

    key, *others = columns
    for column in columns:
        column.width = min(
            column.width, width if not others else width * 3 // 5 if column is key else width * 2 // 5 - _GAP
        )
    texts = [column for column in others if not column.is_number]
    if needed(columns) - sum(max(column.width - _SHORTEST_FOLD, 0) for column in texts) <= width:
        while needed(columns) > width:
            max(texts, key=lambda column: column.width).width -= 1
    blocks = [[key]]
    for column in others:
        if needed([*blocks[-1], column]) > width:
            blocks.append([key])
        blocks[-1].append(column)
    return blocks


def _print_block(console: "Console", block: list[_Column], headings: list[str]) -> None:
    from itertools import groupby

    from rich.table import Table as Grid
    from rich.text import Text

    for number, (heading, rows) in enumerate(groupby(range(len(headings)), headings.__getitem__)):
        if heading:
            console.line(min(number, 1))
            console.print(printable(heading), style="bold cyan")
        table = Grid(box=None, padding=(0, _GAP // 2), pad_edge=False, header_style="bold")
        for column in block:
            justify: Any = "right" if column.is_number else "left"
            table.add_column(Text(column.heading), justify=justify, width=column.width, overflow="fold")
        for row in rows:
            table.add_row(*(Text(column.cells[row]) for column in block))
        console.print(table)
