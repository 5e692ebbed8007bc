"""NIST's MSP. As in NIST's own libraries, MW is the mass of the ion."""

from ionrepo.queries.exports.entries import Entries
from ionrepo.queries.exports.notations import msp_modifications
from ionrepo.queries.exports.text import formatted, spectrum_blocks, text_of_each
from ionrepo.schema.runtime.text import one_line


def text(entries: Entries, n_before: int, *, is_irt: bool) -> str:
    """Return the spectra of a batch of timed entries. The format has no header or numbers, so `n_before` is unused."""
    precursors = entries.precursors
    peaks = entries.peaks
    is_measured = precursors["confidence"].isna()
    comments = (
        text_of_each(is_measured, {True: "Spec=Consensus", False: "Spec=Predicted"}.get)
        + (" Mods=" + text_of_each(precursors["peptidoform"], msp_modifications))
        + formatted(precursors["mz"], " Parent=%.6f")
        + text_of_each(precursors["proteins"], lambda proteins: _quoted_field("Protein", proteins))
        + text_of_each(precursors["n_runs"], lambda n_runs: f" Nreps={n_runs}/{n_runs}")
        + formatted(precursors["rt"], " iRT=%.4f" if is_irt else " RetentionTime=%.4f")
        + text_of_each(precursors["rt_scale"], lambda scale: _quoted_field("TimeScale", scale))
        + text_of_each(precursors["rt_source"], lambda source: f" TimeSource={source}" if source else "")
        + formatted(precursors["rt_error"], " TimeError=%.4f")
        + formatted(precursors["rt_window"], " TimeWindow=%.4f")
        + formatted(precursors["confidence"], " Confidence=%.3f")
        + text_of_each(precursors["confidence_holds_for"], _confidence_field)
    )
    heads = (
        ("Name: " + precursors["sequence"] + formatted(precursors["charge"], "/%d\n"))
        + formatted(precursors["mz"] * precursors["charge"], "MW: %.6f\nComment: ")
        + comments
        + formatted(peaks.groupby("entry").size(), "\nNum peaks: %d\n")
    )
    # The number after an ion's name is the error of its m/z, which is theoretical here.
    peak_lines = formatted(peaks["mz"], "%.6f\t") + formatted(peaks["intensity"], '%.6g\t"') + peaks["ion"] + '/0.0"'
    return spectrum_blocks(heads, peak_lines, peaks["entry"])


def _confidence_field(holds_for: str) -> str:
    return _quoted_field("ConfidenceHoldsFor", holds_for) if holds_for else ""


def _quoted_field(name: str, value: str) -> str:
    without_quotes = one_line(value).replace('"', "'")
    return f' {name}="{without_quotes}"'
