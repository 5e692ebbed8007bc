"""Where a command's table goes, and in which format."""

import sys
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from ionrepo.api.declaration import as_frame
from ionrepo.cli.tables import Layout, render
from ionrepo.cli.terminal import say
from ionrepo.reports.outputs import require_output
from ionrepo.reports.tables import Table, encode, save

if TYPE_CHECKING:
    from pandas import DataFrame


class TableFormat(StrEnum):
    table = "table"
    csv = "csv"
    tsv = "tsv"
    json = "json"
    parquet = "parquet"


@dataclass(frozen=True)
class Output:
    """What --format and -o ask for."""

    format: TableFormat = TableFormat.table
    file: Path | None = None
    picture: Path | None = None  # for the Python interface to draw
    verbatim: bool = False

    @classmethod
    def of(
        cls, chosen: TableFormat | None, file: Path | None, others: list[Any], pictures: tuple[str, ...] = ()
    ) -> "Output":
        """Resolve --format and -o. The file is checked before the command's work, also against its other paths."""
        if file is None or str(file) == "-":
            if chosen == TableFormat.parquet and sys.stdout.isatty():
                raise typer.BadParameter("Parquet is not text. Name a file with -o.", param_hint="--format")
            return cls(chosen or TableFormat.table)
        require_output(file, others)
        if file.suffix.lower() in pictures:
            return cls(chosen or TableFormat.table, picture=file)
        by_ending = {".txt": TableFormat.table} | {f".{known}": known for known in TableFormat}
        chosen = chosen or by_ending.get(file.suffix.lower())
        if not chosen:
            raise typer.BadParameter(
                f"End it in {', '.join([*pictures, '.csv, .tsv, .json, .parquet'])} or .txt, or add --format.",
                param_hint="-o",
            )
        return cls(chosen, file)

    @property
    def is_for_reading(self) -> bool:
        """Whether a person will read the table in the terminal."""
        return self.format == TableFormat.table and self.file is None

    def show_first(self, table: "DataFrame", layout: Layout, most: int) -> None:
        """Show a table that may be long: a terminal gets only its first rows, and is told so."""
        is_cut = self.is_for_reading and not self.picture and len(table) > most
        self.show(table.head(most) if is_cut else table, layout)
        if is_cut:
            say(f"These are the first {most} of {len(table):,} rows. For all: --format csv, or -o FILE.")

    def show(self, table: Table, layout: Layout | None = None) -> None:
        """Print a table, or write it to the file. `layout` matters only for the format that people read."""
        if self.format == TableFormat.parquet:
            table = as_frame(table)  # which knows the types of empty columns
        if self.picture:
            say(f"Wrote {self.picture}.")
        if self.picture and self.format == TableFormat.table:
            return
        if self.file:
            text = render(table, layout or Layout(), is_styled=False) if self.format == TableFormat.table else None
            save(self.file, table, self.format, text, verbatim=self.verbatim)
            say(f"Wrote {len(table):,} row(s) to {self.file}.")
        elif self.format == TableFormat.table:
            print(render(table, layout or Layout(), is_styled=True), end="", flush=True)
        else:
            sys.stdout.buffer.write(encode(table, self.format, verbatim=self.verbatim))
            sys.stdout.buffer.flush()
