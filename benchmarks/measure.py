"""Timing, and printing the figures."""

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


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # of the command and its workers together, at their peak

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def cost(*command: object) -> Cost:
    with tempfile.TemporaryFile() as said:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=said)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(own.memory_info().rss for own in [process, *process.children(recursive=True)]))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        if process.returncode:
            said.seek(0)
            raise RuntimeError(said.read().decode()[-2000:])
    return Cost(time.perf_counter() - start, peak / 1e6)


def seconds(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """The median time of each. They take turns, so that a busy moment slows all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, own in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            own.append(time.perf_counter() - start)
    return list(map(median, times))


def running(*command: object) -> Callable[[], object]:
    return lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True)


def report(what: str, figure: object) -> None:
    print(f"| {what} | {figure} |", flush=True)
