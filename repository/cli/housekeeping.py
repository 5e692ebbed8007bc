"""The commands that correct and remove what is stored."""

from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents
from ionrepo.cli.inventory import RUNS
from ionrepo.cli.reference import LIBRARIES
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import can_ask, confirms, say
from ionrepo.reports.confirmations import designs_in_words
from ionrepo.schema.runtime.errors import listing

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_NAMED = 20  # in the question before a removal
_OPTIONAL = ("laboratory", "instrument", "condition", "sample", "fraction")
_METADATA = Layout(
    {name: name for name in ("run", "study", "organism", "tissue", *_OPTIONAL, "changes")}, hide_empty=_OPTIONAL
)


@presents(Repository.edit)
def edit(call: Call) -> None:
    table = call.table()
    call.output.show(table, _METADATA)
    n_changed = (table["changes"] != "").sum()
    unchanged = f" {len(table) - n_changed} run(s) were so already." if n_changed < len(table) else ""
    say("\n".join([f"Changed {n_changed} run(s).{unchanged}", *designs_in_words(table)]))


@presents(Repository.remove)
def remove(
    call: Call,
    more_runs: Annotated[list[str] | None, Option("--run", metavar="NAME", help="The same as RUN.")] = None,
    library: Annotated[list[str] | None, Option(metavar="NAME", help="Remove this spectral library instead.")] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first. Only a terminal is asked.")] = False,
) -> None:
    """Take runs, a study, an experiment or a library out, whole."""
    runs = call.arguments.get("run", []) + (more_runs or [])
    if bool(runs or call.arguments.keys() & {"study", "experiment"}) == bool(library):
        raise typer.BadParameter("Name the runs to remove, or a --study, an --experiment or a --library.")
    is_dry_run = call.arguments["dry_run"]
    asks_first = can_ask() and not (yes or is_dry_run)
    if library:
        if is_dry_run:
            raise typer.BadParameter("--dry-run is for runs. `ionrepo libraries` lists the libraries.")
        _remove_libraries(call, library, asks_first=asks_first)
        return
    if asks_first:
        going = call.table(run=runs, dry_run=True)
        _confirm_removal(going, "run", "run(s)")
        runs = going["run"].tolist()  # and none that arrived while the question stood
    removed = call.table(run=runs)
    call.output.show(removed, RUNS)
    say(f"{'Would remove' if is_dry_run else 'Removed'} {len(removed)} run(s).")


def _remove_libraries(call: Call, names: list[str], *, asks_first: bool) -> None:
    if asks_first:
        stored = call.repo.libraries()
        if set(names) <= set(stored["library"]):  # else the removal itself names the unknown one
            _confirm_removal(stored[stored["library"].isin(names)], "library", "library file(s)")
    call.output.show(call.repo.remove_library(names), LIBRARIES)


def _confirm_removal(going: "DataFrame", name_column: str, things: str) -> None:
    names = listing(going[name_column], _MOST_NAMED)
    say(f"This removes {len(going):,} {things} with {going['n_precursors'].sum():,} precursors: {names}.")
    if not confirms("It cannot be undone. Go on?"):
        say("Nothing was removed.")
        raise typer.Exit(1)
