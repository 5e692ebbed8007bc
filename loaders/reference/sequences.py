"""What is known of proteins: sequences from FASTA, UniParc identifiers from idmapping, and peptides' positions."""

import hashlib
from collections.abc import Iterable
from itertools import islice

import pyarrow as pa

from ionrepo.loaders.formats import fasta
from ionrepo.loaders.formats.protein_names import protein_claims
from ionrepo.loaders.reference.base import Kind, rows_of
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.loaders.store.keys import Keys
from ionrepo.schema.connection.session import Connection, column, statement
from ionrepo.schema.runtime.errors import listing, warn

_BATCH = 100_000
_ACCESSION = r"[A-Z][A-Z0-9]{5,9}(?:-\d+)?"
_IDMAPPING_KINDS = {"UniParc": "uniparc", "UniProtKB-ID": "entry", "Gene_Name": "gene", "NCBI_TaxID": "taxon"}


def store_sequences(db: Connection, proteins: list[fasta.Protein], *, as_contaminants: bool = False) -> int:
    keys = Keys(db)
    checksums = [hashlib.md5(p.sequence.encode(), usedforsecurity=False).hexdigest().upper() for p in proteins]
    kinds = {"sequence": pa.string(), "description": pa.string(), "taxon_id": pa.int32()}
    columns = {name: pa.array([getattr(p, name) for p in proteins], kind) for name, kind in kinds.items()}
    stage(db, "new_sequence", {"id": keys.proteins([protein.accession for protein in proteins]), **columns})
    changed = db.execute(
        """SELECT id, accession, p.sequence IS NOT NULL FROM protein p JOIN new_sequence n USING (id)
           WHERE p.sequence IS DISTINCT FROM n.sequence"""
    ).fetchall()
    if replaced := {number: accession for number, accession, had_one in changed if had_one}:
        warn(f"These proteins had another sequence, which is now replaced: {listing(replaced.values())}.")
        db.execute(
            "DELETE FROM protein_name WHERE protein_id = ANY(%s) AND kind IN ('checksum', 'uniparc')", [list(replaced)]
        )
    db.execute(
        """UPDATE protein p SET sequence = n.sequence, description = coalesce(n.description, p.description),
               taxon_id = coalesce(n.taxon_id, p.taxon_id)
           FROM new_sequence n WHERE n.id = p.id AND p.sequence IS DISTINCT FROM n.sequence"""
    )
    claims = [
        claim
        for protein, checksum in zip(proteins, checksums, strict=True)
        for claim in protein_claims(protein.accession, entry=protein.entry_name, gene=protein.gene, checksum=checksum)
    ]
    keys.add_reference_names(claims)
    if as_contaminants:
        names = {name.casefold() for _, kind, name, is_certain in claims if is_certain and kind != "gene"}
        db.execute("INSERT INTO contaminant_name SELECT unnest(%s::text[]) ON CONFLICT DO NOTHING", [sorted(names)])
    if changed:
        db.execute("DELETE FROM peptide_position; DELETE FROM located_peptides")
    locate_new_peptides(db)
    return len(proteins)


def locate_new_peptides(db: Connection) -> None:
    """Find the peptides that are new since the last call in all stored sequences. Call it under the write lock."""
    last = next(iter(column(db, "SELECT through_id FROM located_peptides")), 0)
    newest = column(db, "SELECT coalesce(max(id), 0) FROM peptidoform")[0]
    if newest <= last or not column(db, "SELECT 1 FROM protein WHERE sequence IS NOT NULL LIMIT 1"):
        return
    stored = db.execute("SELECT id, sequence FROM protein WHERE sequence IS NOT NULL", binary=True).fetchall()
    with db.cursor("new_peptides") as cursor:
        cursor.execute("SELECT sequence FROM peptidoform GROUP BY sequence HAVING min(id) > %s", [last])
        while peptides := [sequence for (sequence,) in cursor.fetchmany(5 * _BATCH)]:
            found = fasta.locate(peptides, (sequence for _, sequence in stored))
            while batch := list(islice(found, _BATCH)):
                rows = [(peptides[peptide], stored[protein][0], start) for peptide, protein, start in batch]
                copy_columns(
                    db,
                    "peptide_position",
                    dict(zip(("sequence", "protein_id", "start"), zip(*rows, strict=True), strict=True)),
                )
    db.execute("DELETE FROM located_peptides")
    db.execute("INSERT INTO located_peptides VALUES (%s)", [newest])


def warn_of_other_accessions(db: Connection, run_names: list[str] | None = None) -> None:
    """Say so if most peptides of these runs, or of any, are in a loaded FASTA under accessions other than theirs."""
    if not column(db, "SELECT 1 FROM peptide_position LIMIT 1"):
        return
    if found := db.execute(statement("ionrepo.loaders", "other_accessions"), {"runs": run_names}).fetchall():
        _, listed, located = found[0]
        warn(
            f"The loaded FASTA has the peptides of {listing(row[0] for row in found)} under other accessions than the "
            f"search, as {located} for {listed}. Its names and complexes will not find those proteins, and their "
            "peptides count as shared, until you regroup the runs with `ionrepo refresh --fasta FILE`."
        )


def _store_identifiers(db: Connection, facts: Iterable[tuple[str, str, str]]) -> int:
    """From (accession, kind, value)."""
    keys, iterator, count = Keys(db), iter(facts), 0
    while batch := list(islice(iterator, _BATCH)):
        claims, taxa = [], {}
        for accession, kind, value in batch:
            if kind == "taxon":
                taxa[accession] = int(value) if value.isdigit() and len(value) < 10 else None
            else:
                claims += protein_claims(accession, **{kind: value})
            count += kind == "uniparc"
        keys.add_reference_names(claims)
        stage(db, "new_taxon", {"id": keys.proteins(list(taxa)), "taxon_id": pa.array(taxa.values(), pa.int32())})
        db.execute(
            "UPDATE protein p SET taxon_id = n.taxon_id FROM new_taxon n WHERE n.id = p.id AND p.taxon_id IS NULL"
        )
    return count


def _load_long_idmapping(db: Connection, source: Source) -> int:
    rows = rows_of(source, r"([^\t]{1,50})\t([^\t]+)\t(.*)")
    return _store_identifiers(
        db, ((name, _IDMAPPING_KINDS[kind], value) for name, kind, value in rows if kind in _IDMAPPING_KINDS)
    )


def _load_wide_idmapping(db: Connection, source: Source) -> int:
    rows = rows_of(source, r"([^\t]{1,50})\t([^\t]*)(?:\t[^\t]*){8}\t([^\t]*)\t[^\t]*\t([^\t]*).*")
    kinds = ("entry", "uniparc", "taxon")
    return _store_identifiers(
        db, ((row[0], kind, value) for row in rows for kind, value in zip(kinds, row[1:], strict=True) if value)
    )


FASTA = Kind("FASTA", r"\s*(?:[;#].*\s+)*>", lambda db, source: store_sequences(db, fasta.read_fasta(source)))
CONTAMINANTS = Kind(
    "contaminant FASTA",
    FASTA.start,
    lambda db, source: store_sequences(db, fasta.read_fasta(source), as_contaminants=True),
)
KINDS = (
    FASTA,
    Kind(
        "UniProt idmapping",
        rf"(?s)(?={_ACCESSION}\t[\w-]+\t[^\t\n]+\n).*?\t(?:UniProtKB-ID|UniParc)\t",
        _load_long_idmapping,
    ),
    Kind("UniProt idmapping", rf"{_ACCESSION}\t\w+(?:\t[^\t\n]*){{8}}\t(?:UPI\w+)?\t", _load_wide_idmapping),
)
