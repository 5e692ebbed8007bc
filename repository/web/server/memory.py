"""Answers that are kept for as long as nothing at all is written to the database."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, NamedTuple, TypeVar

from fastapi import Request

from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import collecting_warnings, warn
from ionrepo.web.server.parameters import TABLE_SUFFIXES

_Answer = TypeVar("_Answer")
_MOST_ANSWERS = 48


class _Entry(NamedTuple):
    answer: Any
    warnings: list[str]


class Memory:
    """The latest answers, all from one state of the database. The one that was used longest ago gives way."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._state = ""
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()

    def answer(self, repo: Backend, key: Hashable, ask: Callable[[], _Answer]) -> _Answer:
        """Return what `ask` returns, and repeat its warnings. Callers share the answer, so they must not change it."""
        # The state is read first: an answer may be newer than its state, which then never comes back, but not older.
        entries = self._entries_of(repo.state())
        with self._lock:
            entry = entries.pop(key, None)
        if entry is None:
            entry = _ask_anew(ask)
        else:
            _pass_on(entry.warnings)
        with self._lock:
            entries[key] = entry
            if len(entries) > _MOST_ANSWERS:
                entries.popitem(last=False)
        return entry.answer

    def _entries_of(self, state: str) -> OrderedDict[Hashable, _Entry]:
        with self._lock:
            if state != self._state:
                self._state = state
                self._entries = OrderedDict()  # a new one, as a slow question may still add to that of the old state
            return self._entries


def _ask_anew(ask: Callable[[], Any]) -> _Entry:
    """Return an answer with its warnings, which also reach the caller, even after a refusal."""
    warnings: list[str] = []
    try:
        with collecting_warnings() as warnings:
            return _Entry(ask(), warnings)
    finally:
        _pass_on(warnings)


def _pass_on(warnings: list[str]) -> None:
    for message in warnings:
        warn(message)


def remembered(request: Request, repo: Backend, ask: Callable[[], _Answer]) -> _Answer:
    """Return from memory what this account has asked at this address, however its tables are sorted or filtered.

    `ask` must depend on nothing but the address and the database.
    """
    query = [(name, text) for name, text in request.query_params.multi_items() if not name.endswith(TABLE_SUFFIXES)]
    key = (request.state.account.name, request.scope["path"], tuple(query))
    return request.app.state.memory.answer(repo, key, ask)
