"""Proteins' sequences from FASTA, and the positions of the stored peptides in them."""

import hashlib

import pyarrow as pa

from ionrepo.loaders.formats import fasta
from ionrepo.loaders.formats.protein_names import Claim, protein_claims
from ionrepo.loaders.reference.base import Kind, in_batches
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.loaders.store.keys import Keys
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.schema.outdated import mark
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import task

_PEPTIDES_PER_SEARCH = 500_000
_POSITIONS_PER_COPY = 100_000


def store_sequences(db: Connection, proteins: list[fasta.Protein], *, as_contaminants: bool = False) -> int:
    """Store proteins with their sequences and names, and return their number. Call it under the write lock."""
    keys = Keys(db)
    has_changed_any = _write_sequences(db, keys, proteins)
    names = [name for protein in proteins for name in _names_of(protein)]
    keys.add_reference_names(names)
    if as_contaminants:
        _list_as_contaminants(db, names)
    if has_changed_any:  # then any stored peptide may lie somewhere new
        db.execute("DELETE FROM peptide_position; DELETE FROM located_peptides")
    mark(db, "sequences")
    return len(proteins)


def _write_sequences(db: Connection, keys: Keys, proteins: list[fasta.Protein]) -> bool:
    """Update the proteins whose sequence is new or another than the stored one, and return whether there were any."""
    columns = {
        "id": keys.proteins([protein.accession for protein in proteins]),
        "sequence": pa.array([protein.sequence for protein in proteins], pa.string()),
        "description": pa.array([protein.description for protein in proteins], pa.string()),
        "taxon_id": pa.array([protein.taxon_id for protein in proteins], pa.int32()),
    }
    stage(db, "new_sequence", columns)
    changed = db.execute(
        """SELECT id, accession, protein.sequence IS NOT NULL AS had_sequence
           FROM protein
           JOIN new_sequence USING (id)
           WHERE protein.sequence IS DISTINCT FROM new_sequence.sequence"""
    ).fetchall()
    replaced = {protein_id: accession for protein_id, accession, had_sequence in changed if had_sequence}
    if replaced:
        warn(f"These proteins had another sequence, which is now replaced: {listing(replaced.values())}.")
        # These names stood for the old sequence.
        db.execute(
            "DELETE FROM protein_name WHERE protein_id = ANY(%s) AND kind IN ('checksum', 'uniparc')", [list(replaced)]
        )
    db.execute(
        """UPDATE protein
           SET sequence = new_sequence.sequence,
               description = coalesce(new_sequence.description, protein.description),
               taxon_id = coalesce(new_sequence.taxon_id, protein.taxon_id)
           FROM new_sequence
           WHERE new_sequence.id = protein.id AND protein.sequence IS DISTINCT FROM new_sequence.sequence"""
    )
    return bool(changed)


def _names_of(protein: fasta.Protein) -> list[Claim]:
    checksum = hashlib.md5(protein.sequence.encode(), usedforsecurity=False).hexdigest().upper()  # as UniProt's
    return protein_claims(protein.accession, entry=protein.entry_name, gene=protein.gene, checksum=checksum)


def _list_as_contaminants(db: Connection, names: list[Claim]) -> None:
    # A gene's name would also mark its protein in every other species.
    folded = {name.casefold() for _, kind, name, is_certain in names if is_certain and kind != "gene"}
    db.execute("INSERT INTO contaminant_name SELECT unnest(%s::text[]) ON CONFLICT DO NOTHING", [sorted(folded)])


def locate_new_peptides(db: Connection) -> None:
    """Find the peptides that are new since the last call in all stored sequences. Call it under the write lock."""
    (last_located_id,) = column(db, "SELECT coalesce(max(through_id), 0) FROM located_peptides")
    (newest_id,) = column(db, "SELECT coalesce(max(id), 0) FROM peptidoform")
    if newest_id <= last_located_id or not column(db, "SELECT 1 FROM protein WHERE sequence IS NOT NULL LIMIT 1"):
        return
    proteins = db.execute("SELECT id, sequence FROM protein WHERE sequence IS NOT NULL", binary=True).fetchall()
    protein_ids = [protein_id for protein_id, _ in proteins]
    protein_sequences = [sequence for _, sequence in proteins]
    with db.cursor("new_peptides") as cursor:
        # A sequence is new only if all of its peptidoforms are.
        cursor.execute("SELECT sequence FROM peptidoform GROUP BY sequence HAVING min(id) > %s", [last_located_id])
        while peptides := [sequence for (sequence,) in cursor.fetchmany(_PEPTIDES_PER_SEARCH)]:
            for positions in in_batches(fasta.locate(peptides, protein_sequences), _POSITIONS_PER_COPY):
                columns = {
                    "sequence": [peptides[peptide] for peptide, _, _ in positions],
                    "protein_id": [protein_ids[protein] for _, protein, _ in positions],
                    "start": [start for _, _, start in positions],
                }
                copy_columns(db, "peptide_position", columns)
    db.execute("DELETE FROM located_peptides")
    db.execute("INSERT INTO located_peptides VALUES (%s)", [newest_id])


def warn_of_other_accessions(db: Connection, run_names: list[str] | None = None) -> None:
    """Warn if most peptides of these runs, or of any, are in a loaded FASTA under other accessions than theirs."""
    if not column(db, "SELECT 1 FROM peptide_position LIMIT 1"):
        return
    mismatches = db.execute(sql_file("ionrepo.loaders", "other_accessions"), {"runs": run_names}).fetchall()
    if not mismatches:
        return
    experiments = [experiment for experiment, _, _ in mismatches]
    _, accession_in_search, accession_in_fasta = mismatches[0]
    warn(
        f"The loaded FASTA has the peptides of {listing(experiments)} under other accessions than the search, as "
        f"{accession_in_fasta} for {accession_in_search}. Its names and complexes will not find those proteins, and "
        f"their peptides count as shared, until you regroup the runs with {task('refresh', fasta=None)}."
    )


def _load_fasta(db: Connection, source: Source) -> int:
    return store_sequences(db, fasta.read_fasta(source))


def _load_contaminants(db: Connection, source: Source) -> int:
    return store_sequences(db, fasta.read_fasta(source), as_contaminants=True)


_FASTA_START = r"\s*(?:[;#].*\s+)*>"  # comments may come before the first entry
FASTA = Kind("FASTA", _FASTA_START, _load_fasta)
CONTAMINANTS = Kind("contaminant FASTA", _FASTA_START, _load_contaminants)
