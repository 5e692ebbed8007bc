"""What the command line and the pages say when a guide set or a note was added or removed."""

from typing import TYPE_CHECKING

from ionrepo.schema.runtime.errors import listing

if TYPE_CHECKING:
    from pandas import DataFrame


def guide_set_added(table: "DataFrame") -> str:
    own = table.iloc[0]
    return f"Added guide set {own.guide_set}: {own.n_runs} runs now fix the limits of {own.series}."


def guide_set_removed(table: "DataFrame") -> str:
    return f"Removed guide set {table['guide_set'][0]}. Its {table['n_runs'].sum()} run(s) stay, and fix no limits."


def note_added(table: "DataFrame") -> str:
    return f"Added {_note(table)}."


def note_removed(table: "DataFrame") -> str:
    return f"Removed {_note(table)}."


def _note(table: "DataFrame") -> str:
    own, where = table.iloc[0], listing(table["instrument"].dropna()) or "all instruments"
    return f"note {listing(table['note_id'])} of {own.happened_at:%Y-%m-%d} for {where}: “{own.note}”"
