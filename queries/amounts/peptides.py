"""A protein's peptides along its sequence, beside those of its isoforms and orthologues."""

from itertools import product

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import described_measurements, described_runs, stated_values
from ionrepo.queries.ions.map_rules import seen_proteins, unless_empty
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.queries.results.records import Record, records
from ionrepo.queries.selection.groupings import find_grouping, is_within_studies, level_ranks
from ionrepo.queries.selection.lookup import Protein, proteins_named, why_no_peptides
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import task


def peptides(db: Connection, typed: list[str], run_ids: list[int], *, relatives: bool) -> list[Record]:
    """Return a row per protein, peptidoform and channel: the typed proteins' first, then those of their `relatives`.

    The columns are `protein`, `relation` (target, isoform or orthologue) and those of `sql/protein_peptides.sql`.
    """
    targets = _seen_proteins(db, typed, run_ids)
    rows = [
        {"protein": target.name, "relation": "target"} | peptide
        for target in targets
        for peptide in _peptides_of(db, target, run_ids)
    ]
    if relatives:
        target_organisms = {row["organism"] for row in rows}
        for relative in _relatives(db, targets, run_ids):
            for peptide in _peptides_of(db, relative, run_ids):
                relation = "isoform" if peptide["organism"] in target_organisms else "orthologue"
                rows.append({"protein": relative.name, "relation": relation} | peptide)

    with_peptides = {row["protein"] for row in rows}
    reasons = [
        why_no_peptides(db, target, run_ids) or f"{target.name} has no confident peptide."
        for target in targets
        if target.name not in with_peptides
    ]
    unless_empty(rows, reasons)
    if not any(row["first_residue"] for row in rows):
        warn(f"Positions need the protein's sequence. Load a FASTA with {task('reference_load')}.")
    return rows


def peptides_by(db: Connection, typed: list[str], run_ids: list[int], by: str) -> list[Record]:
    """Return the typed proteins' `peptides` in each level of a grouping, which the last column `level` names.

    Studies are kept apart where a level means something only within one.
    """
    by = find_grouping(db, by, run_ids)
    targets = _seen_proteins(db, typed, run_ids)
    measurements = described_measurements(db, described_runs(db, run_ids))
    measurements = measurements.assign(level=stated_values(measurements, by)).dropna(subset="level")
    has_studies = is_within_studies(by) and measurements["study"].nunique() > 1
    by_level = measurements.groupby([measurements["study"].where(np.full(len(measurements), has_studies), ""), "level"])
    ranks = level_ranks(db, run_ids, by, [(study or None, level) for study, level in by_level.groups])

    rows = []
    for target, (study, level) in product(targets, ranks):
        of_level = by_level.get_group((study or "", level))
        sample_channels = of_level[["id", "channel"]].dropna()
        whole_ids = of_level["id"][of_level["channel"].isna()].tolist()
        found = _peptides_of(db, target, whole_ids) if whole_ids else []
        for channel, ids in sample_channels.groupby("channel")["id"]:
            found += [row for row in _peptides_of(db, target, ids.tolist()) if (row["channel"] or "") == channel]
        label = f"{study}: {level}" if study else level
        rows += [{"protein": target.name, "relation": "target"} | peptide | {"level": label} for peptide in found]
    return unless_empty(rows, [f"{listing(typed)}: no confident peptide in a run with a {by}."] * (not rows))


def with_aligned_residues(db: Connection, table: pd.DataFrame, *, are_related: bool = True) -> pd.DataFrame:
    """Return a table of `peptides` with `first_aligned`, `last_aligned` and `aligned_length`.

    These are columns of an alignment of each protein with the first. Unless the proteins `are_related`, they are each
    one's own residues.
    """
    placed = table.dropna(subset="first_residue")
    first, last, length = (table[name].copy() for name in ("first_residue", "last_residue", "protein_length"))
    names = placed["protein"].unique()
    if len(names) > 1 and are_related:
        from ionrepo.science.chemistry.alignment import aligned_columns

        query = """SELECT sequence
                   FROM protein
                   WHERE accession = ANY(%s) AND sequence IS NOT NULL
                   ORDER BY accession COLLATE "C"
                   LIMIT 1"""
        all_columns = aligned_columns([column(db, query, [name.split(";")])[0] for name in names])
        for name, columns in zip(names, all_columns, strict=True):
            rows = placed.index[placed["protein"] == name]
            first[rows] = columns[first[rows].to_numpy(int) - 1]
            last[rows] = columns[last[rows].to_numpy(int) - 1]
        length[:] = max(columns[-1] for columns in all_columns)
    return table.assign(first_aligned=first, last_aligned=last, aligned_length=length)


def splits(db: Connection, typed: list[str], run_ids: list[int]) -> pd.DataFrame:
    """Return each group's share of the proteins' shared peptides, with the columns of `sql/shared_peptides.sql`."""
    group_ids = [group_id for protein in _seen_proteins(db, typed, run_ids) for group_id in protein.group_ids]
    return frame_from_sql_file(db, "amounts/shared_peptides", groups=group_ids, runs=run_ids)


def _seen_proteins(db: Connection, typed: list[str], run_ids: list[int]) -> list[Protein]:
    """Return the typed proteins that the runs have. Warn of the others, or raise a NotFoundError if they have none."""
    proteins, reasons = seen_proteins(db, typed, run_ids)
    return unless_empty(proteins, reasons)


def _peptides_of(db: Connection, protein: Protein, run_ids: list[int]) -> list[Record]:
    accessions = protein.name.split(";")
    return records(db, "amounts/protein_peptides", groups=protein.group_ids, runs=run_ids, accessions=accessions)


def _relatives(db: Connection, targets: list[Protein], run_ids: list[int]) -> list[Protein]:
    """Find isoforms and orthologues: other proteins with the same gene, or accession before an isoform's number."""
    accessions = [accession for target in targets for accession in target.name.split(";")]
    stems = [accession.partition("-")[0] for accession in accessions]
    uniprot_like_stems = [stem for stem in stems if stem.isalnum() and stem[-1].isdigit()]
    related = records(db, "amounts/related_accessions", accessions=accessions, stems=uniprot_like_stems)
    proteins = proteins_named(db, [row["accession"].casefold() for row in related], run_ids).proteins
    return [protein for protein in proteins if protein not in targets]
