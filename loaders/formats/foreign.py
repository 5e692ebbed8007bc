"""Recognizes other tools' files that hold no fragment measurements, in order to say what to upload instead.

Each explanation continues a sentence that starts with the file's label.
"""

import re
from collections.abc import Sequence

from ionrepo.loaders.formats.base import LookAlike
from ionrepo.loaders.formats.plain import IN_THE_PLAIN_FORMAT
from ionrepo.loaders.tables.sqlite import SqliteFile
from ionrepo.schema.runtime.messages import advice, option, task

_LOAD_LIBRARY = task("upload", library=True)
_ANNOTATE = task("annotate", identifications=None)
_SEARCH = task("search")

_UPLOAD_REPORT = "Upload the search tool's fragment-level report."
_USE_SKYLINE = (
    "Import the search into Skyline and export its transition results, or build a .blib there and load it with "
    f"{_LOAD_LIBRARY}."
)
_ONLY_IDENTIFICATIONS = f"which lists identifications but no fragment intensities. {_USE_SKYLINE}"
_NOT_READ = f"which ionrepo does not read. {_USE_SKYLINE}"
_ONLY_SPECTRA = f"which holds spectra, not search results. Upload a search tool's report, or search it with {_SEARCH}."
_RAW_DATA = f"not search results. Upload a search tool's report, or convert it to mzML and search it with {_SEARCH}."
_FROM_FRAGPIPE = (
    "which has no fragment intensities. Of a DIA search, upload DIA-NN's report.tsv from FragPipe's output; of a DDA "
    f"search, load its library.tsv with {_LOAD_LIBRARY}."
)

_IS_MZML = f"is mzML, {_ONLY_SPECTRA}"
_IS_FEATURE_MAP = "is an OpenMS feature map. Of OpenSWATH, upload the scored .osw."
_IS_FASTA = "is a FASTA file, not search results." + advice(f" Give it with {option('fasta')}, beside the results.")
_IS_DISCOVERER = f"is from Proteome Discoverer, whose fragment intensities cannot be read. {_USE_SKYLINE}"
_IS_PEAKS = (
    f"is a PEAKS export, which has no fragment intensities. Export pepXML or mzIdentML from PEAKS. {_USE_SKYLINE}"
)
_IS_DIA_UMPIRE = (
    "is a DIA-Umpire summary, with columns for each run. Reshape its FragSummary to a row per run and fragment, "
    f"and upload that {IN_THE_PLAIN_FORMAT}."
)
_IS_PIVOT = (
    "is a Spectronaut pivot report, with columns for each run. Export a Normal Report, with a row per fragment and "
    "R.FileName, PG.ProteinGroups, EG.ModifiedSequence, EG.Qvalue, FG.Charge, F.FrgIon, F.Charge, F.FrgLossType and "
    "F.PeakArea."
)

# By the name of an XML document's root element, in lower case.
_BY_XML_ROOT = {
    "mzidentml": f"is mzIdentML, {_NOT_READ}",
    "msms_pipeline_analysis": f"is pepXML, {_ONLY_IDENTIFICATIONS} It can also be read with {_ANNOTATE}.",
    "protein_summary": f"is protXML, {_ONLY_IDENTIFICATIONS}",
    "idxml": f"is OpenMS's idXML, {_ONLY_IDENTIFICATIONS}",
    "bioml": f"is an X! Tandem result, {_ONLY_IDENTIFICATIONS}",
    "percolator_output": f"is a Percolator result, {_ONLY_IDENTIFICATIONS}",
    "mascot_search_results": f"is a Mascot export, {_NOT_READ}",
    "mzml": _IS_MZML,
    "indexedmzml": _IS_MZML,
    "mzxml": f"is mzXML, {_RAW_DATA}",
    "traml": (
        "is a TraML library. Convert it to .pqp or .tsv with OpenMS's TargetedFileConverter, and load that with "
        f"{_LOAD_LIBRARY}."
    ),
    "featuremap": _IS_FEATURE_MAP,
    "consensusxml": _IS_FEATURE_MAP,
    "srm_settings": "is a Skyline document. Export its transition results with File > Export > Report.",
    "maxquantparams": "is MaxQuant's parameter file. Upload msms.txt instead.",
    "html": "is a web page, perhaps left by a failed download. Fetch the report again, or save its table as CSV.",
    "workbook": "is an XML spreadsheet. Save it as .xlsx or CSV.",
}
# Any declarations, comments and document types, and then the first element's name without its namespace.
_XML_ROOT = re.compile(
    r"\s*(?:<\?[^>]*>\s*|<!--(?:(?!-->).)*-->\s*|<![A-Za-z][^>]*>\s*)*+<(?:\w+:)?([\w.-]+)[\s/>]", re.DOTALL
)
_BY_FIRST_BYTES = {
    b"\x01\xa1F\0i\0n\0n\0": f"is Thermo raw data, {_RAW_DATA}",
    b"\x89HDF": f"is an HDF5 file, not a table. {_UPLOAD_REPORT}",
    b"%PDF": f"is a PDF, not a table. {_UPLOAD_REPORT}",
}
_BY_TEXT_PATTERN = {
    r"(?m)^MTD\s+mzTab-version": f"is mzTab, {_ONLY_IDENTIFICATIONS}",
    r"(?mi)^BEGIN IONS\s*$": f"is MGF, {_ONLY_SPECTRA}",
    r"(?m)^Content-Type: application/x-Mascot": f"is a Mascot result, {_NOT_READ}",
    r"\A\s*>[^\r\n]*[\r\n]+[A-Za-z*]+\s*?([\r\n]|\Z)": _IS_FASTA,
    r'\A\s*(\{\s*["}]|\[\s*[\[{"\]])': f"is JSON, not a table. {_UPLOAD_REPORT}",
}
_BY_SQLITE_TABLES = {
    ("TargetPsms",): _IS_DISCOVERER,
    ("SpectrumHeaders", "Peptides"): _IS_DISCOVERER,
    ("Frames", "GlobalMetadata"): f"is Bruker raw data, {_RAW_DATA}",
    ("CHROMATOGRAM", "SPECTRUM", "DATA"): "is an sqMass file of chromatograms. Upload the scored .osw instead.",
}
# Each explanation, and the sets of headers by which its tables are known.
_HEADER_SETS: dict[str, list[tuple[str, ...]]] = {
    f"is a FragPipe table, {_FROM_FRAGPIPE}": [
        ("Spectrum", "Peptide", "Hyperscore"),
        ("Assigned Modifications", "Protein ID"),
        ("Peptide Sequence", "Protein ID", "Mapped Proteins"),
        ("Protein ID", "Protein Probability", "Indistinguishable Proteins"),
    ],
    f"is an MSFragger table, {_FROM_FRAGPIPE}": [("scannum", "hyperscore", "hit_rank")],
    _IS_DISCOVERER: [
        ("Annotated Sequence", "Master Protein Accessions"),
        ("Annotated Sequence", "Spectrum File"),
        ("Accession", "# PSMs", "# Unique Peptides"),
    ],
    _IS_PEAKS: [("Peptide", "-10lgP"), ("Accession", "-10lgP"), ("Peptide", "ALC (%)")],
    f"is Percolator's input, {_ONLY_IDENTIFICATIONS}": [("SpecId", "Label", "ScanNr")],
    f"is a Percolator result, {_ONLY_IDENTIFICATIONS}": [("PSMId", "q-value"), ("percolator q-value",)],
    f"is a mokapot result, {_ONLY_IDENTIFICATIONS}": [("mokapot q-value",)],
    f"is a Comet result, {_ONLY_IDENTIFICATIONS}": [("xcorr", "plain_peptide")],
    f"is an MS-GF+ result, {_ONLY_IDENTIFICATIONS}": [("SpecEValue", "MSGFScore")],
    f"is a Mascot export, {_NOT_READ}": [("prot_acc", "pep_seq")],
    f"is a MetaMorpheus result, which can be read only with {_ANNOTATE}. {_USE_SKYLINE}": [
        ("Base Sequence", "Full Sequence")
    ],
    "is an EncyclopeDIA matrix, which has no fragments. Upload the .elib beside it.": [
        ("Peptide", "Protein", "numFragments"),
        ("Protein", "NumPeptides", "PeptideSequences"),
    ],
    _IS_DIA_UMPIRE: [
        ("Fragment Key", "FragMz"),
        ("Fragment", "FragMz", "Peptide"),
        ("Peptide Key",),
        ("Protein Key",),
    ],
}

LOOK_ALIKES = tuple(
    LookAlike(headers=headers, explanation=explanation)
    for explanation, header_sets in _HEADER_SETS.items()
    for headers in header_sets
)

_PIVOTED_HEADER = re.compile(r".+[. ](PG|PEP|EG|FG|F)\.[A-Z]")  # a run's name, then one of Spectronaut's columns
_LONGEST_HEADER = 200  # characters; of a longer one, only the end is searched


def explain_document(start: bytes, text: str) -> str | None:
    """Return what a file is, from its first bytes and their decoded text; None if it may be a table."""
    root = _XML_ROOT.match(text)
    if root:
        is_other_xml = f"is XML (<{root[1][:40]}>), not a table. {_UPLOAD_REPORT}"
        return _BY_XML_ROOT.get(root[1].lower(), is_other_xml)
    for first_bytes, explanation in _BY_FIRST_BYTES.items():
        if start.startswith(first_bytes):
            return explanation
    for pattern, explanation in _BY_TEXT_PATTERN.items():
        if re.search(pattern, text):
            return explanation
    return None


def explain_database(file: SqliteFile) -> str | None:
    """Return what an SQLite file is, if it is one of the kinds that are known not to hold results."""
    for tables, explanation in _BY_SQLITE_TABLES.items():
        if file.has(*tables):
            return explanation
    return None


def pivoted_report(header: Sequence[str]) -> LookAlike | None:
    """Return a look-alike if the header is that of Spectronaut's pivot report, which has no fixed names to go by."""
    if any(_PIVOTED_HEADER.match(name[-_LONGEST_HEADER:]) for name in header):
        return LookAlike(headers=(), explanation=_IS_PIVOT)
    return None
