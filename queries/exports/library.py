"""Choosing an export's format, and writing it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TextIO

import pandas as pd

from ionrepo.queries.exports import assays, msp, mzspeclib
from ionrepo.queries.exports.entries import Entry, Selection, entries_of
from ionrepo.queries.exports.times import TimeScale, estimated_time
from ionrepo.queries.ionmap import MapIon
from ionrepo.schema.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.session import Connection, column

_WRITERS: dict[str, Callable[[TextIO, Iterable[Entry], TimeScale, str], None]] = {
    "diann": partial(assays.write_table, assays.diann),
    "openswath": partial(assays.write_table, assays.openswath),
    "skyline": partial(assays.write_table, assays.skyline),
    "spectronaut": partial(assays.write_table, assays.spectronaut),
    "mzspeclib": mzspeclib.write,
    "msp": msp.write,
}
_BY_ENDING = {".mzspeclib.txt": "mzspeclib", ".mzspeclib": "mzspeclib", ".mzlb.txt": "mzspeclib", ".msp": "msp"}
_BY_ENDING |= {".tsv": "openswath", ".csv": "skyline"}
_NO_TIME = "no retention time (--estimate-rt gives them a rough one)"


@dataclass(frozen=True)
class Target:
    file: Path
    format: str

    @classmethod
    def of(cls, file: Path, named: str | None) -> "Target":
        by_ending = next((own for ending, own in _BY_ENDING.items() if file.name.lower().endswith(ending)), None)
        chosen = named.lower().replace("-", "") if named else by_ending
        if chosen not in _WRITERS:
            problem = f"There is no format {named!r}.{did_you_mean(named, _WRITERS)}" if named else "Name a --format."
            raise InputError(f"{problem} The formats are {', '.join(_WRITERS)}.")
        return cls(file, chosen)

    def write(
        self, draft: Path, entries: Iterable[Entry], scale: TimeScale, estimate_rt: bool, skipped: Counter[str]
    ) -> pd.DataFrame:
        """Returns what was written, in one row."""
        counts = Counter[str]()

        def timed() -> Iterator[Entry]:
            for entry in entries:
                is_estimated = entry.rt is None and estimate_rt
                rt = estimated_time(entry.peptide.sequence) if is_estimated else entry.rt
                if rt is None and self.format not in ("msp", "mzspeclib"):
                    skipped[_NO_TIME] += 1
                    continue
                counts.update(n_precursors=1, n_fragments=len(entry.peaks), n_estimated_rt=is_estimated)
                counts["n_predicted"] += entry.confidence is not None
                yield entry if rt is None else replace(entry, rt=scale.convert(rt), relative_rt=scale.relative(rt))

        with draft.open("w", encoding="utf-8", newline="") as file:
            _WRITERS[self.format](file, timed(), scale, "," if self.file.suffix.lower() == ".csv" else "\t")
        left_out = listing(f"{count:,} with {reason}" for reason, count in skipped.most_common())
        if not counts["n_precursors"]:
            raise NotFoundError(f"No precursor is left to export: {left_out or 'none is in enough runs'}.")
        if skipped:
            warn(f"These precursors are left out: {left_out}.")
        counted = {name: int(counts[name]) for name in ("n_precursors", "n_fragments", "n_predicted", "n_estimated_rt")}
        described = {"file": str(self.file), "format": self.format, "rt_scale": scale.name}
        return pd.DataFrame([described | counted | {"n_left_out": skipped.total()}])


def map_entries(db: Connection, ions: list[MapIon], run_ids: list[int], skipped: Counter[str]) -> Iterator[Entry]:
    """An ion map's precursors, each with its chosen ions."""
    chosen = defaultdict(set)
    for ion in ions:
        (precursor_id,) = column(
            db,
            "SELECT precursor_id FROM named_precursor WHERE peptidoform = %s AND charge = %s AND channel = %s",
            [ion.peptidoform, ion.charge, ion.channel or ""],
        )
        chosen[precursor_id].add(ion.ion)
    return entries_of(db, list(chosen), run_ids, Selection(min_fragments=1, losses=True), skipped, chosen)
