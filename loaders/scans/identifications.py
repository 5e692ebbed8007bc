"""Which peptide a search engine saw in which scan: pepXML, or a table with a row per match.

Both readers give a table with the `_ACCEPTED_COLUMNS`, `is_decoy`, `q_value` and `error`. The last is a score of which
less is better: a table's posterior error probability, or pepXML's expectation value.
"""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np
import pandas as pd

from ionrepo.loaders.sources.files import one_source
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import UnwantedFileError, header_scorer, known_headers
from ionrepo.loaders.tables.cells import Cells, missing_fields, read_cells
from ionrepo.loaders.tables.encodings import decode
from ionrepo.loaders.tables.opening import open_table
from ionrepo.loaders.tables.text import HEAD_BYTES
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.notation import to_proforma
from ionrepo.science.confidence.fdr import q_from_decoys, q_from_error_probabilities

_ACCEPTED_COLUMNS = ["run", "scan", "peptidoform", "charge", "precursor_mz", "rt_min"]
_FIELDS = {
    "run": ("run", "Raw file", "File Name", "filename"),
    "scan": ("scan", "Scan number", "scannr"),
    "peptide": ("peptidoform", "Modified sequence", "Full Sequence", "peptide", "sequence"),
    "charge": ("charge", "Precursor Charge"),
    "precursor_mz": ("precursor_mz", "m/z"),
    "rt_min": ("rt_min", "Retention time", "Scan Retention Time"),
    "q_value": ("q_value", "spectrum_q"),
    "pep": ("PEP",),
    "decoy": ("is_decoy", "decoy", "Reverse"),
}
_REQUIRED_FIELDS = ("scan", "peptide", "charge")
_HIGHEST_SCAN = 10**9
_DECOY_PREFIX = re.compile(r"(decoy|rev(erse)?|xxx)_", re.IGNORECASE)


def read_identifications(path: Path, max_q: float, scratch: Path) -> pd.DataFrame:
    """Return the target matches whose q-value is not above `max_q`.

    The columns are run, scan, peptidoform, charge, precursor_mz and rt_min.
    """
    source = one_source(path)
    is_pepxml = "<msms_pipeline_analysis" in decode(source.head(HEAD_BYTES))
    matches = _read_pepxml(source) if is_pepxml else _read_table(source, scratch)
    if matches.empty:
        raise InputError(f"{source.label} holds no identifications.")
    q_value = _q_values(matches, error_is_probability=not is_pepxml)
    if q_value is None:
        warn(f"{source.label} has neither q-values nor decoys, so all its matches are taken.")
        q_value = np.full(len(matches), np.nan)
    accepted = matches[~matches["is_decoy"].to_numpy(bool) & ~(q_value > max_q)]  # a match without a q-value stays
    if accepted.empty:
        raise InputError(f"{source.label} has no target match at q <= {max_q}.")
    return accepted[_ACCEPTED_COLUMNS].reset_index(drop=True)


def _q_values(matches: pd.DataFrame, *, error_is_probability: bool) -> np.ndarray | None:
    """Return the file's own q-values, or else those from its decoys, or else from its error probabilities."""
    q_value = matches["q_value"].to_numpy(float)
    if not np.isnan(q_value).all():
        return q_value
    error = matches["error"]
    if error.isna().all():
        return None
    is_decoy = matches["is_decoy"].to_numpy(bool)
    if is_decoy.any():
        return q_from_decoys(-error.fillna(np.inf).to_numpy(float), is_decoy)
    if error_is_probability:
        return q_from_error_probabilities(error.fillna(1).to_numpy())
    return None


def _read_table(source: Source, scratch: Path) -> pd.DataFrame:
    try:
        table = open_table(source, scratch, header_scorer(known_headers(_FIELDS)))
    except UnwantedFileError as error:
        raise InputError(str(error)) from None
    missing = missing_fields(_FIELDS, _REQUIRED_FIELDS, table.header)
    if missing:
        raise InputError(f"{source.label} is neither pepXML nor a table of identifications. It lacks: {missing}.")
    parts = [_matches_in(cells) for cells in read_cells(table, _FIELDS)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _matches_in(cells: Cells) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "run": cells.text("run").to_pylist(),
            "scan": cells.integer("scan", low=0, high=_HIGHEST_SCAN),
            "peptidoform": cells.parsed("peptide", _peptidoform_in_cell).to_pylist(),
            "charge": cells.integer("charge"),
            "precursor_mz": cells.positive("precursor_mz"),
            "rt_min": cells.number("rt_min"),
            "q_value": cells.number("q_value"),
            "error": cells.number("pep"),
            "is_decoy": cells.flag("decoy"),
        }
    )


def _peptidoform_in_cell(text: str) -> str:
    """Return a cell's peptide in ProForma.

    MetaMorpheus writes `M[Common Variable:Oxidation on M]`, and equally good peptides with | between them.
    """
    first_peptide = re.split(r"\|(?![^\[]*\])", text)[0]  # at a | outside of brackets
    return to_proforma(re.sub(r"\[[^:\]]+:([^\]]+) on \w+\]", r"[\1]", first_peptide))


def _read_pepxml(source: Source) -> pd.DataFrame:
    rows = []
    try:
        with source.open() as file:
            for _, element in iterparse(file):
                if element.tag.endswith("spectrum_query"):
                    best_hit = element.find(".//{*}search_hit[@hit_rank='1']")
                    if best_hit is not None:
                        rows.append(_pepxml_row(element, best_hit))
                    element.clear()
    except (ParseError, KeyError, ValueError, IndexError) as error:
        raise InputError(f"{source.label} is cut short, or is not pepXML as expected ({error}).") from None
    return pd.DataFrame(rows)


def _pepxml_row(query: Element, hit: Element) -> dict[str, Any]:
    charge = int(query.attrib["assumed_charge"])
    scores = {score.get("name"): score.attrib["value"] for score in hit.iterfind("{*}search_score")}
    proteins = [element.attrib["protein"] for element in hit.iter() if "protein" in element.attrib]
    return {
        "run": re.sub(r"\.\d+\.\d+\.\d+$", "", query.attrib["spectrum"]),  # without its scans and charge
        "scan": int(query.attrib["start_scan"]),
        "peptidoform": _peptidoform_of_hit(hit),
        "charge": charge,
        "precursor_mz": mz(float(query.attrib["precursor_neutral_mass"]), charge),
        "rt_min": float(query.get("retention_time_sec", "nan")) / 60,
        "q_value": np.nan,
        "error": float(scores.get("expect", "nan")),
        "is_decoy": all(map(_DECOY_PREFIX.match, proteins)),
    }


def _peptidoform_of_hit(hit: Element) -> str:
    """Return a hit's peptide in ProForma, by way of the TPP's notation, as in `n[43.02]PEPC[160.03]K`."""
    sites = ["n", *hit.attrib["peptide"], ""]  # so that a residue's position, counted from 1, is its index
    for modifications in hit.iterfind("{*}modification_info"):
        for residue in modifications.iterfind("{*}mod_aminoacid_mass"):
            sites[int(residue.attrib["position"])] += f"[{residue.attrib['mass']}]"
        if modifications.get("mod_nterm_mass"):
            sites[0] += f"[{modifications.get('mod_nterm_mass')}]"
        if modifications.get("mod_cterm_mass"):
            sites[-1] = f"c[{modifications.get('mod_cterm_mass')}]"
    if sites[0] == "n":  # an unmodified terminus is not written
        del sites[0]
    return to_proforma("".join(sites))
