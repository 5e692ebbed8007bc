"""An answer of the API as a response: in which format, which page of it, and with which warnings."""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from fastapi import Depends, Query, Request, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from ionrepo.api.backend import Backend
from ionrepo.api.declaration import as_frame
from ionrepo.api.options import VERBATIM_HELP
from ionrepo.reports.pages import VIEW, View
from ionrepo.reports.tables import Table, encode
from ionrepo.schema.runtime.errors import InputError, collecting_warnings
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.web.server.gate import KEPT_FOR_THE_SESSION
from ionrepo.web.server.memory import remembered
from ionrepo.web.server.site import Site, ThisSite

MOST_ROWS = 10_000  # in one page of JSON
_TABLE_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "parquet": "application/vnd.apache.parquet",
}
_PICTURE_TYPES = {
    "svg": "image/svg+xml",
    "png": "image/png",
    "pdf": "application/pdf",
    "html": "text/html",
    "mzqc": "application/json",
}
_PICTURE_POLICY = {"Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"}

Ask = Callable[[Backend, Path | None], Table]  # gets a repository, and the file to draw into if a picture is wanted


@dataclass(frozen=True)
class _Asker:
    """Asks a question, and answers in the format that the request wants."""

    request: Request
    site: Site
    format: str
    offset: int
    limit: int
    verbatim: bool

    def __call__(self, ask: Ask) -> Response:
        with collecting_warnings() as warnings, self.site.pool.repository() as repo:
            response = self._picture(repo, ask) if self.format in _PICTURE_TYPES else self._table(ask(repo, None))
        self.request.state.warnings += warnings
        if self.format not in ("json", "svg"):
            name = self.request.url.path.rpartition("/")[2]
            response.headers["Content-Disposition"] = f'attachment; filename="{name}.{self.format}"'
        return response

    def _table(self, table: Table) -> Response:
        headers = {"X-Total-Count": str(len(table))}
        if self.format == "json":
            end = self.offset + self.limit
            if end < len(table):
                headers["Link"] = f'<?{self.request.url.include_query_params(offset=end).query}>; rel="next"'
            table = table[self.offset : end]
        elif self.format == "parquet":
            table = as_frame(table)  # which knows the types of empty columns
        content = encode(table, self.format, is_file=True, verbatim=self.verbatim)
        return Response(content, headers=headers, media_type=_TABLE_TYPES[self.format])

    def _picture(self, repo: Backend, ask: Ask) -> Response:
        def draw() -> tuple[int, bytes]:
            with scratch_folder() as folder:
                file = folder / f"picture.{self.format}"
                n_rows = len(ask(repo, file))
                if not file.exists():
                    raise InputError("This answer has no picture.")
                return n_rows, file.read_bytes()

        is_for_a_page = self.format == "svg" and self.request.method == "GET"
        n_rows, picture = remembered(self.request, repo, draw) if is_for_a_page else draw()
        headers = {"X-Total-Count": str(n_rows)} | _PICTURE_POLICY
        if is_for_a_page:  # whose script reads the points from the very picture that it shows
            headers |= KEPT_FOR_THE_SESSION
        return Response(picture, headers=headers, media_type=_PICTURE_TYPES[self.format])


async def _set_view(
    zoom: Annotated[str, Query(description="A spectrum's range of m/z in a picture, like 400,650.")] = "",
    narrow: Annotated[bool, Query(description="Draw a picture one column wide, where it can be.")] = False,
) -> None:
    """Say how this request's pictures are drawn. Being async, it sets that in the context that the route inherits."""
    VIEW.set(View(zoom=_zoom_range(zoom) if zoom else None, is_narrow=narrow))


def _zoom_range(typed: str) -> tuple[float, float]:
    problem = InputError(f"A zoom is two rising numbers, like 400,650, and not {typed!r}.")
    try:
        low, high = map(float, typed.split(","))
    except ValueError:
        raise problem from None
    if not -1e9 < low < high - 1e-6 < 1e9:
        raise problem
    return low, high


async def _asker(
    request: Request,
    site: ThisSite,
    _: Annotated[None, Depends(_set_view)],
    format: Literal["json", "csv", "tsv", "parquet", "svg", "png", "pdf", "html", "mzqc"] = "json",
    offset: Annotated[int, Query(ge=0, description="JSON is paged; the other formats hold every row.")] = 0,
    limit: Annotated[int, Query(ge=1, le=MOST_ROWS)] = MOST_ROWS,
    verbatim: Annotated[bool, Query(description=VERBATIM_HELP)] = False,
) -> _Asker:
    return _Asker(request=request, site=site, format=format, offset=offset, limit=limit, verbatim=verbatim)


Asker = Annotated[_Asker, Depends(_asker)]


def download(request: Request, site: Site, write: Callable[[Backend, Path], Path]) -> Response:
    """Answer with the file that `write` makes in a temporary folder, and returns."""
    folder = Path(tempfile.mkdtemp(prefix="ionrepo-"))
    try:
        with site.pool.repository() as repo, collecting_warnings() as warnings:
            file = write(repo, folder)
    except BaseException:
        shutil.rmtree(folder)
        raise
    request.state.warnings += warnings
    return FileResponse(file, filename=file.name, background=BackgroundTask(shutil.rmtree, folder))
