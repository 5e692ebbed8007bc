"""Proteins as result files name them: accessions, entry names, genes and contaminant marks."""

import re
from functools import lru_cache
from typing import NamedTuple

from ionrepo.loaders.sources import limits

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


DESCRIPTION = "description"


class Claim(NamedTuple):
    """A name or description that a file gives a protein."""

    accession: str
    kind: str  # accession, entry, gene, uniparc, checksum or description
    name: str
    is_certain: bool = True  # False when it was given for a whole group, without saying which member it belongs to


def protein_claims(accession: str, **names: str | None) -> list[Claim]:
    """A protein's accession, also without a contaminant's prefix, and its other names by their kinds."""
    claims = [Claim(accession, "accession", accession)]
    if prefix := _CONTAMINANT.match(accession):
        claims.append(Claim(accession, "accession", accession[prefix.end() :], False))
    return claims + [Claim(accession, kind, name[: limits.NAME_CHARACTERS]) for kind, name in names.items() if name]


def dated_genes(genes: str) -> set[str]:
    """The genes of a list that a spreadsheet has turned into dates."""
    return set(filter(_DATE.fullmatch, split(genes)))


@lru_cache(maxsize=1 << 16)
def claims_in(listed: str, named: str, genes: str, entries: str, description: str) -> list[Claim]:
    """What a row says of its proteins. The last three describe the `named` ones, or else all that are listed."""
    claims = [claim for name in split(listed) for claim in _claims_of(name)]
    if not (genes or entries or description) and named in ("", listed):
        return claims
    # Tools sort a group's names apart from its accessions, so position tells nothing.
    members = split(set_name(named) or set_name(listed) or "")
    names = [("gene", gene) for gene in split(genes) if not _DATE.fullmatch(gene)] + [
        ("entry", e) for e in split(entries)
    ]
    for accession in members:
        claims += protein_claims(accession)
        claims += [Claim(accession, kind, name[: limits.NAME_CHARACTERS], len(members) == 1) for kind, name in names]
    return [*claims, Claim(members[0], DESCRIPTION, description)] if description and len(members) == 1 else claims


@lru_cache(maxsize=1 << 16)
def _claims_of(name: str) -> list[Claim]:
    accession, entry = identify(name)
    return protein_claims(accession, entry=entry)
