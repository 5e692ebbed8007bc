"""Reading posted forms, and saving their files."""

import os
import re
import shutil
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Request
from starlette.datastructures import FormData, UploadFile

from ionrepo.schema.runtime.errors import InputError, did_you_mean

# The JSON schemas of fields that are no declared options.
TEXT = {"type": "string"}
FILE = {"type": "string", "format": "binary"}
FILES = {"type": "array", "items": FILE}

_LONGEST_TEXT = 500
_LONGEST_FILE_NAME = 240  # bytes
_FORBIDDEN_ON_WINDOWS = re.compile(r'[\x00-\x1f<>:"|?*]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def _form_reader(*, most_files: int, most_fields: int) -> Callable[[Request], AsyncIterator[FormData]]:
    async def read_form(request: Request) -> AsyncIterator[FormData]:
        async with request.form(max_files=most_files, max_fields=most_fields) as form:
            if any(isinstance(value, str) and "\0" in name + value for name, value in form.multi_items()):
                raise InputError("A field holds a NUL character.")
            yield form

    return read_form


# Put these after the account in a route's arguments. FastAPI would read a declared form before it checks who sent it.
Posted = Annotated[FormData, Depends(_form_reader(most_files=0, most_fields=50_000))]
PostedWithFiles = Annotated[FormData, Depends(_form_reader(most_files=1000, most_fields=50))]


def openapi_form(fields: Mapping[str, Any], *, required: Collection[str] = ()) -> dict[str, Any]:
    """Return the `openapi_extra` of a route that takes a form. `fields` has each field's JSON schema."""
    schema: dict[str, Any] = {"type": "object", "properties": dict(fields)}
    if required:
        schema["required"] = list(required)
    return {"requestBody": {"content": {"multipart/form-data": {"schema": schema}}}}


def require_known_fields(form: FormData, known: Collection[str]) -> None:
    """Raise an InputError if the form has a field that is not among the `known`."""
    for name in form:
        if name not in known:
            raise InputError(f"This form has no field {name!r}.{did_you_mean(name, known)}")


def typed_text(form: FormData, name: str) -> str:
    """Return what was typed into a field, without the spaces around it. It is empty if the field was not sent."""
    value = form.get(name)
    text = value.strip() if isinstance(value, str) else ""
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"The field {name!r} holds more than {_LONGEST_TEXT} characters.")
    return text


def chosen(form: FormData, name: str) -> list[str]:
    """Return all values of a field that repeats, exactly as they were sent."""
    return [value for value in form.getlist(name) if isinstance(value, str) and value]


def save_files(form: FormData, name: str, folder: Path) -> list[Path]:
    """Save the files of a field, which must have one or more, in a folder. Return their paths."""
    files = files_in(form, name)
    if not files:
        raise InputError(f"Send one or more files as `{name}`.")
    return [_save(file, folder) for file in files]


def save_file(form: FormData, name: str, folder: Path) -> Path:
    """Save the file of a field, which must have exactly one, in a folder. Return its path."""
    files = files_in(form, name)
    if len(files) != 1:
        raise InputError(f"Send one file as `{name}`.")
    return _save(files[0], folder)


def files_in(form: FormData, name: str) -> list[UploadFile]:
    """Return the files of a field. A browser sends one without a name where none was chosen, which does not count."""
    return [value for value in form.getlist(name) if isinstance(value, UploadFile) and value.filename]


def without_folder(message: str, folder: Path) -> str:
    """Return a message with the files that were saved in a folder named as their sender knows them."""
    return message.replace(f"{folder}{os.sep}", "")


def _save(file: UploadFile, folder: Path) -> Path:
    path = folder / _safe_name(file.filename or "")
    folder.mkdir(exist_ok=True)
    try:
        with path.open("xb") as target:
            shutil.copyfileobj(file.file, target)
    except FileExistsError:
        raise InputError(
            f"Two files are named {path.name}. Send them in one zip, each in a folder of its own."
        ) from None
    except OSError as error:
        raise InputError(f"The server cannot keep {path.name}: {error.strerror}.") from None
    return path


def _safe_name(sent_name: str) -> str:
    """Return a file's name without folders or what Windows forbids. The rest stays, as it may name the run."""
    without_folders = re.split(r"[/\\]", sent_name)[-1]
    name = _FORBIDDEN_ON_WINDOWS.sub("_", without_folders).strip(". ")
    if not name or len(name.encode()) > _LONGEST_FILE_NAME or _WINDOWS_DEVICE.match(name):
        raise InputError(f"The file name {sent_name!r} cannot be used. Rename the file.")
    return name
