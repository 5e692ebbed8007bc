"""An answer as a picture, or as one HTML file that needs nothing else."""

import base64
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ionrepo.reports.cells import cell
from ionrepo.reports.tables import as_rows
from ionrepo.reports.verdicts import verdict_style, verdict_text
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

ENDINGS = (".html", ".svg", ".png", ".pdf")
_MOST_ROWS = 5000
_LONGEST_UNWRAPPED = 60  # characters of a cell
_SAME_MZ = 1e-9
_VERDICT_COLUMNS = ["status", "n_judged", "n_metrics"]


class View(NamedTuple):
    """How a web page wants a figure. It reaches the drawing code past the methods in between, which need not know."""

    zoom: tuple[float, float] | None = None  # the range of the zoomable x axes
    is_narrow: bool = False


VIEW = ContextVar("view", default=View())  # noqa: B039  (it is immutable)


@dataclass(frozen=True)
class Page:
    """An answer's figure, and what its HTML report shows around it. Nothing is drawn until it is asked for."""

    title: str
    draw: Callable[[], "Figure"]
    tables: Mapping[str, "DataFrame"] = field(default_factory=dict)  # by heading
    lead: str = ""  # a paragraph above the figure

    def save(self, output: str | PathLike[str]) -> None:
        """Write the report or the picture, whichever the file's ending names."""
        file = Path(output)
        ending = file.suffix.lower()
        if ending not in ENDINGS:
            raise InputError(f"A picture's name ends in {', '.join(ENDINGS)}, which {file.name} does not.")
        content = self._html().encode() if ending == ".html" else self.picture(ending.removeprefix("."))
        write_whole(file, content)

    def picture(self, kind: str) -> bytes:
        """Return the figure as "svg", "png" or "pdf"."""
        from ionrepo.reports.plots.canvas import render

        return render(self.draw, kind)

    def _html(self) -> str:
        from jinja2 import Environment, PackageLoader

        template = Environment(loader=PackageLoader("ionrepo.reports"), autoescape=True).get_template("report.html")
        tables = {heading: _html_table(table) for heading, table in self.tables.items()}
        return template.render(page=self, picture=base64.b64encode(self.picture("svg")).decode(), tables=tables)


class _Cell(NamedTuple):
    text: str
    style: str  # a class in the template's style sheet, or nothing


class _HtmlTable(NamedTuple):
    headings: list[_Cell]
    rows: list[list[_Cell]]
    n_rows_in_all: int


def _html_table(table: "DataFrame") -> _HtmlTable:
    """Format a table's first rows for the template. Columns that are empty throughout are left out."""
    shown = _with_mzs_named(table.head(_MOST_ROWS)).dropna(axis=1, how="all").drop(columns="run_id", errors="ignore")
    has_verdicts = all(name in shown for name in _VERDICT_COLUMNS)
    headings = []
    columns = []
    for name in shown.columns.drop(["n_judged", "n_metrics"]) if has_verdicts else shown.columns:
        is_number = shown[name].dtype.kind in "if"
        headings.append(_Cell(name, "number" if is_number else ""))
        if name == "status" and has_verdicts:
            verdicts = as_rows(shown[_VERDICT_COLUMNS]).rows
            columns.append([_Cell(verdict_text(*verdict), verdict_style(*verdict)) for verdict in verdicts])
        else:
            columns.append([_as_cell(value, name, is_number=is_number) for (value,) in as_rows(shown[[name]]).rows])
    rows = [list(row) for row in zip(*columns, strict=True)]
    return _HtmlTable(headings=headings, rows=rows, n_rows_in_all=len(table))


def _with_mzs_named(table: "DataFrame") -> "DataFrame":
    """Put each theoretical m/z in the place of the reported one, which moves to the end and is named as reported."""
    for name in ("precursor_mz", "fragment_mz"):
        theoretical = f"theoretical_{name}"
        if name not in table or theoretical not in table:
            continue
        # Where no run reported an m/z, its column repeats the theoretical one.
        is_repeated = (table[name] - table[theoretical]).abs() < _SAME_MZ
        reported = table[name].mask(is_repeated)
        table = table.drop(columns=theoretical).assign(**{name: table[theoretical], f"reported_{name}": reported})
        table = table.rename(columns={name: theoretical})
    return table


def _as_cell(value: Any, column: str, *, is_number: bool) -> _Cell:
    is_share = column.endswith(("_cv", "_share")) or column.startswith("coverage")
    text = cell(value, column, is_percent=is_share)
    if column == "status":
        return _Cell(text, style=text)
    if is_number:
        return _Cell(text, style="number")
    return _Cell(text, style="long" if len(text) > _LONGEST_UNWRAPPED else "")
