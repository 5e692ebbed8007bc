"""Slows the guessing of passwords."""

import threading
import time
from collections import deque
from typing import NamedTuple

from fastapi import Request

_WINDOW_S = 300
TOO_MANY_ATTEMPTS = "Too many attempts. Wait five minutes."
RETRY_HEADER = {"Retry-After": str(_WINDOW_S)}
# The failures that are allowed within the window.
_MOST_FOR_NAME_AND_ADDRESS = 5
_MOST_FOR_ADDRESS = 30
_MOST_FOR_NAME = 100  # the highest, so that a stranger cannot easily lock its owner out


class Attempt(NamedTuple):
    """Whose password is tried, and from which network address."""

    name: str
    address: str

    @classmethod
    def of(cls, request: Request, name: str) -> "Attempt":
        """Return this request's attempt at an account's password."""
        return cls(name=name, address=request.client.host if request.client else "")


class _Failure(NamedTuple):
    attempt: Attempt
    time: float


class Throttle:
    """The failed attempts of the last minutes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._failures: deque[_Failure] = deque()

    def admit(self, attempt: Attempt) -> bool:
        """Return whether an attempt may be made. It counts as failed at once, so parallel ones cannot slip through."""
        with self._lock:
            now = time.monotonic()
            while self._failures and self._failures[0].time < now - _WINDOW_S:
                self._failures.popleft()
            failed = [failure.attempt for failure in self._failures]
            is_admitted = (
                failed.count(attempt) < _MOST_FOR_NAME_AND_ADDRESS
                and sum(earlier.address == attempt.address for earlier in failed) < _MOST_FOR_ADDRESS
                and sum(earlier.name == attempt.name for earlier in failed) < _MOST_FOR_NAME
            )
            if is_admitted:
                self._failures.append(_Failure(attempt, now))
            return is_admitted

    def forgive(self, attempt: Attempt) -> None:
        """Forget the failures of this name at this address, as the password was right."""
        with self._lock:
            self._failures = deque(failure for failure in self._failures if failure.attempt != attempt)
