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
from ionrepo.schema.runtime.messages import advice, option

T = TypeVar("T")
Progress = Callable[[str, int, int], None]  # takes what is being done, the steps done, and the steps in all
# A result that stays on the worker that made it. Given as a call's argument, alone or in a list, it arrives there as
# the result itself.
Held = Any

_MOST_WORKERS_BY_DEFAULT = 4  # each holds a batch in memory
_CALLS_AHEAD_PER_WORKER = 2
_MOST_ITEMS_IN_PACK = 100  # each run in a pack takes two locks, and a server has only a few thousand
_IDLE_PROCESS_TIMEOUT_S = 60  # after which the processes of a killed command end
_SCHEDULER_TIMEOUT_S = 15
_FIRST_WORKER_TIMEOUT_S = 60


class Workers:
    """Runs calls on `count` workers. `submit` starts a call and returns its future; without it, the caller works."""

    is_remote = False

    def __init__(self, count: int = 1, submit: Callable[..., Any] | None = None) -> None:
        self.count = count
        self.submit = submit
        self.stopping = threading.Event()  # threads cannot be killed, so long work looks at this

    def map(self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Yield `function(*arguments)` for the arguments of each call, in order. Few results wait at any time."""
        if self.submit is None:
            return (function(*arguments) for arguments in calls)
        futures = (self.submit(function, *arguments) for arguments in calls)
        return (future.result() for future in self._submitting_ahead(futures))

    def hold(
        self, function: Callable[..., tuple[T, Any]], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[T, Held]]:
        """Yield what `map` does, for a function that returns a pair. On a cluster the second part stays there."""
        return self.map(function, calls)

    def fetch(self, held: Held) -> Any:
        """Return the value of a held result."""
        return held

    def _submitting_ahead(self, futures: Iterator[T]) -> Iterator[T]:
        """Yield the futures of a lazy iterator, having drawn enough further ones to keep the workers busy."""
        waiting: deque[T] = deque()
        for future in futures:
            waiting.append(future)
            if len(waiting) > _CALLS_AHEAD_PER_WORKER * self.count:
                yield waiting.popleft()
        while waiting:
            yield waiting.popleft()


class Cluster(Workers):
    """The workers of a Dask scheduler."""

    is_remote = True

    def __init__(self, client: Any) -> None:
        super().__init__(count=sum(client.nthreads().values()), submit=self._submit)
        self._client = client

    def hold(
        self, function: Callable[..., tuple[T, Any]], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[T, Held]]:
        pairs = (self._submit(function, *arguments) for arguments in calls)
        split_pairs = ((self._submit(itemgetter(0), pair), self._submit(itemgetter(1), pair)) for pair in pairs)
        for first, second in self._submitting_ahead(split_pairs):
            yield first.result(), second

    def fetch(self, held: Held) -> Any:
        return self._client.gather(held)

    def all_agree(self, test: Callable[..., bool], *arguments: Any) -> bool:
        """Return whether `test(*arguments)` is true on every worker."""
        return all(self._client.run(test, *arguments).values())

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from distributed import Future

        def is_held(argument: Any) -> bool:
            if isinstance(argument, list) and argument:
                return isinstance(argument[0], Future)
            return isinstance(argument, Future)

        # Dask would take dataclasses apart, so it is shown only what is held. The rest travels inside `call`.
        plain_by_position = {position: value for position, value in enumerate(arguments) if not is_held(value)}
        n_arguments = len(arguments)

        def call(*held_values: Any) -> Any:
            remaining = iter(held_values)
            all_arguments = [
                plain_by_position[position] if position in plain_by_position else next(remaining)
                for position in range(n_arguments)
            ]
            return function(*all_arguments)

        return self._client.submit(call, *filter(is_held, arguments), pure=False)


def workers_for(jobs: int | None, scheduler: str | None, *, processes: bool = False) -> AbstractContextManager[Workers]:
    """Return a context that yields the workers of a Dask scheduler, or else `jobs` local ones.

    Local workers are threads unless `processes` is set, as Arrow, NumPy and the database's driver release the
    interpreter's lock. Without `jobs` there is one for each core, up to four.
    """
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError(f"Set {option('jobs')} to at least 1, and do not combine it with {option('scheduler')}.")
    if scheduler:
        return _cluster(scheduler)
    count = jobs or min(_usable_cores(), _MOST_WORKERS_BY_DEFAULT)
    if count == 1:
        return nullcontext(Workers())
    return _processes(count) if processes else _threads(count)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _threads(count: int) -> Iterator[Workers]:
    executor = ThreadPoolExecutor(count)

    def submit(function: Callable[..., T], *arguments: Any) -> Any:
        # In the caller's context, so that the call's warnings reach the caller.
        return executor.submit(copy_context().run, partial(function, *arguments))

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

    executor = ProcessPoolExecutor(
        count,
        timeout=_IDLE_PROCESS_TIMEOUT_S,
        env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        initializer=_tie_to_parent,
        initargs=(os.getpid(),),
    )
    try:
        executor.submit(int)  # any call starts the processes, while the caller still prepares their work
        yield Workers(count, executor.submit)
    except BrokenExecutor:
        raise InputError(
            "A worker was ended, perhaps for lack of memory." + advice(f" Repeat the command with {option('jobs', 1)}.")
        ) from None
    finally:
        executor.shutdown(kill_workers=True)


def _tie_to_parent(parent_pid: int) -> None:
    """Make a worker process leave Ctrl-C to its parent, and end when its parent does."""
    import signal

    import psutil

    def end_with_parent() -> None:
        psutil.Process(parent_pid).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    require_extra("cluster", "distributed")
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=_SCHEDULER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_TIMEOUT_S)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None
        try:
            yield Cluster(client)
        except KilledWorker:
            raise InputError(
                "One task ended several workers, perhaps for lack of memory. Repeat the command."
            ) from None


def in_packs(
    items: Iterable[T],
    size: Callable[[T], float],
    most: float,
    kind: Callable[[T], object] = lambda _: None,
    limit: int | None = _MOST_ITEMS_IN_PACK,
) -> Iterator[list[T]]:
    """Yield the items in order, in packs for a worker each.

    A pack has items of one `kind`, and at most `limit` of them. Their sizes add up to at most `most`, unless a single
    item is larger.
    """
    pack: list[T] = []
    pack_size = 0.0
    for item in items:
        if pack and (pack_size + size(item) > most or kind(item) != kind(pack[0]) or len(pack) == limit):
            yield pack
            pack = []
            pack_size = 0
        pack.append(item)
        pack_size += size(item)
    if pack:
        yield pack


def require_visible(file: Path) -> None:
    """Raise an InputError if the worker that calls this cannot see a file."""
    if not file.is_file():
        raise InputError(f"A worker cannot see {file}. The files must be on storage that all machines share.")
