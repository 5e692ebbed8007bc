"""Tables with a row per fragment, in the columns that DIA-NN, OpenSWATH, Skyline and Spectronaut document."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.queries.exports import notations
from ionrepo.queries.exports.entries import Entries
from ionrepo.queries.exports.text import formatted, text_of_each
from ionrepo.schema.runtime.text import guard_against_formula, one_line
from ionrepo.science.chemistry.fragment_ions import parse_ion

Columns = dict[str, pd.Series | str]  # the cells under each heading, or one text for all of them


class Layout(NamedTuple):
    """A batch's cells in one program's columns."""

    of_peaks: Columns
    of_precursors: Columns  # repeated on the row of each of their peaks


def text(layout_of: Callable[[Entries], Layout], entries: Entries, n_before: int, *, separator: str) -> str:
    """Return the lines of a batch of timed entries. If no entries came before it, the headings lead."""
    layout = layout_of(entries)
    of_precursors = layout.of_precursors | _provenance(entries.precursors)
    line_starts = _joined(layout.of_peaks, separator)
    line_ends = separator + _joined(of_precursors, separator) + "\n"
    lines = line_starts + line_ends.array[entries.peaks["entry"].to_numpy()]
    headings = "" if n_before else separator.join([*layout.of_peaks, *of_precursors]) + "\n"
    return headings + "".join(lines.tolist())


def _provenance(precursors: pd.DataFrame) -> Columns:
    """Return ionrepo's own columns, which say where each spectrum and its time come from."""
    is_measured = precursors["confidence"].isna()
    return {
        "Runs": text_of_each(precursors["n_runs"], str),
        "Origin": text_of_each(is_measured, {True: "measured", False: "predicted"}.get),
        "Confidence": formatted(precursors["confidence"], "%.3f"),
        "TimeScale": text_of_each(precursors["rt_scale"], _safe_cell),
        "TimeSource": precursors["rt_source"],
        "TimeError": formatted(precursors["rt_error"], "%.4f"),
        "TimeWindow": formatted(precursors["rt_window"], "%.4f"),
        "ConfidenceHoldsFor": text_of_each(precursors["confidence_holds_for"], _safe_cell),
    }


def _joined(columns: Columns, separator: str) -> pd.Series:
    quoted = [_quoted(cells, separator) for cells in columns.values()]
    return pd.Series(pc.binary_join_element_wise(*quoted, pa.scalar(separator, pa.large_string())), dtype="str")


def _quoted(cells: pd.Series | str, separator: str) -> pa.Array | pa.Scalar:
    """Return the cells for Arrow, with quotes around those that hold a quote or the separator."""
    if isinstance(cells, str):
        return pa.scalar(cells, pa.large_string())
    texts = pa.table([pa.array(cells, pa.large_string())], ["cells"])["cells"].combine_chunks()
    _, _, characters = texts.buffers()
    content = bytes(characters or b"")  # many times quicker to search than each cell
    if b'"' not in content and separator.encode() not in content:
        return texts
    needs_quotes = cells.str.contains(f'["{separator}]')
    return pa.array(cells.mask(needs_quotes, '"' + cells.str.replace('"', '""') + '"'), pa.large_string())


def diann(entries: Entries) -> Layout:
    """Return the columns of a library for DIA-NN."""
    precursors = entries.precursors
    peaks = entries.peaks
    proteins = text_of_each(precursors["proteins"], _safe_cell)
    return Layout(
        of_peaks={
            "ProductMz": formatted(peaks["mz"], "%.6f"),
            "LibraryIntensity": formatted(peaks["intensity"], "%.6g"),
            "FragmentType": _ion_series(peaks),
            "FragmentSeriesNumber": _ion_ordinals(peaks),
            "FragmentCharge": _ion_charges(peaks),
            "FragmentLossType": text_of_each(peaks["ion"], notations.loss_type),
        },
        of_precursors={
            "PrecursorMz": formatted(precursors["mz"], "%.6f"),
            "Tr_recalibrated": formatted(precursors["rt"], "%.4f"),
            "ModifiedPeptide": text_of_each(precursors["peptidoform"], notations.diann_peptide),
            "PeptideSequence": precursors["sequence"],
            "PrecursorCharge": text_of_each(precursors["charge"], str),
            "UniprotID": proteins,
            "ProteinName": proteins,
            "Genes": text_of_each(precursors["genes"], _safe_cell),
            "Proteotypic": text_of_each(precursors["is_proteotypic"], int),
            "QValue": formatted(precursors["q_value"], "%.6g", missing="0"),
            "IonMobility": formatted(precursors["ion_mobility"], "%.4f", missing="0.0000"),  # DIA-NN's mark for none
        },
    )


def openswath(entries: Entries) -> Layout:
    """Return the columns of an assay library for OpenSWATH."""
    precursors = entries.precursors
    peaks = entries.peaks
    peptides = text_of_each(precursors["peptidoform"], notations.openswath_peptide)
    charges = text_of_each(precursors["charge"], str)
    channels = text_of_each(precursors["channel"], lambda channel: f"_{one_line(channel)}" if channel else "")
    group_ids = peptides + "_" + charges + channels
    group_id_of_peak = group_ids.iloc[peaks["entry"].to_numpy()].reset_index(drop=True)
    return Layout(
        of_peaks={
            "TransitionId": group_id_of_peak + "_" + peaks["ion"],
            "ProductMz": formatted(peaks["mz"], "%.6f"),
            "LibraryIntensity": formatted(peaks["intensity"], "%.6g"),
            "FragmentType": _ion_series(peaks),
            "FragmentSeriesNumber": _ion_ordinals(peaks),
            "ProductCharge": _ion_charges(peaks),
            "Annotation": peaks["ion"],
        },
        of_precursors={
            "PrecursorMz": formatted(precursors["mz"], "%.6f"),
            "NormalizedRetentionTime": formatted(precursors["rt"], "%.4f"),
            "ModifiedPeptideSequence": peptides,
            "PeptideSequence": precursors["sequence"],
            "PrecursorCharge": charges,
            "ProteinId": text_of_each(precursors["proteins"], lambda proteins: _safe_cell(proteins) or "NA"),
            "GeneName": text_of_each(precursors["genes"], _safe_cell),
            "TransitionGroupId": group_ids,
            "Decoy": "0",
            "PrecursorIonMobility": formatted(precursors["ion_mobility"], "%.4f", missing="-1.0000"),
        },
    )


def skyline(entries: Entries, *, with_minutes: bool, with_irt: bool) -> Layout:
    """Return the columns of an assay library or transition list for Skyline, with either, both or no kind of time."""
    precursors = entries.precursors
    peaks = entries.peaks
    of_precursors: Columns = {
        "PrecursorMz": formatted(precursors["mz"], "%.6f"),
        "ProteinName": text_of_each(precursors["proteins"], _safe_cell),
        "PeptideModifiedSequence": text_of_each(precursors["peptidoform"], notations.skyline_peptide),
        "PrecursorCharge": text_of_each(precursors["charge"], str),
    }
    if with_minutes:
        of_precursors["ExplicitRetentionTime"] = formatted(precursors["rt"], "%.4f")
        of_precursors["ExplicitRetentionTimeWindow"] = formatted(precursors["rt_window"], "%.4f")
    if with_irt:
        of_precursors["iRT"] = formatted(precursors["relative_rt"], "%.4f")
    has_mobility = precursors["ion_mobility"].notna()
    of_precursors |= {
        "LabelType": text_of_each(precursors["channel"], lambda channel: _safe_cell(channel) or "light"),
        "ExplicitIonMobility": formatted(precursors["ion_mobility"], "%.4f"),
        "ExplicitIonMobilityUnits": text_of_each(has_mobility, {True: "inverse_K0_Vsec_per_cm2", False: ""}.get),
    }
    of_peaks: Columns = {
        "FragmentName": text_of_each(peaks["ion"], notations.skyline_ion),
        "ProductMz": formatted(peaks["mz"], "%.6f"),
        "ProductCharge": _ion_charges(peaks),
        "LibraryIntensity": formatted(peaks["intensity"], "%.6g"),
    }
    return Layout(of_peaks=of_peaks, of_precursors=of_precursors)


def spectronaut(entries: Entries) -> Layout:
    """Return the columns of a library for Spectronaut."""
    precursors = entries.precursors
    peaks = entries.peaks
    return Layout(
        of_peaks={
            "FragmentMz": formatted(peaks["mz"], "%.6f"),
            "RelativeFragmentIntensity": formatted(peaks["intensity"] / 100, "%.6g"),  # in percent of the strongest
            "FragmentType": _ion_series(peaks),
            "FragmentNumber": _ion_ordinals(peaks),
            "FragmentCharge": _ion_charges(peaks),
            "FragmentLossType": text_of_each(peaks["ion"], notations.loss_type),
        },
        of_precursors={
            "ModifiedPeptide": text_of_each(precursors["peptidoform"], notations.spectronaut_peptide),
            "StrippedPeptide": precursors["sequence"],
            "PrecursorCharge": text_of_each(precursors["charge"], str),
            "PrecursorMz": formatted(precursors["mz"], "%.6f"),
            "iRT": formatted(precursors["rt"], "%.4f"),
            "ProteinId": text_of_each(precursors["proteins"], _safe_cell),
            "Genes": text_of_each(precursors["genes"], _safe_cell),
            "IonMobility": formatted(precursors["ion_mobility"], "%.4f"),
        },
    )


def _ion_series(peaks: pd.DataFrame) -> pd.Series:
    return text_of_each(peaks["ion"], lambda name: parse_ion(name).series)


def _ion_ordinals(peaks: pd.DataFrame) -> pd.Series:
    return text_of_each(peaks["ion"], lambda name: parse_ion(name).ordinal)


def _ion_charges(peaks: pd.DataFrame) -> pd.Series:
    return text_of_each(peaks["ion"], lambda name: parse_ion(name).charge)


def _safe_cell(user_text: str) -> str:
    """Return a text on one line, and so that no spreadsheet runs it as a formula."""
    return guard_against_formula(one_line(user_text))
