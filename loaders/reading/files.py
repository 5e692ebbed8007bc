"""Reading all of an upload's files into batches, shared out among workers."""

import pickle
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from ionrepo.loaders.derived.times import PeptideTimes
from ionrepo.loaders.formats.base import Format, ResultFile
from ionrepo.loaders.reading.preparation import Content, PreparedRun, prepare
from ionrepo.loaders.reading.sending import Sent, reopened, sendable
from ionrepo.loaders.runs import spool
from ionrepo.loaders.runs.settings import Settings
from ionrepo.loaders.runs.splitting import RunRows, split_file
from ionrepo.loaders.sources.files import Source
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder, shelve, unshelve
from ionrepo.schema.runtime.workers import Held, Progress, Workers, packed

_BATCH_BYTES = 16 * 2**20  # of rows; a larger run is a batch by itself
_TASK_BYTES = 8 * 2**20  # of small files that one worker reads together


@dataclass(frozen=True)
class ReadBatch:
    """Where a batch waits until it is stored: on this machine's disk, or on the cluster."""

    held: Held  # a list, and it is entry `position`
    position: int
    times_file: Path

    def times(self) -> PeptideTimes:
        return unshelve(self.times_file)


def load_content(held: list[Path | bytes], position: int) -> Content:
    own = held[position]
    return unshelve(own) if isinstance(own, Path) else pickle.loads(zlib.decompress(own))  # made by this upload


@dataclass
class Reading:
    runs: list[PreparedRun] = field(default_factory=list)
    batches: list[ReadBatch] = field(default_factory=list)
    refusals: dict[Source, str] = field(default_factory=dict)

    def require_all(self) -> None:
        if self.refusals:
            raise InputError("\n".join([*list(self.refusals.values())[:20], "Nothing was stored."]))


@dataclass
class _Outcome:
    """Of one task. In the runs, a result is given as its position among the task's."""

    batches: list[tuple[list[tuple[int, PreparedRun]], Path | PeptideTimes]] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)


def read_all(
    results: list[ResultFile], settings: Settings, scratch: Path, progress: Progress, workers: Workers | None = None
) -> Reading:
    """Many files go to the workers whole. Of a few, each is split here, and its blocks and batches go to them."""
    workers, reading, n_done = workers or Workers(), Reading(), 0
    tasks = _tasks(results, workers.count)

    def report(detail: str) -> None:
        progress(f"Reading {results[n_done].source.name}: {detail}", n_done, len(results))

    def stop_if_asked(_: str) -> None:
        if workers.stopping.is_set():
            raise CancelledError

    outcomes: Iterator[tuple[_Outcome, Held]]
    if workers.is_remote:
        sent = ([(result.format, sendable(result, scratch)) for result in task] for task in tasks)
        outcomes = workers.hold(_read_remotely, ((own, settings) for own in sent))
    elif len(tasks) >= workers.count > 1:
        outcomes = workers.hold(_read, ((task, settings, scratch, stop_if_asked, Workers()) for task in tasks))
    else:
        outcomes = (_read(task, settings, scratch, report, workers) for task in tasks)
    for task, (outcome, held) in zip(tasks, outcomes, strict=True):
        report("done")
        n_done += len(task)
        reading.refusals |= {task[number].source: problem for number, problem in outcome.refusals.items()}
        for position, (runs, times) in enumerate(outcome.batches):
            reading.runs += [replace(run, result=task[number], batch=len(reading.batches)) for number, run in runs]
            reading.batches.append(
                ReadBatch(held, position, times if isinstance(times, Path) else shelve(times, scratch))
            )
    return reading


def _tasks(results: list[ResultFile], n_workers: int) -> list[list[ResultFile]]:
    n_sharing = Counter(result.source.path for result in results)
    sizes = {path: path.stat().st_size / count for path, count in n_sharing.items()}
    most = min(_TASK_BYTES, sum(sizes[result.source.path] for result in results) / n_workers)
    return list(packed(results, lambda result: sizes[result.source.path], most))


def _read(
    results: list[ResultFile], settings: Settings, scratch: Path, report: Callable[[str], None], workers: Workers
) -> tuple[_Outcome, list[Path]]:
    outcome, files, spooled = _Outcome(), list[Path](), list[spool.Spooled]()
    numbers = {id(result): number for number, result in enumerate(results)}

    def all_runs() -> Iterator[RunRows]:
        for number, result in enumerate(results):
            try:
                runs = split_file(result, settings, scratch, report, workers)
            except InputError as error:
                outcome.refusals[number] = str(error)
                continue
            spooled.extend(replace(run.spooled, in_memory=[]) for run in runs)
            yield from runs

    batches = packed(
        all_runs(), lambda run: run.spooled.n_bytes, _BATCH_BYTES, lambda run: (id(run.result.format), run.basis)
    )
    for prepared, refused in workers.map(partial(_prepare, settings=settings, scratch=scratch), zip(batches)):
        outcome.refusals |= {numbers[id(result)]: problem for result, problem in refused}
        for runs, times, content in prepared:
            report(f"run {runs[-1].name}")
            outcome.batches.append(([(numbers[id(run.result)], run) for run in runs], times))
            files.append(content)
    spool.discard(spooled)
    return outcome, files


def _prepare(
    runs: list[RunRows], settings: Settings, scratch: Path
) -> tuple[list[tuple[list[PreparedRun], Path, Path]], list[tuple[ResultFile, str]]]:
    """The batch, put on disk. If it is refused, each of its files is tried alone, so that all faults are named."""
    try:
        prepared, times, content = prepare(runs, settings)
    except InputError as error:
        results = list({id(run.result): run.result for run in runs}.values())
        if len(results) == 1:
            return [], [(results[0], str(error))]
        apart = [_prepare([run for run in runs if run.result is result], settings, scratch) for result in results]
        return [one for own, _ in apart for one in own], [one for _, own in apart for one in own]
    return [(prepared, shelve(times, scratch), shelve(content, scratch))], []


def _read_remotely(sent: list[tuple[Format, Sent]], settings: Settings) -> tuple[_Outcome, list[bytes]]:
    with scratch_folder() as scratch:
        results = [reopened(kind, own, scratch / str(number)) for number, (kind, own) in enumerate(sent)]
        outcome, files = _read(results, settings, scratch, lambda _: None, Workers())
        outcome.batches = [(runs, unshelve(times)) for runs, times in outcome.batches]  # type: ignore[arg-type]
        return outcome, [zlib.compress(file.read_bytes(), 1) for file in files]
