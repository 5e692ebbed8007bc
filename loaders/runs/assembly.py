"""Assembling runs' rows into a batch of measurements, in an order that the file does not decide.

1. Drop the rows that the format or the upload's limits rule out.
2. Settle which precursor each row is (`identity`).
3. Merge the rows of each measurement (`merging`), and collect its fragments (`fragments`).
4. Keep one measurement of each precursor (`merging`).
5. Collect the names that the runs give their proteins (`claims`).
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs.batch import (
    CONFIDENCE_COLUMNS,
    INTACT,
    KEY_COLUMNS,
    MATCH_KINDS,
    MEASURED_COLUMNS,
    Batch,
    Fragments,
    Precursors,
    Tallies,
    Tally,
)
from ionrepo.loaders.runs.claims import CodedTexts, collect_claims, encode_protein_columns
from ionrepo.loaders.runs.fragments import collect_fragments, fragment_sums
from ionrepo.loaders.runs.identity import identify_precursors
from ionrepo.loaders.runs.merging import best_measurements, merge_rows, one_peptide_per_feature
from ionrepo.loaders.runs.settings import Settings
from ionrepo.science.arrays.codes import encode, recode
from ionrepo.science.chemistry.peptide_table import PeptideTable

_NUMBER_COLUMNS = ("row", "charge", "rank", "q_value", *MEASURED_COLUMNS, *CONFIDENCE_COLUMNS)
_BATCH_COLUMNS = (
    *KEY_COLUMNS,
    *MEASURED_COLUMNS,
    *CONFIDENCE_COLUMNS,
    "proteins",
    "detail",
    "q_value",
    "fragment_sum",
    "unfragmented_sum",
    "quantity",
)


@dataclass(frozen=True)
class RunTable:
    """One run's checked rows."""

    rows: pa.Table  # with the columns of `formats.base.ROWS`
    source: str  # its file, as messages name it
    is_scored: bool = False  # its file has q-values, so that a row without one was not identified


def assemble(runs: list[RunTable], file_format: Format, basis: str, settings: Settings) -> Batch:
    """Return the batch of these runs, which are all worked on at once.

    `basis` says what their peptides' intensities are: "ms1", "fragment_sum" or "precursor_quantity".
    Raises InputError if a run's rows contradict each other beyond mending.
    """
    table = pa.concat_tables(run.rows for run in runs)
    tallies = Tallies(Tally(run.source) for run in runs)
    run_of_row = np.repeat(np.arange(len(runs), dtype=np.int32), [len(run.rows) for run in runs])
    is_scored = np.array([run.is_scored for run in runs])[run_of_row]
    is_passing = _apply_filters(table, run_of_row, is_scored, settings, tallies)

    protein_columns = encode_protein_columns(table)
    rows, details = _as_precursors(table, run_of_row, len(runs), protein_columns["proteins"])
    rows = rows.take(is_passing)
    rows = identify_precursors(table, rows, file_format, tallies)
    rows = one_peptide_per_feature(rows, tallies)

    merged = merge_rows(rows, file_format, tallies)
    fragments, is_mixed = collect_fragments(table, merged, file_format, tallies)
    measurements = _with_quantities(merged.measurements, fragments, basis)

    best = best_measurements(measurements, is_mixed, file_format, tallies)
    precursors = replace(measurements, columns={name: measurements[name][best] for name in _BATCH_COLUMNS})
    fragments = fragments.of_parents(best, len(measurements)).without_unnamed_spectra()
    tallies.count_dropped("fragments without signal", precursors["run"][fragments.parent[fragments.intensity == 0]])
    claims = collect_claims(protein_columns, rows, tallies)
    return Batch(precursors=precursors, fragments=fragments, details=details, claims=claims, tallies=tallies)


def _apply_filters(
    table: pa.Table, run_of_row: np.ndarray, is_scored: np.ndarray, settings: Settings, tallies: Tallies
) -> np.ndarray:
    """Return which rows pass. Each of the others is counted under the first reason that drops it."""
    reason_of_row, format_reasons = encode(table["dropped"])
    fails_by_reason = {reason: reason_of_row == code for code, reason in enumerate(format_reasons.to_pylist())}

    # Compared in four bytes, as Parquet stores them. Otherwise its 0.01 would not equal the limit.
    q_value = table["q_value"].to_numpy().astype(np.float32)
    fails_by_reason[f"q-value above {settings.max_q:g}"] = q_value > np.float32(settings.max_q)
    is_exempt = table["needs_no_q_value"].fill_null(False).to_numpy()
    fails_by_reason["no q-value"] = np.isnan(q_value) & is_scored & ~is_exempt & (settings.max_q < 1)
    is_above_fpr = table["protein_fpr"].to_numpy() > settings.max_fpr
    fails_by_reason[f"protein false-positive rate above {settings.max_fpr:g}%"] = is_above_fpr

    is_passing = np.ones(len(table), bool)
    n_rows = table["n_rows"].fill_null(1).to_numpy()
    for reason, fails in fails_by_reason.items():
        is_dropped = is_passing & fails
        tallies.count_dropped(reason, run_of_row[is_dropped], n_rows[is_dropped])
        is_passing &= ~fails
    return is_passing


def _as_precursors(
    table: pa.Table, run_of_row: np.ndarray, n_runs: int, listed_proteins: CodedTexts
) -> tuple[Precursors, pa.Array]:
    """Return the rows without their fragments, and the texts that their column `detail` points into."""
    peptide, proforma = encode(table["peptidoform"])
    channel, channels = encode(table["channel"])
    detail, details = encode(table["detail"])
    isotope, _ = encode(table["ms1_isotope"])
    written_kind, kind_names = encode(table["kind"])
    kinds = np.array([*map(MATCH_KINDS.index, kind_names.to_pylist()), INTACT], np.int8)  # the last is for code -1
    set_names = [protein_names.accession_set(text) for text in listed_proteins.texts.to_pylist()]
    proteins, protein_sets = recode(listed_proteins.codes, set_names)

    columns = {name: table[name].to_numpy() for name in _NUMBER_COLUMNS}
    columns |= {
        "run": run_of_row,
        "position": np.arange(len(table)),  # in `table`, where the row's fragments stay
        "feature": table["feature"].fill_null(-1).to_numpy(),
        "peptide": peptide,
        "channel": channel,
        "detail": detail,
        "isotope": isotope,
        "proteins": proteins,
        "is_decoy": table["is_decoy"].fill_null(False).to_numpy(),
        "n_rows": table["n_rows"].fill_null(1).to_numpy(),
        "kind": kinds[written_kind],
    }
    rows = Precursors(
        columns=columns, n_runs=n_runs, peptides=PeptideTable(proforma), channels=channels, protein_sets=protein_sets
    )
    return rows, details


def _with_quantities(measurements: Precursors, fragments: Fragments, basis: str) -> Precursors:
    """Return the measurements with the columns `fragment_sum`, `unfragmented_sum` and `quantity`."""
    sums = fragment_sums(fragments, measurements.peptides.length[measurements["peptide"]])
    measurements = measurements.assign(
        fragment_sum=np.where(sums.total > 0, sums.total, np.nan), unfragmented_sum=sums.unfragmented
    )
    basis_column = "ms1_intensity" if basis == "ms1" else basis
    return measurements.assign(quantity=measurements[basis_column])
