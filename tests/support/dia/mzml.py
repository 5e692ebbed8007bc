"""Writes simulated scans as centroided mzML, in msconvert's spelling for Thermo, Waters and Bruker data."""

import hashlib
import zlib
from base64 import b64encode

import numpy as np

_UNITS = {
    "mz": ("MS:1000040", "m/z"),
    "counts": ("MS:1000131", "number of detector counts"),
    "mobility": ("MS:1002814", "volt-second per square centimeter"),
    "volt": ("UO:0000266", "electronvolt"),
    "minute": ("UO:0000031", "minute"),
    "second": ("UO:0000010", "second"),
}
_VENDORS = {  # the terms for its identifiers, its files and its instruments
    "Thermo": ((1000768, "Thermo nativeID format"), (1000563, "Thermo RAW format"), (1001911, "Q Exactive")),
    "Waters": ((1000769, "Waters nativeID format"), (1000526, "Waters raw format"), (1000126, "Waters instrument model")),
    "Bruker": ((1002818, "Bruker TDF nativeID format"), (1002817, "Bruker TDF format"), (1003123, "Bruker Daltonics timsTOF series")),
}  # fmt: skip
_NAMESPACES = 'xmlns="http://psi.hupo.org/ms/mzml" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
_SCHEMA = 'xsi:schemaLocation="http://psi.hupo.org/ms/mzml http://psidev.info/files/ms/mzML/xsd/mzML1.1.{}.xsd"'


def _term(number, name, value="", unit=None):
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


_MS1, _MSN = _term(1000579, "MS1 spectrum"), _term(1000580, "MSn spectrum")
_TYPES = {"<f4": _term(1000521, "32-bit float"), "<f8": _term(1000523, "64-bit float")}
_ZLIB = _term(1000574, "zlib compression")
_MZS, _INTENSITIES = _term(1000514, "m/z array", unit="mz"), _term(1000515, "intensity array", unit="counts")
_MOBILITIES = _term(1003006, "mean inverse reduced ion mobility array", unit="mobility")
_ACTIVATION = _element(
    "activation",
    _term(1000422, "beam-type collision-induced dissociation"),
    _term(1000045, "collision energy", 27.0, "volt"),
)


def _array(values, kind, term):
    data = b64encode(zlib.compress(values.astype(kind).tobytes(), 1)).decode() if len(values) else ""
    length = f'arrayLength="{len(values)}" ' * (term is _MOBILITIES)
    return f'<binaryDataArray {length}encodedLength="{len(data)}">\n{_TYPES[kind]}{_ZLIB}{term}<binary>{data}</binary>\n</binaryDataArray>\n'


def _head(vendor):
    identifiers, files, instrument = (_term(*own) for own in _VENDORS[vendor])
    vocabularies = (
        '<cv id="MS" fullName="Proteomics Standards Initiative Mass Spectrometry Ontology" version="4.1.182" '
        'URI="https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo"/>\n'
        '<cv id="UO" fullName="Unit Ontology" version="09:04:2014" '
        'URI="https://raw.githubusercontent.com/bio-ontology-research-group/unit-ontology/master/unit.obo"/>\n'
    )
    digest = _term(1000569, "SHA-1", hashlib.sha1().hexdigest())
    source = _list_of_one(
        "sourceFile", identifiers, files, digest, id="RAW1", name="simulated.raw", location="file:///"
    )
    steps = _term(1000544, "Conversion to mzML"), _term(1000035, "peak picking")
    return (
        f'<mzML {_NAMESPACES} {_SCHEMA.format(0)} id="simulated" version="1.1.0">\n'
        + _element("cvList", vocabularies, count=2)
        + _element("fileDescription", _element("fileContent", _MS1, _MSN), source)
        + _list_of_one("software", _term(1000799, "custom unreleased software tool", "simulator"), id="sim", version=1)
        + _list_of_one("instrumentConfiguration", instrument, id="IC1")
        + _list_of_one("dataProcessing", _element("processingMethod", *steps, order=0, softwareRef="sim"), id="made")
        + '<run id="simulated" defaultInstrumentConfigurationRef="IC1" defaultSourceFileRef="RAW1">\n'
    )


def _precursor(scan):
    if scan.level == 1 or np.isinf(scan.high):
        return ""
    centre, half = round((scan.low + scan.high) / 2, 6), round((scan.high - scan.low) / 2, 6)
    window = _element(
        "isolationWindow",
        _term(1000827, "isolation window target m/z", centre, "mz"),
        _term(1000828, "isolation window lower offset", half, "mz"),
        _term(1000829, "isolation window upper offset", half, "mz"),
    )
    charge = _term(1000041, "charge state", scan.charge) if scan.charge else ""
    selected = _list_of_one("selectedIon", _term(1000744, "selected ion m/z", centre, "mz"), charge)
    return _list_of_one("precursor", window, selected, _ACTIVATION)


def _spectrum(index, vendor, scan_range, name, scan, mz, intensity, mobility):
    """`mobility` is None, one value for the spectrum, or one for each peak."""
    terms = [_MS1 if scan.level == 1 else _MSN, _term(1000511, "ms level", scan.level)]
    terms += [_term(1000130, "positive scan"), _term(1000127, "centroid spectrum")]
    terms.append(_term(1000285, "total ion current", f"{intensity.sum():.7g}"))
    time, unit = (60 * scan.rt_min, "second") if vendor == "Bruker" else (scan.rt_min, "minute")
    own = [_term(1000016, "scan start time", f"{time:.6f}", unit)]
    arrays = [_array(mz, "<f8", _MZS), _array(intensity, "<f4", _INTENSITIES)]
    if vendor == "Waters":
        own.append(_term(1000616, "preset scan configuration", scan.function))
    if np.ndim(mobility):
        arrays.append(_array(mobility, "<f8", _MOBILITIES))
        terms += [
            f'<userParam name="ion mobility {side} limit" value="{limit:.6f}" type="xsd:double" '
            'unitAccession="MS:1002814" unitName="volt-second per square centimeter"/>\n'
            for side, limit in (("lower", scan.mobility_low), ("upper", scan.mobility_high))
        ]
        mobility = (scan.mobility_low + scan.mobility_high) / 2
    if mobility is not None:
        own.append(_term(1002815, "inverse reduced ion mobility", f"{mobility:.6f}", "mobility"))
    return _element(
        "spectrum",
        *terms,
        _element("scanList", _term(1000795, "no combination"), _element("scan", *own, scan_range), count=1),
        _precursor(scan),
        _element("binaryDataArrayList", *arrays, count=len(arrays)),
        index=index,
        id=name,
        defaultArrayLength=len(mz),
    )


def write_spectra(path, spectra, count, vendor, mz_range, indexed):
    """Each of the `count` spectra is its identifier, its row of the schedule, its m/z, intensities and mobility."""
    limits = (
        _term(number, f"scan window {side} limit", limit, "mz")
        for number, side, limit in zip((1000501, 1000500), ("lower", "upper"), mz_range, strict=True)
    )
    scan_range, checksum, offsets, times, totals = _list_of_one("scanWindow", *limits), hashlib.sha1(), [], [], []
    with path.open("wb") as file:

        def put(text):
            start = file.tell()
            file.write(data := text.encode())
            checksum.update(data)
            return start

        put(
            '<?xml version="1.0" encoding="utf-8"?>\n'
            + f"<indexedmzML {_NAMESPACES} {_SCHEMA.format('2_idx')}>\n" * indexed
        )
        put(_head(vendor) + f'<spectrumList count="{count}" defaultDataProcessingRef="made">\n')
        for index, (name, scan, mz, intensity, mobility) in enumerate(spectra):
            start = put(_spectrum(index, vendor, scan_range, name, scan, mz, intensity, mobility))
            offsets.append(f'<offset idRef="{name}">{start}</offset>\n')
            times.append(scan.rt_min)
            totals.append(intensity.sum())
        put('</spectrumList>\n<chromatogramList count="1" defaultDataProcessingRef="made">\n')
        arrays = _element(
            "binaryDataArrayList",
            _array(np.array(times), "<f8", _term(1000595, "time array", unit="minute")),
            _array(np.array(totals), "<f4", _INTENSITIES),
            count=2,
        )
        kind = _term(1000235, "total ion current chromatogram")
        start = put(_element("chromatogram", kind, arrays, index=0, id="TIC", defaultArrayLength=count))
        put("</chromatogramList>\n</run>\n</mzML>\n")
        if indexed:
            total = _element("index", f'<offset idRef="TIC">{start}</offset>\n', name="chromatogram")
            start = put(_element("indexList", _element("index", *offsets, name="spectrum"), total, count=2))
            put(f"<indexListOffset>{start}</indexListOffset>\n<fileChecksum>")
            put(f"{checksum.hexdigest()}</fileChecksum>\n</indexedmzML>\n")
