"""A protein's peptides along its sequence, beside those of its isoforms and orthologues."""

import pandas as pd

from ionrepo.queries.ions.map_rules import seen_proteins, unless_empty
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.queries.results.records import Record, records
from ionrepo.queries.selection.lookup import Protein, proteins_named, why_no_peptides
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import warn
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
