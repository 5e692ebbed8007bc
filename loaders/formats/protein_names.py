"""Reads proteins as result files name them: accessions, entry names, genes and the prefixes of contaminants.

The cached functions return the same list to every caller, so it must not be changed.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from ionrepo.loaders.sources import limits

CONTAMINANT_PATTERN = r"CON__|Cont_|contam_|CONTAMINANT_|cRAP[-_]|cont\|"  # prefixes of accessions, in any case
DESCRIPTION = "description"  # the kind of claim that is no name

_CONTAMINANT_PREFIX = re.compile(CONTAMINANT_PATTERN, re.IGNORECASE)
_UNIPROT_NAME = re.compile(r"(?P<prefix>\w*?[-_]|)(?:sp|tr)\|(?P<accession>[^|\s]+)(?:\|(?P<entry>\S*))?(?:\s.*)?")
_ENTRY_NAME = re.compile(r"[A-Z0-9]{1,10}_[A-Z0-9]{2,5}(?:_UPS)?")
_COUNT_PREFIX = re.compile(r"(?P<decoy>DECOY_|)\d+/(?=.)")  # OpenSWATH lists proteins as `2/first/second`
_MONTH = "(?:Jan|Feb|Mar|Mär|Mrz|Apr|May|Mai|Jun|Jul|Aug|Sept?|Oct|Okt|Nov|Dec|Dez)"
# What a spreadsheet makes of a gene such as SEPT2.
_DATE = re.compile(
    rf"\d\d?[-. ]+{_MONTH}\.?([- ]\d+)?"  # 2-Sep
    rf"|{_MONTH}[- ]\d\d"  # Sep-02
    r"|\d+([-/.])\d\d?\2\d+([T ].*)?"  # 2024-09-02 or 02.09.2024
    r"|[34]\d{4}"  # 45537, the day's serial number
)


class Claim(NamedTuple):
    """A name or description that a file gives a protein."""

    accession: str
    kind: str  # accession, entry, gene, uniparc, checksum or description
    name: str
    is_certain: bool = True  # False if it was given for a whole group, without saying which member it belongs to


@lru_cache(maxsize=2**17)
def identify(text: str) -> tuple[str, str | None]:
    """Return the accession and the entry name in `sp|P02768|ALBU_HUMAN` or `P02768|ALBU_HUMAN`.

    A text of any other shape is its own accession, without an entry name. Raise ValueError if it is too long.
    """
    if len(text) > limits.NAME_CHARACTERS:
        raise ValueError(f"a protein's name is longer than the limit of {limits.NAME_CHARACTERS} characters")
    uniprot = _UNIPROT_NAME.fullmatch(text)
    if uniprot:
        # A prefix stays: a contaminant's entry, or a decoy's, is not the sample's protein of that accession.
        return uniprot["prefix"] + uniprot["accession"], uniprot["entry"] or None
    accession, _, entry_name = text.partition("|")
    if accession and _ENTRY_NAME.fullmatch(entry_name):
        return accession, entry_name
    return text, None


def split(listed: str) -> list[str]:
    """Return the names in a list like `first;second`, or like OpenSWATH's `2/first/second`."""
    count_prefix = _COUNT_PREFIX.match(listed)
    if count_prefix:
        names = split(listed[count_prefix.end() :].replace("/", ";"))
        return [count_prefix["decoy"] + name for name in names]
    return [name.strip() for name in listed.split(";") if name.strip()]


@lru_cache(maxsize=2**17)
def accession_set(listed: str) -> str | None:
    """Return the distinct accessions of a list of proteins, sorted and joined by `;`; None if it is empty."""
    accessions = {accession for accession, _ in map(identify, split(listed))}
    return ";".join(sorted(accessions)) or None


def is_contaminant(accession: str) -> bool:
    """Return whether an accession has one of the prefixes that mark contaminants."""
    return bool(_CONTAMINANT_PREFIX.match(accession))


def dated_genes(genes: str) -> set[str]:
    """Return the genes of a list that a spreadsheet has turned into dates."""
    return set(filter(_DATE.fullmatch, split(genes)))


def protein_claims(accession: str, **names: str | None) -> list[Claim]:
    """Return the claims for one protein: its accession, that without a contaminant's prefix, and `names` by kind."""
    claims = [Claim(accession, "accession", accession)]
    prefix = _CONTAMINANT_PREFIX.match(accession)
    if prefix:
        claims.append(Claim(accession, "accession", accession[prefix.end() :], is_certain=False))
    claims += [Claim(accession, kind, name[: limits.NAME_CHARACTERS]) for kind, name in names.items() if name]
    return claims


@lru_cache(maxsize=2**16)
def claims_in(listed: str, named: str, genes: str, entries: str, description: str) -> list[Claim]:
    """Return what a row claims of its `listed` proteins. A text that the row lacks is empty.

    `genes`, `entries` and `description` describe the `named` proteins, or all listed ones if none are named. Tools
    sort a group's names apart from its accessions. So every member gets every name, which is certain only for a group
    of one.
    """
    claims = [claim for name in split(listed) for claim in _claims_in_name(name)]
    has_descriptions = bool(genes or entries or description)
    if not has_descriptions and named in ("", listed):
        return claims

    members = split(accession_set(named) or accession_set(listed) or "")
    is_single = len(members) == 1
    names = [("gene", gene) for gene in split(genes) if not _DATE.fullmatch(gene)]
    names += [("entry", entry_name) for entry_name in split(entries)]
    for accession in members:
        claims += protein_claims(accession)
        claims += [Claim(accession, kind, name[: limits.NAME_CHARACTERS], is_certain=is_single) for kind, name in names]
    if description and is_single:
        claims.append(Claim(members[0], DESCRIPTION, description))
    return claims


@lru_cache(maxsize=2**16)
def _claims_in_name(name: str) -> list[Claim]:
    accession, entry_name = identify(name)
    return protein_claims(accession, entry=entry_name)
