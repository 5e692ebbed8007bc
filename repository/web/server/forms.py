"""Reading forms and their files, and telling on the next page what came of one."""

import re
import shutil
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import StringConstraints
from starlette.datastructures import FormData, UploadFile

from ionrepo.schema.runtime.errors import ConflictError, InputError, NotFoundError, collecting_warnings, did_you_mean
from ionrepo.web.rendering.layout import page
from ionrepo.web.server.notices import KEPT_S, Notice
from ionrepo.web.server.site import Site

FILE = {"type": "string", "format": "binary"}
FILES, TEXT, SWITCH = {"type": "array", "items": FILE}, {"type": "string"}, {"type": "boolean"}
Text = Annotated[str, StringConstraints(max_length=1000, pattern=r"^[^\x00]*$")]  # in JSON; PostgreSQL holds no NUL
_COOKIE = "ionrepo_notice"


def _reading(most_files: int, most_fields: int) -> Callable[[Request], AsyncIterator[FormData]]:
    async def read(request: Request) -> AsyncIterator[FormData]:
        async with request.form(max_files=most_files, max_fields=most_fields) as form:
            if any(isinstance(value, str) and "\0" in name + value for name, value in form.multi_items()):
                raise InputError("A field holds a NUL character.")
            yield form

    return read


# Name these after the account in a route's arguments. FastAPI would read a declared form before it checks who sent it.
Sent = Annotated[FormData, Depends(_reading(0, 50_000))]
SentFiles = Annotated[FormData, Depends(_reading(1000, 50))]


def described(fields: dict[str, Any], *required: str) -> dict[str, Any]:
    """Describe a form with files for OpenAPI."""
    schema = {"type": "object", "properties": fields} | ({"required": required} if required else {})
    return {"requestBody": {"content": {"multipart/form-data": {"schema": schema}}}}


def texts(form: FormData, known: Collection[str] | None = None) -> dict[str, str]:
    """The fields that were filled in. With `known`, any other field is refused."""
    for name in form.keys() - (known or form.keys()):
        raise InputError(f"This form has no field {name!r}.{did_you_mean(name, known or ())}")
    filled = {name: value.strip() for name, value in form.items() if isinstance(value, str) and value.strip()}
    for name, value in filled.items():
        if len(value) > 500:
            raise InputError(f"The field {name!r} holds more than 500 characters.")
    return filled


def chosen(form: FormData, name: str) -> list[str]:
    """All values of a field that repeats, exactly as they were sent."""
    return [own for own in form.getlist(name) if isinstance(own, str) and own]


def is_on(form: FormData, name: str) -> bool:
    return str(form.get(name, "")).strip().lower() in ("true", "on", "yes", "1")


def keep_files(form: FormData, name: str, folder: Path, *, at_least: int = 0, at_most: int = 1000) -> list[Path]:
    """Save a field's files in a folder."""
    files = [own for own in form.getlist(name) if isinstance(own, UploadFile) and own.filename]
    if not at_least <= len(files) <= at_most:
        raise InputError(f"Send {'one file' if at_most == 1 else 'one or more files'} as `{name}`.")
    return [_keep(file, folder) for file in files]


def _keep(file: UploadFile, folder: Path) -> Path:
    """Save a file under its own name, which may name the run, but without folders or what Windows forbids."""
    name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[/\\]", file.filename or "")[-1]).strip(". ")
    if not name or len(name.encode()) > 240 or re.match(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", name, re.IGNORECASE):
        raise InputError(f"The file name {file.filename!r} cannot be used. Rename the file.")
    folder.mkdir(exist_ok=True)
    try:
        with (folder / name).open("xb") as target:
            shutil.copyfileobj(file.file, target)
    except FileExistsError:
        raise InputError(f"Two files are named {name}. Send them in one zip, each in a folder of its own.") from None
    except OSError as error:
        raise InputError(f"The server cannot keep {name}: {error.strerror}.") from None
    return folder / name


@contextmanager
def returning(site: Site, address: str, form: FormData | None = None) -> Iterator[tuple[Notice, Response]]:
    """Act on a form, and lead back to a page that shows the notice. After a refusal it is filled in as `form` was."""
    notice, response = Notice(), RedirectResponse(address, 303)
    with collecting_warnings() as notice.warnings:
        try:
            yield notice, response
        except (InputError, NotFoundError, ConflictError) as error:
            notice.refusal = error.message
            notice.sent = {name: chosen(form, name) for name in form if "password" not in name} if form else {}
    response.set_cookie(_COOKIE, site.notices.put(notice), KEPT_S, httponly=True, samesite="strict")


def form_page(request: Request, site: Site, template: str, **values: Any) -> Response:
    """Render a page with the notice that a form left for it. No cache keeps it, as it may show a token."""
    notice = site.notices.take(request.cookies.get(_COOKIE, ""))
    response = page(request, template, notice=notice, **values)
    response.headers["Cache-Control"] = "no-store"
    return response


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
