"""NIST's MSP. As in NIST's own libraries, MW is the mass of the ion."""

from collections.abc import Iterable
from typing import TextIO

from ionrepo.queries.exports.entries import Entry
from ionrepo.queries.exports.times import TimeScale
from ionrepo.schema.text import one_line


def write(file: TextIO, entries: Iterable[Entry], scale: TimeScale, separator: str) -> None:
    time_name = "iRT" if scale.name == "iRT" else "RetentionTime"
    for entry in entries:
        sequence = entry.peptide.sequence
        sites = [(min(max(site, 1), len(sequence)) - 1, own) for site, own in entry.peptide.modifications]
        modifications = [f"{site},{sequence[site]},{own.name or own.tag}".replace(" ", "_") for site, own in sites]
        comment = {
            "Spec": "Consensus" if entry.confidence is None else "Predicted",
            "Mods": "/".join([str(len(sites)), *modifications]),
            "Parent": f"{entry.mz:.6f}",
            "Protein": '"{}"'.format(one_line(entry.proteins).replace('"', "'")),
            "Nreps": f"{entry.n_runs}/{entry.n_runs}",
            **({} if entry.rt is None else {time_name: f"{entry.rt:.4f}"}),
            **({} if entry.confidence is None else {"Confidence": f"{entry.confidence:.3f}"}),
        }
        remarks = " ".join(f"{name}={value}" for name, value in comment.items())
        file.write(
            f"Name: {sequence}/{entry.charge}\nMW: {entry.mz * entry.charge:.6f}\n"
            f"Comment: {remarks}\nNum peaks: {len(entry.peaks)}\n"
        )
        file.writelines(f'{peak.mz:.6f}\t{peak.intensity:.6g}\t"{peak.ion.name}/0.0"\n' for peak in entry.peaks)
        file.write("\n")
