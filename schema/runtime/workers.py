"""Where work is done: here, on this machine's other cores, or on a Dask cluster."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

from ionrepo.schema.runtime.errors import InputError, require_extra

T = TypeVar("T")
Progress = Callable[[str, int, int], None]  # what is being done, steps done, steps in all
Held = Any  # a result that stays where it was made; as a call's argument, alone or in a list, it is that result

_MOST_BY_DEFAULT = 4  # each holds a batch in memory
_MOST_PACKED = 100  # each run takes two locks, and a server has a few thousand
_IDLE_S = 60  # after which the processes of a killed command end


class Workers:
    """Without `submit`, the caller does the work itself."""

    is_remote = False

    def __init__(self, count: int = 1, submit: Callable[..., Any] | None = None) -> None:
        self.count, self.submit = count, submit
        self.stopping = threading.Event()  # threads cannot be killed, so long work looks at this

    def map(self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """The results in order, with a bounded number of them waiting."""
        if self.submit is None:
            return (function(*arguments) for arguments in calls)
        return (done.result() for done in self._ahead(self.submit(function, *arguments) for arguments in calls))

    def hold(
        self, function: Callable[..., tuple[T, Any]], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[T, Held]]:
        """As `map`, for a function that returns a pair. The second part is not fetched."""
        return self.map(function, calls)

    def fetch(self, held: Held) -> Any:
        return held

    def _ahead(self, submitted: Iterator[T]) -> Iterator[T]:
        waiting: deque[T] = deque()
        for one in submitted:
            waiting.append(one)
            if len(waiting) > 2 * self.count:
                yield waiting.popleft()
        while waiting:
            yield waiting.popleft()


class Cluster(Workers):
    is_remote = True

    def __init__(self, client: Any) -> None:
        super().__init__(sum(client.nthreads().values()), self._submit)
        self._client = client

    def hold(
        self, function: Callable[..., tuple[T, Any]], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[T, Held]]:
        pairs = (self._submit(function, *arguments) for arguments in calls)
        for first, second in self._ahead([self._submit(itemgetter(n), pair) for n in (0, 1)] for pair in pairs):
            yield first.result(), second

    def fetch(self, held: Held) -> Any:
        return self._client.gather(held)

    def all_agree(self, test: Callable[..., bool], *arguments: Any) -> bool:
        """Whether every worker finds this true."""
        return all(self._client.run(test, *arguments).values())

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from distributed import Future

        def is_held(value: Any) -> bool:
            return isinstance(value[0] if isinstance(value, list) and value else value, Future)

        # Only what is held is shown to Dask, which would take dataclasses apart.
        plain = {place: value for place, value in enumerate(arguments) if not is_held(value)}
        n_arguments = len(arguments)

        def call(*held: Any) -> Any:
            arrived = iter(held)
            return function(*(plain[place] if place in plain else next(arrived) for place in range(n_arguments)))

        return self._client.submit(call, *filter(is_held, arguments), pure=False)


def workers_for(jobs: int | None, scheduler: str | None, *, processes: bool = False) -> AbstractContextManager[Workers]:
    """Threads by default: Arrow, NumPy and the database's driver release the interpreter's lock."""
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("--jobs is at least 1, and does not go with --scheduler.")
    if scheduler:
        return _cluster(scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = jobs or min(cores, _MOST_BY_DEFAULT)
    return nullcontext(Workers()) if count == 1 else _processes(count) if processes else _threads(count)


@contextmanager
def _threads(count: int) -> Iterator[Workers]:
    executor = ThreadPoolExecutor(count)

    def submit(function: Callable[..., T], *arguments: Any) -> Any:
        return executor.submit(copy_context().run, partial(function, *arguments))  # its warnings reach the caller

    workers = Workers(count, submit)
    try:
        yield workers
    finally:
        workers.stopping.set()
        executor.shutdown(cancel_futures=True)


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    # Unlike multiprocessing, loky needs no `if __name__ == "__main__"` in the user's script.
    from loky import ProcessPoolExecutor

    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    executor = ProcessPoolExecutor(count, timeout=_IDLE_S, env=single, initializer=_begin, initargs=(os.getpid(),))
    try:
        executor.submit(int)  # they start while the caller prepares their work
        yield Workers(count, executor.submit)
    except BrokenExecutor:
        raise InputError("A worker was ended, perhaps for lack of memory. Repeat the command with --jobs 1.") from None
    finally:
        executor.shutdown(kill_workers=True)


def _begin(parent: int) -> None:
    import signal

    import psutil

    def end_with_parent() -> None:
        psutil.Process(parent).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()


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
        try:
            yield Cluster(client)
        except KilledWorker:
            raise InputError(
                "One task ended several workers, perhaps for lack of memory. Repeat the command."
            ) from None


def packed(
    items: Iterable[T],
    size: Callable[[T], float],
    most: float,
    kind: Callable[[T], object] = lambda _: None,
    limit: int | None = _MOST_PACKED,
) -> Iterator[list[T]]:
    """In lists of neighbours of one kind, each within the size unless a single item exceeds it."""
    own, total = list[T](), 0.0
    for item in items:
        if own and (total + size(item) > most or kind(item) != kind(own[0]) or len(own) == limit):
            yield own
            own, total = [], 0
        own.append(item)
        total += size(item)
    if own:
        yield own


def require_visible(file: Path) -> None:
    if not file.is_file():
        raise InputError(f"A worker cannot see {file}. The files must be on storage that all machines share.")
