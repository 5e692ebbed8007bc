"""A library's entries: consensus spectra with theoretical m/z, read batch by batch."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ionrepo.queries.records import Record, records
from ionrepo.schema.session import Connection
from ionrepo.science.ions import Ion, ion_mzs, parse_ion
from ionrepo.science.masses import ISOTOPE_STEP, mz
from ionrepo.science.peptidoforms import Peptidoform, parse

_BATCH = 1000
_FARTHEST_DA = 0.15  # between a reported mass and the theoretical one; beyond it, the name is in doubt


class Peak(NamedTuple):
    mz: float
    intensity: float  # the strongest is 10,000
    ion: Ion


@dataclass(frozen=True)
class Entry:
    peptide: Peptidoform
    charge: int
    peaks: list[Peak]  # by m/z
    proteins: str = ""
    genes: str = ""
    is_proteotypic: bool = False
    channel: str = ""
    rt: float | None = None  # standardized, until `times` converts it
    ion_mobility: float | None = None
    q_value: float | None = None
    n_runs: int = 0
    confidence: float | None = None  # of a predicted spectrum; None for a measured one
    relative_rt: float | None = None  # the time that an export has without a run's minutes

    @property
    def mz(self) -> float:
        return mz(self.peptide.mass, self.charge)

    @property
    def name(self) -> str:
        return f"{self.peptide.proforma}/{self.charge}"


@dataclass(frozen=True)
class Selection:
    min_runs: int = 1
    min_fragments: int = 3
    fragments: int | None = None  # at most; the strongest
    losses: bool = False


def peaks_of(peptide: Peptidoform, ions: list[Ion], intensities: list[float]) -> list[Peak]:
    top = max(intensities)
    found = zip(ion_mzs(peptide.site_masses(), ions), intensities, ions, strict=True)
    return sorted((Peak(own, 10_000 * value / top, ion) for own, value, ion in found), key=lambda p: (p.mz, p.ion.name))


def library_entries(
    db: Connection,
    run_ids: list[int],
    selection: Selection,
    skipped: Counter[str],
    progress: Callable[[str, int, int], None],
) -> Iterator[Entry]:
    """In the order of their names, so that the order of uploads changes nothing."""
    with db.cursor(name="library") as cursor:
        cursor.execute(
            """SELECT precursor_id, count(*) OVER ()
               FROM (SELECT precursor_id FROM observation WHERE run_id = ANY(%s) GROUP BY 1 HAVING count(*) >= %s) o
               JOIN named_precursor USING (precursor_id) ORDER BY peptidoform COLLATE "C", charge, channel""",
            [run_ids, selection.min_runs],
        )
        done = 0
        while batch := cursor.fetchmany(_BATCH):
            progress("Writing the library", done, batch[0][1])
            yield from entries_of(db, [row[0] for row in batch], run_ids, selection, skipped)
            done += len(batch)


def entries_of(
    db: Connection,
    precursor_ids: list[int],
    run_ids: list[int],
    selection: Selection,
    skipped: Counter[str],
    only: Mapping[int, set[str]] | None = None,
) -> Iterator[Entry]:
    """`only` names each precursor's ions."""
    for row in records(db, "library_ions", precursors=precursor_ids, runs=run_ids):
        entry = _entry(row, selection, only[row["precursor_id"]] if only else None)
        if isinstance(entry, Entry):
            yield entry
        else:
            skipped[entry] += 1


def _entry(row: Record, selection: Selection, only: set[str] | None) -> Entry | str:
    """Or the reason why there is none."""
    peptide = parse(row["peptidoform"])
    masses = peptide.site_masses()
    if not row["ions"]:
        return "no named fragments"
    if math.isnan(sum(masses)):
        return "a modification of unknown mass or site"
    if row["channel"] and not peptide.modifications:
        return "a label that the sequence does not show"
    if row["precursor_mz"]:
        error = (row["precursor_mz"] - mz(peptide.mass, row["charge"])) * row["charge"]
        if min(abs(error - isotope * ISOTOPE_STEP) for isotope in range(-1, 4)) > _FARTHEST_DA:
            return "a reported m/z that the peptide does not explain"
    ions = [parse_ion(name) for name in row["ions"]]
    usable = [
        (-round(f2, 12), ion.name, ion)
        for ion, f2, count, own, reported in zip(
            ions, row["f2"], row["counts"], ion_mzs(masses, ions), row["mzs"], strict=True
        )
        if f2
        and count >= selection.min_runs
        and ion.ordinal < len(masses)
        and (selection.losses or not ion.loss)
        and (only is None or ion.name in only)
        and abs(own - (reported or own)) <= _FARTHEST_DA
    ]
    if len(usable) < selection.min_fragments:
        return f"fewer than {selection.min_fragments} usable fragment(s)"
    strongest = sorted(usable, key=lambda item: item[:2])[: selection.fragments]
    return Entry(
        peptide,
        row["charge"],
        peaks_of(peptide, [ion for _, _, ion in strongest], [-f2 for f2, _, _ in strongest]),
        row["proteins"] or "",
        row["genes"] or "",
        *(row[name] for name in ("is_proteotypic", "channel", "rt_std", "ion_mobility", "q_value", "n_runs")),
    )
