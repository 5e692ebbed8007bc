"""The PSI's mzSpecLib 1.0, as text."""

from ionrepo.queries.exports.entries import Entries
from ionrepo.queries.exports.text import blocks, each, written
from ionrepo.queries.retention.times import TimeScale
from ionrepo.schema.runtime.text import one_line

_CONSENSUS = (
    "MS:1003072|spectrum origin type=MS:1003073|observed spectrum\n"
    "MS:1003065|spectrum aggregation type=MS:1003067|consensus spectrum\n"
)
_PREDICTED = (
    "MS:1003072|spectrum origin type=MS:1003074|predicted spectrum\n"
    "MS:1003065|spectrum aggregation type=MS:1003074|predicted spectrum\n"
)
_OTHER = "[{0}]MS:1003275|other attribute name={1}\n[{0}]MS:1003276|other attribute value={2}\n"
_MINUTES = "[1]MS:1000894|retention time=%.4f\n[1]UO:0000000|unit=UO:0000031|minute\n"


def text(entries: Entries, n_before: int, scale: TimeScale, separator: str) -> str:
    label = one_line(entries.precursors["rt_scale"][0])
    start = (
        "<mzSpecLib>\nMS:1003186|library format version=1.0\nMS:1003188|library name=ionrepo\n"
        f"MS:1003189|library description=Written by ionrepo. Retention times: {label}.\n"
    )
    rows, peaks = entries.precursors, entries.peaks
    name = rows["peptidoform"] + written(rows["charge"], "/%d\n")
    heads = (
        written(rows.index.to_series() + n_before + 1, "<Spectrum=%d>\n")
        + ("MS:1003061|library spectrum name=" + name)
        + written(rows["mz"], "MS:1003208|experimental precursor monoisotopic m/z=%.6f\n")
        + each(rows["confidence"].isna(), lambda is_measured: _CONSENSUS if is_measured else _PREDICTED)
        + written(peaks.groupby("entry").size(), "MS:1003059|number of peaks=%d\n")
        + each(rows["n_runs"], lambda n: f"MS:1003070|number of replicate spectra used={n}\n" if n else "")
        + written(rows["rt"], _MINUTES if scale.is_minutes else "MS:1000896|normalized retention time=%.4f\n")
        + each(rows["rt_source"], lambda own: own and _OTHER.format(2, "TimeSource", own))
        + written(rows["rt_error"], _OTHER.format(3, "TimeError", "%.4f"))
        + written(rows["rt_window"], _OTHER.format(4, "TimeWindow", "%.4f"))
        + written(rows["ion_mobility"], "MS:1002815|inverse reduced ion mobility=%.4f\n")
        + ("<Analyte=1>\nMS:1003270|proforma peptidoform ion notation=" + name)
        + ("MS:1000888|stripped peptide sequence=" + rows["sequence"])
        + written(rows["charge"], "\nMS:1000041|charge state=%d\n")
        + written(rows["mz"], "MS:1003053|theoretical monoisotopic m/z=%.6f\n")
        + each(rows["proteins"], _accessions)
        + "<Peaks>\n"
    )
    lines = written(peaks["mz"], "%.6f\t") + written(peaks["intensity"], "%.6g\t") + peaks["ion"]
    return ("" if n_before else start) + blocks(heads, lines, peaks["entry"])


def _accessions(proteins: str) -> str:
    numbered = enumerate(filter(None, proteins.split(";")), 1)
    return "".join(f"[{group}]MS:1000885|protein accession={one_line(own)}\n" for group, own in numbered)
