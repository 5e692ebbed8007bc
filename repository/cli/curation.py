"""The command that flags outliers, lists their flags and undoes them."""

from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import say

if TYPE_CHECKING:
    pass

_MOST_SHOWN = 200
_FLAGS = Layout(
    {
        "flag_id": "flag",
        "peptidoform": "peptidoform",
        "charge": "charge",
        "ion": "ion",
        "is_active": "active",
        "reason": "reason",
    },
    sections=lambda row: row.run,
)


@presents(Repository.curate)
def curate(
    call: Call,
    list_only: Annotated[bool, Option("--list", help="Only show the stored flags.")] = False,
    undo: Annotated[list[str] | None, Option(metavar="FLAG|all", help="Undo a flag, for good. Repeatable.")] = None,
    redo: Annotated[list[str] | None, Option(metavar="FLAG|all", help="Put an undone flag back in force.")] = None,
) -> None:
    is_dry_run = call.arguments["dry_run"]
    if [is_dry_run, list_only, bool(undo), bool(redo)].count(True) > 1:
        raise typer.BadParameter("Give only one of --dry-run, --list, --undo and --redo.")
    if undo:
        flags = call.table(Repository.set_flags, flags=_flag_numbers(undo), active=False)
    elif redo:
        flags = call.table(Repository.set_flags, flags=_flag_numbers(redo), active=True)
    elif list_only:
        flags = call.table(Repository.flags)
    else:
        flags = call.table()
    call.output.show_first(flags, _FLAGS, _MOST_SHOWN)
    kinds = flags.loc[flags["is_active"], "kind"].str.replace("_", " ").value_counts()
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items()) or "none"
    say(f"{'Would flag' if is_dry_run else 'Flagged'}: {counts}. Undone: {(~flags['is_active']).sum():,}.")


def _flag_numbers(typed: list[str]) -> list[int] | None:
    """Return the numbers of the typed flags, or None for all."""
    if typed == ["all"]:
        return None
    if not all(text.isdecimal() for text in typed):
        raise typer.BadParameter("A flag is named by its number, as `curate --list` shows it, or is 'all'.")
    return [int(text) for text in typed]
