"""Answers that are kept for as long as nothing at all is written to the database."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

from fastapi import Request

from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import collecting_warnings, warn

_Answer = TypeVar("_Answer")
_MOST = 48


class Memory:
    def __init__(self) -> None:
        self._lock, self._state, self._kept = Lock(), "", OrderedDict[Hashable, tuple[Any, list[str]]]()

    def answer(self, repo: Backend, key: Hashable, ask: Callable[[], _Answer]) -> _Answer:
        """Return what `ask` returns, and repeat its warnings. Callers share the answer, so they must not change it."""
        # The state is read first: an answer may be newer than its state, which then never comes back, but not older.
        state = repo.state()
        with self._lock:
            if state != self._state:
                self._state, self._kept = state, OrderedDict()
            kept = self._kept
            found = kept.pop(key, None)
        warnings: list[str] = found[1] if found else []
        try:
            if found is None:
                with collecting_warnings() as warnings:
                    found = ask(), warnings
        finally:
            for message in warnings:
                warn(message)
        with self._lock:
            kept[key] = found
            if len(kept) > _MOST:
                kept.popitem(last=False)
        return found[0]


def remembered(request: Request, repo: Backend, ask: Callable[[], _Answer]) -> _Answer:
    """Answer from memory what this account has asked at this address, however its tables are sorted or filtered.

    `ask` must depend on nothing but the address and the database.
    """
    asked = [pair for pair in request.query_params.multi_items() if not pair[0].endswith(("_page", "_sort", "_filter"))]
    key = (request.state.account.name, request.scope["path"], *asked)
    return request.app.state.memory.answer(repo, key, ask)
