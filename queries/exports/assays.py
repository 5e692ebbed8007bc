"""Tables with a row per fragment, in the columns that DIA-NN, OpenSWATH, Skyline and Spectronaut document."""

import re
from collections.abc import Callable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.queries.exports.entries import Entries
from ionrepo.queries.exports.text import each, written
from ionrepo.queries.retention.times import TimeScale
from ionrepo.schema.runtime.text import inert, one_line
from ionrepo.science.chemistry.fragment_ions import loss_mass, parse_ion
from ionrepo.science.chemistry.modifications import Modification
from ionrepo.science.chemistry.peptidoforms import parse

Columns = dict[str, pd.Series | str]
Layout = Callable[[pd.DataFrame, pd.DataFrame, TimeScale], tuple[Columns, Columns]]  # the precursors', the peaks'
_UNIMOD_TAG = re.compile(r"\[UNIMOD:(\d+)\]")  # with these alone, a peptide is rewritten without being parsed
# By Unimod number and site, where the name is not Unimod's own with the site in brackets.
_SPECTRONAUT_NAMES = {
    (1, "N-term"): "Acetyl (Protein N-term)",
    (121, "K"): "GlyGly (K)",
    **{(7, site): "Deamidation (NQ)" for site in "NQ"},
    **{(21, site): "Phospho (STY)" for site in "STY"},
}


def table(layout: Layout, entries: Entries, n_before: int, scale: TimeScale, separator: str) -> str:
    rows, peaks = entries.precursors, entries.peaks
    shared, own = layout(rows, peaks, scale)
    shared["Runs"] = each(rows["n_runs"], str)
    shared["Origin"] = each(rows["confidence"].isna(), lambda is_measured: "measured" if is_measured else "predicted")
    shared["Confidence"] = written(rows["confidence"], "%.3f")
    shared["TimeScale"], shared["TimeSource"] = each(rows["rt_scale"], _text), rows["rt_source"]
    shared["TimeError"], shared["TimeWindow"] = (written(rows[name], "%.4f") for name in ("rt_error", "rt_window"))
    shared["ConfidenceHoldsFor"] = each(rows["confidence_holds_for"], _text)

    def joined(columns: Columns) -> pd.Series:
        first, *others = (_quoted(cells, separator) for cells in columns.values())
        return pd.Series(pc.binary_join_element_wise(first, *others, pa.scalar(separator, first.type)), dtype="str")

    lines = joined(own) + (separator + joined(shared) + "\n").array[peaks["entry"].to_numpy()]
    return ("" if n_before else separator.join([*own, *shared]) + "\n") + "".join(lines.tolist())


def _quoted(cells: pd.Series | str, separator: str) -> pa.Array:
    if isinstance(cells, str):
        return pa.scalar(cells, pa.large_string())
    texts = pa.table([pa.array(cells, pa.large_string())], ["cells"])["cells"].combine_chunks()
    content = bytes(texts.buffers()[2] or b"")  # many times quicker to search than each cell
    if b'"' not in content and separator.encode() not in content:
        return texts
    quoted = cells.mask(cells.str.contains(f'["{separator}]'), '"' + cells.str.replace('"', '""') + '"')
    return pa.array(quoted, pa.large_string())


def diann(rows: pd.DataFrame, peaks: pd.DataFrame, scale: TimeScale) -> tuple[Columns, Columns]:
    return {
        "PrecursorMz": written(rows["mz"], "%.6f"),
        "Tr_recalibrated": written(rows["rt"], "%.4f"),
        "ModifiedPeptide": each(rows["peptidoform"], lambda own: _written(own, _unimod)),
        "PeptideSequence": rows["sequence"],
        "PrecursorCharge": each(rows["charge"], str),
        **dict.fromkeys(("UniprotID", "ProteinName"), each(rows["proteins"], _text)),
        "Genes": each(rows["genes"], _text),
        "Proteotypic": each(rows["is_proteotypic"], int),
        "QValue": written(rows["q_value"], "%.6g", "0"),
        "IonMobility": written(rows["ion_mobility"], "%.4f", "0.0000"),  # DIA-NN's own mark for none
    }, {
        "ProductMz": written(peaks["mz"], "%.6f"),
        "LibraryIntensity": written(peaks["intensity"], "%.6g"),
        **_ion_parts(peaks, "FragmentType", "FragmentSeriesNumber", "FragmentCharge"),
        "FragmentLossType": each(peaks["ion"], _loss),
    }


def openswath(rows: pd.DataFrame, peaks: pd.DataFrame, scale: TimeScale) -> tuple[Columns, Columns]:
    sequence = each(rows["peptidoform"], lambda own: _written(own, _unimod, n_term=".{}", c_term=".{}"))
    group = sequence + "_" + each(rows["charge"], str) + each(rows["channel"], lambda own: own and f"_{one_line(own)}")
    return {
        "PrecursorMz": written(rows["mz"], "%.6f"),
        "NormalizedRetentionTime": written(rows["rt"], "%.4f"),
        "ModifiedPeptideSequence": sequence,
        "PeptideSequence": rows["sequence"],
        "PrecursorCharge": each(rows["charge"], str),
        "ProteinId": each(rows["proteins"], lambda own: _text(own) or "NA"),
        "GeneName": each(rows["genes"], _text),
        "TransitionGroupId": group,
        "Decoy": "0",
        "PrecursorIonMobility": written(rows["ion_mobility"], "%.4f", "-1.0000"),
    }, {
        "TransitionId": group.iloc[peaks["entry"].to_numpy()].reset_index(drop=True) + "_" + peaks["ion"],
        "ProductMz": written(peaks["mz"], "%.6f"),
        "LibraryIntensity": written(peaks["intensity"], "%.6g"),
        **_ion_parts(peaks, "FragmentType", "FragmentSeriesNumber", "ProductCharge"),
        "Annotation": peaks["ion"],
    }


def skyline(
    rows: pd.DataFrame, peaks: pd.DataFrame, scale: TimeScale, with_irt: bool = True
) -> tuple[Columns, Columns]:
    minutes = {"ExplicitRetentionTime": "rt", "ExplicitRetentionTimeWindow": "rt_window"} if scale.is_minutes else {}
    times = minutes | ({"iRT": "relative_rt"} if with_irt else {})
    return {
        "PrecursorMz": written(rows["mz"], "%.6f"),
        "ProteinName": each(rows["proteins"], _text),
        "PeptideModifiedSequence": each(rows["peptidoform"], _with_shifts),
        "PrecursorCharge": each(rows["charge"], str),
        **{header: written(rows[name], "%.4f") for header, name in times.items()},
        "LabelType": each(rows["channel"], lambda own: _text(own) or "light"),
        "ExplicitIonMobility": written(rows["ion_mobility"], "%.4f"),
        "ExplicitIonMobilityUnits": each(rows["ion_mobility"].notna(), lambda has: "inverse_K0_Vsec_per_cm2" * has),
    }, {
        "FragmentName": each(peaks["ion"], _skyline_ion),
        "ProductMz": written(peaks["mz"], "%.6f"),
        "ProductCharge": each(peaks["ion"], lambda own: parse_ion(own).charge),
        "LibraryIntensity": written(peaks["intensity"], "%.6g"),
    }


def spectronaut(rows: pd.DataFrame, peaks: pd.DataFrame, scale: TimeScale) -> tuple[Columns, Columns]:
    return {
        "ModifiedPeptide": each(rows["peptidoform"], lambda own: f"_{_written(own, _named)}_"),
        "StrippedPeptide": rows["sequence"],
        "PrecursorCharge": each(rows["charge"], str),
        "PrecursorMz": written(rows["mz"], "%.6f"),
        "iRT": written(rows["rt"], "%.4f"),
        "ProteinId": each(rows["proteins"], _text),
        "Genes": each(rows["genes"], _text),
        "IonMobility": written(rows["ion_mobility"], "%.4f"),
    }, {
        "FragmentMz": written(peaks["mz"], "%.6f"),
        "RelativeFragmentIntensity": written(peaks["intensity"] / 100, "%.6g"),
        **_ion_parts(peaks, "FragmentType", "FragmentNumber", "FragmentCharge"),
        "FragmentLossType": each(peaks["ion"], _loss),
    }


def _ion_parts(peaks: pd.DataFrame, series: str, ordinal: str, charge: str) -> Columns:
    return {
        series: each(peaks["ion"], lambda own: parse_ion(own).series),
        ordinal: each(peaks["ion"], lambda own: parse_ion(own).ordinal),
        charge: each(peaks["ion"], lambda own: parse_ion(own).charge),
    }


def _skyline_ion(name: str) -> str:
    ion = parse_ion(name)
    return f"{ion.series}{ion.ordinal}" + (f" {loss_mass(ion.loss):+.0f}" if ion.loss else "")


def _with_shifts(peptidoform: str) -> str:
    """Skyline writes a terminal modification on the residue beside it."""
    peptide = parse(peptidoform)
    shifts = [0.0] * len(peptide.sequence)
    for site, modification in peptide.modifications:
        shifts[min(max(site, 1), len(shifts)) - 1] += modification.mass or 0
    return "".join(f"{own}[{by:+.6f}]" if by else own for own, by in zip(peptide.sequence, shifts, strict=True))


def _text(text: str) -> str:
    return inert(one_line(text))


def _loss(ion: str) -> str:
    return parse_ion(ion).loss.removeprefix("-").replace("+", "gain ") or "noloss"


def _unimod(modification: Modification, site: str) -> str:
    return f"(UniMod:{modification.unimod_id})" if modification.unimod_id else f"[{modification.mass:+.6f}]"


def _named(modification: Modification, site: str) -> str:
    if usual := _SPECTRONAUT_NAMES.get((modification.unimod_id or 0, site)):
        return f"[{usual}]"
    return f"[{modification.name} ({site})]" if modification.name else f"[{modification.mass:+.6f}]"


def _written(peptidoform: str, tag: Callable[[Modification, str], str], n_term: str = "{}", c_term: str = "{}") -> str:
    if "[" not in peptidoform:
        return peptidoform
    if tag is _unimod and (short := _UNIMOD_TAG.sub(r"(UniMod:\1)", peptidoform)).count("[") == short.count("-") == 0:
        return short
    peptide = parse(peptidoform)
    sites = ["N-term", *peptide.sequence, "C-term"]
    parts = ["", *peptide.sequence, ""]
    for site, modification in peptide.modifications:
        parts[site] += tag(modification, sites[site])
    return (parts[0] and n_term.format(parts[0])) + "".join(parts[1:-1]) + (parts[-1] and c_term.format(parts[-1]))
