"""The entries of libraries that list a spectrum's peaks under its description: MSP, sptxt and mzSpecLib."""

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

_ENTRIES_PER_TABLE = 5000
_NAMING_TOLERANCE_PPM = 20
_LARGEST_VALUE = 1e30  # of an m/z or an intensity, which are stored in single precision

Peak = tuple[float, float, str]  # m/z, intensity and annotation. A plain tuple, as a library has millions


@dataclass
class Entry:
    """One spectrum of a library, which a reader fills in line by line."""

    row: int  # of its first line in the file
    peptide: Peptidoform | None = None
    charge: int | None = None
    proteins: list[str] = field(default_factory=list)
    precursor_mz: float | None = None
    rt: float | None = None  # on the library's own scale
    is_decoy: bool = False
    is_predicted: bool = False
    n_announced_peaks: int | None = None
    peaks: list[Peak] = field(default_factory=list)

    def add_peaks(self, line: str) -> None:
        """Add the peak on a line, or several with semicolons between them. Raise a ValueError for anything else."""
        is_one_peak = '"' in line or "\t" in line  # whose annotation may hold semicolons
        for text in [line] if is_one_peak else line.split(";"):
            if not text.strip():
                continue
            mz_text, intensity_text, *annotation = text.split(maxsplit=2)
            intensity = float(intensity_text)
            mz = float(mz_text)
            if not (0 <= intensity < _LARGEST_VALUE and 0 < mz < _LARGEST_VALUE):
                raise ValueError(f"{text.strip()!r} is not a peak")
            self.peaks.append((mz, intensity, annotation[0] if annotation else ""))


def as_rows(entries: Iterable[Entry], label: str) -> Iterator[pa.Table]:
    """Yield tables of the common shape ROWS, with a row per entry. `label` names the file in messages."""
    rows = (_as_row(entry, label) for entry in entries)
    while batch := list(islice(rows, _ENTRIES_PER_TABLE)):
        yield pa.Table.from_pylist(batch, ROWS)


def _as_row(entry: Entry, label: str) -> dict[str, object]:
    if entry.n_announced_peaks is None and not entry.peaks:
        return _dropped_row(entry, "entry without a spectrum")
    if entry.n_announced_peaks != len(entry.peaks):
        raise InputError(
            f"{label}, row {entry.row}: this spectrum has {len(entry.peaks)} peaks where it announces "
            f"{entry.n_announced_peaks}. The file may be cut short."
        )
    if entry.peptide is None or not entry.charge:
        return _dropped_row(entry, "spectrum without a peptide")
    peak_by_ion = _strongest_peak_by_ion(entry.peaks, _ion_names(entry.peaks, entry.peptide, entry.charge))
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
        "ions": list(peak_by_ion),
        "intensities": [intensity for _, intensity, _ in peak_by_ion.values()],
        "mzs": [mz for mz, _, _ in peak_by_ion.values()],
    }


def _dropped_row(entry: Entry, reason: str) -> dict[str, object]:
    """Return a row that is only counted. Every row needs a peptide and a charge, so it gets stand-ins."""
    return {"row": entry.row, "peptidoform": "X", "charge": 1, "dropped": reason}


def _ion_names(peaks: list[Peak], peptide: Peptidoform, charge: int) -> list[str | None]:
    """Return each peak's ion or None: by the annotations, or by m/z if these name no ion at all."""
    names = [_first_annotated_ion(annotation, len(peptide.sequence)) for _, _, annotation in peaks]
    if any(names):
        return names
    return _backbone_ions_at(np.array([mz for mz, _, _ in peaks]), peptide, charge)


def _first_annotated_ion(annotation: str, peptide_length: int) -> str | None:
    """Return the first ion in an annotation such as `"y4-17^2/-0.02,y4-18^2/0.48 2/2"`.

    Return None for an isotope peak, and for an ion that is not of the backbone.
    """
    first = re.split(r"[/,\s]", annotation.strip('"'), maxsplit=1)[0]
    try:
        ion = parse_ion(first.removeprefix("1@"))  # mzPAF's mark for the spectrum's first peptide
    except ValueError:
        return None
    return ion.name if ion.ordinal <= peptide_length else None


def _backbone_ions_at(mz: np.ndarray, peptide: Peptidoform, precursor_charge: int) -> list[str | None]:
    """Return for each m/z the first of the peptide's backbone ions that fits it, or None."""
    names, expected_mz = backbone_ions(peptide, max(precursor_charge - 1, 1))
    fits_by_peak = np.abs(mz[:, None] - expected_mz) <= expected_mz * _NAMING_TOLERANCE_PPM / 1e6
    return [names[fits.argmax()] if fits.any() else None for fits in fits_by_peak]


def _strongest_peak_by_ion(peaks: list[Peak], names: list[str | None]) -> dict[str, Peak]:
    def intensity_of(named_peak: tuple[str | None, Peak]) -> float:
        _, (_, intensity, _) = named_peak
        return intensity

    weakest_first = sorted(zip(names, peaks, strict=True), key=intensity_of)
    return {name: peak for name, peak in weakest_first if name}  # a later peak takes the place of an earlier one
