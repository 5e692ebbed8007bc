"""Choosing the format of a library or transition list, and writing it."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ionrepo.queries.exports import fragment_tables, msp, mzspeclib
from ionrepo.queries.exports.entries import Entries, describe_skipped
from ionrepo.queries.retention.times import TimeScale
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, warn
from ionrepo.schema.runtime.messages import advice, option

_FORMATS = ("diann", "openswath", "skyline", "spectronaut", "mzspeclib", "msp")
_FORMAT_BY_ENDING = {
    ".mzspeclib.txt": "mzspeclib",
    ".mzspeclib": "mzspeclib",
    ".mzlb.txt": "mzspeclib",
    ".msp": "msp",
    ".tsv": "openswath",
    ".csv": "skyline",
}
_NO_TIME = "no retention time" + advice(f" (give them a rough one with {option('estimate_rt', True)})")


class _Writer(NamedTuple):
    """How entries are written in one format and on one scale of time."""

    text_of: Callable[[Entries, int], str]  # of a batch, given how many entries came before it
    needs_times: bool  # entries without a time are left out
    in_place_of_irt: str | None = None  # what the format's column iRT holds, if it has one and that is not iRT


@dataclass(frozen=True)
class LibraryOutput:
    """A file to be written, and its format."""

    file: Path
    format: str
    is_transition_list: bool = False

    @classmethod
    def of(cls, file: Path, format_name: str | None, *, is_transition_list: bool = False) -> "LibraryOutput":
        """Return the target in the named format, or else in the one that the file's ending stands for."""
        choices = f"The formats are {', '.join(_FORMATS)}."
        if format_name:
            chosen = format_name.lower().replace("-", "")
            if chosen not in _FORMATS:
                raise InputError(f"There is no format {format_name!r}.{did_you_mean(format_name, _FORMATS)} {choices}")
            return cls(file, chosen, is_transition_list=is_transition_list)
        for ending, chosen in _FORMAT_BY_ENDING.items():
            if file.name.lower().endswith(ending):
                return cls(file, chosen, is_transition_list=is_transition_list)
        raise InputError(f"Name a format with {option('format')}. {choices}")

    def write(
        self, draft: Path, batches: Iterable[Entries], scale: TimeScale, *, estimate_rt: bool, skipped: Counter[str]
    ) -> pd.DataFrame:
        """Write the entries to the file's draft, and return one row that says what was written.

        `skipped` counts the precursors that are left out, by reason, and gains those that lack a time. The row has
        file, format, rt_scale, n_precursors, n_fragments, n_predicted, n_estimated_rt, n_left_out and n_transferred_rt.
        """
        has_times = bool(scale.transfers or estimate_rt)
        writer = self._writer(scale, has_times=has_times)
        scale_label = scale.label if has_times else "none"
        if has_times and writer.in_place_of_irt:
            scale_label += "; the column iRT is not iRT"
        counts = Counter[str]()
        with draft.open("w", encoding="utf-8", newline="") as file:
            for entries in batches:
                precursors = scale.timed(entries.precursors, estimate=estimate_rt).assign(rt_scale=scale_label)
                is_written = precursors["rt"].notna().to_numpy() | (not writer.needs_times)
                if not is_written.all():
                    skipped[_NO_TIME] += int((~is_written).sum())
                if is_written.any():
                    written = replace(entries, precursors=precursors).where(is_written)
                    file.write(writer.text_of(written, counts["n_precursors"]))
                    counts.update(_counts_of(written))
        if not counts["n_precursors"]:
            cause = describe_skipped(skipped) or "none is in enough runs"
            raise NotFoundError(f"No precursor is left to export: {cause}.")
        self._warn_of_limits(writer, skipped, counts["n_transferred_rt"])
        summary = {
            "file": str(self.file),
            "format": self.format,
            "rt_scale": scale.name if has_times else "none",
            "n_precursors": counts["n_precursors"],
            "n_fragments": counts["n_fragments"],
            "n_predicted": counts["n_predicted"],
            "n_estimated_rt": counts["n_estimated_rt"],
            "n_left_out": skipped.total(),
            "n_transferred_rt": counts["n_transferred_rt"],
        }
        return pd.DataFrame([summary])

    def _writer(self, scale: TimeScale, *, has_times: bool) -> _Writer:
        is_irt = scale.name == "iRT"
        match self.format:
            case "msp":
                return _Writer(partial(msp.text, is_irt=is_irt), needs_times=False)
            case "mzspeclib":
                return _Writer(partial(mzspeclib.text, is_minutes=scale.is_minutes), needs_times=False)
            case "diann":
                return _Writer(self._as_table(fragment_tables.diann), needs_times=True)
            case "openswath":
                return _Writer(self._as_table(fragment_tables.openswath), needs_times=True)
            case "spectronaut":
                text_of = self._as_table(fragment_tables.spectronaut)
                return _Writer(text_of, needs_times=True, in_place_of_irt=None if is_irt else scale.name)
        return self._skyline_writer(scale, has_times=has_times)

    def _skyline_writer(self, scale: TimeScale, *, has_times: bool) -> _Writer:
        # Skyline's import of an assay library needs a column iRT, without gaps. That of a transition list does not.
        minutes_suffice = self.is_transition_list and scale.is_minutes and not scale.irt
        with_irt = has_times and not minutes_suffice
        return _Writer(
            self._as_table(partial(fragment_tables.skyline, with_minutes=scale.is_minutes, with_irt=with_irt)),
            needs_times=with_irt and not self.is_transition_list,
            in_place_of_irt="rt_std" if with_irt and not scale.irt else None,
        )

    def _as_table(self, layout_of: Callable[[Entries], fragment_tables.Layout]) -> Callable[[Entries, int], str]:
        separator = "," if self.file.suffix.lower() == ".csv" else "\t"
        return partial(fragment_tables.text, layout_of, separator=separator)

    def _warn_of_limits(self, writer: _Writer, skipped: Counter[str], n_transferred: int) -> None:
        if skipped.total():
            warn(f"These precursors are left out: {describe_skipped(skipped)}.")
        if n_transferred:
            warn(f"{n_transferred:,} time(s) come from another scale. They are marked 'transferred', with their error.")
        if writer.in_place_of_irt:
            warn(f"{self.format.title()} needs a column named iRT. It holds {writer.in_place_of_irt} here, not iRT.")


def _counts_of(entries: Entries) -> dict[str, int]:
    precursors = entries.precursors
    return {
        "n_precursors": len(precursors),
        "n_fragments": len(entries.peaks),
        "n_predicted": int(precursors["confidence"].count()),
        "n_estimated_rt": int((precursors["rt_source"] == "estimated").sum()),
        "n_transferred_rt": int((precursors["rt_source"] == "transferred").sum()),
    }
