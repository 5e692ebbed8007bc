"""mzSpecLib's text form. The reference reader is not used, because it fetches vocabularies from the network."""

import re
from collections.abc import Iterator

from ionrepo.loaders.libraries.entries import Entry
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.peptidoforms import parse

_Attribute = tuple[str, str, str]  # group, accession, value
_PROFORMA = ("MS:1003270", "MS:1003169")
_PRECURSOR_MZ = ("MS:1003053", "MS:1003208", "MS:1000744")  # theoretical first
_RETENTION = ("MS:1000896", "MS:1000894")
_CHARGE, _PROTEIN, _ORIGIN, _N_PEAKS, _SET = "MS:1000041", "MS:1000885", "MS:1003072", "MS:1003059", "MS:1003212"
_SECONDS = "UO:0000010"


def recognizes(head: str) -> bool:
    return head.lstrip().startswith("<mzSpecLib")


def read(source: Source) -> Iterator[Entry]:
    sets: dict[str, list[_Attribute]] = {}
    entry, attributes, is_in_peaks, n_analytes = None, list[_Attribute](), False, 0
    number = 0
    try:
        for number, raw in numbered_lines(source):
            line = raw.strip()
            if line.startswith(("<Spectrum=", "<Cluster=", "<AttributeSet")):
                if entry:
                    yield _finish(entry, attributes, sets, n_analytes)
                entry = Entry(number) if line.startswith("<Spectrum=") else None
                attributes, is_in_peaks, n_analytes = [], False, 0
                if named := re.fullmatch(r"<AttributeSet Spectrum=(.+)>", line):
                    sets[named[1]] = attributes
            elif line.startswith("<"):
                is_in_peaks = line == "<Peaks>"
                n_analytes += line.startswith("<Analyte=")
            elif is_in_peaks and entry and line and not line.startswith("#"):
                entry.add_peak(line)
            elif found := re.match(r"(?:\[(\d+)\])?(\w+:\d+)\|[^=]*=(.*)", line):
                attributes.append((found[1] or "", found[2], found[3]))
        if entry:
            yield _finish(entry, attributes, sets, n_analytes)
    except ValueError as error:
        raise InputError(f"{source.label}, at or just before row {number}: {error}.") from None


def _finish(entry: Entry, own: list[_Attribute], sets: dict[str, list[_Attribute]], n_analytes: int) -> Entry:
    named = [value for _, accession, value in own if accession == _SET]
    attributes = [*own, *(attribute for name in [*named, "all"] for attribute in sets.get(name, []))]

    def first(*accessions: str) -> _Attribute:
        return next((found for wanted in accessions for found in attributes if found[1] == wanted), ("", "", ""))

    notation, _, charge = first(*_PROFORMA)[2].partition("/")
    if notation and n_analytes == 1:  # a chimeric spectrum is no reference for either peptide
        written = re.match(r"\d*", charge or first(_CHARGE)[2])
        entry.peptide, entry.charge = parse(notation), int(written[0]) if written and written[0] else None
    entry.proteins = [value for _, accession, value in own if accession == _PROTEIN]
    entry.precursor_mz = float(first(*_PRECURSOR_MZ)[2] or 0) or None
    group, _, time = first(*_RETENTION)
    is_in_seconds = any(group and other == group and value.startswith(_SECONDS) for other, _, value in own)
    entry.rt = float(time) / (60 if is_in_seconds else 1) if time else None
    entry.is_decoy, entry.is_predicted = ("decoy" in first(_ORIGIN)[2]), ("predicted" in first(_ORIGIN)[2])
    entry.n_peaks = int(first(_N_PEAKS)[2] or len(entry.peaks))
    return entry
