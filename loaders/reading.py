"""Reading all of an upload's files, shared out among workers."""

import pickle
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ionrepo.loaders import formats, spool
from ionrepo.loaders.formats.base import Format, ResultFile
from ionrepo.loaders.pairing import paired
from ionrepo.loaders.preparation import PreparedRun, prepare
from ionrepo.loaders.settings import Progress, Settings
from ionrepo.loaders.sources import Source
from ionrepo.loaders.splitting import RunRows, split_file
from ionrepo.loaders.tables.base import header_scorer, known_headers
from ionrepo.loaders.tables.opening import open_table
from ionrepo.loaders.workers import Workers, require_visible
from ionrepo.schema.errors import InputError
from ionrepo.schema.files import scratch_folder

Outcome = list[PreparedRun] | InputError
Sent = tuple[Source, bytes | None]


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
        calls = ((result.format, result.table.header, _sendable(result, scratch), settings) for result in results)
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


def _sendable(result: ResultFile, scratch: Path) -> list[Sent]:
    """Workers open the user's own files by their path. What was unpacked here is sent along."""
    sent = []
    for source in filter(None, (result.source, result.partner)):
        path = source.path.resolve()
        sent.append((replace(source, path=path), path.read_bytes() if path.is_relative_to(scratch.resolve()) else None))
    return sent


def _reopened(kind: Format, header: list[str], sent: list[Sent], scratch: Path) -> ResultFile:
    score, opened = header_scorer(formats.HEADERS | known_headers(kind.fields), lambda own: own == header), []
    for number, (source, content) in enumerate(sent):
        if content is not None:
            source = replace(source, path=scratch / f"sent{number}")
            source.path.write_bytes(content)
        require_visible(source.path)
        opened.append((source, open_table(source, scratch, score)))
    return paired(*opened[0], *opened[1]) if len(opened) > 1 else ResultFile(*opened[0], kind)


def _read_remotely(
    kind: Format, header: list[str], sent: list[Sent], settings: Settings
) -> list[tuple[PreparedRun, bytes]] | InputError:
    with scratch_folder() as scratch:
        try:
            result = _reopened(kind, header, sent, scratch)
        except InputError as error:
            return error
        (scratch / "settings.pickle").write_bytes(pickle.dumps(settings))
        outcome = _read_file(result, scratch / "settings.pickle")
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
