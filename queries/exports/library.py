"""Choosing an export's format, and writing it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ionrepo.queries.exports import assays, msp, mzspeclib
from ionrepo.queries.exports.entries import Entries, Selection, entries_of
from ionrepo.queries.exports.times import TimeScale
from ionrepo.queries.ionmap import MapIon
from ionrepo.schema.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.session import Connection, column
from ionrepo.science.retention import hydrophobicity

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

    @classmethod
    def of(cls, file: Path, named: str | None) -> "Target":
        by_ending = next((own for ending, own in _BY_ENDING.items() if file.name.lower().endswith(ending)), None)
        chosen = named.lower().replace("-", "") if named else by_ending
        if chosen not in _WRITERS:
            problem = f"There is no format {named!r}.{did_you_mean(named, _WRITERS)}" if named else "Name a --format."
            raise InputError(f"{problem} The formats are {', '.join(_WRITERS)}.")
        return cls(file, chosen)

    def write(
        self, draft: Path, batches: Iterable[Entries], scale: TimeScale, estimate_rt: bool, skipped: Counter[str]
    ) -> pd.DataFrame:
        """Returns what was written, in one row."""
        counts, separator = Counter[str](), "," if self.file.suffix.lower() == ".csv" else "\t"
        with draft.open("w", encoding="utf-8", newline="") as file:
            for entries in batches:
                rows, rt = entries.precursors, entries.precursors["rt"].to_numpy(copy=True)
                if estimate_rt:  # the standardized scale is that of the hydrophobicity index
                    counts["n_estimated_rt"] += (is_lacking := np.isnan(rt)).sum()
                    rt[is_lacking] = hydrophobicity(rows["sequence"][is_lacking].tolist())
                is_kept = ~np.isnan(rt) | (self.format in ("msp", "mzspeclib"))
                skipped += Counter({_NO_TIME: int((~is_kept).sum())})
                rows = rows.assign(rt=scale.convert(rt), relative_rt=scale.relative(rt))
                if is_kept.any():
                    timed = replace(entries, precursors=rows).where(is_kept)
                    file.write(_WRITERS[self.format](timed, counts["n_precursors"], scale, separator))
                    counts.update(n_precursors=len(timed.precursors), n_fragments=len(timed.peaks))
                    counts["n_predicted"] += timed.precursors["confidence"].count()
        left_out = listing(f"{count:,} with {reason}" for reason, count in skipped.most_common())
        if not counts["n_precursors"]:
            raise NotFoundError(f"No precursor is left to export: {left_out or 'none is in enough runs'}.")
        if skipped:
            warn(f"These precursors are left out: {left_out}.")
        counted = {name: int(counts[name]) for name in ("n_precursors", "n_fragments", "n_predicted", "n_estimated_rt")}
        described = {"file": str(self.file), "format": self.format, "rt_scale": scale.name}
        return pd.DataFrame([described | counted | {"n_left_out": skipped.total()}])


def map_entries(db: Connection, ions: list[MapIon], run_ids: list[int], skipped: Counter[str]) -> list[Entries]:
    """An ion map's precursors, each with its chosen ions."""
    chosen = defaultdict(set)
    for ion in ions:
        (precursor_id,) = column(
            db,
            "SELECT precursor_id FROM named_precursor WHERE peptidoform = %s AND charge = %s AND channel = %s",
            [ion.peptidoform, ion.charge, ion.channel or ""],
        )
        chosen[precursor_id].add(ion.ion)
    entries, left_out = entries_of(db, np.array(list(chosen)), run_ids, Selection(min_fragments=1, losses=True), chosen)
    skipped.update(left_out)
    return [entries]
