"""Tables with a row per fragment, in the columns that DIA-NN, OpenSWATH, Skyline and Spectronaut document."""

import csv
from collections.abc import Callable, Iterable
from typing import Any, TextIO

from ionrepo.queries.exports.entries import Entry, Peak
from ionrepo.queries.exports.times import TimeScale
from ionrepo.schema.text import inert, one_line
from ionrepo.science.ions import loss_mass
from ionrepo.science.modifications import Modification
from ionrepo.science.peptidoforms import Peptidoform

Row = dict[str, Any]
Columns = Callable[[Entry, TimeScale], tuple[Row, Callable[[Peak], Row]]]  # a precursor's, and each fragment's
# By Unimod number and site, where the name is not Unimod's own with the site in brackets.
_SPECTRONAUT_NAMES = {
    (1, "N-term"): "Acetyl (Protein N-term)",
    (121, "K"): "GlyGly (K)",
    **{(7, site): "Deamidation (NQ)" for site in "NQ"},
    **{(21, site): "Phospho (STY)" for site in "STY"},
}


def write_table(columns: Columns, file: TextIO, entries: Iterable[Entry], scale: TimeScale, separator: str) -> None:
    writer, is_first = csv.writer(file, delimiter=separator, lineterminator="\n"), True
    for entry in entries:
        shared, of_peak = columns(entry, scale)
        shared |= {"Runs": entry.n_runs, "Origin": "measured" if entry.confidence is None else "predicted"}
        shared["Confidence"] = "" if entry.confidence is None else f"{entry.confidence:.3f}"
        rows = [of_peak(peak) for peak in entry.peaks]
        if is_first:
            writer.writerow([*rows[0], *shared])
            is_first = False
        writer.writerows([*row.values(), *shared.values()] for row in rows)


def diann(entry: Entry, scale: TimeScale) -> tuple[Row, Callable[[Peak], Row]]:
    shared = {
        **{"PrecursorMz": f"{entry.mz:.6f}", "Tr_recalibrated": f"{entry.rt:.4f}"},
        **{"ModifiedPeptide": _written(entry.peptide, _unimod), "PeptideSequence": entry.peptide.sequence},
        **{"PrecursorCharge": entry.charge, "UniprotID": _text(entry.proteins), "ProteinName": _text(entry.proteins)},
        **{
            "Genes": _text(entry.genes),
            "Proteotypic": int(entry.is_proteotypic),
            "QValue": f"{entry.q_value or 0:.6g}",
        },
        "IonMobility": f"{entry.ion_mobility or 0:.4f}",  # DIA-NN's own mark for none
    }
    return shared, lambda peak: {
        **{"ProductMz": f"{peak.mz:.6f}", "LibraryIntensity": f"{peak.intensity:.6g}"},
        **{"FragmentType": peak.ion.series, "FragmentSeriesNumber": peak.ion.ordinal},
        **{"FragmentCharge": peak.ion.charge, "FragmentLossType": _loss(peak)},
    }


def openswath(entry: Entry, scale: TimeScale) -> tuple[Row, Callable[[Peak], Row]]:
    sequence = _written(entry.peptide, _unimod, n_term=".{}", c_term=".{}")
    group = f"{sequence}_{entry.charge}" + (f"_{one_line(entry.channel)}" if entry.channel else "")
    shared = {
        **{"PrecursorMz": f"{entry.mz:.6f}", "NormalizedRetentionTime": f"{entry.rt:.4f}"},
        **{"ModifiedPeptideSequence": sequence, "PeptideSequence": entry.peptide.sequence},
        **{"PrecursorCharge": entry.charge, "ProteinId": _text(entry.proteins) or "NA", "GeneName": _text(entry.genes)},
        **{"TransitionGroupId": group, "Decoy": 0, "PrecursorIonMobility": f"{entry.ion_mobility or -1:.4f}"},
    }
    return shared, lambda peak: {
        **{"TransitionId": f"{group}_{peak.ion.name}", "ProductMz": f"{peak.mz:.6f}"},
        **{"LibraryIntensity": f"{peak.intensity:.6g}", "FragmentType": peak.ion.series},
        **{"FragmentSeriesNumber": peak.ion.ordinal, "ProductCharge": peak.ion.charge, "Annotation": peak.ion.name},
    }


def skyline(entry: Entry, scale: TimeScale) -> tuple[Row, Callable[[Peak], Row]]:
    """Skyline writes a terminal modification on the residue beside it."""
    shifts = [0.0] * len(entry.peptide.sequence)
    for site, modification in entry.peptide.modifications:
        shifts[min(max(site, 1), len(shifts)) - 1] += modification.mass or 0
    residues = (
        f"{own}[{shift:+.6f}]" if shift else own for own, shift in zip(entry.peptide.sequence, shifts, strict=True)
    )
    shared = {
        **{"PrecursorMz": f"{entry.mz:.6f}", "ProteinName": _text(entry.proteins)},
        **{"PeptideModifiedSequence": "".join(residues), "PrecursorCharge": entry.charge},
        **({"ExplicitRetentionTime": f"{entry.rt:.4f}"} if scale.is_minutes else {}),
        "iRT": f"{entry.relative_rt:.4f}",  # without it, Skyline refuses an assay library
        "LabelType": _text(entry.channel) or "light",
        "ExplicitIonMobility": f"{entry.ion_mobility:.4f}" if entry.ion_mobility else "",
        "ExplicitIonMobilityUnits": "inverse_K0_Vsec_per_cm2" if entry.ion_mobility else "",
    }
    return shared, lambda peak: {
        **{
            "FragmentName": f"{peak.ion.series}{peak.ion.ordinal}"
            + (f" {loss_mass(peak.ion.loss):+.0f}" * bool(peak.ion.loss))
        },
        **{
            "ProductMz": f"{peak.mz:.6f}",
            "ProductCharge": peak.ion.charge,
            "LibraryIntensity": f"{peak.intensity:.6g}",
        },
    }


def spectronaut(entry: Entry, scale: TimeScale) -> tuple[Row, Callable[[Peak], Row]]:
    shared = {
        "ModifiedPeptide": f"_{_written(entry.peptide, _named)}_",
        **{
            "StrippedPeptide": entry.peptide.sequence,
            "PrecursorCharge": entry.charge,
            "PrecursorMz": f"{entry.mz:.6f}",
        },
        **{"iRT": f"{entry.rt:.4f}", "ProteinId": _text(entry.proteins), "Genes": _text(entry.genes)},
        "IonMobility": f"{entry.ion_mobility:.4f}" if entry.ion_mobility else "",
    }
    return shared, lambda peak: {
        **{"FragmentMz": f"{peak.mz:.6f}", "RelativeFragmentIntensity": f"{peak.intensity / 100:.6g}"},
        **{"FragmentType": peak.ion.series, "FragmentNumber": peak.ion.ordinal},
        **{"FragmentCharge": peak.ion.charge, "FragmentLossType": _loss(peak)},
    }


def _text(text: str) -> str:
    return inert(one_line(text))


def _loss(peak: Peak) -> str:
    return peak.ion.loss.removeprefix("-").replace("+", "gain ") or "noloss"


def _unimod(modification: Modification, site: str) -> str:
    return f"(UniMod:{modification.unimod_id})" if modification.unimod_id else f"[{modification.mass:+.6f}]"


def _named(modification: Modification, site: str) -> str:
    if usual := _SPECTRONAUT_NAMES.get((modification.unimod_id or 0, site)):
        return f"[{usual}]"
    return f"[{modification.name} ({site})]" if modification.name else f"[{modification.mass:+.6f}]"


def _written(
    peptide: Peptidoform, tag: Callable[[Modification, str], str], n_term: str = "{}", c_term: str = "{}"
) -> str:
    sites = ["N-term", *peptide.sequence, "C-term"]
    parts = ["", *peptide.sequence, ""]
    for site, modification in peptide.modifications:
        parts[site] += tag(modification, sites[site])
    return (parts[0] and n_term.format(parts[0])) + "".join(parts[1:-1]) + (parts[-1] and c_term.format(parts[-1]))
