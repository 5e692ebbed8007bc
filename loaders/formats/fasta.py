"""Reads protein sequences from FASTA, and finds where peptides lie in them, with I = L.

- A header is taken apart as UniProt writes it: `>sp|P02768|ALBU_HUMAN Albumin OX=9606 GN=ALB`. In any other header,
  the first word is the accession.
- Decoys are known by the usual prefixes of their accessions, and are left out.
- Lines that start with `;` or `#` are comments. Spaces, digits, gaps and a final `*` in a sequence are ignored.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.sources.files import one_source
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.encodings import decode
from ionrepo.loaders.tables.text import HEAD_BYTES, numbered_lines
from ionrepo.schema.runtime.errors import InputError, listing, warn

_DECOY_PREFIX = re.compile(r"rev_|decoy[_-]|reverse[d_\d]|random[_\d]|shuffled?_|xxx_|##", re.IGNORECASE)
_FASTA_START = r"\s*(?:[;#].*\s+)*>"  # any comments, then a header


@dataclass(frozen=True)
class Protein:
    """An entry of a FASTA."""

    accession: str
    entry_name: str | None
    gene: str | None
    description: str | None
    taxon_id: int | None
    sequence: str


class _Entry(NamedTuple):
    row: int  # of its header
    header: str  # without the >
    sequence: str  # as it is written


def read_fasta(source: Source) -> list[Protein]:
    """Return a FASTA's proteins in its order, without decoys. Of entries that share an accession, the first counts."""
    if not re.match(_FASTA_START, decode(source.head(HEAD_BYTES))):
        raise InputError(f"{source.label} is not a FASTA file: it does not start with a '>' line.")
    by_accession: dict[str, Protein] = {}
    conflicting = []
    for entry in _entries(source):
        try:
            protein = _parse_entry(entry)
        except ValueError as error:
            raise InputError(f"{source.label}, entry at row {entry.row}: {error}.") from None
        if _DECOY_PREFIX.match(protein.accession):
            continue
        first = by_accession.setdefault(protein.accession, protein)
        if first.sequence != protein.sequence:
            conflicting.append(protein.accession)
    if conflicting:
        warn(f"{source.label} gives these accessions several sequences, and the first counts: {listing(conflicting)}.")
    if not by_accession:
        raise InputError(f"{source.label} holds only decoys.")
    return list(by_accession.values())


def _entries(source: Source) -> Iterator[_Entry]:
    """Yield a FASTA's entries. The reader of pyteomics is not used, as it would not say on which row an entry is."""
    header_row = 0
    header = ""
    sequence_lines: list[str] = []
    for row, line in numbered_lines(source):
        if line.startswith(">"):
            if header_row:
                yield _Entry(header_row, header, "".join(sequence_lines))
            header_row = row
            header = line[1:].strip()
            sequence_lines = []
        elif not line.startswith((";", "#")):
            sequence_lines.append(line)
    yield _Entry(header_row, header, "".join(sequence_lines))


def _parse_entry(entry: _Entry) -> Protein:
    name, _, details = re.sub(r"\s", " ", entry.header).partition(" ")
    sequence = re.sub(r"[\s\d-]", "", entry.sequence).upper().rstrip("*")
    if not name or not re.fullmatch(r"[A-Z*]+", sequence):
        raise ValueError("it needs a name and a sequence of letters")
    accession, entry_name = protein_names.identify(name.replace(";", ","))  # a `;` would separate two proteins
    gene = re.search(r"\bGN=(\S+)", details)
    taxon = re.search(r"\bOX=(\d{1,9})\b", details)
    description = re.split(r"(?:^| )[A-Z]{2}=", details, maxsplit=1)[0].strip()  # up to the first tag, such as OS=
    return Protein(
        accession=accession,
        entry_name=entry_name,
        gene=gene[1] if gene else None,
        description=description or None,
        taxon_id=int(taxon[1]) if taxon else None,
        sequence=sequence,
    )


def locate(peptides: Sequence[str], sequences: Iterable[str]) -> Iterator[tuple[int, int, int]]:
    """Yield every occurrence of a peptide in a sequence, with I = L.

    Each is the peptide's index, the sequence's index, and the residue at which it starts, counted from 1.
    """
    from ahocorasick_rs import AhoCorasick

    if not peptides:
        return
    automaton = AhoCorasick([peptide.replace("I", "L") for peptide in peptides])
    for sequence_index, sequence in enumerate(sequences):
        for peptide_index, start, _ in automaton.find_matches_as_indexes(sequence.replace("I", "L"), overlapping=True):
            yield peptide_index, sequence_index, start + 1


@dataclass
class Proteome:
    """A FASTA that runs are grouped by."""

    source: Source
    sha256: str
    proteins: list[Protein]
    # What `proteins_of_peptides` has worked out so far.
    _owners_by_peptide: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Proteome":
        """Return the proteome in a FASTA file."""
        source = one_source(path)
        return cls(source=source, sha256=source.sha256(), proteins=read_fasta(source))

    def proteins_of_peptides(self, sequences: list[str]) -> list[str | None]:
        """Return for each bare peptide the accessions that hold it, sorted and joined by `;`; None if there is none."""
        new_peptides = [peptide for peptide in sequences if peptide not in self._owners_by_peptide]
        accessions = defaultdict(set)
        for peptide_index, protein_index, _ in locate(new_peptides, (protein.sequence for protein in self.proteins)):
            accessions[peptide_index].add(self.proteins[protein_index].accession)
        for peptide_index, peptide in enumerate(new_peptides):
            self._owners_by_peptide[peptide] = ";".join(sorted(accessions[peptide_index])) or None
        return [self._owners_by_peptide[peptide] for peptide in sequences]

    def claims_of(self, folded_name: str) -> list[protein_names.Claim]:
        """Return the FASTA's claims that a protein has this casefolded name, as its accession, entry name or gene."""
        return [
            claim
            for protein in self.proteins
            for claim in protein_names.protein_claims(protein.accession, entry=protein.entry_name, gene=protein.gene)
            if claim.name.casefold() == folded_name
        ]
