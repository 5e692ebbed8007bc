"""NIST's MSP. As in NIST's own libraries, MW is the mass of the ion."""

from ionrepo.queries.exports.entries import Entries
from ionrepo.queries.exports.text import blocks, each, written
from ionrepo.queries.retention.times import TimeScale
from ionrepo.schema.runtime.text import one_line
from ionrepo.science.chemistry.peptidoforms import parse


def text(entries: Entries, n_before: int, scale: TimeScale, separator: str) -> str:
    rows, peaks = entries.precursors, entries.peaks
    heads = (
        ("Name: " + rows["sequence"] + written(rows["charge"], "/%d\n"))
        + written(rows["mz"] * rows["charge"], "MW: %.6f\n")
        + each(rows["confidence"].isna(), lambda measured: f"Comment: Spec={'Consensus' if measured else 'Predicted'}")
        + (" Mods=" + each(rows["peptidoform"], _modifications))
        + written(rows["mz"], " Parent=%.6f")
        + each(rows["proteins"], lambda own: _quoted("Protein", own))
        + each(rows["n_runs"], lambda count: f" Nreps={count}/{count}")
        + written(rows["rt"], " iRT=%.4f" if scale.name == "iRT" else " RetentionTime=%.4f")
        + each(rows["rt_scale"], lambda own: _quoted("TimeScale", own))
        + each(rows["rt_source"], lambda own: own and f" TimeSource={own}")
        + (written(rows["rt_error"], " TimeError=%.4f") + written(rows["rt_window"], " TimeWindow=%.4f"))
        + written(rows["confidence"], " Confidence=%.3f")
        + each(rows["confidence_holds_for"], lambda own: own and _quoted("ConfidenceHoldsFor", own))
        + written(peaks.groupby("entry").size(), "\nNum peaks: %d\n")
    )
    lines = written(peaks["mz"], "%.6f\t") + written(peaks["intensity"], '%.6g\t"') + peaks["ion"] + '/0.0"'
    return blocks(heads, lines, peaks["entry"])


def _quoted(name: str, value: str) -> str:
    return ' {}="{}"'.format(name, one_line(value).replace('"', "'"))


def _modifications(peptidoform: str) -> str:
    peptide = parse(peptidoform)
    sites = [(min(max(site, 1), len(peptide.sequence)) - 1, own) for site, own in peptide.modifications]
    listed = [f"{site},{peptide.sequence[site]},{own.name or own.tag}".replace(" ", "_") for site, own in sites]
    return "/".join([str(len(sites)), *listed])
