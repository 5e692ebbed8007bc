"""How the commands that store runs report what they did."""

from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ionrepo.api import Repository
from ionrepo.api.options import no_progress
from ionrepo.cli.commands import Call, presents
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import printable, say
from ionrepo.reports.confirmations import designs_in_words

if TYPE_CHECKING:
    from pandas import DataFrame

_COUNTS = {"n_precursors": "precursors", "n_fragments": "fragments"}
_RUNS = Layout({"run": "run", "status": "status"} | _COUNTS | {"n_proteins": "proteins"})
_LIBRARIES = Layout({"library": "library", "status": "status", "format": "format"} | _COUNTS)
_WRITTEN = ["loaded", "replaced", "would load", "would replace"]
_ALREADY_STORED = ["unchanged", "duplicate"]


@presents(Repository.upload)
def upload(call: Call) -> None:
    table = call.table()
    call.output.show(table, _LIBRARIES if call.arguments["library"] else _RUNS)
    summary = upload_summary(table, is_dry_run=call.arguments["dry_run"])
    if call.output.is_for_reading:
        print(f"\n{summary}")
    else:
        say(summary)


def upload_summary(table: "DataFrame", *, is_dry_run: bool) -> str:
    """Return the lines that sum up an upload of runs or of libraries."""
    has_runs = "run" in table
    things = "run(s)" if has_runs else "library file(s)"
    written = table[table["status"].isin(_WRITTEN)]
    is_already_stored = table["status"].isin(_ALREADY_STORED)
    lines = []
    if len(written):
        lines.append(f"{'Would store' if is_dry_run else 'Stored'} {len(written)} {things}: {_counts(written)}.")
    replaced = written[written["n_precursors_before"].notna()] if has_runs else written[:0]
    if len(replaced):
        changes = [
            f"{replaced[f'{column}_before'].sum():,} {what} before and {replaced[column].sum():,} after"
            for column, what in _COUNTS.items()
        ]
        lines.append(f"Of these, {len(replaced)} replace stored run(s): {', '.join(changes)}.")
    if is_already_stored.any():
        lines.append(f"{is_already_stored.sum()} {things} are already stored, and stay unchanged.")
    if has_runs:
        lines += map(printable, designs_in_words(table))
    dropped: Counter[str] = sum(map(Counter, table.loc[~is_already_stored, "dropped"]), Counter())
    if dropped:
        lines.append("Rows dropped:")
        lines += [f"{count:>12,}  {reason}" for reason, count in dropped.most_common()]
    elif len(written):
        lines.append("No rows were dropped.")
    return "\n".join(lines)


def _counts(written: "DataFrame") -> str:
    counts = [f"{written[column].sum():,} {what}" for column, what in _COUNTS.items()]
    if "run" in written:
        fewest = written["n_proteins"].min()
        most = written["n_proteins"].max()
        counts.append(f"{most:,} proteins a run" if fewest == most else f"{fewest:,} to {most:,} proteins a run")
        counts.append(f"{written['n_decoys'].sum():,} decoys")
    return ", ".join(counts)


@presents(Repository.watch, has_table=False)
def watch(call: Call) -> None:
    """Upload results as they arrive in a folder, and write their QC."""
    ending = "" if call.arguments["once"] else " Ctrl+C ends it."
    say(f"Watching {call.arguments['folder']}.{ending}")
    with suppress(KeyboardInterrupt):
        call.answer(on_event=_log_event, progress=no_progress)


def _log_event(event: dict[str, Any]) -> None:
    status = event["status"]
    outcome = f"{event['run']} is stored, and its verdict is {status}." if event["run"] else f"{status}:"
    line = f"{datetime.now():%Y-%m-%d %H:%M:%S}  {Path(event['file']).name}: {outcome} {event['message']}"
    print(printable(line), flush=True)
