"""Running commands, timing them, and printing the figures."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from statistics import median

import psutil

IONREPO = (sys.executable, "-m", "ionrepo")
_SAMPLING_S = 0.1  # between two looks at the memory
_SHOWN_OF_A_FAILURE = 2000  # characters


@dataclass(frozen=True)
class Cost:
    """What a command took."""

    seconds: float
    megabytes: float  # of the command and its workers together, at their peak

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def run_command(*command: object) -> str:
    """Run a command, and return its output. If it fails, raise an error with the end of what it said."""
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False)
    if done.returncode:
        raise _failure(done.stderr or done.stdout)
    return done.stdout.decode(errors="replace")


def cost(*command: object) -> Cost:
    """Run a command once, and return its time and memory."""
    peak_bytes = 0
    with tempfile.TemporaryFile() as stderr:
        start = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=stderr)
        while process.poll() is None:
            with suppress(psutil.Error):  # a worker may end while it is looked at
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            with suppress(psutil.TimeoutExpired):
                process.wait(_SAMPLING_S)
        if process.returncode:
            stderr.seek(0)
            raise _failure(stderr.read())
    return Cost(seconds=time.perf_counter() - start, megabytes=peak_bytes / 1e6)


def _failure(said: bytes) -> RuntimeError:
    return RuntimeError(said.decode(errors="replace")[-_SHOWN_OF_A_FAILURE:])


def seconds(task: Callable[[], object], *, repeats: int = 7) -> float:
    """Return a task's median time."""
    return seconds_in_turns(task, repeats=repeats)[0]


def seconds_in_turns(*tasks: Callable[[], object], repeats: int = 7) -> list[float]:
    """Return each task's median time. They take turns, so that a busy moment slows all alike."""
    times_by_task: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats):
        for task, times in zip(tasks, times_by_task, strict=True):
            start = time.perf_counter()
            task()
            times.append(time.perf_counter() - start)
    return [median(times) for times in times_by_task]


def report(what: str, figure: object) -> None:
    """Print a row of the part's table."""
    print(f"| {what} | {figure} |", flush=True)
