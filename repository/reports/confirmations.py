"""What the command line and the pages say when runs, a guide set or a note were added or changed.

Each function takes the table that the method of `Repository` returned, and returns a few sentences.
"""

from typing import TYPE_CHECKING

from ionrepo.schema.runtime.errors import listing

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_STUDIES = 20


def designs_in_words(table: "DataFrame") -> list[str]:
    """Return a line for each study of the runs of `upload` or `edit`, with its design as it was understood."""
    studies = table.dropna(subset="design").drop_duplicates("study")
    lines = [f"Study {row.study}: {row.design}." for row in studies.head(_MOST_STUDIES).itertuples()]
    if len(studies) > len(lines):
        lines.append(f"There are {len(studies) - len(lines):,} more studies.")
    return lines


def guide_set_added(table: "DataFrame") -> str:
    """Return the confirmation of `add_guide_set`."""
    added = table.iloc[0]
    return f"Added guide set {added.guide_set}: {added.n_runs} runs now fix the limits of {added.series}."


def guide_set_removed(table: "DataFrame") -> str:
    """Return the confirmation of `remove_guide_set`."""
    return f"Removed guide set {table['guide_set'][0]}. Its {table['n_runs'].sum()} run(s) stay, and fix no limits."


def note_added(table: "DataFrame") -> str:
    """Return the confirmation of `add_note`."""
    return f"Added {_describe_note(table)}."


def note_removed(table: "DataFrame") -> str:
    """Return the confirmation of `remove_note`."""
    return f"Removed {_describe_note(table)}."


def _describe_note(table: "DataFrame") -> str:
    """Describe a note, which has a row and a number for each instrument that it was added to."""
    note = table.iloc[0]
    instruments = listing(table["instrument"].dropna()) or "all instruments"
    return f"note {listing(table['note_id'])} of {note.happened_at:%Y-%m-%d} for {instruments}: “{note.note}”"
