"""Reading all of an upload's files, shared out among workers."""

import pickle
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ionrepo.loaders import formats, spool
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.preparation import PreparedRun, prepare
from ionrepo.loaders.settings import Progress, Settings
from ionrepo.loaders.splitting import RunRows, split_file
from ionrepo.loaders.tables.base import header_scorer, known_headers
from ionrepo.loaders.tables.opening import open_table
from ionrepo.loaders.workers import Workers, require_visible
from ionrepo.schema.errors import InputError
from ionrepo.schema.files import scratch_folder

Outcome = list[PreparedRun] | InputError


def read_all(
    results: list[ResultFile], settings: Settings, scratch: Path, progress: Progress, workers: Workers | None = None
) -> list[PreparedRun]:
    """Many files go to the workers whole. Of a few, each is split here, and its runs go to them."""
    workers, runs, problems = workers or Workers(), list[PreparedRun](), []
    settings_file = scratch / "settings.pickle"  # with a FASTA they are large, so each worker reads them once
    settings_file.write_bytes(pickle.dumps(settings))

    def reporter(done: int) -> Callable[[str], None]:
        return lambda detail: progress(f"Reading {results[done].source.name}: {detail}", done, len(results))

    if workers.is_remote:
        calls = ((_sendable(result, scratch), settings) for result in results)
        outcomes: Iterator[Outcome] = (_received(own, scratch) for own in workers.map(_read_remotely, calls))
    elif len(results) >= workers.count > 1:
        outcomes = workers.map(_read_file, ((result, settings_file) for result in results))
    else:
        outcomes = (_read_file(result, settings_file, workers, reporter(done)) for done, result in enumerate(results))
    try:
        for done, outcome in enumerate(outcomes):
            reporter(done)("done")
            if isinstance(outcome, InputError):
                problems.append(str(outcome))
            else:
                runs += [replace(run, result=results[done]) for run in outcome]
    finally:
        _settings.cache_clear()
    if problems:
        raise InputError("\n".join([*problems[:20], "Nothing was stored."]))
    return runs


@lru_cache(maxsize=1)
def _settings(file: Path) -> Settings:
    return pickle.loads(file.read_bytes())  # written by this upload, in its private folder


def _read_file(
    result: ResultFile,
    settings_file: Path,
    workers: Workers | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> Outcome:
    try:
        runs, split = list[PreparedRun](), split_file(result, _settings(settings_file), settings_file.parent, report)
        for run in (workers or Workers()).map(_prepare, ((rows, settings_file) for rows in split)):
            runs.append(run)
            report(f"run {len(runs)} of {len(split)}")
    except InputError as error:
        return error
    spool.discard(rows.spooled for rows in split)
    return runs


def _prepare(rows: RunRows, settings_file: Path) -> PreparedRun:
    return prepare(rows, _settings(settings_file), settings_file.parent)


def _sendable(result: ResultFile, scratch: Path) -> tuple[ResultFile, bytes | None]:
    """Workers open the user's own files by their path. What was unpacked here is sent along."""
    path = result.source.path.resolve()
    content = path.read_bytes() if path.is_relative_to(scratch.resolve()) else None
    return replace(result, source=replace(result.source, path=path)), content


def _read_remotely(
    sent: tuple[ResultFile, bytes | None], settings: Settings
) -> list[tuple[PreparedRun, bytes]] | InputError:
    result, content = sent
    with scratch_folder() as scratch:
        source = result.source
        if content is not None:
            source = replace(source, path=scratch / "sent")
            source.path.write_bytes(content)
        try:
            require_visible(source.path)
        except InputError as error:
            return error
        (scratch / "settings.pickle").write_bytes(pickle.dumps(settings))
        known = formats.HEADERS | known_headers(result.format.fields)
        table = open_table(source, scratch, header_scorer(known, lambda header: header == result.table.header))
        outcome = _read_file(ResultFile(source, table, result.format), scratch / "settings.pickle")
        if isinstance(outcome, InputError):
            return outcome
        return [(run, zlib.compress(run.content_file.read_bytes(), 1)) for run in outcome]


def _received(outcome: list[tuple[PreparedRun, bytes]] | InputError, scratch: Path) -> Outcome:
    if isinstance(outcome, InputError):
        return outcome
    runs = []
    for run, content in outcome:
        with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
            file.write(zlib.decompress(content))
        runs.append(replace(run, content_file=Path(file.name)))
    return runs
