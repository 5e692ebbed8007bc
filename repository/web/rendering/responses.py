"""What the questions of the API share: filters, formats and paging."""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Depends, Query, Request, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from ionrepo.api import Repository
from ionrepo.reports.pages import VIEW, View
from ionrepo.reports.tables import Table, encode
from ionrepo.schema.runtime.errors import InputError, collecting_warnings
from ionrepo.web.server.memory import remembered
from ionrepo.web.server.site import Site, ThisSite

MOST_ROWS = 10_000
Many = Annotated[list[str], Query(default_factory=list)]
_MEDIA = {
    "json": "application/json",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "parquet": "application/vnd.apache.parquet",
}
_PICTURES = {
    "svg": "image/svg+xml",
    "png": "image/png",
    "pdf": "application/pdf",
    "html": "text/html",
    "mzqc": "application/json",
}
PICTURE_POLICY = {"Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"}


async def _filters(
    organism: Many,
    tissue: Many,
    experiment: Many,
    run: Many,
    instrument: Many,
    laboratory: Many,
    condition: Many,
    software: Many,
) -> dict[str, list[str]]:
    """Collect the request's filters, without the empty values that a form sends for those that are not set."""
    return {name: given for name, values in locals().items() if (given := list(filter(None, values)))}


Filters = Annotated[Any, Depends(_filters)]


async def _scope(
    filters: Filters,
    include_unconfident: Annotated[bool, Query(description="Use what fails its study-wide 1% FDR too.")] = False,
) -> dict[str, Any]:
    """The filters, and whether what is not confident counts: the keywords that say what an answer rests on."""
    return {**filters, "include_unconfident": include_unconfident}


Scope = Annotated[Any, Depends(_scope)]


@dataclass(frozen=True)
class _Asker:
    request: Request
    site: Site
    format: str
    offset: int
    limit: int

    def __call__(self, ask: Callable[[Repository, Path | None], Table]) -> Response:
        """Answer in the wanted format. `ask` gets a repository, and the file to draw into if that is a picture."""
        name = self.request.url.path.rpartition("/")[2]
        with collecting_warnings() as warnings, self.site.pool.repository() as repo:
            if self.format not in _PICTURES:
                n_rows = len(table := ask(repo, None))
            elif self.format == "svg" and self.request.method == "GET":
                n_rows, picture = remembered(self.request, repo, lambda: self._drawn(repo, ask))
            else:
                n_rows, picture = self._drawn(repo, ask)
        headers = {"X-Total-Count": str(n_rows)} | warning_header(warnings)
        if self.format not in ("json", "svg"):
            headers["Content-Disposition"] = f'attachment; filename="{name}.{self.format}"'
        if self.format in _PICTURES:
            return Response(picture, headers=headers | PICTURE_POLICY, media_type=_PICTURES[self.format])
        if self.format == "json":
            if (end := self.offset + self.limit) < len(table):
                headers["Link"] = f'<?{self.request.url.include_query_params(offset=end).query}>; rel="next"'
            table = table[self.offset : end]
        return Response(encode(table, self.format, is_file=True), headers=headers, media_type=_MEDIA[self.format])

    def _drawn(self, repo: Repository, ask: Callable[[Repository, Path | None], Table]) -> tuple[int, bytes]:
        with tempfile.TemporaryDirectory(prefix="ionrepo-") as folder:
            table = ask(repo, picture := Path(folder) / f"picture.{self.format}")
            if not picture.exists():
                raise InputError("This answer has no picture.")
            return len(table), picture.read_bytes()


def warning_header(warnings: list[str]) -> dict[str, str]:
    return {"Ionrepo-Warning": quote(" ".join(warnings)[:1000], safe=" ,.:;()'`/")} if warnings else {}


async def _view(
    zoom: Annotated[str, Query(description="A spectrum's range of m/z in a picture, like 400,650.")] = "",
    narrow: Annotated[bool, Query(description="Draw a picture one column wide, where it can be.")] = False,
) -> None:
    """Say how this request's pictures are drawn. Being async, it sets that in the context that the route inherits."""
    try:
        low, high = map(float, zoom.split(",")) if zoom else (0, 1)
    except ValueError:
        low = high = 0
    if not -1e9 < low < high - 1e-6 < 1e9:
        raise InputError(f"A zoom is two rising numbers, like 400,650, and not {zoom!r}.")
    VIEW.set(View((low, high) if zoom else None, narrow))


VIEWED = Depends(_view)


async def _asker(
    request: Request,
    site: ThisSite,
    _: Annotated[None, VIEWED],
    format: Literal["json", "csv", "tsv", "parquet", "svg", "png", "pdf", "html", "mzqc"] = "json",
    offset: Annotated[int, Query(ge=0, description="JSON is paged; the other formats hold every row.")] = 0,
    limit: Annotated[int, Query(ge=1, le=MOST_ROWS)] = MOST_ROWS,
) -> _Asker:
    return _Asker(request, site, format, offset, limit)


Asker = Annotated[_Asker, Depends(_asker)]


def download(site: Site, name: str, write: Callable[[Repository, Path], Any]) -> Response:
    """The file that `write` makes."""
    folder = Path(tempfile.mkdtemp(prefix="ionrepo-"))
    try:
        with site.pool.repository() as repo, collecting_warnings() as warnings:
            written = write(repo, file := folder / name)
    except BaseException:
        shutil.rmtree(folder)
        raise
    if written is not None and "rt_scale" in written:  # a browser shows no header, so the name says what the times are
        scale = written["rt_scale"][0]
        name = name.replace(".", f"_{'minutes' if scale.startswith('minutes') else scale}.", 1)
    return FileResponse(
        file, filename=name, headers=warning_header(warnings), background=BackgroundTask(shutil.rmtree, folder)
    )
