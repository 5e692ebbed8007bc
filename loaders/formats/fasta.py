"""Protein sequences from FASTA, and where peptides lie in them, with I = L."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.sources.files import Source, one_source
from ionrepo.loaders.tables.text import HEAD_BYTES, decode, numbered_lines
from ionrepo.schema.runtime.errors import InputError, listing, warn

_DECOY = re.compile(r"rev_|decoy[_-]|reverse[d_\d]|random[_\d]|shuffled?_|xxx_|##", re.IGNORECASE)


@dataclass(frozen=True)
class Protein:
    accession: str
    entry_name: str | None
    gene: str | None
    description: str | None
    taxon_id: int | None
    sequence: str


def is_fasta(head: str) -> bool:
    return bool(re.match(r"\s*(?:[;#].*\s+)*>", head))


def read_fasta(source: Source) -> list[Protein]:
    """Without decoys. Of entries that share an accession, the first counts."""
    if not is_fasta(decode(source.head(HEAD_BYTES))):
        raise InputError(f"{source.label} is not a FASTA file: it does not start with a '>' line.")
    found: dict[str, Protein] = {}
    repeated = []
    for row, header, sequence in _records(source):
        try:
            protein = _protein(header, sequence)
        except ValueError as error:
            raise InputError(f"{source.label}, entry at row {row}: {error}.") from None
        if (
            not _DECOY.match(protein.accession)
            and found.setdefault(protein.accession, protein).sequence != protein.sequence
        ):
            repeated.append(protein.accession)
    if repeated:
        warn(f"{source.label} gives these accessions several sequences, and the first counts: {listing(repeated)}.")
    if not found:
        raise InputError(f"{source.label} holds only decoys.")
    return list(found.values())


def _records(source: Source) -> Iterator[tuple[int, str, str]]:
    """pyteomics' reader would not say on which row an entry is."""
    row, header, lines = 0, "", list[str]()
    for number, line in numbered_lines(source):
        if line.startswith(">"):
            if row:
                yield row, header, "".join(lines)
            row, header, lines = number, line[1:].strip(), []
        elif not line.startswith((";", "#")):
            lines.append(line)
    yield row, header, "".join(lines)


def _protein(header: str, written: str) -> Protein:
    name, _, rest = re.sub(r"\s", " ", header).partition(" ")
    sequence = re.sub(r"[\s\d-]", "", written).upper().rstrip("*")
    if not name or not re.fullmatch(r"[A-Z*]+", sequence):
        raise ValueError("it needs a name and a sequence of letters")
    accession, entry_name = protein_names.identify(name.replace(";", ","))
    gene, taxon = re.search(r"\bGN=(\S+)", rest), re.search(r"\bOX=(\d{1,9})\b", rest)
    description = re.split(r"(?:^| )[A-Z]{2}=", rest, maxsplit=1)[0].strip()
    return Protein(
        accession, entry_name, gene and gene[1], description or None, int(taxon[1]) if taxon else None, sequence
    )


def locate(peptides: Sequence[str], sequences: Iterable[str]) -> Iterator[tuple[int, int, int]]:
    """Every occurrence: the peptide's and the sequence's position in their lists, and the start, from 1."""
    from ahocorasick_rs import AhoCorasick

    if not peptides:
        return
    automaton = AhoCorasick([peptide.replace("I", "L") for peptide in peptides])
    for number, sequence in enumerate(sequences):
        for peptide, start, _ in automaton.find_matches_as_indexes(sequence.replace("I", "L"), overlapping=True):
            yield peptide, number, start + 1


@dataclass
class Proteome:
    """A FASTA that runs are grouped by."""

    source: Source
    sha256: str
    proteins: list[Protein]
    _found: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Proteome":
        source = one_source(path)
        return cls(source, source.sha256(), read_fasta(source))

    def owners(self, sequences: list[str]) -> list[str | None]:
        """Each peptide's proteins, sorted and joined by semicolons; None for one that the FASTA lacks."""
        new = [sequence for sequence in sequences if sequence not in self._found]
        owners = defaultdict(set)
        for peptide, protein, _ in locate(new, (protein.sequence for protein in self.proteins)):
            owners[peptide].add(self.proteins[protein].accession)
        self._found |= {sequence: ";".join(sorted(owners[number])) or None for number, sequence in enumerate(new)}
        return [self._found[sequence] for sequence in sequences]

    def claims_of(self, folded: str) -> list[protein_names.Claim]:
        """Those that give some protein this name."""
        claims = (protein_names.protein_claims(p.accession, entry=p.entry_name, gene=p.gene) for p in self.proteins)
        return [claim for own in claims for claim in own if claim.name.casefold() == folded]
