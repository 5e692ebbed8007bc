"""How much of a protein's sequence was seen?"""

from ionrepo.queries.results.records import Record, records
from ionrepo.schema.connection.session import Connection


def coverage(db: Connection, peptides: list[Record]) -> list[Record]:
    """Return a row for each accession that these rows of `peptides` were asked for, if its sequence is loaded.

    The columns are `accession`, `sequence`, `stretches`, `length`, `n_residues_seen` and `coverage`. A stretch is the
    first and the last residue of a part that was seen, counted from 1.
    """
    sequences_of_protein: dict[str, set[str]] = {}
    for peptide in peptides:
        if peptide["relation"] == "target":  # the protein that was asked for, not its isoforms or orthologues
            sequences_of_protein.setdefault(peptide["protein"], set()).add(peptide["sequence"])

    rows = []
    for protein, sequences in sequences_of_protein.items():
        entries = records(db, "amounts/covered_stretches", accessions=protein.split(";"), peptides=sorted(sequences))
        for entry in entries:
            length = len(entry["sequence"])
            n_seen = sum(last - first + 1 for first, last in entry["stretches"])
            rows.append(entry | {"length": length, "n_residues_seen": n_seen, "coverage": n_seen / length})
    return rows
