"""The methods of quality control: verdicts, guide sets and dated notes."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, Picture, declare
from ionrepo.api.options import (
    Filters,
    Names,
    PathLike,
    as_names,
)
from ionrepo.schema.runtime.errors import (
    InputError,
    NotFoundError,
    listing,
    warn,
)
from ionrepo.schema.runtime.files import write_whole
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.reports.tables import Table
    from ionrepo.schema.connection.session import Connection


if TYPE_CHECKING:
    from ionrepo.queries.quality.verdicts import Quality

When = str | dt.date  # a datetime too; text as 2024-03-25 or 2024-03-25 14:30
RunNames = Annotated[Names, Option("Runs, with * for any text.", metavar="RUN", web_range=(0, 10_000))]
Number = Annotated[int, Option("Its number, as listed.", metavar="NUMBER")]
LONGEST_NOTE = 200
_PLAUSIBLE_YEARS = range(1901, 2200)


class QualityControl(Connected):
    @declare(command="qc", route="/qc")
    def qc(
        self,
        *runs: RunNames,
        trend: Annotated[bool, Option("Give a row per run and metric, with its control limits and CUSUMs.")] = False,
        metric: Annotated[str | None, Option("Give one metric's trend; its picture has the CUSUM too.")] = None,
        series: Annotated[
            str | None,
            Option("Only one instrument and software, as the column series has it.", label="Instrument and software"),
        ] = None,
        last: Annotated[
            int | None, Option("Only so many of each series' latest runs; 0 for all.", minimum=0, label="Latest runs")
        ] = None,
        output: Annotated[PathLike | None, Picture((*Picture.endings, ".mzqc"))] = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Judge the quality of runs.

        The answer has each run's metrics and verdict. It can be written as a picture, as an HTML report of one run or
        across several, or as mzQC.
        """
        from ionrepo.queries.quality.verdicts import judge_runs, select_in_history

        is_mzqc = output is not None and Path(output).suffix.lower() == ".mzqc"
        if is_mzqc and metric:
            raise InputError(f"An mzQC file holds all metrics. Leave out {option('metric')}.")
        with self._asking(_with_runs(runs, filters), may_be_empty=True, include_assisted=True) as (db, run_ids):
            selected = select_in_history(db, run_ids, series, last or None)
            judged = judge_runs(db, selected, metric)
            if output is not None and is_mzqc:
                _write_mzqc(db, judged, output)
            elif output is not None:
                _draw_quality(db, judged, output, metric=metric, trend=trend)
        return judged.trend if trend or metric else judged.runs

    def qc_with_trend(self, *runs: Names, last: int | None = None, **filters: Unpack[Filters]) -> "Quality":
        """Return both tables of `qc` for the work of one, as the attributes `runs` and `trend`.

        Until something is written to the database, later calls of either method reuse its comparisons with peers.
        """
        from ionrepo.queries.quality.verdicts import judge_runs, select_in_history

        with self._asking(_with_runs(runs, filters), may_be_empty=True, include_assisted=True) as (db, run_ids):
            selected = select_in_history(db, run_ids, None, last)
            return judge_runs(db, selected, cache=True)

    @declare(command="guide list", route="/qc/guide-sets")
    def guide_sets(self, **filters: Unpack[Filters]) -> "Table":
        """List the guide sets that hold any of the selected runs."""
        from ionrepo.queries.quality import guides_and_notes

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return guides_and_notes.guide_sets(db, run_ids)

    @declare(command="guide add")
    def add_guide_set(
        self,
        *runs: RunNames,
        start: Annotated[When | None, Option("Only runs acquired from this day.", flag="from", metavar="DATE")] = None,
        end: Annotated[When | None, Option("Only runs acquired up to this day.", flag="to", metavar="DATE")] = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Let five or more good runs fix their instrument's limits, and start its CUSUM.

        The limits hold from the first of these runs until the next set. The answer is the new set.
        """
        from ionrepo.loaders.store.guides_and_notes import add_guide_set
        from ionrepo.queries.quality import guides_and_notes
        from ionrepo.queries.quality.verdicts import select_in_history

        chosen = _with_runs(runs, filters)
        if not (start or end or any(chosen.values())):
            raise InputError("Choose the guide runs.")
        with self._changing() as db:
            history, rows = select_in_history(db, self._selection(chosen).required_run_ids(db), None, None)
            guides = history.loc[rows]
            if start or end:
                earliest = _moment(start or dt.date.min)
                latest = _moment(end or dt.date.max, time_of_day=dt.time.max)
                guides = guides[guides["acquired_at"].astype("datetime64[us]").between(earliest, latest)]
            _check_guides(guides, is_by_date=bool(start or end))
            run_ids = guides["run_id"].tolist()
            add_guide_set(db, run_ids, self._author())
            added = guides_and_notes.guide_sets(db, run_ids)
        verdicts = self.qc(guides["run"].tolist())
        doubtful = verdicts.loc[verdicts["status"] != "pass", "run"].tolist()
        if doubtful:
            warn(f"These guide runs do not pass themselves: {listing(doubtful)}. Consider a set without them.")
        return added

    @declare(command="guide remove")
    def remove_guide_set(self, guide_set: Number) -> "Table":
        """Remove a guide set.

        Its runs stay. The answer is the set that was removed.
        """
        from ionrepo.loaders.store.guides_and_notes import remove_guide_set
        from ionrepo.queries.quality import guides_and_notes

        with self._changing() as db:
            sets = guides_and_notes.guide_sets(db)
            removed = sets[sets["guide_set"] == int(guide_set)]
            if removed.empty:
                raise NotFoundError(f"There is no guide set {guide_set}.")
            remove_guide_set(db, int(guide_set))
            return removed.reset_index(drop=True)

    @declare(command="note list", route="/qc/notes")
    def notes(
        self, *, instrument: Annotated[Names | None, Option("Only notes on it, or on all instruments.")] = None
    ) -> "Table":
        """List the dated notes."""
        from ionrepo.queries.quality import guides_and_notes
        from ionrepo.queries.selection.filters import stored_names

        with self._asking({}, may_be_empty=True, include_assisted=True) as (db, run_ids):
            instruments = stored_names(db, "instrument", as_names(instrument), run_ids) if instrument else None
            return guides_and_notes.notes(db, instruments)

    @declare(command="note add")
    def add_note(
        self,
        note: Annotated[str, Option('As in "column changed".', metavar="TEXT")],
        *,
        date: Annotated[When | None, Option("As 2024-03-25, or with a time. Default: now.", metavar="DATE")] = None,
        instrument: Annotated[str | None, Option("The instrument that it concerns. Default: all.")] = None,
    ) -> "Table":
        """Record what happened to an instrument, for its control charts.

        The answer is the new note.
        """
        from ionrepo.loaders.sources.characters import refuse_controls
        from ionrepo.loaders.store.guides_and_notes import add_note
        from ionrepo.queries.quality import guides_and_notes
        from ionrepo.queries.selection.filters import stored_names

        note = " ".join(note.split())
        if not 0 < len(note) <= LONGEST_NOTE:
            raise InputError(f"A note must have from 1 to {LONGEST_NOTE} characters.")
        refuse_controls(note, "note")
        happened_at = _moment(date or dt.datetime.now().replace(second=0, microsecond=0))
        if happened_at.year not in _PLAUSIBLE_YEARS:
            raise InputError(f"The date {date} has an unlikely year. Write it as 2024-03-25.")
        with self._changing() as db:
            instruments = (
                stored_names(db, "instrument", [instrument], self._selection().run_ids(db)) if instrument else [None]
            )
            note_ids = [add_note(db, note, happened_at, name, self._author()) for name in instruments]
            notes = guides_and_notes.notes(db)
            return notes[notes["note_id"].isin(note_ids)].reset_index(drop=True)

    @declare(command="note remove")
    def remove_note(self, note_id: Number) -> "Table":
        """Remove a note.

        The answer is the note that was removed.
        """
        from ionrepo.loaders.store.guides_and_notes import remove_note
        from ionrepo.queries.quality import guides_and_notes

        with self._changing() as db:
            notes = guides_and_notes.notes(db)
            remove_note(db, int(note_id))
            return notes[notes["note_id"] == int(note_id)].reset_index(drop=True)

    def _author(self) -> str | None:
        return self._account.name if self._account else None


def fewest_guides() -> int:
    """Return the number of runs that a guide set needs."""
    from ionrepo.science.quality.control_charts import MIN_GUIDES

    return MIN_GUIDES


def _with_runs(runs: tuple[Names, ...], filters: Filters) -> Filters:
    """Return the filters, with the runs that were named as arguments added to the filter `run`."""
    return {**filters, "run": as_names(*runs, filters.get("run") or None) or None}


def _write_mzqc(db: "Connection", judged: "Quality", output: PathLike) -> None:
    from ionrepo.queries.inventory import stored_runs
    from ionrepo.reports import mzqc

    described = stored_runs.runs(db, judged.runs["run_id"].tolist())
    write_whole(Path(output), mzqc.encode(judged.runs, described))


def _draw_quality(db: "Connection", judged: "Quality", output: PathLike, *, metric: str | None, trend: bool) -> None:
    """Draw one metric's control chart, one run's report, or the report across several runs."""
    from ionrepo.queries.inventory import stored_runs
    from ionrepo.queries.quality import guides_and_notes
    from ionrepo.reports import answers

    notes = guides_and_notes.notes(db, judged.runs["instrument"].dropna().unique())
    run_ids = judged.runs["run_id"].tolist()
    if metric:
        page = answers.control_chart(metric, judged.trend, notes)
    elif len(run_ids) == 1 and not trend:
        page = answers.run_quality(judged.runs, judged.trend, stored_runs.precursors(db, run_ids[0]))
    else:
        page = answers.runs_quality(judged.runs, judged.trend, notes)
    page.save(output)


def _moment(when: When, time_of_day: dt.time = dt.time.min) -> dt.datetime:
    """Return a date as the instrument's local time. One without a time gets `time_of_day`."""
    if isinstance(when, str):
        text = when.strip()
        try:
            when = dt.date.fromisoformat(text) if len(text) <= len("2024-03-25") else dt.datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"{text[:40]!r} is not a date. Write it as 2024-03-25, or 2024-03-25 14:30.") from None
    return when.replace(tzinfo=None) if isinstance(when, dt.datetime) else dt.datetime.combine(when, time_of_day)


def _check_guides(guides: "DataFrame", *, is_by_date: bool) -> None:
    """Refuse runs that can fix no limits, and warn of those that fix only some."""
    needed = fewest_guides()
    if len(guides) < needed:
        undated = " Runs without a date are in no period." if is_by_date else ""
        raise InputError(f"A guide set needs at least {needed} runs, and {len(guides)} were chosen.{undated}")
    series = guides["series"].unique()
    if len(series) > 1:
        raise InputError(
            f"Guide runs must be of one instrument and software, and these are of {listing(map(repr, series))}. "
            "Choose those of one, or record the runs' instrument."
        )
    if guides["in_any_sample"].value_counts().min() < needed:
        warn(
            "The guide runs differ in organism, tissue or fraction. They fix the limits of mass error and peak width; "
            f"the others only for a kind of sample that has {needed} guide runs."
        )
    if guides["acquired_at"].isna().any():
        warn("Some guide runs have no date. Such runs follow the dated ones, in order of name, also for the CUSUM.")
