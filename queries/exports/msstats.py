"""The input of MSstats' `dataProcess`: a row per run and fragment. MSstats adds the missing rows itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from ionrepo.queries.amounts.matrices import stated_values
from ionrepo.queries.exports.matrix import peptide_owners
from ionrepo.queries.results.provenance import note_runs
from ionrepo.queries.selection.groupings import natural_key
from ionrepo.queries.selection.selection import judge_by_studies_of
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.runtime.messages import task
from ionrepo.schema.runtime.text import guard_against_formula
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.amounts.gas_phase import in_strongest_window
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform, is_isotope_label

_SCHEMA = pa.schema(
    {
        "ProteinName": pa.string(),
        "PeptideSequence": pa.string(),
        "PrecursorCharge": pa.int32(),
        "FragmentIon": pa.string(),
        "ProductCharge": pa.int32(),
        "IsotopeLabelType": pa.string(),
        "Condition": pa.string(),
        "BioReplicate": pa.string(),
        "Run": pa.string(),
        "Fraction": pa.int32(),
        "Intensity": pa.float64(),
    }
)
_DESIGN_COLUMNS = ["Condition", "BioReplicate", "Run", "Fraction"]
_ROW_ORDER = ["ProteinName", "PeptideSequence", "PrecursorCharge", "FragmentIon", "ProductCharge", "IsotopeLabelType"]
_LABEL_OF_CHANNEL = {"": "L", "l": "L", "light": "L", "h": "H", "heavy": "H"}


def write_msstats(
    db: Connection,
    file: Path,
    measurements: pd.DataFrame,
    by: str,
    progress: Progress,
    *,
    verbatim: bool = False,
    precursor_ids: pd.Index | None = None,
) -> dict[str, int]:
    """Write the fragments of `described_measurements` as CSV. Returns n_runs, n_proteins and n_rows.

    The grouping `by` is the Condition. With `precursor_ids`, only those precursors are written.
    Unless `verbatim`, a name that a spreadsheet would run as a formula, such as +Dox, gets a leading apostrophe.
    """
    design = _design(measurements, by)
    judge_by_studies_of(db, design["run_id"].tolist())
    note_runs(db, design["run_id"].unique().tolist())
    precursors = _unshared_precursors(db, design, precursor_ids)
    if not verbatim:
        for name in ("Condition", "BioReplicate", "Run"):
            design[name] = design[name].map(guard_against_formula)
        precursors["ProteinName"] = precursors["ProteinName"].map(guard_against_formula)
    ions = _ions(db)

    rows_per_run = []
    n_whole_precursors = 0
    proteins: set[str] = set()
    written_runs = design.groupby("Run", sort=False)
    with csv.CSVWriter(file, _SCHEMA) as writer:
        for n_done, (name, parts) in enumerate(written_runs):
            progress(f"Writing {name}", n_done, len(written_runs))
            rows = _fragments_of_run(db, parts, precursors, ions).assign(**parts.iloc[0][_DESIGN_COLUMNS].to_dict())
            writer.write_table(pa.Table.from_pandas(rows, _SCHEMA, preserve_index=False))
            rows_per_run.append(len(rows))
            n_whole_precursors += int(rows["ion_id"].isna().sum())
            proteins.update(rows["ProteinName"].unique())

    if not any(rows_per_run):
        raise NotFoundError("The selected runs have no peptide that belongs to one protein group alone.")
    if n_whole_precursors:
        warn(f"{n_whole_precursors:,} row(s) hold a whole precursor's intensity, as its runs name no fragments.")
    n_runs = sum(n_rows > 0 for n_rows in rows_per_run)
    return {"n_runs": n_runs, "n_proteins": len(proteins), "n_rows": sum(rows_per_run)}


def _design(runs: pd.DataFrame, by: str) -> pd.DataFrame:
    """Return `_DESIGN_COLUMNS`, `run_id`, `channel` and `mz_window` for the measurements that have a level of `by`.

    A channel that is a sample of its own becomes a run. Rows with the same Run are summed.
    """
    condition = stated_values(runs, by)
    if condition.isna().any():
        warn(f"These runs have no {by}, and are left out: {listing(runs['name'][condition.isna()].unique())}.")
    runs = runs.assign(Condition=condition)[condition.notna()]
    if stated_values(runs, "software").nunique() > 1:
        warn("The runs differ in software, so their fragments and intensities are not comparable.")

    is_summed = runs.groupby("unit_id")["id"].transform("nunique") > 1
    has_repeated_series = (runs[is_summed].groupby(["replicate", "Condition"])["unit_id"].nunique() > 1).any()
    if has_repeated_series:
        warn("MSstats cannot take fractions that were injected repeatedly, so each series is summed into one Run.")
        is_ambiguous = runs.groupby("unit")["unit_id"].transform("nunique") > 1
        names = runs["unit"].mask(
            is_ambiguous, runs["unit"] + " of " + runs.groupby("unit_id")["name"].transform("min")
        )
        fractions = np.ones(len(runs), int)
    else:
        names = runs["name"]
        fractions = _fraction_numbers(runs, is_summed)
    channel_suffix = (" (" + runs["channel"].replace("", "light") + ")").fillna("")
    design = runs.assign(
        BioReplicate=runs["replicate"], Run=names + channel_suffix, Fraction=fractions, run_id=runs["id"]
    )
    return design[[*_DESIGN_COLUMNS, "run_id", "channel", "mz_window"]]


def _fraction_numbers(runs: pd.DataFrame, is_summed: pd.Series) -> np.ndarray:
    """Number the fractions from 1, in the order of their names. In a study that sums none, each run is fraction 1."""
    fractions = runs["fraction"].where(is_summed.groupby(runs["study"]).transform("any"))
    in_order = sorted(fractions.dropna().unique(), key=natural_key)
    return np.maximum(pd.Index(in_order).get_indexer(fractions), 0) + 1


def _unshared_precursors(db: Connection, design: pd.DataFrame, wanted_ids: pd.Index | None) -> pd.DataFrame:
    """Return, indexed by id, the precursors that belong to one protein group alone: MSstats cannot split the others.

    The columns are MSstats' for a precursor, `channel`, and `has_ions`: whether any of the runs names its fragments.
    """
    run_ids = design["run_id"].unique().tolist()
    precursors = read_arrow(
        db,
        """SELECT precursor_id, peptidoform_id, peptidoform, charge AS "PrecursorCharge", channel
           FROM named_precursor
           WHERE precursor_id IN (SELECT precursor_id FROM observation WHERE run_id = ANY(%s))""",
        [run_ids],
    ).to_pandas()
    precursors = precursors.join(peptide_owners(db, run_ids), on="peptidoform_id").set_index("precursor_id")
    if wanted_ids is not None:
        precursors = precursors[precursors.index.isin(wanted_ids)]
    n_shared = precursors.loc[precursors["n_groups"] > 1, "peptidoform_id"].nunique()
    if n_shared:
        warn(f"{n_shared:,} peptide(s) that protein groups share are left out.")
    precursors = precursors[precursors["n_groups"] == 1]

    is_of_sample = precursors["channel"].isin(design["channel"].dropna())
    _require_light_or_heavy(precursors["channel"][~is_of_sample])
    # MSstats pairs the channels by their sequence.
    is_labelled = precursors["channel"] != ""
    sequences = precursors["peptidoform"].mask(is_labelled, precursors["peptidoform"][is_labelled].map(_without_label))
    query = "SELECT DISTINCT precursor_id FROM observation WHERE run_id = ANY(%s) AND ion_ids <> '{}'"
    return precursors[["PrecursorCharge", "channel"]].assign(
        ProteinName=precursors["protein_group"],
        PeptideSequence=sequences,
        IsotopeLabelType=precursors["channel"].str.lower().map(_LABEL_OF_CHANNEL),
        has_ions=precursors.index.isin(column(db, query, [run_ids])),
    )


def _require_light_or_heavy(channels: pd.Series) -> None:
    labels = channels.str.lower().map(_LABEL_OF_CHANNEL)
    if labels.isna().any():
        others = listing(sorted(channels[labels.isna()].unique()))
        raise InputError(
            f"MSstats takes a light and a heavy channel, but these runs have: {others}. "
            f"Describe each channel's sample in a sample sheet, or export them with {task('export_matrix')}."
        )


def _without_label(proforma: str) -> str:
    peptide = parse_peptide(proforma)
    unlabelled = [(site, name) for site, name in peptide.modifications if not is_isotope_label(name)]
    return Peptidoform.canonical(peptide.sequence, unlabelled).proforma


def _ions(db: Connection) -> pd.DataFrame:
    """Return FragmentIon and ProductCharge, indexed by the ion's id: y3 and 2 for y3^2."""
    query = r"""SELECT id, regexp_replace(name, '\^\d+$', '') AS "FragmentIon", charge AS "ProductCharge" FROM ion"""
    return read_arrow(db, query).to_pandas().set_index("id")


def _fragments_of_run(
    db: Connection, parts: pd.DataFrame, precursors: pd.DataFrame, ions: pd.DataFrame
) -> pd.DataFrame:
    """Return the rows of one Run, whose `parts` are rows of the design.

    A row without an `ion_id` holds a whole precursor's intensity.
    """
    query = sql_file("ionrepo.queries", "exports/run_fragments")
    rows = pd.concat(
        read_arrow(db, query, [int(run_id)]).to_pandas().assign(window=window)
        for run_id, window in zip(parts["run_id"], parts["mz_window"].fillna(0).astype(int), strict=True)
    )
    if len(parts) > 1:
        counts = in_strongest_window(*(rows[name].to_numpy() for name in ("precursor_id", "window", "Intensity")))
        rows = rows[counts].groupby(["precursor_id", "ion_id"], dropna=False, as_index=False)["Intensity"].sum()
    rows = rows.join(precursors, on="precursor_id", how="inner")
    channel = parts["channel"].iloc[0]
    if pd.notna(channel):
        rows = rows[rows["channel"] == channel].assign(IsotopeLabelType="L")
    # A precursor is given in one way in all runs, or its sum would count as one more fragment.
    rows = rows[rows["has_ions"] == rows["ion_id"].notna()]
    return rows.join(ions, on="ion_id").sort_values(_ROW_ORDER)
