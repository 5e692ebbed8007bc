"""mzML, indexed or not. Read here because pyteomics' reader fetches its vocabulary from the network."""

import math
import re
from base64 import b64decode
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np

from ionrepo.loaders.scans import numpress
from ionrepo.loaders.scans.peaks import CENTROID_IT, checked_scan
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.packed import inflate
from ionrepo.schema.errors import InputError, warn
from ionrepo.science.spectra.scans import Scan

Terms = dict[str, dict[str, str]]  # the attributes of cvParams, by accession

_LEVEL, _PROFILE, _NEGATIVE, _TIME, _FILTER = "MS:1000511", "MS:1000128", "MS:1000129", "MS:1000016", "MS:1000512"
_SELECTED, _CHARGE, _POSSIBLE_CHARGE = "MS:1000744", "MS:1000041", "MS:1000633"
_TARGET, _BELOW, _ABOVE = "MS:1000827", "MS:1000828", "MS:1000829"
_MZ, _INTENSITY, _ZLIB, _PLAIN = "MS:1000514", "MS:1000515", "MS:1000574", "MS:1000576"
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_MOST_PEAKS = 10_000_000
_BY_ELECTRONS = {"MS:1000598", "MS:1000250", "MS:1002631", "MS:1003182"}


def read_mzml(source: Source, with_ms1: bool) -> Iterator[Scan]:
    groups: dict[str, Terms] = {}
    notes, count = set[str](), 0
    try:
        with source.open() as file:
            for _, element in iterparse(file):
                if (tag := element.tag).endswith("}referenceableParamGroup"):
                    groups[element.attrib["id"]] = _terms(element, groups)
                elif tag.endswith("}spectrum") or tag == "spectrum":
                    count += 1
                    if scan := _scan(element, count, groups, with_ms1, source.label, notes):
                        yield scan
                    element.clear()
    except ParseError as error:
        raise InputError(f"{source.label} is cut short or damaged ({error}). Copy or convert it again.") from None
    for note in sorted(notes):
        warn(f"{source.label}: {note}")


def _terms(element: Element | None, groups: dict[str, Terms]) -> Terms:
    """Of the element and all within it. Of one that is given twice, the first counts."""
    terms: Terms = {}
    for inner in element.iter() if element is not None else ():
        if accession := inner.get("accession"):
            terms.setdefault(accession, inner.attrib)
        elif inner.tag.endswith("ParamGroupRef"):
            terms = groups.get(inner.get("ref", ""), {}) | terms
    return terms


def _scan(
    element: Element, count: int, groups: dict[str, Terms], with_ms1: bool, label: str, notes: set[str]
) -> Scan | None:
    terms, written = _terms(element, groups), re.search(r"\bscan(?:Id)?=(\d+)", element.get("id", ""))
    number = int(written[1]) if written else count
    where = f"{label}, scan {number}"

    def value(accession: str) -> float:
        return float(terms.get(accession, {}).get("value") or "nan")

    try:
        if (level := value(_LEVEL)) not in (1, 2)[not with_ms1 :]:
            return None
        if _PROFILE in terms and level == 1:
            notes.add(f"its MS1 spectra are in profile mode, and were left out. {CENTROID_IT}")
            return None
        if _PROFILE in terms:
            raise InputError(f"{where} is in profile mode. {CENTROID_IT}")
        if _NEGATIVE in terms:
            notes.add("scans of negative ions were left out.")
            return None
        if level == 2 and _BY_ELECTRONS & terms.keys():
            notes.add("it has ETD or ECD spectra, whose c and z ions only your own annotation rules can name.")
        if level == 2 and terms.get(_FILTER, {}).get("value", "").startswith("ITMS"):
            notes.add("it has ion-trap spectra, which need a fragment tolerance of about 0.5Da.")
        listed = element.iterfind("{*}binaryDataArrayList/{*}binaryDataArray")
        arrays = dict(_array(own, groups, own.get("arrayLength", element.get("defaultArrayLength"))) for own in listed)
        time = terms.get(_TIME, {})
        is_seconds = time.get("unitAccession") == "UO:0000010" or time.get("unitName") == "second"
        possible = (own.attrib["value"] for own in element.iter() if own.get("accession") == _POSSIBLE_CHARGE)
        charges = [value(_CHARGE)] if _CHARGE in terms else map(float, possible)
        precursor = value(_SELECTED) if value(_SELECTED) > 0 else value(_TARGET)
        centre = precursor if math.isnan(value(_TARGET)) else value(_TARGET)
        low, high = centre - value(_BELOW), centre + value(_ABOVE)
        return checked_scan(
            where,
            number,
            *(arrays.get(name, np.empty(0)) for name in (_MZ, _INTENSITY)),
            level=int(level),
            rt_min=value(_TIME) / (60 if is_seconds else 1),
            precursor_mz=precursor,
            charges=tuple(int(charge) for charge in charges if charge > 0),
            window=(low, high) if low < high else None,
        )
    except (ValueError, KeyError) as error:
        raise InputError(f"{where} cannot be read: {error}.") from None


def _array(element: Element, groups: dict[str, Terms], length: str | None) -> tuple[str, np.ndarray]:
    terms = _terms(element, groups)
    if not (name := next((own for own in (_MZ, _INTENSITY) if own in terms), "")):
        return "", np.empty(0)
    kinds = [kind for accession, kind in _TYPES.items() if accession in terms]
    codecs = [codec for accession, codec in numpress.CODECS.items() if accession in terms]
    if not (codecs or (kinds and terms.keys() & {_ZLIB, _PLAIN})):
        raise ValueError("convert the file again with zlib compression, Numpress or none")
    data = b64decode(element.findtext("{*}binary") or "")
    if data and (_ZLIB in terms or any(has_zlib for _, has_zlib in codecs)):
        data = inflate(data, 8 * _MOST_PEAKS)
    if not codecs:
        return name, np.frombuffer(data, kinds[0]).astype(float)
    if length is None or not 0 <= int(length) <= _MOST_PEAKS or len(data) > 16 + 5 * int(length):
        raise ValueError("its Numpress data do not have the length that it announces")
    return name, numpress.decode(codecs[0][0], data, int(length))
