"""The sequences of the proteins whose ion maps are to be completed by predictions."""

from typing import NamedTuple

from ionrepo.queries.results.records import records
from ionrepo.schema.connection.session import Connection
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.prediction.ladders import Precursor


class StoredProtein(NamedTuple):
    """A protein, with what the repository has to predict its peptides from."""

    accession: str
    taxon_id: int | None
    sequence: str | None
    identified: list[Precursor]  # its confident proteotypic precursors in the selected runs, with fragments or without


def stored_proteins(db: Connection, folded_names: list[str], run_ids: list[int]) -> list[StoredProtein]:
    """Return the proteins that go by these names and may belong to the runs' organisms, by accession."""
    return [
        StoredProtein(
            accession=row["accession"],
            taxon_id=row["taxon_id"],
            sequence=row["sequence"],
            identified=[(parse_peptide(peptidoform), int(charge)) for peptidoform, charge in row["precursors"]],
        )
        for row in records(db, "prediction/protein_sequences", names=folded_names, runs=run_ids)
    ]


def unshared_peptides(db: Connection, peptides: list[str], group: list[StoredProtein]) -> list[str]:
    """Return the peptides that no stored sequence of the group's organism holds, other than the group's own."""
    rows = records(
        db,
        "prediction/unshared_peptides",
        peptides=peptides,
        accessions=[protein.accession for protein in group],
        sequences=[protein.sequence or "" for protein in group],
        taxon=group[0].taxon_id,
    )
    return [row["peptide"] for row in rows]
