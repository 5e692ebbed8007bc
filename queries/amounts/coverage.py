"""How much of a protein's sequence was seen?"""

from ionrepo.queries.results.records import Record, records
from ionrepo.schema.connection.session import Connection


def coverage(db: Connection, peptides: list[Record]) -> list[Record]:
    """A row per asked accession whose sequence is loaded, from the rows of `peptides`.

    `stretches` are the first and last residues of what was seen, counted from 1.
    """
    sequences: dict[str, set[str]] = {}
    for row in peptides:
        if row["relation"] == "target":
            sequences.setdefault(row["protein"], set()).add(row["sequence"])
    rows = []
    for protein, own in sequences.items():
        for row in records(db, "amounts/covered_stretches", accessions=protein.split(";"), peptides=sorted(own)):
            length, n_seen = len(row["sequence"]), sum(last - first + 1 for first, last in row["stretches"])
            rows.append(row | {"length": length, "n_residues_seen": n_seen, "coverage": n_seen / length})
    return rows
