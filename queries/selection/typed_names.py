"""Reading the names of proteins and peptides as users type them, or paste them from a page, a table or a FASTA."""

import re
import unicodedata
from typing import NamedTuple

from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform

_INVISIBLE_CATEGORIES = ("Cc", "Cf")  # control and format characters, such as the byte-order mark
# Unicode counts these as letters or marks, but they show nothing: joiners, fillers and variation selectors.
_OTHER_INVISIBLE = re.compile("[\u034f\u115f\u1160\u180b-\u180d\u2800\u3164\ufe00-\ufe0f\uffa0]")

# A prefix stays part of the accession, as in an upload: a contaminant's entry is not the sample's protein.
_UNIPROT_HEADER = re.compile(r"(?P<prefix>\w*?[-_]|)(?:sp|tr)\|(?P<accession>[^|\s]+)(?:\|\S*)?", re.IGNORECASE)
_ACCESSION_AND_ENTRY = re.compile(r"(?P<accession>[^|]+)\|[A-Z0-9]{1,10}_[A-Z0-9]{2,5}(?:_UPS)?", re.IGNORECASE)
_WITH_CHARGE = re.compile(r"(?P<peptide>.+?)\s*/\+?(?P<charge>[0-9]{1,2})\+?(?:\s+(?P<channel>[^][]+))?")


class TypedPrecursor(NamedTuple):
    """A peptide, with the charge and channel that were typed after it, if any."""

    peptide: Peptidoform
    charge: int | None
    channel: str | None


def without_invisible(text: str) -> str:
    """Return a text without the characters that show nothing, and without space around it."""
    if text.isascii() and text.isprintable():
        return text.strip()
    shown = (letter for letter in text if letter.isspace() or unicodedata.category(letter) not in _INVISIBLE_CATEGORIES)
    return _OTHER_INVISIBLE.sub("", "".join(shown)).strip()


def protein_readings(typed: str) -> list[list[str]]:
    """Return, for each member of a typed group such as `P60709;P63261`, the case-folded names that it may stand for.

    Each member's list starts with the text as it is, since a tool may have stored just that. It ends with the
    accession, if the text is a FASTA header such as `>sp|P02768|ALBU_HUMAN Albumin`.
    """
    members = []
    is_in_description = False
    for part in typed.replace("\0", "").split(";"):
        text = without_invisible(part)
        words = text.removeprefix(">").split()
        if not words:
            continue
        accession = _accession_in(words[0])
        is_header = text.startswith(">") or accession is not None
        if is_in_description and not is_header:  # a header's description may hold semicolons
            continue
        is_in_description = is_header and len(words) > 1
        readings = [part.strip(), text]
        if is_header:
            readings += [words[0], accession or words[0]]
        members.append(list(dict.fromkeys(reading.casefold() for reading in readings)))
    return members


def _accession_in(name: str) -> str | None:
    """Return the accession in `sp|P02768|ALBU_HUMAN` or `P02768|ALBU_HUMAN`, and None for a name of another shape."""
    uniprot = _UNIPROT_HEADER.fullmatch(name)
    if uniprot:
        return uniprot["prefix"] + uniprot["accession"]
    pair = _ACCESSION_AND_ENTRY.fullmatch(name)
    return pair["accession"] if pair else None


def read_precursor(typed: str) -> TypedPrecursor:
    """Read `peptidek`, `AAC[Carbamidomethyl]LLPK/2` or `PEPTIDEK/2 heavy`, or raise a ValueError that says why not."""
    text = without_invisible(typed)
    parts = _WITH_CHARGE.fullmatch(text)
    if not parts:
        return TypedPrecursor(peptide=_read_peptide(text), charge=None, channel=None)
    return TypedPrecursor(
        peptide=_read_peptide(parts["peptide"]), charge=int(parts["charge"]), channel=parts["channel"]
    )


def _read_peptide(text: str) -> Peptidoform:
    # Beside capitals and modifications, a small letter means something else: n[42] is the N-terminus.
    is_any_case = text.isalpha() or text.islower()
    return parse_peptide(text.upper() if is_any_case else text)
