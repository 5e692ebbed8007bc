"""Annotating a pasted peak list. The form is posted, as a spectrum is too long for an address."""

import base64
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from pandas import DataFrame
from starlette.datastructures import FormData

from ionrepo.api import Repository
from ionrepo.reports.tables import encode
from ionrepo.schema.runtime.errors import InputError, IonrepoError, collecting_warnings
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.web.rendering.fields import Form
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.responses import Asker
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Posted
from ionrepo.web.server.gate import KEPT_FOR_THE_SESSION
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.options import Options

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

_OPTIONS = Options.of(Repository.annotate)
_REQUIRED = ("peptide", "peaks")
_FIELDS = dict.fromkeys(_REQUIRED, forms.TEXT) | _OPTIONS.in_form
_MOST_PEAKS = 5000
_LONGEST_PEPTIDE = 200


@api.post("/annotate", openapi_extra=forms.openapi_form(_FIELDS, required=_REQUIRED))
def annotate(ask: Asker, form: Posted) -> Response:
    """Name the peaks of a spectrum: rows of m/z and intensity, or one MGF entry. `peptide` is like LVNELTEFAK/2."""
    for name in _REQUIRED:
        if not form.get(name):
            raise HTTPException(422, f"This needs `{name}`.")
    return ask(lambda _, picture: _annotate(form, picture))


@pages.get("/annotate")
def annotate_form(request: Request) -> Response:
    return page(request, "annotation/annotate", form=Form.with_values(_OPTIONS, {}), posted={}, named_peaks=None)


@pages.post("/annotate")
def annotated_page(request: Request, form: Posted) -> Response:
    from ionrepo.reports import answers

    fields = Form(_OPTIONS, form)
    posted = {name: form[name] for name in _FIELDS if name in form}
    try:
        with collecting_warnings() as warnings:
            peaks = _annotate(form)
    except InputError as error:
        return page(request, "annotation/annotate", status=400, form=fields, posted=posted, problem=error.message)
    response = page(
        request,
        "annotation/annotate",
        form=fields,
        posted=posted,
        warnings=warnings,
        named_peaks=peaks[peaks["ion"].notna()],
        svg=_data_address("image/svg+xml", answers.annotated(peaks).picture("svg")),
        csv=_data_address("text/csv", encode(peaks, "csv", is_file=True)),
    )
    # It shows nothing that is stored, and Back could not return to it otherwise.
    response.headers.update(KEPT_FOR_THE_SESSION)
    return response


def _annotate(form: FormData, picture: Path | None = None) -> DataFrame:
    """Return what `Repository.annotate` makes of a form."""
    forms.require_known_fields(form, _FIELDS)
    peptide = str(form.get("peptide", ""))
    peaks = str(form.get("peaks", ""))
    if len(peaks.splitlines()) > _MOST_PEAKS or len(peptide) > _LONGEST_PEPTIDE:
        raise InputError(
            f"The web takes {_MOST_PEAKS:,} peaks, and a peptide written in {_LONGEST_PEPTIDE} characters."
        )
    options = _OPTIONS.read_posted(form)
    with scratch_folder() as folder:
        file = folder / "peaks"
        file.write_bytes(peaks.encode(errors="replace"))
        try:
            return Repository.annotate(peptide, file, output=picture, **options)
        except IonrepoError as error:
            raise InputError(error.message.replace(str(file), "The spectrum")) from None


def _data_address(media_type: str, content: bytes) -> str:
    """Return an address that holds a file in itself, as none on the server leads to the answer to a posted form."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
