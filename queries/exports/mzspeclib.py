"""The PSI's mzSpecLib 1.0, as text. Attributes that start with the same `[number]` belong together."""

import pandas as pd

from ionrepo.queries.exports.entries import Entries
from ionrepo.queries.exports.text import formatted, spectrum_blocks, text_of_each
from ionrepo.schema.runtime.text import one_line

_HEADER = (
    "<mzSpecLib>\n"
    "MS:1003186|library format version=1.0\n"
    "MS:1003188|library name=ionrepo\n"
    "MS:1003189|library description=Written by ionrepo. Retention times: {scale}.\n"
)
_CONSENSUS = (
    "MS:1003072|spectrum origin type=MS:1003073|observed spectrum\n"
    "MS:1003065|spectrum aggregation type=MS:1003067|consensus spectrum\n"
)
_PREDICTED = (
    "MS:1003072|spectrum origin type=MS:1003074|predicted spectrum\n"
    "MS:1003065|spectrum aggregation type=MS:1003074|predicted spectrum\n"
)
_MINUTES = "[1]MS:1000894|retention time=%.4f\n[1]UO:0000000|unit=UO:0000031|minute\n"
_NORMALIZED_TIME = "MS:1000896|normalized retention time=%.4f\n"


def text(entries: Entries, n_before: int, *, is_minutes: bool) -> str:
    """Return the spectra of a batch of timed entries, numbered on from `n_before`. If that is 0, the header leads."""
    precursors = entries.precursors
    peaks = entries.peaks
    names = precursors["peptidoform"] + formatted(precursors["charge"], "/%d\n")
    is_measured = precursors["confidence"].isna()
    spectra = (
        formatted(precursors.index.to_series() + n_before + 1, "<Spectrum=%d>\n")
        + ("MS:1003061|library spectrum name=" + names)
        + formatted(precursors["mz"], "MS:1003208|experimental precursor monoisotopic m/z=%.6f\n")
        + text_of_each(is_measured, {True: _CONSENSUS, False: _PREDICTED}.get)
        + formatted(peaks.groupby("entry").size(), "MS:1003059|number of peaks=%d\n")
        + text_of_each(precursors["n_runs"], _replicates)
        + formatted(precursors["rt"], _MINUTES if is_minutes else _NORMALIZED_TIME)
        + text_of_each(precursors["rt_source"], _time_source)
        + formatted(precursors["rt_error"], _other_attribute(3, "TimeError", "%.4f"))
        + formatted(precursors["rt_window"], _other_attribute(4, "TimeWindow", "%.4f"))
        + formatted(precursors["ion_mobility"], "MS:1002815|inverse reduced ion mobility=%.4f\n")
    )
    heads = spectra + _analytes(precursors, names) + "<Peaks>\n"
    peak_lines = formatted(peaks["mz"], "%.6f\t") + formatted(peaks["intensity"], "%.6g\t") + peaks["ion"]
    header = "" if n_before else _HEADER.format(scale=one_line(precursors["rt_scale"][0]))
    return header + spectrum_blocks(heads, peak_lines, peaks["entry"])


def _analytes(precursors: pd.DataFrame, names: pd.Series) -> pd.Series:
    return (
        ("<Analyte=1>\nMS:1003270|proforma peptidoform ion notation=" + names)
        + ("MS:1000888|stripped peptide sequence=" + precursors["sequence"])
        + formatted(precursors["charge"], "\nMS:1000041|charge state=%d\n")
        + formatted(precursors["mz"], "MS:1003053|theoretical monoisotopic m/z=%.6f\n")
        + text_of_each(precursors["proteins"], _accessions)
    )


def _replicates(n_runs: int) -> str:
    return f"MS:1003070|number of replicate spectra used={n_runs}\n" if n_runs else ""


def _time_source(source: str) -> str:
    return _other_attribute(2, "TimeSource", source) if source else ""


def _other_attribute(group: int, name: str, value: str) -> str:
    """Return the two lines of an attribute for which the PSI's vocabulary has no term."""
    return f"[{group}]MS:1003275|other attribute name={name}\n[{group}]MS:1003276|other attribute value={value}\n"


def _accessions(proteins: str) -> str:
    accessions = [one_line(accession) for accession in proteins.split(";") if accession]
    return "".join(f"[{group}]MS:1000885|protein accession={name}\n" for group, name in enumerate(accessions, 1))
