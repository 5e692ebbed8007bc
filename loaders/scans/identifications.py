"""Which peptide a search engine saw in which scan: pepXML, or a table with a row per match."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np
import pandas as pd

from ionrepo.loaders.sources.files import Source, one_source
from ionrepo.loaders.tables.base import NotResultsError, header_scorer, known_headers
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.opening import open_table
from ionrepo.loaders.tables.text import HEAD_BYTES, decode
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.peptidoforms import to_proforma
from ionrepo.science.confidence.fdr import q_from_decoys, q_from_error_probabilities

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
_DECOY = re.compile(r"(decoy|rev(erse)?|xxx)_", re.IGNORECASE)


def read_identifications(path: Path, max_q: float, scratch: Path) -> pd.DataFrame:
    """The accepted targets: run, scan, peptidoform, charge, precursor_mz and rt_min."""
    source = one_source(path)
    is_pepxml = "<msms_pipeline_analysis" in decode(source.head(HEAD_BYTES))
    table = _from_pepxml(source) if is_pepxml else _from_table(source, scratch)
    if table.empty:
        raise InputError(f"{source.label} holds no identifications.")
    is_decoy, q_value = table["is_decoy"].to_numpy(bool), table["q_value"].to_numpy(float)
    if np.isnan(q_value).all():
        if is_decoy.any() and table["error"].notna().any():
            q_value = q_from_decoys(-table["error"].fillna(np.inf).to_numpy(float), is_decoy)
        elif not is_pepxml and table["error"].notna().any():
            q_value = q_from_error_probabilities(table["error"].fillna(1).to_numpy())
        else:
            warn(f"{source.label} has neither q-values nor decoys, so all its matches are taken.")
    kept = table[~is_decoy & ~(q_value > max_q)]
    if kept.empty:
        raise InputError(f"{source.label} has no target match at q <= {max_q}.")
    return kept[["run", "scan", "peptidoform", "charge", "precursor_mz", "rt_min"]].reset_index(drop=True)


def _from_table(source: Source, scratch: Path) -> pd.DataFrame:
    try:
        table = open_table(source, scratch, header_scorer(known_headers(_FIELDS)))
    except NotResultsError as error:
        raise InputError(str(error)) from None
    if missing := missing_fields(_FIELDS, ("scan", "peptide", "charge"), table.header):
        raise InputError(f"{source.label} is neither pepXML nor a table of identifications. It lacks: {missing}.")
    parts = [
        pd.DataFrame(
            {
                "run": cells.text("run").to_pylist(),
                "scan": cells.integer("scan", low=0, high=10**9),
                "peptidoform": cells.parsed("peptide", _peptidoform).to_pylist(),
                "charge": cells.integer("charge"),
                "precursor_mz": cells.positive("precursor_mz"),
                **{"rt_min": cells.number("rt_min"), "q_value": cells.number("q_value"), "error": cells.number("pep")},
                "is_decoy": cells.flag("decoy"),
            }
        )
        for cells in read_cells(table, _FIELDS)
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _peptidoform(text: str) -> str:
    """MetaMorpheus writes `M[Common Variable:Oxidation on M]`, and equally good peptides with | between them."""
    return to_proforma(re.sub(r"\[[^:\]]+:([^\]]+) on \w+\]", r"[\1]", re.split(r"\|(?![^\[]*\])", text)[0]))


def _from_pepxml(source: Source) -> pd.DataFrame:
    rows = []
    try:
        with source.open() as file:
            for _, element in iterparse(file):
                if element.tag.endswith("spectrum_query"):
                    if (hit := element.find(".//{*}search_hit[@hit_rank='1']")) is not None:
                        rows.append(_pepxml_row(element, hit))
                    element.clear()
    except (ParseError, KeyError, ValueError, IndexError) as error:
        raise InputError(f"{source.label} is cut short, or is not pepXML as expected ({error}).") from None
    return pd.DataFrame(rows)


def _pepxml_row(query: Element, hit: Element) -> dict[str, Any]:
    sites, charge = ["n", *hit.attrib["peptide"], ""], int(query.attrib["assumed_charge"])
    for info in hit.iterfind("{*}modification_info"):
        for residue in info.iterfind("{*}mod_aminoacid_mass"):
            sites[int(residue.attrib["position"])] += f"[{residue.attrib['mass']}]"
        if mass := info.get("mod_nterm_mass"):
            sites[0] += f"[{mass}]"
        if mass := info.get("mod_cterm_mass"):
            sites[-1] = f"c[{mass}]"
    scores = {own.get("name"): own.attrib["value"] for own in hit.iterfind("{*}search_score")}
    proteins = [own.attrib["protein"] for own in hit.iter() if "protein" in own.attrib]
    return {
        "run": re.sub(r"\.\d+\.\d+\.\d+$", "", query.attrib["spectrum"]),
        "scan": int(query.attrib["start_scan"]),
        "peptidoform": to_proforma("".join(sites[sites[0] == "n" :])),
        "charge": charge,
        "precursor_mz": mz(float(query.attrib["precursor_neutral_mass"]), charge),
        "rt_min": float(query.get("retention_time_sec", "nan")) / 60,
        "q_value": np.nan,
        "error": float(scores.get("expect", "nan")),
        "is_decoy": all(map(_DECOY.match, proteins)),
    }
