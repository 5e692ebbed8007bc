"""What came of a form. It waits in memory for the next page, so it is in no address, and a reload repeats nothing."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from fastapi import Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData, ImmutableMultiDict

from ionrepo.schema.runtime.errors import ConflictError, InputError, NotFoundError, collecting_warnings

_COOKIE = "ionrepo_notice"
_KEPT_S = 60
_MOST_WAITING = 200


@dataclass
class Notice:
    """What the page that a form leads to tells its user."""

    done: str = ""
    refusal: str = ""
    warnings: list[str] = field(default_factory=list)
    refused_form: ImmutableMultiDict[str, str] = field(default_factory=ImmutableMultiDict)  # to fill it in again
    changed_rows: set[str] = field(default_factory=set)  # the names or numbers of those to point out
    token: str = ""  # a new one, which is shown this once


class _Waiting(NamedTuple):
    notice: Notice
    until: float


class Notices:
    """The notices that wait for their pages. A cookie says whose each is."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: dict[str, _Waiting] = {}

    @contextmanager
    def leading_to(self, address: str, *, refill: FormData | None = None) -> Iterator[tuple[Notice, Response]]:
        """Yield a notice to fill in while a form is acted on, and the redirect to the page that will show it.

        The block's warnings, and a refusal that ends it, go into the notice. With a refusal, so does the form `refill`.
        """
        notice = Notice()
        redirect = RedirectResponse(address, 303)
        with collecting_warnings() as notice.warnings:
            try:
                yield notice, redirect
            except (InputError, NotFoundError, ConflictError) as error:
                notice.refusal = error.message
                notice.refused_form = _without_secrets(refill or FormData())
        redirect.set_cookie(_COOKIE, self._keep(notice), _KEPT_S, httponly=True, samesite="strict")

    def take(self, request: Request) -> Notice:
        """Return the notice that waits for this browser, only once. If there is none, return an empty one."""
        with self._lock:
            waiting = self._waiting.pop(request.cookies.get(_COOKIE, ""), None)
        return waiting.notice if waiting and waiting.until > time.monotonic() else Notice()

    def _keep(self, notice: Notice) -> str:
        """Keep a notice, forget the expired ones, and return the key to it."""
        key = secrets.token_urlsafe(24)
        now = time.monotonic()
        with self._lock:
            unexpired = [(old_key, waiting) for old_key, waiting in self._waiting.items() if waiting.until > now]
            self._waiting = dict(unexpired[-_MOST_WAITING:])
            self._waiting[key] = _Waiting(notice, until=now + _KEPT_S)
        return key


def _without_secrets(form: FormData) -> ImmutableMultiDict[str, str]:
    """Return a form's texts, without its files and passwords."""
    texts = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
    return ImmutableMultiDict([(name, text) for name, text in texts if "password" not in name])
