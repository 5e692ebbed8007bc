"""Slows the guessing of passwords."""

import threading
import time
from collections import deque

WINDOW_S = 300
# A name alone has the highest limit, so that a stranger cannot easily lock its owner out.
_MOST_OF_PAIR, _MOST_OF_ADDRESS, _MOST_OF_NAME = 5, 30, 100


class Throttle:
    def __init__(self) -> None:
        self._attempts, self._lock = deque[tuple[float, str, str]](), threading.Lock()

    def admit(self, name: str, address: str) -> bool:
        """Whether a sign-in may be tried. It counts as failed at once, so that parallel ones cannot slip through."""
        with self._lock:
            while self._attempts and self._attempts[0][0] < time.monotonic() - WINDOW_S:
                self._attempts.popleft()
            names = [own for _, own, source in self._attempts if source == address]
            n_of_name = sum(own == name for _, own, _ in self._attempts)
            if names.count(name) >= _MOST_OF_PAIR or len(names) >= _MOST_OF_ADDRESS or n_of_name >= _MOST_OF_NAME:
                return False
            self._attempts.append((time.monotonic(), name, address))
            return True

    def forgive(self, name: str, address: str) -> None:
        with self._lock:
            self._attempts = deque(own for own in self._attempts if own[1:] != (name, address))
