"""mzSpecLib's text form. The reference reader is not used, because it fetches vocabularies from the network.

A file is a series of sections such as `<Spectrum=1>`, whose lines are attributes: `[group]accession|name=value`. Those
with the same group belong together, as a time and its unit do. A spectrum also has the attributes of the sets that it
names, and those of the set `all`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ionrepo.loaders.libraries.entries import Entry
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.notation import parse_peptide

_Attribute = tuple[str, str, str]  # group, accession and value. A plain tuple, as a library has millions

_ATTRIBUTE_LINE = re.compile(r"(?:\[(\d+)\])?(\w+:\d+)\|[^=]*=(.*)")
_SPECTRUM_SET_LINE = re.compile(r"<AttributeSet Spectrum=(.+)>")
_SECTION_STARTS = ("<Spectrum=", "<Cluster=", "<AttributeSet")

# Of several accessions, the first that a spectrum has counts.
_PROFORMA = ("MS:1003270", "MS:1003169")  # with the charge, and without
_PRECURSOR_MZ = ("MS:1003053", "MS:1003208", "MS:1000744")  # theoretical, experimental, selected
_RETENTION_TIME = ("MS:1000896", "MS:1000894")  # normalized, as measured
_CHARGE = ("MS:1000041",)
_ORIGIN = ("MS:1003072",)  # observed, predicted, decoy and so on
_N_PEAKS = ("MS:1003059",)
_PROTEIN = "MS:1000885"
_ATTRIBUTE_SET = "MS:1003212"
_UNIT_OF_SECONDS = "UO:0000010"


@dataclass
class _Section:
    """A spectrum, a cluster or a set of attributes, as far as it has been read."""

    entry: Entry | None = None  # only a spectrum has one
    attributes: list[_Attribute] = field(default_factory=list)  # also those of its analytes
    n_analytes: int = 0
    is_in_peaks: bool = False


def recognizes(head: str) -> bool:
    """Return whether a file that starts with this text is mzSpecLib."""
    return head.lstrip().startswith("<mzSpecLib")


def read(source: Source) -> Iterator[Entry]:
    """Yield a file's spectra, in order."""
    attribute_sets: dict[str, list[_Attribute]] = {}
    section = _Section()
    number = 0
    try:
        for number, line in numbered_lines(source):
            line = line.strip()
            if line.startswith(_SECTION_STARTS):
                if section.entry:
                    yield _completed(section.entry, section, attribute_sets)
                section = _Section(entry=Entry(row=number) if line.startswith("<Spectrum=") else None)
                spectrum_set = _SPECTRUM_SET_LINE.fullmatch(line)
                if spectrum_set:
                    attribute_sets[spectrum_set[1]] = section.attributes  # which its further lines fill
            elif line.startswith("<"):
                section.is_in_peaks = line == "<Peaks>"
                if line.startswith("<Analyte="):
                    section.n_analytes += 1
            elif section.is_in_peaks and section.entry and line and not line.startswith("#"):
                section.entry.add_peaks(line)
            else:
                attribute = _ATTRIBUTE_LINE.match(line)
                if attribute:
                    group, accession, value = attribute.groups(default="")
                    section.attributes.append((group, accession, value))
        if section.entry:
            yield _completed(section.entry, section, attribute_sets)
    except ValueError as error:
        raise InputError(f"{source.label}, at or just before row {number}: {error}.") from None


def _completed(entry: Entry, section: _Section, attribute_sets: dict[str, list[_Attribute]]) -> Entry:
    """Return a spectrum's entry, with what its attributes say filled in."""
    attributes = list(section.attributes)
    for name in [*_all_values(section.attributes, _ATTRIBUTE_SET), "all"]:
        attributes += attribute_sets.get(name, [])

    proforma, _, charge = _first_value(attributes, _PROFORMA).partition("/")
    if proforma and section.n_analytes == 1:  # a chimeric spectrum is no reference for either peptide
        entry.peptide = parse_peptide(proforma)
        digits = re.match(r"\d+", charge or _first_value(attributes, _CHARGE))
        entry.charge = int(digits[0]) if digits else None
    entry.proteins = _all_values(section.attributes, _PROTEIN)
    entry.precursor_mz = float(_first_value(attributes, _PRECURSOR_MZ) or 0) or None  # 0 stands for unknown
    time_group, _, time = _first(attributes, _RETENTION_TIME)
    if time:
        entry.rt = float(time) / (60 if _is_in_seconds(time_group, section.attributes) else 1)
    origin = _first_value(attributes, _ORIGIN)
    entry.is_decoy = "decoy" in origin
    entry.is_predicted = "predicted" in origin
    entry.n_announced_peaks = int(_first_value(attributes, _N_PEAKS) or len(entry.peaks))
    return entry


def _first(attributes: list[_Attribute], accessions: tuple[str, ...]) -> _Attribute:
    """Return the first attribute of the first of these accessions that has any; else one of empty texts."""
    for wanted in accessions:
        for group, accession, value in attributes:
            if accession == wanted:
                return group, accession, value
    return "", "", ""


def _first_value(attributes: list[_Attribute], accessions: tuple[str, ...]) -> str:
    _, _, value = _first(attributes, accessions)
    return value


def _all_values(attributes: list[_Attribute], wanted: str) -> list[str]:
    return [value for _, accession, value in attributes if accession == wanted]


def _is_in_seconds(time_group: str, attributes: list[_Attribute]) -> bool:
    if not time_group:
        return False
    return any(group == time_group and value.startswith(_UNIT_OF_SECONDS) for group, _, value in attributes)
