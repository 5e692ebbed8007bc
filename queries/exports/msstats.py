"""The input of MSstats' `dataProcess`: a row per run and fragment. MSstats adds the missing rows itself."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from ionrepo.queries.amounts.matrices import described_runs
from ionrepo.queries.exports.matrix import peptide_owners
from ionrepo.queries.selection.groupings import find_grouping
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import Connection, column, statement
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.runtime.text import inert
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.chemistry.peptidoforms import Peptidoform, is_isotope_label, parse

_LABELS = {"": "L", "l": "L", "light": "L", "h": "H", "heavy": "H"}
_TEXTS = ("ProteinName", "PeptideSequence", "FragmentIon", "IsotopeLabelType", "Condition", "BioReplicate", "Run")
_COLUMNS = (*_TEXTS[:2], "PrecursorCharge", _TEXTS[2], "ProductCharge", *_TEXTS[3:], "Fraction", "Intensity")
_TYPES = {**dict.fromkeys(_TEXTS, pa.string()), "Intensity": pa.float64()}
_SCHEMA = pa.schema({name: _TYPES.get(name, pa.int32()) for name in _COLUMNS})


def write_msstats(db: Connection, file: Path, run_ids: list[int], by: str, progress: Progress) -> dict[str, int]:
    """Returns the counts of what was written."""
    design = _design(db, run_ids, find_grouping(db, by, run_ids))
    run_ids = design.index.tolist()
    precursors = _precursors(db, run_ids)
    ions = (
        read_arrow(
            db,
            "SELECT id, regexp_replace(name, '\\^\\d+$', '') AS \"FragmentIon\", charge AS \"ProductCharge\" FROM ion",
        )
        .to_pandas()
        .set_index("id")
    )
    # A precursor is given in one way in all runs, or its sum would count as one more fragment.
    named = column(
        db, "SELECT DISTINCT precursor_id FROM observation WHERE run_id = ANY(%s) AND ion_ids <> '{}'", [run_ids]
    )
    precursors["has_ions"] = precursors.index.isin(named)
    counts, proteins = Counter[str](), set[str]()
    with csv.CSVWriter(file, _SCHEMA) as out:
        for done, (run_id, described) in enumerate(design.iterrows()):
            progress(f"Writing {described['Run']}", done, len(design))
            rows = read_arrow(db, statement("ionrepo.queries", "exports/run_fragments"), [run_id]).to_pandas()
            rows = rows.join(precursors, on="precursor_id", how="inner")
            rows = (
                rows[rows["has_ions"] == rows["ion_id"].notna()].join(ions, on="ion_id").assign(**described.to_dict())
            )
            rows = rows.sort_values([*_COLUMNS[:6]])
            out.write_table(pa.Table.from_pandas(rows, _SCHEMA, preserve_index=False))
            counts.update(n_rows=len(rows), n_runs=len(rows) > 0, n_whole=int(rows["ion_id"].isna().sum()))
            proteins.update(rows["ProteinName"].unique())
    if not counts["n_rows"]:
        raise NotFoundError("The selected runs have no peptide that belongs to one protein group alone.")
    if counts["n_whole"]:
        warn(f"{counts['n_whole']:,} row(s) hold a whole precursor's intensity, as its runs name no fragments.")
    return {"n_runs": counts["n_runs"], "n_proteins": len(proteins), "n_rows": counts["n_rows"]}


def _design(db: Connection, run_ids: list[int], by: str) -> pd.DataFrame:
    runs = described_runs(db, run_ids).set_index("id")
    condition, software = (runs["described"].map(lambda own, name=name: own.get(name)) for name in (by, "software"))
    if condition.isna().any():
        warn(f"These runs have no {by}, and are left out: {listing(runs['name'][condition.isna()])}.")
    if software[condition.notna()].nunique() > 1:
        warn("The runs differ in software, so their fragments and intensities are not comparable.")
    texts = pd.DataFrame({"Condition": condition, "BioReplicate": runs["replicate"], "Run": runs["name"]}).dropna()
    # Numbered in their order; a run that stands alone is fraction 1.
    fraction = runs["fraction"].where(runs["unit_id"].duplicated(keep=False))
    order = sorted(fraction.dropna().unique(), key=lambda name: (len(name), name))
    return texts.map(inert).assign(Fraction=np.maximum(pd.Index(order).get_indexer(fraction[texts.index]), 0) + 1)


def _precursors(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """By id, those of peptides that only one protein group has a share of: MSstats cannot split the others."""
    table = read_arrow(
        db,
        """SELECT precursor_id, peptidoform_id, peptidoform, charge AS "PrecursorCharge", channel FROM named_precursor
           WHERE precursor_id IN (SELECT precursor_id FROM observation WHERE run_id = ANY(%s))""",
        [run_ids],
    ).to_pandas()
    table = table.join(peptide_owners(db, run_ids), on="peptidoform_id").set_index("precursor_id")
    if n_shared := table.loc[table["n_groups"] > 1, "peptidoform_id"].nunique():
        warn(f"{n_shared:,} peptide(s) that protein groups share are left out.")
    table = table[table["n_groups"] == 1]
    label = table["channel"].str.lower().map(_LABELS)
    if label.isna().any():
        others = listing(sorted(table["channel"][label.isna()].unique()))
        raise InputError(
            f"MSstats takes a light and a heavy channel, but these runs have: {others}. Use `export matrix`."
        )
    # It pairs the channels by their sequence.
    sequence = table["peptidoform"].mask(label == "H", table["peptidoform"][label == "H"].map(_without_label))
    return table[["PrecursorCharge"]].assign(
        ProteinName=table["protein_group"].map(inert), PeptideSequence=sequence, IsotopeLabelType=label
    )


def _without_label(proforma: str) -> str:
    peptide = parse(proforma)
    return Peptidoform.of(
        peptide.sequence, [own for own in peptide.modifications if not is_isotope_label(own[1])]
    ).proforma
