"""Reads all of an upload's result files into batches, sharing the work out among workers.

A task is the files that one worker reads together. It splits them into runs, packs the runs into batches, and puts
each prepared batch aside until it is stored: on this machine's disk, or in the memory of the cluster.
"""

import pickle
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ionrepo.loaders.derived.times import PeptideTimes
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.reading.discovery import MOST_PROBLEMS
from ionrepo.loaders.reading.preparation import Content, PreparedRun, prepare
from ionrepo.loaders.reading.sending import SentResult, reopened, sendable
from ionrepo.loaders.runs import spool
from ionrepo.loaders.runs.settings import Settings
from ionrepo.loaders.runs.splitting import RunRows, split_file
from ionrepo.loaders.sources.source import Source
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder, shelve, unshelve
from ionrepo.schema.runtime.workers import Held, Progress, Workers, in_packs

_BATCH_BYTES = 16 * 2**20  # of rows; a larger run is a batch by itself
_TASK_BYTES = 8 * 2**20  # of small files that one worker reads together


@dataclass(frozen=True)
class ReadBatch:
    """Where a batch waits until it is stored. `load_content` gets it from there."""

    held: Held  # the list of its task's batches, on this machine or on the cluster
    position: int  # in that list
    times_file: Path

    def times(self) -> PeptideTimes:
        """Return the retention times of the batch's peptides, which are always kept on this machine."""
        return unshelve(self.times_file)


def load_content(held: list[Path | bytes], position: int) -> Content:
    """Return the content of a `ReadBatch`, given its fields. On a cluster, this must run on a worker."""
    waiting = held[position]
    if isinstance(waiting, Path):
        return unshelve(waiting)
    return pickle.loads(zlib.decompress(waiting))  # safe, as this upload made it


@dataclass
class Reading:
    """What came of reading an upload's result files."""

    runs: list[PreparedRun] = field(default_factory=list)
    batches: list[ReadBatch] = field(default_factory=list)
    refusals: dict[Source, str] = field(default_factory=dict)  # the messages keep their placeholders

    def require_all(self) -> None:
        """Raise one InputError that names the refused files, if there are any."""
        if self.refusals:
            problems = list(self.refusals.values())[:MOST_PROBLEMS]
            raise InputError("\n".join([*problems, "Nothing was stored."]))


class _ShelvedBatch(NamedTuple):
    runs: list[PreparedRun]
    times_file: Path
    content_file: Path


class _Refusal(NamedTuple):
    result: ResultFile
    message: str


class _BatchOutcome(NamedTuple):
    runs: list[PreparedRun]
    result_numbers: list[int]  # for each run
    times: Path | PeptideTimes  # from a cluster, they come themselves and not as a file


@dataclass
class _TaskOutcome:
    """What came of a task. A result goes by its number within the task, as a cluster's worker has only copies."""

    batches: list[_BatchOutcome] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)


def read_all(
    results: list[ResultFile], settings: Settings, scratch: Path, progress: Progress, workers: Workers | None = None
) -> Reading:
    """Return the runs of all result files, with their batches. A faulty file is noted among the refusals."""
    workers = workers or Workers()
    reading = Reading()
    n_files_done = 0

    def report(detail: str) -> None:
        progress(f"Reading {results[n_files_done].source.name}: {detail}", n_files_done, len(results))

    tasks = _pack_into_tasks(results, workers.count)
    outcomes = _run_tasks(tasks, settings, scratch, report, workers)
    for task, (outcome, held) in zip(tasks, outcomes, strict=True):
        report("done")
        n_files_done += len(task)
        for number, message in outcome.refusals.items():
            reading.refusals[task[number].source] = message
        for position, batch in enumerate(outcome.batches):
            for run, number in zip(batch.runs, batch.result_numbers, strict=True):
                reading.runs.append(replace(run, result=task[number], batch=len(reading.batches)))
            times_file = batch.times if isinstance(batch.times, Path) else shelve(batch.times, scratch)
            reading.batches.append(ReadBatch(held=held, position=position, times_file=times_file))
    return reading


def _pack_into_tasks(results: list[ResultFile], n_workers: int) -> list[list[ResultFile]]:
    """Return the files in groups of neighbours, small enough for every worker to get one."""
    n_results_by_path = Counter(result.source.path for result in results)
    # The results within a zip share its size evenly.
    bytes_by_path = {path: path.stat().st_size / n_results for path, n_results in n_results_by_path.items()}

    def n_bytes(result: ResultFile) -> float:
        return bytes_by_path[result.source.path]

    bytes_per_worker = sum(map(n_bytes, results)) / n_workers
    return list(in_packs(results, n_bytes, min(_TASK_BYTES, bytes_per_worker)))


def _run_tasks(
    tasks: list[list[ResultFile]], settings: Settings, scratch: Path, report: Callable[[str], None], workers: Workers
) -> Iterator[tuple[_TaskOutcome, Held]]:
    """Return each task's outcome and the list of its waiting batches, in order.

    Many tasks go to the workers whole. If there are too few to keep all busy, they are taken in turn, and the workers
    share each one's blocks and batches.
    """
    if workers.is_remote:
        calls = (([sendable(result, scratch) for result in task], settings) for task in tasks)
        return workers.hold(_read_task_remotely, calls)

    def stop_if_asked(_detail: str) -> None:
        if workers.stopping.is_set():
            raise CancelledError

    if workers.count > 1 and len(tasks) >= workers.count:
        return workers.hold(_read_task, ((task, settings, scratch, stop_if_asked, Workers()) for task in tasks))
    return (_read_task(task, settings, scratch, report, workers) for task in tasks)


def _read_task(
    results: list[ResultFile], settings: Settings, scratch: Path, report: Callable[[str], None], workers: Workers
) -> tuple[_TaskOutcome, list[Path]]:
    """Return a task's outcome, and for each of its batches the file that holds the content."""
    outcome = _TaskOutcome()
    content_files = []
    spools: list[spool.Spooled] = []
    number_by_id = {id(result): number for number, result in enumerate(results)}

    def all_runs() -> Iterator[RunRows]:
        for number, result in enumerate(results):
            try:
                runs = split_file(result, settings, scratch, report, workers)
            except InputError as error:
                outcome.refusals[number] = error.message
                continue
            # Only their files are noted, to be deleted. The rows in memory are to be freed along with their batch.
            spools.extend(replace(run.spooled, in_memory=[]) for run in runs)
            yield from runs

    def format_and_basis(run: RunRows) -> tuple[int, str]:
        return id(run.result.format), run.quantity_basis

    batches = in_packs(all_runs(), lambda run: run.spooled.n_bytes, _BATCH_BYTES, format_and_basis)
    prepare_and_shelve = partial(_prepare_and_shelve, settings=settings, scratch=scratch)
    for shelved_batches, refusals in workers.map(prepare_and_shelve, ((runs,) for runs in batches)):
        for refusal in refusals:
            outcome.refusals[number_by_id[id(refusal.result)]] = refusal.message
        for batch in shelved_batches:
            report(f"run {batch.runs[-1].name}")
            result_numbers = [number_by_id[id(run.result)] for run in batch.runs]
            outcome.batches.append(_BatchOutcome(batch.runs, result_numbers, batch.times_file))
            content_files.append(batch.content_file)
    spool.discard(spools)
    return outcome, content_files


def _prepare_and_shelve(
    runs: list[RunRows], settings: Settings, scratch: Path
) -> tuple[list[_ShelvedBatch], list[_Refusal]]:
    """Prepare the runs as one batch, and put it on disk. Return the batches that were made, and the refusals.

    If the batch is refused, each of its files is tried as a batch of its own, so that every faulty one is named.
    """
    try:
        prepared = prepare(runs, settings)
    except InputError as error:
        results = list({id(run.result): run.result for run in runs}.values())
        if len(results) == 1:
            return [], [_Refusal(results[0], error.message)]
        batches: list[_ShelvedBatch] = []
        refusals: list[_Refusal] = []
        for result in results:
            runs_of_file = [run for run in runs if run.result is result]
            batches_of_file, refusals_of_file = _prepare_and_shelve(runs_of_file, settings, scratch)
            batches += batches_of_file
            refusals += refusals_of_file
        return batches, refusals
    batch = _ShelvedBatch(
        runs=prepared.runs, times_file=shelve(prepared.times, scratch), content_file=shelve(prepared.content, scratch)
    )
    return [batch], []


def _read_task_remotely(sent_results: list[SentResult], settings: Settings) -> tuple[_TaskOutcome, list[bytes]]:
    """Do `_read_task` on a cluster's worker. Its scratch folder does not last, so contents replace files."""
    with scratch_folder() as scratch:
        results = [reopened(sent, scratch / str(number)) for number, sent in enumerate(sent_results)]
        outcome, content_files = _read_task(results, settings, scratch, report=lambda _: None, workers=Workers())
        for position, batch in enumerate(outcome.batches):
            assert isinstance(batch.times, Path)
            outcome.batches[position] = batch._replace(times=unshelve(batch.times))
        return outcome, [zlib.compress(file.read_bytes(), level=1) for file in content_files]
