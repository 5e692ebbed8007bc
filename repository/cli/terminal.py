"""Messages, questions and progress for a person at a terminal. Text from files is never taken for markup."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_QUIET_S = 5  # between progress lines, when they go to a log


@cache
def _messages() -> "Console":
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """Return a text with its control characters escaped, as they would steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(message: str, style: str | None = None) -> None:
    """Print a message to standard error, where it stays out of a table that is piped on."""
    if sys.stderr.isatty():
        _messages().print(printable(message), style=style)
    else:
        print(printable(message), file=sys.stderr, flush=True)


def can_ask() -> bool:
    """Return whether a person would see a question and could answer, so that a script is never held up."""
    return bool(sys.stdin) and sys.stdin.isatty() and sys.stderr.isatty()


def confirms(question: str) -> bool:
    """Ask a question, and return whether the answer was yes."""
    print(f"{printable(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function that shows progress: as a bar in a terminal, and else as a line now and then."""
    if not sys.stderr.isatty():
        last_logged = time.monotonic()

        def log(what: str, done: int, total: int) -> None:
            nonlocal last_logged
            if time.monotonic() - last_logged > _QUIET_S:
                last_logged = time.monotonic()
                say(f"{what} ({done} of {total} done)")

        yield log
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    description = TextColumn("{task.description}", markup=False)
    parts = (SpinnerColumn(), BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn(), description)
    with Progress(*parts, console=_messages(), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda what, done, total: bar.update(task, description=printable(what)[-60:], completed=done, total=total)
