"""Files of other tools that hold no fragment measurements, recognized in order to say what to upload instead."""

import re
from collections.abc import Sequence

from ionrepo.loaders.formats.base import LookAlike
from ionrepo.loaders.tables.sqlite import SqliteFile

_SKYLINE = "Import the search into Skyline and export its transition results, or build a .blib there for --library."
_IDENTIFICATIONS = f"which lists identifications but no fragment intensities. {_SKYLINE}"
_SPECTRA = "which holds spectra, not search results. Upload a search tool's report, or search it with `ionrepo search`."
_RAW = "not search results. Upload a search tool's report, or convert it to mzML for `ionrepo search`."
_FRAGPIPE = (
    "which has no fragment intensities. Of a DIA search, upload DIA-NN's report.tsv from FragPipe's output; of a DDA "
    "search, its library.tsv with --library."
)
_DISCOVERER = f"is from Proteome Discoverer, whose fragment intensities cannot be read. {_SKYLINE}"
_PEAKS = f"is a PEAKS export, which has no fragment intensities. Export pepXML or mzIdentML from PEAKS. {_SKYLINE}"
_SPECTRONAUT = (
    "Export a Normal Report, with a row per fragment and R.FileName, PG.ProteinGroups, EG.ModifiedSequence, "
    "EG.Qvalue, FG.Charge, F.FrgIon, F.Charge, F.FrgLossType and F.PeakArea."
)

_XML_ROOTS = {
    "mzidentml": f"is mzIdentML, which ionrepo does not read. {_SKYLINE}",
    "msms_pipeline_analysis": f"is pepXML, {_IDENTIFICATIONS} `ionrepo annotate --identifications` reads it too.",
    "protein_summary": f"is protXML, {_IDENTIFICATIONS}",
    "idxml": f"is OpenMS's idXML, {_IDENTIFICATIONS}",
    "bioml": f"is an X! Tandem result, {_IDENTIFICATIONS}",
    "percolator_output": f"is a Percolator result, {_IDENTIFICATIONS}",
    "mascot_search_results": f"is a Mascot export, which ionrepo does not read. {_SKYLINE}",
    **dict.fromkeys(("mzml", "indexedmzml"), f"is mzML, {_SPECTRA}"),
    "mzxml": f"is mzXML, {_RAW}",
    "traml": "is a TraML library. Convert it to .pqp or .tsv with OpenMS's TargetedFileConverter, and add --library.",
    **dict.fromkeys(("featuremap", "consensusxml"), "is an OpenMS feature map. Of OpenSWATH, upload the scored .osw."),
    "srm_settings": "is a Skyline document. Export its transition results with File > Export > Report.",
    "maxquantparams": "is MaxQuant's parameter file. Upload msms.txt instead.",
    "html": "is a web page, perhaps left by a failed download. Fetch the report again, or save its table as CSV.",
    "workbook": "is an XML spreadsheet. Save it as .xlsx or CSV.",
}
_XML_ROOT = re.compile(
    r"\s*(?:<\?[^>]*>\s*|<!--(?:(?!-->).)*-->\s*|<![A-Za-z][^>]*>\s*)*+<(?:\w+:)?([\w.-]+)[\s/>]", re.S
)
_TEXTS = {
    r"(?m)^MTD\s+mzTab-version": f"is mzTab, {_IDENTIFICATIONS}",
    r"(?mi)^BEGIN IONS\s*$": f"is MGF, {_SPECTRA}",
    r"(?m)^Content-Type: application/x-Mascot": f"is a Mascot result, which ionrepo does not read. {_SKYLINE}",
    r"\A\s*>[^\r\n]*[\r\n]+[A-Za-z*]+\s*?([\r\n]|\Z)": "is a FASTA file. Give it with --fasta, beside the results.",
    r'\A\s*(\{\s*["}]|\[\s*[\[{"\]])': "is JSON, not a table. Upload the search tool's fragment-level report.",
}
_STARTS = {
    b"\x01\xa1F\0i\0n\0n\0": f"is Thermo raw data, {_RAW}",
    b"\x89HDF": "is an HDF5 file, not a table. Upload the search tool's fragment-level report.",
    b"%PDF": "is a PDF, not a table. Upload the search tool's fragment-level report.",
}
_DATABASES = {
    ("TargetPsms",): _DISCOVERER,
    ("SpectrumHeaders", "Peptides"): _DISCOVERER,
    ("Frames", "GlobalMetadata"): f"is Bruker raw data, {_RAW}",
    ("CHROMATOGRAM", "SPECTRUM", "DATA"): "is an sqMass file of chromatograms. Upload the scored .osw instead.",
}
_TABLES: dict[str, list[tuple[str, ...]]] = {
    f"is a FragPipe table, {_FRAGPIPE}": [
        ("Spectrum", "Peptide", "Hyperscore"),
        ("Assigned Modifications", "Protein ID"),
        ("Peptide Sequence", "Protein ID", "Mapped Proteins"),
        ("Protein ID", "Protein Probability", "Indistinguishable Proteins"),
    ],
    f"is an MSFragger table, {_FRAGPIPE}": [("scannum", "hyperscore", "hit_rank")],
    _DISCOVERER: [
        ("Annotated Sequence", "Master Protein Accessions"),
        ("Annotated Sequence", "Spectrum File"),
        ("Accession", "# PSMs", "# Unique Peptides"),
    ],
    _PEAKS: [("Peptide", "-10lgP"), ("Accession", "-10lgP"), ("Peptide", "ALC (%)")],
    f"is Percolator's input, {_IDENTIFICATIONS}": [("SpecId", "Label", "ScanNr")],
    f"is a Percolator result, {_IDENTIFICATIONS}": [("PSMId", "q-value"), ("percolator q-value",)],
    f"is a mokapot result, {_IDENTIFICATIONS}": [("mokapot q-value",)],
    f"is a Comet result, {_IDENTIFICATIONS}": [("xcorr", "plain_peptide")],
    f"is an MS-GF+ result, {_IDENTIFICATIONS}": [("SpecEValue", "MSGFScore")],
    f"is a Mascot export, which ionrepo does not read. {_SKYLINE}": [("prot_acc", "pep_seq")],
    f"is a MetaMorpheus result, which only `ionrepo annotate --identifications` reads. {_SKYLINE}": [
        ("Base Sequence", "Full Sequence")
    ],
    "is an EncyclopeDIA matrix, which has no fragments. Upload the .elib beside it.": [
        ("Peptide", "Protein", "numFragments"),
        ("Protein", "NumPeptides", "PeptideSequences"),
    ],
    "is a DIA-Umpire summary, with columns for each run. Reshape its FragSummary to a row per run and fragment, "
    "and upload that with --column.": [
        ("Fragment Key", "FragMz"),
        ("Fragment", "FragMz", "Peptide"),
        ("Peptide Key",),
        ("Protein Key",),
    ],
}

LOOK_ALIKES = tuple(LookAlike(headers, text) for text, kinds in _TABLES.items() for headers in kinds)
_PIVOTED = re.compile(r".+[. ](PG|PEP|EG|FG|F)\.[A-Z]")  # the run's name comes first


def explain_document(start: bytes, text: str) -> str | None:
    """What a file that is no table is, from its first bytes and their text."""
    if root := _XML_ROOT.match(text):
        other = f"is XML (<{root[1][:40]}>), not a table. Upload the search tool's fragment-level report."
        return _XML_ROOTS.get(root[1].lower(), other)
    found = [said for magic, said in _STARTS.items() if start.startswith(magic)]
    return next(iter(found or (said for pattern, said in _TEXTS.items() if re.search(pattern, text))), None)


def explain_database(file: SqliteFile) -> str | None:
    return next((said for tables, said in _DATABASES.items() if file.has(*tables)), None)


def pivoted_report(header: Sequence[str]) -> LookAlike | None:
    """Spectronaut's pivot has no fixed headers to be known by."""
    if any(_PIVOTED.match(name[-200:]) for name in header):
        return LookAlike((), f"is a Spectronaut pivot report, with columns for each run. {_SPECTRONAUT}")
    return None
