"""The web's words for the options and tasks that messages name, and for f1, f2, p1 and P1."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any
from urllib.parse import quote

from fastapi import Request
from markupsafe import Markup

from ionrepo.api import Repository
from ionrepo.api.command_wording import CommandWording
from ionrepo.api.declaration import questions_of
from ionrepo.reports.cells import named_modifications
from ionrepo.schema.runtime.messages import Wording, in_words
from ionrepo.web.server.parameters import body_fields, known_parameters

_RATIOS = {
    "f1": "a fragment's intensity over its precursor's MS1 intensity",
    "f2": "a fragment's share of its precursor's fragment intensity",
    "p1": "a peptide's share of its protein's intensity",
    "P1": "a protein's share of the molar amount of all proteins in a run",
}
_RATIO = re.compile(rf"\b({'|'.join(_RATIOS)})\b")

_QUESTIONS = {question.name: question for question in questions_of(Repository)}
_PARAMETERS = [parameter for question in _QUESTIONS.values() for parameter in question.parameters.values()]
_FLAGS = {
    parameter.name: parameter.flag
    for parameter in _PARAMETERS
    if parameter.name == "proteins" or not parameter.is_positional
}
_LABELS = {parameter.name: parameter.option.label for parameter in _PARAMETERS if parameter.option.label}
# The options that a page offers as a choice in words of its own, and the words for each value.
CHOICE_WORDS: dict[str, dict[Any, str]] = {
    "include_unconfident": {False: "confident", True: "unconfident too"},
    "include_flagged": {False: "left out", True: "used too"},
    "normalize": {True: "unchanged: normalize", False: "changed: do not normalize"},
    "paired": {True: "is a pair", False: "is two samples"},
    "method": {"profile": "profile: all peptides", "hi3": "Hi3: the strongest three"},
}
# By method: the page that does its work, and the route where that is not the declared one.
_TASKS = {
    "runs": ("Runs", None),
    "qc": ("Quality", None),
    "match": ("Match", "POST /api/v1/match/uploads"),
    "upload": ("Upload", "POST /api/v1/uploads"),
    "upload_library": ("Reference", "POST /api/v1/reference/libraries"),
    "reference_load": ("Reference", "POST /api/v1/reference"),
    "edit": ("Manage", "POST /api/v1/manage/edit"),
    "remove": ("Manage", "POST /api/v1/manage/remove"),
    "refresh": ("Manage", "POST /api/v1/manage/refresh"),
    "curate": ("Manage", "POST /api/v1/manage/curate"),
    "flags": ("Manage", None),
    "remove_comparison": ("Saved comparisons", "POST /api/v1/comparisons/remove"),
    "merge_studies": ("Studies", "POST /api/v1/manage/merge_studies"),
}
# A page's script sends this header with the options of the page's form, to get messages in that page's words.
_PAGE_HEADER = "Ionrepo-Page-Options"
_LONGEST_HEADER = 3000  # nginx refuses a response whose headers pass 4 kB


def _task_name(method: str, settings: Mapping[str, Any]) -> str:
    return "upload_library" if method == "upload" and settings.get("library") else method


class PageWording(Wording):
    """Names an option by its field's label, and a task by its page."""

    def option(self, name: str, value: Any) -> str:
        if name == "library":
            return self.task("upload", {"library": True})
        label = f"“{_LABELS.get(name, name.replace('_', ' ').capitalize())}”"
        setting = True if value is None else value  # a switch is named in order to turn it on
        choice = CHOICE_WORDS[name].get(setting) if name in CHOICE_WORDS else None
        if choice:
            return f"“{choice}” under {label}"
        return f"{label} set to {value}" if isinstance(value, str | float) or type(value) is int else label

    def task(self, method: str, settings: Mapping[str, Any]) -> str:
        page, _ = _TASKS.get(_task_name(method, settings), (None, None))
        return f"the {page} page" if page else CommandWording().task(method, settings)


class ApiWording(Wording):
    """Names an option by its parameter, and a task by its route."""

    def offers(self, name: str) -> bool:
        return super().offers(name) or super().offers(_FLAGS.get(name, name))

    def option(self, name: str, value: Any) -> str:
        if name == "library":
            return self.task("upload", {"library": True})
        if name == "columns":
            return " and ".join(f"`column_{ours}={theirs}`" for ours, theirs in (value or {"NAME": "..."}).items())
        flag = _FLAGS.get(name, name)
        if value is None:
            return f"`{flag}`"
        return f"`{flag}={str(value).lower() if isinstance(value, bool) else value}`"

    def task(self, method: str, settings: Mapping[str, Any]) -> str:
        _, route = _TASKS.get(_task_name(method, settings), (None, None))
        if not route and method in _QUESTIONS and _QUESTIONS[method].route:
            route = f"GET /api/v1{_QUESTIONS[method].route}"
        return f"`{route}`" if route else CommandWording().task(method, settings)


def worded(message: str, offered: Collection[str]) -> str:
    """Return a message for a page whose form has the `offered` options, and with modifications by their names."""
    return named_modifications(in_words(str(message), PageWording(offered)))


def is_for_a_program(request: Request) -> bool:
    """Return whether a request is one to the JSON API or from a page's script, and so is not answered by a page."""
    return request.scope["path"].startswith("/api/") or _PAGE_HEADER in request.headers


def words_for(request: Request, offered: Collection[str] | None = None) -> Callable[[str], str]:
    """Return the function that words messages for a program: as the API does, or for a page's script as the page does.

    The API advises the `offered` options; by default, those that the request's route takes.
    """
    if _PAGE_HEADER in request.headers:
        return partial(worded, offered=re.findall(r"\w+", request.headers[_PAGE_HEADER]))
    if offered is None:
        offered = known_parameters(request) | body_fields(request)
    return partial(in_words, wording=ApiWording(offered))


def warning_header(warnings: Iterable[str]) -> str:
    """Return worded warnings as the value of the header Ionrepo-Warning: percent-encoded, and cut if too long."""
    text = " ".join(dict.fromkeys(warnings))

    def encoded(part: str) -> str:
        return quote(part.strip(), safe=" ,.:;()'`/", errors="replace")

    if len(encoded(text)) <= _LONGEST_HEADER:
        return encoded(text)
    text = text[:_LONGEST_HEADER]
    while len(encoded(text)) > _LONGEST_HEADER:
        text = text[: len(text) * 9 // 10]
    return encoded(f"{text}... (cut short)")


def explained(text: str) -> Markup:
    """Mark f1, f2, p1 and P1 in a heading or a caption, so that pointing at one says what it is."""
    mark = Markup('<abbr title="{}">{}</abbr>')
    parts = _RATIO.split(text)
    return Markup().join(mark.format(_RATIOS[part], part) if part in _RATIOS else part for part in parts)


def meanings(text: str) -> list[tuple[str, str]]:
    """Return each of f1, f2, p1 and P1 that a text names, with what it is."""
    return [(name, meaning) for name, meaning in _RATIOS.items() if name in _RATIO.findall(text)]
