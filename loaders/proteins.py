"""Proteins as result files name them: accessions, entry names, genes and contaminant marks."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import pandas as pd

from ionrepo.loaders import limits

CONTAMINANT_PATTERN = r"CON__|Cont_|contam_|CONTAMINANT_|cRAP[-_]|cont\|"
_CONTAMINANT = re.compile(CONTAMINANT_PATTERN, re.IGNORECASE)
_MONTH = "(?:Jan|Feb|Mar|Mär|Mrz|Apr|May|Mai|Jun|Jul|Aug|Sept?|Oct|Okt|Nov|Dec|Dez)"
_DATE = re.compile(rf"\d\d?[-. ]+{_MONTH}\.?([- ]\d+)?|{_MONTH}[- ]\d\d|\d+([-/.])\d\d?\2\d+([T ].*)?|[34]\d{{4}}")
_ENTRY_NAME = re.compile(r"[A-Z0-9]{1,10}_[A-Z0-9]{2,5}(?:_UPS)?")


@lru_cache(maxsize=1 << 17)
def identify(text: str) -> tuple[str, str | None]:
    """The accession and entry name in `sp|P02768|ALBU_HUMAN`. Text of an unknown shape is its own accession."""
    if len(text) > limits.NAME_CHARACTERS:
        raise ValueError(f"a protein's name is longer than the limit of {limits.NAME_CHARACTERS} characters")
    # A prefix stays: a contaminant's entry, or a decoy's, is not the sample's protein of that accession.
    if found := re.fullmatch(r"(\w*?[-_]|)(?:sp|tr)\|([^|\s]+)(?:\|(\S*))?(?:\s.*)?", text):
        return found[1] + found[2], found[3] or None
    accession, _, entry = text.partition("|")
    return (accession, entry) if accession and _ENTRY_NAME.fullmatch(entry) else (text, None)


def split(listed: str) -> list[str]:
    if counted := re.match(r"(DECOY_|)\d+/(?=.)", listed):  # OpenSWATH's `2/first/second`
        return [counted[1] + name for name in split(listed[counted.end() :].replace("/", ";"))]
    return [name for part in listed.split(";") if (name := part.strip())]


@lru_cache(maxsize=1 << 17)
def set_name(listed: str) -> str | None:
    """The accessions, sorted and joined by `;`."""
    return ";".join(sorted({identify(name)[0] for name in split(listed)})) or None


def is_contaminant(accession: str) -> bool:
    return bool(_CONTAMINANT.match(accession))


@dataclass
class Annotations:
    names: set[tuple[str, str, str, bool]] = field(default_factory=set)  # accession, kind, name, is certain
    descriptions: dict[str, str] = field(default_factory=dict)
    dated_genes: set[str] = field(default_factory=set)  # a spreadsheet turned them into dates; they are left out

    def add_name(self, accession: str, kind: str, name: str, is_certain: bool = True) -> None:
        self.names.add((accession, kind, name[: limits.NAME_CHARACTERS], is_certain))

    def add_protein(self, accession: str, **names: str | None) -> None:
        self.add_name(accession, "accession", accession)
        if prefix := _CONTAMINANT.match(accession):
            self.add_name(accession, "accession", accession[prefix.end() :], False)
        for kind, name in names.items():
            if name:
                self.add_name(accession, kind, name)


def annotations(rows: pd.DataFrame) -> Annotations:
    """What a run's rows say about its proteins."""
    columns = ("proteins", "named_proteins", "genes", "entry_names", "description")
    texts = rows[list(columns)].drop_duplicates().fillna("")
    found = Annotations()
    for row in sorted(zip(*(texts[name].tolist() for name in columns), strict=True), reverse=True):
        own = _annotations_of(*row)
        found.names |= own.names
        found.descriptions |= own.descriptions
        found.dated_genes |= own.dated_genes
    return found


@lru_cache(maxsize=1 << 16)
def _annotations_of(listed: str, named: str, genes: str, entries: str, description: str) -> Annotations:
    found = Annotations()
    for accession, entry in map(identify, split(listed)):
        found.add_protein(accession, entry=entry)
    # Tools sort a group's names apart from its accessions, so position tells nothing.
    members = split(set_name(named) or "") or split(set_name(listed) or "")
    found.dated_genes.update(filter(_DATE.fullmatch, split(genes)))
    real_genes = [gene for gene in split(genes) if gene not in found.dated_genes]
    for accession in members:
        found.add_protein(accession)
        for kind, names in (("gene", real_genes), ("entry", split(entries))):
            for name in names:
                found.add_name(accession, kind, name, len(members) == 1)
    if description and len(members) == 1:
        found.descriptions[members[0]] = description
    return found
