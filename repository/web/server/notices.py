"""What came of a form. It waits in memory for the next page, so it is in no address, and a reload repeats nothing."""

import secrets
import threading
import time
from dataclasses import dataclass, field

KEPT_S = 60
_MOST = 200


@dataclass
class Notice:
    done: str = ""
    refusal: str = ""
    warnings: list[str] = field(default_factory=list)
    sent: dict[str, list[str]] = field(default_factory=dict)  # a refused form's values
    changed: set[str] = field(default_factory=set)  # rows to point out
    token: str = ""


class Notices:
    def __init__(self) -> None:
        self._waiting, self._lock = dict[str, tuple[float, Notice]](), threading.Lock()

    def put(self, notice: Notice) -> str:
        """Keep a notice, and return the key to it."""
        key, now = secrets.token_urlsafe(24), time.monotonic()
        with self._lock:
            recent = [(own, kept) for own, kept in self._waiting.items() if kept[0] > now][-_MOST:]
            self._waiting = dict(recent) | {key: (now + KEPT_S, notice)}
        return key

    def take(self, key: str) -> Notice:
        """Hand out a notice, once. For an unknown key it is empty."""
        with self._lock:
            until, notice = self._waiting.pop(key, (0, Notice()))
        return notice if until > time.monotonic() else Notice()
