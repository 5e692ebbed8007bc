"""An answer as a picture, or as one HTML file that needs nothing else."""

import base64
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ionrepo.reports.cells import cell
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

ENDINGS = (".html", ".svg", ".png", ".pdf")
_MOST_ROWS = 5000


class View(NamedTuple):
    """How a web page wants a figure. It reaches the drawing code past the methods in between, which need not know."""

    zoom: tuple[float, float] | None = None  # the range of the zoomable x axes
    is_narrow: bool = False


VIEW = ContextVar("view", default=View())  # noqa: B039  (it is immutable)


@dataclass(frozen=True)
class Page:
    title: str
    draw: Callable[[], "Figure"]
    tables: Mapping[str, "DataFrame"] = field(default_factory=dict)  # by heading
    lead: str = ""

    def save(self, output: str | PathLike[str]) -> None:
        file = Path(output)
        if (ending := file.suffix.lower()) not in ENDINGS:
            raise InputError(f"A picture's name ends in {', '.join(ENDINGS)}, which {file.name} does not.")
        write_whole(file, self._html().encode() if ending == ".html" else self.picture(ending[1:]))

    def picture(self, kind: str) -> bytes:
        from ionrepo.reports.plots.canvas import render

        return render(self.draw, kind)

    def _html(self) -> str:
        from jinja2 import Environment, PackageLoader

        template = Environment(loader=PackageLoader("ionrepo.reports"), autoescape=True).get_template("report.html")
        tables = {
            heading: as_texts(table.head(_MOST_ROWS)) | {"total": len(table)} for heading, table in self.tables.items()
        }
        return template.render(page=self, picture=base64.b64encode(self.picture("svg")).decode(), tables=tables)


def as_texts(table: "DataFrame") -> dict[str, object]:
    """Format a table's cells for a template. Columns that are empty throughout are left out."""
    table = table.dropna(axis=1, how="all").drop(columns="run_id", errors="ignore")
    values = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    is_share = [name.endswith(("_cv", "_share")) or name.startswith("coverage") for name in table]
    return {
        "columns": [(name, table[name].dtype.kind in "if") for name in table],
        "rows": [[cell(*own) for own in zip(row, table, is_share, strict=True)] for row in values],
    }
