"""Choosing the study of each run. The first of these that applies counts:

1. the study that the user named, in the sample sheet or as an option;
2. the study of the stored run of that name, unless the run is given another experiment;
3. the study of the experiment that the user named;
4. one study for all runs of a sample sheet, and one for the rest of the upload. That is a stored study if the sheet
   lists at least half of its runs, if the upload also has runs of it, or if it came from the same folder. Otherwise it
   is a new one.

A name that ionrepo makes up never leads to a stored study: two users' `report.tsv` have nothing to do with each other.
"""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.store.studies import NamedBy, Study, find_studies, find_study, warn_of_other_case
from ionrepo.schema.connection.session import Connection, trying_task
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import option, task

# Names that say nothing about a study, in lower case and without separators.
_EMPTY_NAMES = frozenset(
    """annotation data design diannreport downloads metadata msms output report results sample samples samplesheet sdrf
    sheet temp tmp upload uploads""".split()  # noqa: SIM905
)
_SEPARATORS = " _-."
_SHORTEST_COMMON_START = 3
_LONGEST_NAME = 120


@dataclass(frozen=True)
class Arrival:
    """What bears on the study of a run that is uploaded."""

    run: str
    study: str | None  # as the user named it
    experiment: str | None  # the same
    default_experiment: str
    sheet: str | None  # the label of the sample sheet that speaks for it
    file: Path
    stored: Run | None  # the stored run whose place it would take


@dataclass(frozen=True)
class UploadContext:
    """What else an upload knows about its runs' studies."""

    stored_runs_of_sheet: Mapping[str, list[Run]]  # those that each sheet names without giving them a study
    folder: Path | None  # that the runs came from, if it was given as a whole or is watched


class StudyChooser:
    """Chooses studies. The new names that it makes up stay reserved for as long as `choosing` lasts."""

    def __init__(self, db: Connection, reserve: Callable[[str], bool]) -> None:
        self._db = db
        self._reserve = reserve
        self._named: dict[tuple[NamedBy, str], Study] = {}
        self._chosen_names: set[str] = set()

    def for_upload(self, arrivals: list[Arrival], context: UploadContext) -> dict[str, Study]:
        """Return the study of each run, by its name."""
        studies = {}
        unnamed_by_sheet = defaultdict(list)
        for arrival in arrivals:
            stored = arrival.stored
            if arrival.study:
                studies[arrival.run] = self.named(arrival.study)
            elif stored:
                studies[arrival.run] = self.after_correction(stored, arrival.experiment)
            elif arrival.experiment:
                studies[arrival.run] = self._of_experiment(arrival.experiment)
            if not (arrival.study or arrival.experiment):
                unnamed_by_sheet[arrival.sheet].append(arrival)

        for sheet, together in unnamed_by_sheet.items():
            newcomers = [arrival for arrival in together if arrival.run not in studies]
            if newcomers:
                study = self._stored_with(together, context) or self._new_for(newcomers, sheet, context.folder)
                studies |= {arrival.run: study for arrival in newcomers}
        return studies

    def named(self, name: str) -> Study:
        """Return the study that a user has named. It may be new, or be stored under a later name."""
        if ("study", name) not in self._named:
            stored = find_study(self._db, name)
            if stored and stored.name != name:
                warn(f"The study {name!r} is now called {stored.name!r}.")
            if not stored:
                warn_of_other_case(self._db, name)
            self._remember("study", name, Study(name=(stored.name if stored else name), named_by="study"))
        return self._named["study", name]

    def after_correction(self, stored: Run, experiment: str | None) -> Study:
        """Return the study of a stored run that is given this experiment. One that was named as a study stays."""
        present = self.of_stored(stored)
        if experiment in (None, stored["experiment"]) or present.named_by == "study":
            return present
        return self._of_experiment(str(experiment))

    def of_stored(self, run: Run) -> Study:
        """Return the study that a stored run is in."""
        if ("upload", run["study"]) not in self._named:
            study = find_study(self._db, run["study"]) or Study(name=run["study"], named_by="upload")
            self._remember("upload", run["study"], study)
        return self._named["upload", run["study"]]

    def new(self, candidates: Iterable[str | None], named_by: NamedBy) -> Study:
        """Return a new study, under the first of these names that says something, with a number if that is taken."""
        names = [name.strip(_SEPARATORS)[:_LONGEST_NAME] for name in candidates if name and name.strip(_SEPARATORS)]
        telling = [name for name in names if "".join(filter(str.isalnum, name.casefold())) not in _EMPTY_NAMES]
        wanted = [*telling, *names, "study"][0]
        numbered = (wanted if number == 1 else f"{wanted} ({number})" for number in count(1))
        name = next(filter(self._is_free, numbered))
        if name != wanted and find_study(self._db, wanted):
            warn(
                f"There is a study {wanted!r} already, and nothing says that these runs belong to it, so they make "
                f"the study {name!r}. If they do belong, name it with {option('study')}, or use "
                f"{task('merge_studies')}."
            )
        self._chosen_names.add(name)
        return Study(name=name, named_by=named_by)

    def _is_free(self, name: str) -> bool:
        # It is looked up after it is reserved: an upload that had it until then has stored its study by now.
        return name not in self._chosen_names and self._reserve(name) and not find_study(self._db, name)

    def _remember(self, named_by: NamedBy, name: str, study: Study) -> None:
        self._named[named_by, name] = study
        self._chosen_names.add(study.name)

    def _of_experiment(self, experiment: str) -> Study:
        """Return the study of that name; else the one study that has the experiment's runs; else a new one."""
        if ("experiment", experiment) not in self._named:
            condition = "id IN (SELECT study_id FROM run WHERE experiment = %(experiment)s)"
            holding = find_studies(self._db, condition, {"experiment": experiment})
            only_holder = holding[0] if len(holding) == 1 else None
            study = find_study(self._db, experiment) or only_holder or Study(name=experiment, named_by="experiment")
            self._remember("experiment", experiment, study)
        return self._named["experiment", experiment]

    def _stored_with(self, together: list[Arrival], context: UploadContext) -> Study | None:
        """Return the stored study that these runs belong to, by their sheet, each other or their folder."""
        sheet = together[0].sheet
        n_named = self._described_studies(context.stored_runs_of_sheet.get(sheet or "", []))
        if n_named:
            name = min(n_named, key=lambda study: (-n_named[study], study))
            if len(n_named) > 1:
                warn(
                    f"The sample sheet also names stored runs of the studies {listing(sorted(n_named))}. The new runs "
                    f"join {name!r}. To make all of them one study, use {task('merge_studies')}."
                )
            return find_study(self._db, name)

        new_experiments = {arrival.default_experiment for arrival in together if not arrival.stored}
        studies = {
            self.of_stored(arrival.stored)
            for arrival in together
            if arrival.stored
            and (self.of_stored(arrival.stored).named_by == "upload" or arrival.stored["experiment"] in new_experiments)
        }
        if len(studies) == 1:
            return studies.pop()
        if context.folder and not sheet:
            condition = "folder_sha256 = %(folder)s"
            return next(iter(find_studies(self._db, condition, {"folder": _sha256(context.folder)})), None)
        return None

    def _described_studies(self, named_runs: list[Run]) -> Counter[str]:
        """Return how many runs a sheet names of each study that it describes, and warn of those that it only touches.

        Names such as `blank` and `QC` are on the sheets of unrelated studies, so it must name half of a study's runs.
        """
        if not named_runs:
            return Counter()
        n_named = Counter(run["study"] for run in named_runs)
        query = "SELECT study.name, count(*) FROM run JOIN study ON study.id = study_id WHERE study.name = ANY(%s)"
        for study, n_runs in self._db.execute(f"{query} GROUP BY 1 ORDER BY 1", [list(n_named)]):
            if 2 * n_named[study] < n_runs:
                del n_named[study]
                warn(
                    f"The sample sheet names {listing(run['name'] for run in named_runs if run['study'] == study)} of "
                    f"the study {study!r}, but too few of its runs to describe it. If the new runs belong to it, name "
                    f"it with {option('study')}, or use {task('merge_studies')}."
                )
        return n_named

    def _new_for(self, arrivals: list[Arrival], sheet: str | None, folder: Path | None) -> Study:
        experiments = sorted({arrival.default_experiment for arrival in arrivals})
        folders = {arrival.file.resolve().parent for arrival in arrivals}
        common_start = os.path.commonprefix([arrival.run for arrival in arrivals])  # noqa: RUF071 (names, not paths)
        candidates = [
            sheet_name(sheet) if sheet else None,
            visible(folder.name) if folder else None,
            experiments[0] if len(experiments) == 1 else None,
            visible(folders.pop().name) if len(folders) == 1 and len(experiments) > 1 else None,
            common_start if len(common_start) >= _SHORTEST_COMMON_START else None,
            min(arrival.run for arrival in arrivals),
        ]
        study = self.new(candidates, "sheet" if sheet else "upload")
        return replace(study, folder_sha256=_sha256(folder)) if folder else study


@contextmanager
def choosing(db: Connection) -> Iterator[StudyChooser]:
    """Yield a chooser. Until the block ends, no other upload makes up the same name for a study."""
    with ExitStack() as reservations:
        yield StudyChooser(db, lambda name: reservations.enter_context(trying_task(db, f"study {name}")))


def sheet_name(label: str) -> str:
    """Return the name that a sample sheet gives a study: PXD004684 for `sheets/PXD004684.sdrf.tsv`."""
    parts = label.replace("\\", "/").rpartition("/")[2].split(".")
    while len(parts) > 1 and parts[-1].casefold() in {"csv", "gz", "parquet", "tsv", "txt", "xlsx", *_EMPTY_NAMES}:
        parts.pop()
    return ".".join(parts)


def _sha256(folder: Path) -> str:
    return hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()
