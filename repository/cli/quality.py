"""The commands that keep guide sets and dated notes, for quality control."""

from typing import Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import Filters, with_shared_options
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import say
from ionrepo.reports import confirmations

guides = typer.Typer(help="Choose the good runs that fix the limits of qc.", no_args_is_help=True)
notes = typer.Typer(help="Keep dated notes for the charts of qc.", no_args_is_help=True)
Number = Annotated[int, Argument(metavar="NUMBER", help="As listed.")]


@guides.command("add")
@with_shared_options
def add_guide_set(
    repo: "ionrepo.Repository",
    filters: Filters,
    runs: Annotated[list[str] | None, Argument(metavar="[RUN]...", help="* stands for any text.")] = None,
    start: Annotated[str | None, Option("--from", metavar="DATE", help="Only runs acquired from this day.")] = None,
    end: Annotated[str | None, Option("--to", metavar="DATE", help="Only runs acquired up to this day.")] = None,
) -> None:
    """Let five or more good runs fix their instrument's limits, and start its CUSUM."""
    say(confirmations.guide_set_added(repo.add_guide_set(runs or [], start=start, end=end, **filters)))


@guides.command("list")
@with_shared_options
def list_guide_sets(repo: "ionrepo.Repository", filters: Filters, output: Output) -> None:
    """List the guide sets."""
    output.show(repo.guide_sets(**filters), layouts.GUIDE_SETS)


@guides.command("remove")
@with_shared_options
def remove_guide_set(repo: "ionrepo.Repository", number: Number) -> None:
    """Remove a guide set. Its runs stay."""
    say(confirmations.guide_set_removed(repo.remove_guide_set(number)))


@notes.command("add")
@with_shared_options
def add_note(
    repo: "ionrepo.Repository",
    text: Annotated[str, Argument(metavar="TEXT", help='As in "column changed".')],
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="As 2024-03-25, or with a time. Default: now.")
    ] = None,
    instrument: Annotated[str | None, Option(metavar="NAME", help="Default: all instruments.")] = None,
) -> None:
    """Record what happened to an instrument."""
    say(confirmations.note_added(repo.add_note(text, date=date, instrument=instrument)))


@notes.command("list")
@with_shared_options
def list_notes(
    repo: "ionrepo.Repository",
    output: Output,
    instrument: Annotated[list[str] | None, Option(metavar="NAME", help="Only those that concern it.")] = None,
) -> None:
    """List the notes."""
    output.show(repo.notes(instrument=instrument), layouts.NOTES)


@notes.command("remove")
@with_shared_options
def remove_note(repo: "ionrepo.Repository", number: Number) -> None:
    """Remove a note."""
    say(confirmations.note_removed(repo.remove_note(number)))
