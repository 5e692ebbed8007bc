"""The methods of quality control: verdicts, guide sets and dated notes."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, as_names
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import writing
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.queries.quality.qc import Quality

When = str | dt.date  # a datetime too; text as 2024-03-25 or 2024-03-25 14:30
LONGEST_NOTE = 200


class QualityControl(Connected):
    def qc(
        self,
        *runs: Names,
        trend: bool = False,
        metric: str | None = None,
        series: str | None = None,
        last: int | None = None,
        output: PathLike | None = None,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Each run's metrics and verdict; with `trend`, a row per run and metric, with its control limits and CUSUMs.

        `metric` gives the trend of that one. `series` keeps the runs with this value in that column, which are of one
        instrument and software, and `last` the latest of each series.
        `output` is a picture, an HTML report (of one run, or across several) or an .mzQC file.
        """
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.queries.quality import qc_log
        from ionrepo.queries.quality.qc import quality, selected
        from ionrepo.reports import mzqc
        from ionrepo.schema.runtime.files import write_whole

        is_mzqc = output is not None and Path(output).suffix.lower() == ".mzqc"
        if is_mzqc and metric:
            raise InputError("An mzQC file holds all metrics. Leave out --metric.")
        with self._asking(_with_runs(runs, filters), may_be_empty=True, include_assisted=True) as (db, run_ids):
            found = quality(db, *selected(db, run_ids, series, last), metric)
            run_ids = found.runs["run_id"].tolist()
            if output and is_mzqc:
                write_whole(Path(output), mzqc.encode(found.runs, stored_runs.runs(db, run_ids)))
            elif output is not None:
                from ionrepo.reports import answers

                notes = qc_log.notes(db, found.runs["instrument"].dropna().unique())
                if metric:
                    answers.control_chart(metric, found.trend, notes).save(output)
                elif len(run_ids) == 1 and not trend:
                    answers.run_quality(found.runs, found.trend, stored_runs.precursors(db, run_ids[0])).save(output)
                else:
                    answers.runs_quality(found.runs, found.trend, notes).save(output)
        return found.trend if trend or metric else found.runs

    def qc_with_trend(self, *runs: Names, last: int | None = None, **filters: Unpack[Filters]) -> "Quality":
        """Both tables of `qc` for the work of one, as the attributes `runs` and `trend`.

        Until something is written to the database, later calls of either method reuse its comparisons with peers.
        """
        from ionrepo.queries.quality.qc import quality, selected

        with self._asking(_with_runs(runs, filters), may_be_empty=True, include_assisted=True) as (db, run_ids):
            return quality(db, *selected(db, run_ids, None, last), keep=True)

    def guide_sets(self, **filters: Unpack[Filters]) -> "DataFrame":
        """The guide sets that hold any of the selected runs."""
        from ionrepo.queries.quality import qc_log

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return qc_log.guide_sets(db, run_ids)

    def add_guide_set(
        self, *runs: Names, start: When | None = None, end: When | None = None, **filters: Unpack[Filters]
    ) -> "DataFrame":
        """Let five or more good runs of one series fix its limits, from the first of them until the next set.

        They are the selected runs, acquired from `start` to `end` if given; an `end` without a time takes in its day.
        Returns the new set.
        """
        from ionrepo.loaders.store.qc_log import add_guide_set
        from ionrepo.queries.quality import qc_log
        from ionrepo.queries.quality.qc import selected

        chosen = _with_runs(runs, filters)
        if not (start or end or any(chosen.values())):
            raise InputError("Choose the guide runs.")
        with self._session() as db, writing(db):
            history, rows = selected(db, Selection(chosen, include_assisted=True).required_run_ids(db), None, None)
            guides = history.loc[rows]
            if start or end:
                first, final = _moment(start or dt.date.min), _moment(end or dt.date.max, dt.time.max)
                guides = guides[guides["acquired_at"].astype("datetime64[us]").between(first, final)]
            _check_guides(guides, is_by_date=bool(start or end))
            add_guide_set(db, run_ids := guides["run_id"].tolist(), self._author())
            added = qc_log.guide_sets(db, run_ids)
        judged = self.qc(guides["run"].tolist())
        if doubtful := judged.loc[judged["status"] != "pass", "run"].tolist():
            warn(f"These guide runs do not pass themselves: {listing(doubtful)}. Consider a set without them.")
        return added

    def remove_guide_set(self, guide_set: int) -> "DataFrame":
        """Take out a guide set by its number, and return it. Its runs stay."""
        from ionrepo.loaders.store.qc_log import remove_guide_set
        from ionrepo.queries.quality import qc_log

        with self._session() as db, writing(db):
            sets = qc_log.guide_sets(db)
            if (removed := sets[sets["guide_set"] == int(guide_set)]).empty:
                raise NotFoundError(f"There is no guide set {guide_set}.")
            remove_guide_set(db, int(guide_set))
            return removed.reset_index(drop=True)

    def notes(self, *, instrument: Names | None = None) -> "DataFrame":
        """The dated notes; with `instrument`, those on it and those on all instruments."""
        from ionrepo.queries.quality import qc_log
        from ionrepo.queries.selection import filters

        with self._asking({}, may_be_empty=True, include_assisted=True) as (db, _):
            names = filters.stored_names(db, "instrument", as_names([instrument])) if instrument else None
            return qc_log.notes(db, names)

    def add_note(self, note: str, *, date: When | None = None, instrument: str | None = None) -> "DataFrame":
        """Record what happened, for the charts of one instrument or of all. `date` is now by default. Returns it."""
        from ionrepo.loaders.sources.characters import refuse_controls
        from ionrepo.loaders.store.qc_log import add_note
        from ionrepo.queries.quality import qc_log
        from ionrepo.queries.selection import filters

        if not 0 < len(note := " ".join(note.split())) <= LONGEST_NOTE:
            raise InputError(f"A note must have from 1 to {LONGEST_NOTE} characters.")
        refuse_controls(note, "note")
        happened_at = _moment(date or dt.datetime.now().replace(second=0, microsecond=0))
        if not 1900 < happened_at.year < 2200:
            raise InputError(f"The date {date} has an unlikely year. Write it as 2024-03-25.")
        with self._session() as db, writing(db):
            names = filters.stored_names(db, "instrument", [instrument]) if instrument else [None]
            numbers = [add_note(db, note, happened_at, name, self._author()) for name in names]
            notes = qc_log.notes(db)
            return notes[notes["note_id"].isin(numbers)].reset_index(drop=True)

    def remove_note(self, note_id: int) -> "DataFrame":
        """Take out a note by its number, and return it."""
        from ionrepo.loaders.store.qc_log import remove_note
        from ionrepo.queries.quality import qc_log

        with self._session() as db, writing(db):
            notes = qc_log.notes(db)
            remove_note(db, int(note_id))
            return notes[notes["note_id"] == int(note_id)].reset_index(drop=True)

    def _author(self) -> str | None:
        return self._account.name if self._account else None


def fewest_guides() -> int:
    from ionrepo.science.quality.control_charts import MIN_GUIDES

    return MIN_GUIDES


def _with_runs(runs: tuple[Names, ...], filters: Filters) -> Filters:
    return {**filters, "run": as_names([*runs, filters.get("run") or []]) or None}


def _moment(when: When, time_of_day: dt.time = dt.time.min) -> dt.datetime:
    """Read a date as the instrument's local time. One without a time gets `time_of_day`."""
    if isinstance(when, str):
        text = when.strip()
        try:
            when = dt.date.fromisoformat(text) if len(text) <= len("2024-03-25") else dt.datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"{text[:40]!r} is not a date. Write it as 2024-03-25, or 2024-03-25 14:30.") from None
    return when.replace(tzinfo=None) if isinstance(when, dt.datetime) else dt.datetime.combine(when, time_of_day)


def _check_guides(guides: "DataFrame", *, is_by_date: bool) -> None:
    """Refuse runs that can fix no limits, and warn of those that fix only some."""
    from ionrepo.science.quality.control_charts import MIN_GUIDES

    if len(guides) < MIN_GUIDES:
        dated = " Runs without a date are in no period." * is_by_date
        raise InputError(f"A guide set needs at least {MIN_GUIDES} runs, and {len(guides)} were chosen.{dated}")
    if len(series := guides["series"].unique()) > 1:
        raise InputError(
            f"Guide runs must be of one instrument and software, and these are of {listing(map(repr, series))}. "
            "Choose those of one, or record the runs' instrument."
        )
    if guides["in_any_sample"].value_counts().min() < MIN_GUIDES:
        warn(
            "The guide runs differ in organism, tissue or fraction. They fix the limits of mass error and peak width; "
            f"the others only for a kind of sample that has {MIN_GUIDES} guide runs."
        )
    if guides["acquired_at"].isna().any():
        warn("Some guide runs have no date. Such runs follow the dated ones, in order of name, also for the CUSUM.")
