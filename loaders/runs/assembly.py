"""From runs' rows to their measurements: filtered, each counted once, in an order that the file does not decide."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs.batch import (
    CONFIDENCE,
    INTACT,
    KEY,
    KINDS,
    MEASURED,
    Batch,
    Precursors,
    Tallies,
    Tally,
)
from ionrepo.loaders.runs.claims import SAID_OF_PROTEINS, collect_claims
from ionrepo.loaders.runs.fragments import collect_fragments, sums
from ionrepo.loaders.runs.identity import identify_precursors
from ionrepo.loaders.runs.merging import best_features, merge_rows, one_peptide_per_feature
from ionrepo.loaders.runs.settings import Settings
from ionrepo.science.arrays.codes import (
    encode,
    groups,
    recode,
)
from ionrepo.science.chemistry.peptide_table import PeptideTable

_NUMBERS = ("row", "charge", "rank", "q_value", *MEASURED, *CONFIDENCE)


@dataclass(frozen=True)
class RunTable:
    """One run's checked rows."""

    rows: pa.Table
    source: str
    is_scored: bool = False  # its file has q-values, so that a row without one was not identified


def assemble(runs: list[RunTable], kind: Format, basis: str, settings: Settings) -> Batch:
    """All runs at once. `basis` names the column that their peptides' intensities come from."""
    table, tallies = pa.concat_tables(run.rows for run in runs), Tallies(Tally(run.source) for run in runs)
    run = np.repeat(np.arange(len(runs), dtype=np.int32), [len(own.rows) for own in runs])
    passing = np.flatnonzero(_is_passing(table, run, np.array([own.is_scored for own in runs])[run], settings, tallies))
    said = {name: encode(table[name]) for name in SAID_OF_PROTEINS}
    rows, details = _as_codes(table, run, len(runs), said["proteins"])
    rows = rows if len(passing) == len(rows) else rows.take(passing)
    rows = one_peptide_per_feature(identify_precursors(table, rows, kind, tallies), tallies)

    owner, first = groups(*rows.key(), rows["feature"])
    merged = merge_rows(rows, owner, first, kind, tallies)
    fragments, is_mixed = collect_fragments(table, rows, owner, merged, kind, tallies)
    total, unfragmented = sums(fragments, merged.peptides.length[merged["peptide"]])
    merged = merged.assign(fragment_sum=np.where(total > 0, total, np.nan), unfragmented_sum=unfragmented)
    merged = merged.assign(quantity=merged["ms1_intensity" if basis == "ms1" else basis])

    kept = best_features(merged, is_mixed, kind, tallies)
    fragments = fragments.of_parents(kept, len(merged)).without_unnamed_spectra()
    stored = (
        *KEY,
        *MEASURED,
        *CONFIDENCE,
        "proteins",
        "detail",
        "q_value",
        "fragment_sum",
        "unfragmented_sum",
        "quantity",
    )
    precursors = replace(merged, columns={name: merged[name][kept] for name in stored})
    tallies.drop("fragments without signal", precursors["run"][fragments.parent[fragments.intensity == 0]])
    return Batch(precursors, fragments, details, collect_claims(said, rows, tallies), tallies)


def _is_passing(
    table: pa.Table, run: np.ndarray, is_scored: np.ndarray, settings: Settings, tallies: Tallies
) -> np.ndarray:
    reason, reasons = encode(table["dropped"])
    q_value = table["q_value"].to_numpy().astype(np.float32)  # Parquet's 0.01 is a four-byte one
    is_required = is_scored & ~table["needs_no_q_value"].fill_null(False).to_numpy() & (settings.max_q < 1)
    keep, n_rows = np.ones(len(table), bool), table["n_rows"].fill_null(1).to_numpy()
    for name, fails in {
        **{name: reason == code for code, name in enumerate(reasons.to_pylist())},
        f"q-value above {settings.max_q:g}": q_value > np.float32(settings.max_q),
        "no q-value": np.isnan(q_value) & is_required,
        f"protein false-positive rate above {settings.max_fpr:g}%": table["protein_fpr"].to_numpy() > settings.max_fpr,
    }.items():
        tallies.drop(name, run[keep & fails], n_rows[keep & fails])
        keep &= ~fails
    return keep


def _as_codes(
    table: pa.Table, run: np.ndarray, n_runs: int, listed: tuple[np.ndarray, pa.Array]
) -> tuple[Precursors, pa.Array]:
    """The rows without their fragments, and the texts of their `detail`."""
    (peptide, proforma), (channel, channels), (detail, details), (kind, kinds), (isotope, _) = (
        encode(table[name]) for name in ("peptidoform", "channel", "detail", "kind", "ms1_isotope")
    )
    proteins, protein_sets = recode(listed[0], list(map(protein_names.set_name, listed[1].to_pylist())))
    columns = {name: table[name].to_numpy() for name in _NUMBERS}
    columns |= {"run": run, "position": np.arange(len(table)), "feature": table["feature"].fill_null(-1).to_numpy()}
    columns |= {"peptide": peptide, "channel": channel, "detail": detail, "isotope": isotope, "proteins": proteins}
    columns |= {name: table[name].fill_null(usual).to_numpy() for name, usual in (("is_decoy", False), ("n_rows", 1))}
    columns["kind"] = np.array([*map(KINDS.index, kinds.to_pylist()), INTACT], np.int8)[kind]
    return Precursors(columns, n_runs, PeptideTable(proforma), channels, protein_sets), details
