"""Entries of the libraries that list a spectrum's peaks under its description, and their ions."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import ROWS
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.fragment_ion_arrays import backbone_ions
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.peptidoforms import Peptidoform

_BATCH_ENTRIES = 5000
_MATCH_PPM = 20


@dataclass
class Entry:
    row: int
    peptide: Peptidoform | None = None
    charge: int | None = None
    proteins: list[str] = field(default_factory=list)
    precursor_mz: float | None = None
    rt: float | None = None
    is_decoy: bool = False
    is_predicted: bool = False
    n_peaks: int | None = None
    peaks: list[tuple[float, float, str]] = field(default_factory=list)

    def add_peak(self, line: str) -> None:
        for peak in line.split(";") if '"' not in line and "\t" not in line else [line]:
            if peak.strip():
                mz, intensity, *rest = peak.split(None, 2)
                if not (0 <= float(intensity) < 1e30 and 0 < float(mz) < 1e30):
                    raise ValueError(f"{peak.strip()!r} is not a peak")
                self.peaks.append((float(mz), float(intensity), rest[0] if rest else ""))


def as_rows(entries: Iterable[Entry], label: str) -> Iterator[pa.Table]:
    records = (_record(entry, label) for entry in entries)
    while batch := list(islice(records, _BATCH_ENTRIES)):
        yield pa.Table.from_pylist(batch, ROWS)


def _record(entry: Entry, label: str) -> dict[str, object]:
    if entry.n_peaks is None and not entry.peaks:
        return {"row": entry.row, "peptidoform": "X", "charge": 1, "dropped": "entry without a spectrum"}
    if entry.n_peaks != len(entry.peaks):
        raise InputError(
            f"{label}, row {entry.row}: this spectrum has {len(entry.peaks)} peaks where it announces "
            f"{entry.n_peaks}. The file may be cut short."
        )
    if entry.peptide is None or not entry.charge:
        return {"row": entry.row, "peptidoform": "X", "charge": 1, "dropped": "spectrum without a peptide"}
    names = [_first_ion(annotation, len(entry.peptide.sequence)) for _, _, annotation in entry.peaks]
    if not any(names):
        names = _names_by_mass(entry.peptide, entry.charge, np.array([mz for mz, _, _ in entry.peaks]))
    strongest = {
        name: peak for peak, name in sorted(zip(entry.peaks, names, strict=True), key=lambda p: p[0][1]) if name
    }
    return {
        "row": entry.row,
        "feature": entry.row,
        "peptidoform": entry.peptide.proforma,
        "charge": entry.charge,
        "is_decoy": entry.is_decoy,
        "detail": "predicted" if entry.is_predicted else None,
        "proteins": ";".join(entry.proteins) or None,
        "precursor_mz": entry.precursor_mz,
        "rt_min": entry.rt,
        "ions": list(strongest),
        "intensities": [intensity for _, intensity, _ in strongest.values()],
        "mzs": [mz for mz, _, _ in strongest.values()],
    }


def _first_ion(annotation: str, length: int) -> str | None:
    """Of `"y4-17^2/-0.02,y4-18^2/0.48 2/2"`. None for isotopes, and for ions off the backbone."""
    try:
        ion = parse_ion(re.split(r"[/,\s]", annotation.strip('"'), maxsplit=1)[0].removeprefix("1@"))
    except ValueError:
        return None
    return ion.name if ion.ordinal <= length else None


def _names_by_mass(peptide: Peptidoform, charge: int, mz: np.ndarray) -> list[str | None]:
    names, expected = backbone_ions(peptide, max(charge - 1, 1))
    fits = np.abs(mz[:, None] - expected) <= expected * _MATCH_PPM / 1e6
    return [names[row.argmax()] if row.any() else None for row in fits]
