"""How the commands of quality control show their answers."""

from textwrap import fill, indent
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents, shown_as
from ionrepo.cli.tables import MORE_COLUMNS, Layout
from ionrepo.cli.terminal import printable, say
from ionrepo.reports import confirmations
from ionrepo.reports.verdicts import verdict_text

if TYPE_CHECKING:
    from pandas import DataFrame

VERDICTS = Layout(
    {
        "run": "run",
        "status": "status",
        "n_precursors": "pre-\ncursors",
        "rt_median_min": "median\nRT min",
        "rt_iqr_min": "IQR\nmin",
        "rt_iqr_share": "IQR\nshare",
        "fwhm_mean_min": "FWHM\nmin",
        "peptides_per_min": "peptides\nper min",
        "mass_error_median_ppm": "error\nppm",
        "spectrum_agreement": "spectra\nagree",
    },
    percent=("rt_iqr_share",),
    hide_empty=("fwhm_mean_min", "mass_error_median_ppm", "spectrum_agreement"),
    footer=MORE_COLUMNS,
)
_TREND = Layout(
    {
        "metric": "metric",
        "value": "value",
        "centre": "centre",
        "lower": "lower",
        "upper": "upper",
        "cusum_up": "CUSUM+",
        "cusum_down": "CUSUM-",
        "status": "status",
    },
    sections=lambda row: row.run,
    hide_empty=("cusum_up", "cusum_down"),
)
_GUIDE_SETS = Layout(
    {"guide_set": "set", "series": "series", "n_runs": "runs", "is_used": "used", "first_at": "from", "last_at": "to"},
    footer=MORE_COLUMNS,
)
_NOTES = Layout(
    {"note_id": "note", "happened_at": "date", "instrument": "instrument", "note": "text", "added_by": "by"},
    hide_empty=("added_by",),
)


@presents(Repository.qc)
def qc(
    call: Call, strict: Annotated[bool, Option("--strict", help="Exit with status 1 unless every run passes.")] = False
) -> None:
    verdicts = table = call.table()
    if call.arguments["trend"] or "metric" in call.arguments:
        call.output.show(table, _TREND)
        verdicts = call.table(trend=False, metric=None, output=None)
    else:
        call.output.show(verdicts_to_read(table) if call.output.format == "table" else table, VERDICTS)
    if call.output.is_for_reading:
        print(reasons_to_read(verdicts))
    elif strict:
        say(reasons_to_read(verdicts))
    if strict and (verdicts.empty or (verdicts["status"] != "pass").any()):
        raise typer.Exit(1)


def verdicts_to_read(verdicts: "DataFrame") -> "DataFrame":
    """Return the table with each status in words, which say so where not all metrics were judged."""
    return verdicts.assign(
        status=[verdict_text(row.status, row.n_judged, row.n_metrics) for row in verdicts.itertuples()]
    )


def reasons_to_read(verdicts: "DataFrame") -> str:
    """Return why runs do not pass, and which metrics could not be judged."""
    lines = []
    for row in verdicts[verdicts["status"] != "pass"].itertuples():
        lines.append(f"{row.run}: {row.status}")
        lines += [f"  {reason}" for reason in row.reasons.split("; ")]
    for metrics, runs in verdicts.groupby("not_judged", sort=False):
        who = runs["run"].iloc[0] if len(runs) == 1 else f"{len(runs)} runs"
        lines += [f"{who}: not judged, for too few peers", indent(fill(metrics, 78), "  ")]
    return printable("".join(f"\n{line}" for line in lines))


@presents(Repository.add_guide_set, has_table=False)
def add_guide_set(call: Call) -> None:
    say(confirmations.guide_set_added(call.table()))


shown_as(Repository.guide_sets, _GUIDE_SETS)


@presents(Repository.remove_guide_set, has_table=False)
def remove_guide_set(call: Call) -> None:
    say(confirmations.guide_set_removed(call.table()))


@presents(Repository.add_note, has_table=False)
def add_note(call: Call) -> None:
    say(confirmations.note_added(call.table()))


shown_as(Repository.notes, _NOTES)


@presents(Repository.remove_note, has_table=False)
def remove_note(call: Call) -> None:
    say(confirmations.note_removed(call.table()))
