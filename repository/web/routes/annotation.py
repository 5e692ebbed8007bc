"""Annotating a pasted peak list. The form is posted, as a spectrum is too long for an address."""

import base64
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Form, Request, Response

from ionrepo.api import Repository
from ionrepo.reports.tables import encode
from ionrepo.schema.runtime.errors import InputError, IonrepoError, collecting_warnings
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.responses import Asker
from ionrepo.web.server.guards import NEEDS_VIEWER

if TYPE_CHECKING:
    from pandas import DataFrame

pages = APIRouter(dependencies=[NEEDS_VIEWER])
api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
Text = Annotated[str, Form()]
_MOST_ROWS, _LONGEST_PEPTIDE = 5000, 200


def _annotated(peptide: str, peaks: str, tolerance: str, output: Path | None = None) -> "DataFrame":
    if len(peaks.splitlines()) > _MOST_ROWS or len(peptide) > _LONGEST_PEPTIDE:
        raise InputError(f"The web takes {_MOST_ROWS:,} peaks, and a peptide written in {_LONGEST_PEPTIDE} characters.")
    with tempfile.TemporaryDirectory(prefix="ionrepo-") as folder:
        (file := Path(folder) / "peaks").write_bytes(peaks.encode(errors="replace"))
        try:
            return Repository.annotate(peptide, file, tolerance=tolerance, output=output)
        except IonrepoError as error:
            raise InputError(error.message.replace(str(file), "The spectrum")) from None


@api.post("/annotate")
def annotate(ask: Asker, peptide: Text, peaks: Text, tolerance: Text = "20ppm") -> Response:
    """Name the peaks of a spectrum: rows of m/z and intensity, or one MGF entry. `peptide` is like LVNELTEFAK/2."""
    return ask(lambda _, output: _annotated(peptide, peaks, tolerance, output))


@pages.get("/annotate")
def form(request: Request) -> Response:
    return page(request, "annotation/annotate", asked={"tolerance": "20ppm"})


@pages.post("/annotate")
def answer(request: Request, peptide: Text = "", peaks: Text = "", tolerance: Text = "20ppm") -> Response:
    from ionrepo.reports import answers

    asked = {"peptide": peptide, "peaks": peaks, "tolerance": tolerance}
    try:
        with collecting_warnings() as warnings:
            table = _annotated(**asked)  # type: ignore[arg-type]
    except InputError as error:
        return page(request, "annotation/annotate", 400, asked=asked, problem=error.message)
    files = {"svg": answers.annotated(table).picture("svg"), "csv": encode(table, "csv", is_file=True)}
    named = table[table["ion"].notna()]
    encoded = {kind: base64.b64encode(content).decode() for kind, content in files.items()}
    return page(request, "annotation/annotate", asked=asked, warnings=warnings, named=named, files=encoded)
