"""Choosing an export's format, and writing it."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from ionrepo.queries.exports import assays, msp, mzspeclib
from ionrepo.queries.exports.entries import Entries
from ionrepo.queries.retention.times import TimeScale
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn

# Each gives a batch's text, told how many entries came before it, the scale of time, and a table's separator.
_WRITERS: dict[str, Callable[[Entries, int, TimeScale, str], str]] = {
    "diann": partial(assays.table, assays.diann),
    "openswath": partial(assays.table, assays.openswath),
    "skyline": partial(assays.table, assays.skyline),
    "spectronaut": partial(assays.table, assays.spectronaut),
    "mzspeclib": mzspeclib.text,
    "msp": msp.text,
}
_BY_ENDING = {".mzspeclib.txt": "mzspeclib", ".mzspeclib": "mzspeclib", ".mzlb.txt": "mzspeclib", ".msp": "msp"}
_BY_ENDING |= {".tsv": "openswath", ".csv": "skyline"}
_NO_TIME = "no retention time (--estimate-rt gives them a rough one)"


@dataclass(frozen=True)
class Target:
    file: Path
    format: str
    is_transition_list: bool = False

    @classmethod
    def of(cls, file: Path, named: str | None, *, is_transition_list: bool = False) -> "Target":
        by_ending = next((own for ending, own in _BY_ENDING.items() if file.name.lower().endswith(ending)), None)
        chosen = named.lower().replace("-", "") if named else by_ending
        if chosen not in _WRITERS:
            problem = f"There is no format {named!r}.{did_you_mean(named, _WRITERS)}" if named else "Name a --format."
            raise InputError(f"{problem} The formats are {', '.join(_WRITERS)}.")
        return cls(file, chosen, is_transition_list)

    def write(
        self, draft: Path, batches: Iterable[Entries], scale: TimeScale, estimate_rt: bool, skipped: Counter[str]
    ) -> pd.DataFrame:
        """Returns what was written, in one row."""
        counts, separator = Counter[str](), "," if self.file.suffix.lower() == ".csv" else "\t"
        writer, has_times = _WRITERS[self.format], bool(scale.transfers or estimate_rt)
        needs_times = self.format not in ("msp", "mzspeclib")
        is_headed_irt = self.format == "spectronaut" and scale.name != "iRT"
        if self.format == "skyline":
            # Skyline's import of an assay library needs a column iRT, without gaps. That of a transition list does not.
            with_irt = has_times and not (self.is_transition_list and scale.is_minutes and not scale.irt)
            writer = partial(assays.table, partial(assays.skyline, with_irt=with_irt))
            needs_times, is_headed_irt = with_irt and not self.is_transition_list, with_irt and not scale.irt
        label = scale.label + ("; the column iRT is not iRT" if is_headed_irt else "")
        with draft.open("w", encoding="utf-8", newline="") as file:
            for entries in batches:
                rows = scale.timed(entries.precursors, estimate_rt).assign(rt_scale=label if has_times else "none")
                is_kept = rows["rt"].notna().to_numpy() | (not needs_times)
                skipped += Counter({_NO_TIME: int((~is_kept).sum())})
                if is_kept.any():
                    timed = replace(entries, precursors=rows).where(is_kept)
                    file.write(writer(timed, counts["n_precursors"], scale, separator))
                    counts.update(n_precursors=len(timed.precursors), n_fragments=len(timed.peaks))
                    counts["n_predicted"] += timed.precursors["confidence"].count()
                    for source in ("estimated", "transferred"):
                        counts[f"n_{source}_rt"] += (rows["rt_source"] == source).sum()
        left_out = listing(f"{count:,} with {reason}" for reason, count in skipped.most_common())
        if not counts["n_precursors"]:
            raise NotFoundError(f"No precursor is left to export: {left_out or 'none is in enough runs'}.")
        if skipped:
            warn(f"These precursors are left out: {left_out}.")
        if moved := counts["n_transferred_rt"]:
            warn(f"{moved:,} time(s) come from another scale. They are marked 'transferred', with their error.")
        if is_headed_irt:
            held = scale.name if self.format == "spectronaut" else "rt_std"
            warn(f"{self.format.title()} needs a column named iRT. It holds {held} here, not iRT.")
        counted = {name: int(counts[name]) for name in ("n_precursors", "n_fragments", "n_predicted", "n_estimated_rt")}
        described = {"file": str(self.file), "format": self.format, "rt_scale": scale.name if has_times else "none"}
        return pd.DataFrame([described | counted | {"n_left_out": skipped.total(), "n_transferred_rt": int(moved)}])
