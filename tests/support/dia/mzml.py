"""Writes simulated scans as centroided mzML, in msconvert's spelling for Thermo, Waters and Bruker data."""

import hashlib
import zlib
from base64 import b64encode
from typing import Any, NamedTuple

import numpy as np

_UNITS = {
    "mz": ("MS:1000040", "m/z"),
    "counts": ("MS:1000131", "number of detector counts"),
    "mobility": ("MS:1002814", "volt-second per square centimeter"),
    "volt": ("UO:0000266", "electronvolt"),
    "minute": ("UO:0000031", "minute"),
    "second": ("UO:0000010", "second"),
}
_NAMESPACES = 'xmlns="http://psi.hupo.org/ms/mzml" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
_SCHEMA = 'xsi:schemaLocation="http://psi.hupo.org/ms/mzml http://psidev.info/files/ms/mzML/xsd/mzML1.1.{}.xsd"'


class Spectrum(NamedTuple):
    """One spectrum of the file."""

    identifier: str
    scan: Any  # its row of the schedule
    mz: np.ndarray
    intensity: np.ndarray
    mobility: float | np.ndarray | None  # one value for the spectrum, or one for each peak


def _term(number, name, value="", unit=None):
    """Return a term of the PSI-MS vocabulary as XML."""
    text = f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}"'
    if unit:
        accession, unit_name = _UNITS[unit]
        text += f' unitCvRef="{accession[:2]}" unitAccession="{accession}" unitName="{unit_name}"'
    return text + "/>\n"


def _element(tag, *content, **attributes):
    written = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{tag}{written}>\n{''.join(content)}</{tag}>\n"


def _list_of_one(tag, *content, **attributes):
    return _element(f"{tag}List", _element(tag, *content, **attributes), count=1)


class _Vendor(NamedTuple):
    """The terms that tell whose instrument wrote a file."""

    identifier_format: str
    file_format: str
    instrument: str


_VENDORS = {
    "Thermo": _Vendor(
        identifier_format=_term(1000768, "Thermo nativeID format"),
        file_format=_term(1000563, "Thermo RAW format"),
        instrument=_term(1001911, "Q Exactive"),
    ),
    "Waters": _Vendor(
        identifier_format=_term(1000769, "Waters nativeID format"),
        file_format=_term(1000526, "Waters raw format"),
        instrument=_term(1000126, "Waters instrument model"),
    ),
    "Bruker": _Vendor(
        identifier_format=_term(1002818, "Bruker TDF nativeID format"),
        file_format=_term(1002817, "Bruker TDF format"),
        instrument=_term(1003123, "Bruker Daltonics timsTOF series"),
    ),
}
_MS1 = _term(1000579, "MS1 spectrum")
_MSN = _term(1000580, "MSn spectrum")
_NUMBER_TYPES = {"<f4": _term(1000521, "32-bit float"), "<f8": _term(1000523, "64-bit float")}
_ZLIB = _term(1000574, "zlib compression")
_MZS = _term(1000514, "m/z array", unit="mz")
_INTENSITIES = _term(1000515, "intensity array", unit="counts")
_MOBILITIES = _term(1003006, "mean inverse reduced ion mobility array", unit="mobility")
_ACTIVATION = _element(
    "activation",
    _term(1000422, "beam-type collision-induced dissociation"),
    _term(1000045, "collision energy", 27.0, "volt"),
)


def _array(values, dtype, array_term):
    encoded = b64encode(zlib.compress(values.astype(dtype).tobytes(), 1)).decode() if len(values) else ""
    lengths = {"arrayLength": len(values)} if array_term is _MOBILITIES else {}
    lengths["encodedLength"] = len(encoded)
    binary = f"<binary>{encoded}</binary>\n"
    return _element("binaryDataArray", _NUMBER_TYPES[dtype], _ZLIB, array_term, binary, **lengths)


def _head(vendor):
    """Return all that comes before the list of spectra."""
    terms = _VENDORS[vendor]
    vocabularies = (
        '<cv id="MS" fullName="Proteomics Standards Initiative Mass Spectrometry Ontology" version="4.1.182" '
        'URI="https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo"/>\n'
        '<cv id="UO" fullName="Unit Ontology" version="09:04:2014" '
        'URI="https://raw.githubusercontent.com/bio-ontology-research-group/unit-ontology/master/unit.obo"/>\n'
    )
    digest = _term(1000569, "SHA-1", hashlib.sha1().hexdigest())
    source = _list_of_one(
        "sourceFile",
        terms.identifier_format,
        terms.file_format,
        digest,
        id="RAW1",
        name="simulated.raw",
        location="file:///",
    )
    steps = _term(1000544, "Conversion to mzML"), _term(1000035, "peak picking")
    return (
        f'<mzML {_NAMESPACES} {_SCHEMA.format(0)} id="simulated" version="1.1.0">\n'
        + _element("cvList", vocabularies, count=2)
        + _element("fileDescription", _element("fileContent", _MS1, _MSN), source)
        + _list_of_one("software", _term(1000799, "custom unreleased software tool", "simulator"), id="sim", version=1)
        + _list_of_one("instrumentConfiguration", terms.instrument, id="IC1")
        + _list_of_one("dataProcessing", _element("processingMethod", *steps, order=0, softwareRef="sim"), id="made")
        + '<run id="simulated" defaultInstrumentConfigurationRef="IC1" defaultSourceFileRef="RAW1">\n'
    )


def _precursor(scan):
    """Return the element for what a scan isolates, or "" if it isolates nothing."""
    if scan.level == 1 or np.isinf(scan.high_mz):
        return ""
    centre = round((scan.low_mz + scan.high_mz) / 2, 6)
    half = round((scan.high_mz - scan.low_mz) / 2, 6)
    window = _element(
        "isolationWindow",
        _term(1000827, "isolation window target m/z", centre, "mz"),
        _term(1000828, "isolation window lower offset", half, "mz"),
        _term(1000829, "isolation window upper offset", half, "mz"),
    )
    charge = _term(1000041, "charge state", scan.charge) if scan.charge else ""
    selected = _list_of_one("selectedIon", _term(1000744, "selected ion m/z", centre, "mz"), charge)
    return _list_of_one("precursor", window, selected, _ACTIVATION)


def _scan_list(spectrum, vendor, scan_window):
    scan = spectrum.scan
    if vendor == "Bruker":
        terms = [_term(1000016, "scan start time", f"{60 * scan.rt_min:.6f}", "second")]
    else:
        terms = [_term(1000016, "scan start time", f"{scan.rt_min:.6f}", "minute")]
    if vendor == "Waters":
        terms.append(_term(1000616, "preset scan configuration", scan.function))
    if spectrum.mobility is not None:
        mobility = (scan.mobility_low + scan.mobility_high) / 2 if np.ndim(spectrum.mobility) else spectrum.mobility
        terms.append(_term(1002815, "inverse reduced ion mobility", f"{mobility:.6f}", "mobility"))
    return _element("scanList", _term(1000795, "no combination"), _element("scan", *terms, scan_window), count=1)


def _mobility_limit(side, mobility):
    return (
        f'<userParam name="ion mobility {side} limit" value="{mobility:.6f}" type="xsd:double" '
        'unitAccession="MS:1002814" unitName="volt-second per square centimeter"/>\n'
    )


def _spectrum_element(spectrum, index, vendor, scan_window):
    scan = spectrum.scan
    terms = [
        _MS1 if scan.level == 1 else _MSN,
        _term(1000511, "ms level", scan.level),
        _term(1000130, "positive scan"),
        _term(1000127, "centroid spectrum"),
        _term(1000285, "total ion current", f"{spectrum.intensity.sum():.7g}"),
    ]
    arrays = [_array(spectrum.mz, "<f8", _MZS), _array(spectrum.intensity, "<f4", _INTENSITIES)]
    if np.ndim(spectrum.mobility):
        arrays.append(_array(spectrum.mobility, "<f8", _MOBILITIES))
        terms += [_mobility_limit("lower", scan.mobility_low), _mobility_limit("upper", scan.mobility_high)]
    return _element(
        "spectrum",
        *terms,
        _scan_list(spectrum, vendor, scan_window),
        _precursor(scan),
        _element("binaryDataArrayList", *arrays, count=len(arrays)),
        index=index,
        id=spectrum.identifier,
        defaultArrayLength=len(spectrum.mz),
    )


def _total_ion_chromatogram(times_min, totals):
    arrays = _element(
        "binaryDataArrayList",
        _array(np.array(times_min), "<f8", _term(1000595, "time array", unit="minute")),
        _array(np.array(totals), "<f4", _INTENSITIES),
        count=2,
    )
    kind = _term(1000235, "total ion current chromatogram")
    return _element("chromatogram", kind, arrays, index=0, id="TIC", defaultArrayLength=len(times_min))


def _offset(identifier, position):
    return f'<offset idRef="{identifier}">{position}</offset>\n'


class _Writer:
    """Writes text to a file, and keeps the checksum with which an indexed file ends."""

    def __init__(self, file):
        self._file = file
        self._checksum = hashlib.sha1()

    def put(self, text):
        """Write the text, and return the position at which it starts."""
        start = self._file.tell()
        encoded = text.encode()
        self._file.write(encoded)
        self._checksum.update(encoded)
        return start

    def put_index(self, spectrum_offsets, chromatogram_offset):
        of_spectra = _element("index", *spectrum_offsets, name="spectrum")
        of_chromatograms = _element("index", chromatogram_offset, name="chromatogram")
        start = self.put(_element("indexList", of_spectra, of_chromatograms, count=2))
        self.put(f"<indexListOffset>{start}</indexListOffset>\n<fileChecksum>")
        self.put(f"{self._checksum.hexdigest()}</fileChecksum>\n</indexedmzML>\n")


def write_spectra(path, spectra, *, n_spectra, vendor, scan_range_mz, indexed):
    """Write each `Spectrum` as it comes. Their number must be known, as the file states it before them."""
    scan_window = _list_of_one(
        "scanWindow",
        _term(1000501, "scan window lower limit", scan_range_mz[0], "mz"),
        _term(1000500, "scan window upper limit", scan_range_mz[1], "mz"),
    )
    offsets = []
    times_min = []
    totals = []
    with path.open("wb") as file:
        writer = _Writer(file)
        writer.put('<?xml version="1.0" encoding="utf-8"?>\n')
        if indexed:
            writer.put(f"<indexedmzML {_NAMESPACES} {_SCHEMA.format('2_idx')}>\n")
        writer.put(_head(vendor))
        writer.put(f'<spectrumList count="{n_spectra}" defaultDataProcessingRef="made">\n')
        for index, spectrum in enumerate(spectra):
            start = writer.put(_spectrum_element(spectrum, index, vendor, scan_window))
            offsets.append(_offset(spectrum.identifier, start))
            times_min.append(spectrum.scan.rt_min)
            totals.append(spectrum.intensity.sum())
        writer.put('</spectrumList>\n<chromatogramList count="1" defaultDataProcessingRef="made">\n')
        chromatogram_start = writer.put(_total_ion_chromatogram(times_min, totals))
        writer.put("</chromatogramList>\n</run>\n</mzML>\n")
        if indexed:
            writer.put_index(offsets, _offset("TIC", chromatogram_start))
