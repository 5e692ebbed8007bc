"""Where an upload's files are read: here, on this machine's other cores, or on a Dask cluster."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ionrepo.schema.errors import InputError, require_extra

T = TypeVar("T")
_MOST_BY_DEFAULT = 4  # each holds a run in memory
_WORTH_SHARING = 20 * 2**20  # bytes of input; less is read before other processes have started
_IDLE_S = 60  # after which the workers of a killed upload end


@dataclass(frozen=True)
class Workers:
    count: int = 1
    submit: Callable[..., Any] | None = None
    is_remote: bool = False

    def map(self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """In order, with a bounded number of results waiting."""
        if self.submit is None:
            yield from (function(*arguments) for arguments in calls)
            return
        waiting: deque[Any] = deque()
        for arguments in calls:
            waiting.append(self.submit(function, *arguments))
            if len(waiting) > 3 * self.count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def workers_for(jobs: int | None, scheduler: str | None, n_bytes: int) -> Iterator[Workers]:
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("--jobs is at least 1, and does not go with --scheduler.")
    if scheduler:
        with _cluster(scheduler) as workers:
            yield workers
    elif jobs == 1 or (jobs is None and n_bytes < _WORTH_SHARING):
        yield Workers()
    else:
        with _local(jobs) as workers:
            yield workers


@contextmanager
def _local(jobs: int | None) -> Iterator[Workers]:
    # Unlike multiprocessing, loky needs no `if __name__ == "__main__"` in the user's script.
    from loky import ProcessPoolExecutor, cpu_count

    count = jobs or min(cpu_count(), _MOST_BY_DEFAULT)
    if count == 1:
        yield Workers()
        return
    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    executor = ProcessPoolExecutor(count, timeout=_IDLE_S, env=single, initializer=_begin, initargs=(os.getpid(),))
    try:
        executor.submit(int)  # they start while the first file is being read
        yield Workers(count, executor.submit)
    except BrokenExecutor:
        raise InputError("A worker was ended, perhaps for lack of memory. Repeat the command with --jobs 1.") from None
    finally:
        executor.shutdown(kill_workers=True)


def _begin(parent: int) -> None:
    import signal
    from importlib import import_module

    import psutil

    def end_with_parent() -> None:
        psutil.Process(parent).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()
    import_module("ionrepo.loaders.preparation")


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    require_extra("cluster", "distributed")
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None

        def submit(function: Callable[..., Any], *arguments: Any) -> Any:
            return client.submit(lambda: function(*arguments), pure=False)  # Dask would take dataclasses apart

        try:
            yield Workers(sum(client.nthreads().values()), submit, is_remote=True)
        except KilledWorker:
            raise InputError(
                "One file ended several workers, perhaps for lack of memory. Nothing was stored."
            ) from None


def require_visible(file: Path) -> None:
    if not file.is_file():
        raise InputError(f"A worker cannot see {file}. The files must be on storage that all machines share.")


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, each made by another thread while the one before it is being used."""
    end: Any = object()
    with ThreadPoolExecutor(1) as thread:
        following = thread.submit(next, items, end)
        while (item := following.result()) is not end:
            following = thread.submit(next, items, end)
            yield item
