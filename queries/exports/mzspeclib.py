"""The PSI's mzSpecLib 1.0, as text."""

from collections.abc import Iterable
from typing import TextIO

from ionrepo.queries.exports.entries import Entry
from ionrepo.queries.exports.times import TimeScale
from ionrepo.schema.text import one_line

_CONSENSUS = [
    "MS:1003072|spectrum origin type=MS:1003073|observed spectrum",
    "MS:1003065|spectrum aggregation type=MS:1003067|consensus spectrum",
]
_PREDICTED = [
    "MS:1003072|spectrum origin type=MS:1003074|predicted spectrum",
    "MS:1003065|spectrum aggregation type=MS:1003074|predicted spectrum",
]


def write(file: TextIO, entries: Iterable[Entry], scale: TimeScale, separator: str) -> None:
    file.write(
        "<mzSpecLib>\nMS:1003186|library format version=1.0\nMS:1003188|library name=ionrepo\n"
        f"MS:1003189|library description=Written by ionrepo. Retention times: {one_line(scale.name)}.\n"
    )
    for number, entry in enumerate(entries, 1):
        lines = [
            f"<Spectrum={number}>",
            f"MS:1003061|library spectrum name={entry.name}",
            f"MS:1003208|experimental precursor monoisotopic m/z={entry.mz:.6f}",
            *(_CONSENSUS if entry.confidence is None else _PREDICTED),
            f"MS:1003059|number of peaks={len(entry.peaks)}",
        ]
        if entry.n_runs:
            lines.append(f"MS:1003070|number of replicate spectra used={entry.n_runs}")
        if entry.rt is not None and scale.is_minutes:
            lines += [f"[1]MS:1000894|retention time={entry.rt:.4f}", "[1]UO:0000000|unit=UO:0000031|minute"]
        elif entry.rt is not None:
            lines.append(f"MS:1000896|normalized retention time={entry.rt:.4f}")
        if entry.ion_mobility:
            lines.append(f"MS:1002815|inverse reduced ion mobility={entry.ion_mobility:.4f}")
        lines += [
            "<Analyte=1>",
            f"MS:1003270|proforma peptidoform ion notation={entry.name}",
            f"MS:1000888|stripped peptide sequence={entry.peptide.sequence}",
            f"MS:1000041|charge state={entry.charge}",
            f"MS:1003053|theoretical monoisotopic m/z={entry.mz:.6f}",
            *(
                f"[{group}]MS:1000885|protein accession={one_line(accession)}"
                for group, accession in enumerate(filter(None, entry.proteins.split(";")), 1)
            ),
            "<Peaks>",
            *(f"{peak.mz:.6f}\t{peak.intensity:.6g}\t{peak.ion.name}" for peak in entry.peaks),
        ]
        file.write("\n".join(lines) + "\n\n")
