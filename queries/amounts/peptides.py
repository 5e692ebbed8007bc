"""A protein's peptides along its sequence, beside those of its isoforms and orthologues."""

import pandas as pd

from ionrepo.queries.ions.map_rules import seen_proteins, unless_empty
from ionrepo.queries.results.frames import named
from ionrepo.queries.results.records import Record, records
from ionrepo.queries.selection.lookup import Protein, proteins_named, why_no_peptides
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import warn


def peptides(db: Connection, typed: list[str], run_ids: list[int], relatives: bool) -> list[Record]:
    asked = unless_empty(*seen_proteins(db, typed, run_ids))
    others = [own for own in _relatives(db, asked, run_ids) if own not in asked] if relatives else []
    rows, species = list[Record](), set[str]()
    for own in asked + others:
        for row in records(
            db, "amounts/protein_peptides", groups=own.group_ids, runs=run_ids, accessions=own.name.split(";")
        ):
            if own in asked:
                species.add(row["organism"])
            relation = "target" if own in asked else "isoform" if row["organism"] in species else "orthologue"
            rows.append({"protein": own.name, "relation": relation} | row)
    shown = {row["protein"] for row in rows}
    lacking = [own for own in asked if own.name not in shown]
    unless_empty(
        rows, [why_no_peptides(db, own, run_ids) or f"{own.name} has no confident peptide." for own in lacking]
    )
    if not any(row["first_residue"] for row in rows):
        warn("Positions need the protein's sequence. Load it with `ionrepo reference load FILE.fasta`.")
    return rows


def splits(db: Connection, typed: list[str], run_ids: list[int]) -> pd.DataFrame:
    groups = [group for own in unless_empty(*seen_proteins(db, typed, run_ids)) for group in own.group_ids]
    return named(db, "amounts/shared_peptides", groups=groups, runs=run_ids)


def _relatives(db: Connection, proteins: list[Protein], run_ids: list[int]) -> list[Protein]:
    """Find isoforms and orthologues: proteins with the same gene, or the same accession before an isoform's number."""
    accessions = [accession for own in proteins for accession in own.name.split(";")]
    stems = [stem for name in accessions if (stem := name.partition("-")[0]).isalnum() and stem[-1].isdigit()]
    names = column(
        db,
        """SELECT accession FROM protein WHERE id IN (
               SELECT other.protein_id FROM protein p JOIN protein_name own ON own.protein_id = p.id
               JOIN protein_name other USING (kind, folded)
               WHERE p.accession = ANY(%s) AND kind = 'gene' AND own.is_certain AND other.is_certain)
           UNION
           SELECT p.accession FROM unnest(%s::text[]) stem CROSS JOIN generate_series(0, 40) n
           JOIN protein p ON p.accession = stem || CASE n WHEN 0 THEN '' ELSE '-' || n END""",
        [accessions, stems],
    )
    return proteins_named(db, [name.casefold() for name in names], run_ids).proteins
