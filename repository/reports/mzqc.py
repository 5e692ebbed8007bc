"""Quality metrics in the PSI's mzQC 1.0. A metric that PSI-MS has no term for goes under one of ionrepo's own."""

import json
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any
from urllib.parse import quote

import pandas as pd

from ionrepo.schema.runtime.errors import NotFoundError
from ionrepo.science.quality.verdicts import METRICS

_COUNT, _FRACTION = ("UO:0000189", "count unit"), ("UO:0000191", "fraction")
_PPM = ("UO:0000169", "parts per million")
_POINTS = "identified quantification data points"
# A column's term, unit, and the factor to that unit.
_TERMS = {
    "n_precursors": ("MS:4000103", f"number of {_POINTS}", _COUNT, 1),
    "n_proteins": ("MS:1003327", "number of identified protein groups", _COUNT, 1),
    "rt_iqr_min": ("MS:4000153", f"interquartile RT period for {_POINTS}", ("UO:0000010", "second"), 60),
    "peptides_per_min": (
        "MS:4000154",
        f"rate of the interquartile RT period for {_POINTS}",
        ("UO:0000106", "hertz"),
        1 / 60,
    ),
    "contaminant_share": ("MS:4000177", "contaminant protein abundance fraction", _FRACTION, 1),
    "mass_error_mean_ppm": ("MS:4000178", "precursor ppm deviation mean", _PPM, 1),
    "mass_error_sd_ppm": ("MS:4000179", "precursor ppm deviation sigma", _PPM, 1),
}
_OWN = {
    **{"status": "verdict: pass, warn or fail", "reasons": "reasons for the verdict"},
    "not_judged": "metrics that were not judged, for lack of similar runs",
    "rt_residual": "retention-time residual",
    **{"rt_median_min": "median retention time (min)", "fwhm_mean_min": "mean peak width at half height (min)"},
    **{name: METRICS[name].title for name in ("rt_iqr_share", "rt_scatter", "spectrum_agreement", "p1_agreement")},
}
_VOCABULARIES = [
    {"name": "Proteomics Standards Initiative Mass Spectrometry Ontology", "version": "4.1.257",
     "uri": "https://github.com/HUPO-PSI/psi-ms-CV/releases/download/v4.1.257/psi-ms.obo"},
    {"name": "Unit Ontology", "uri": "http://purl.obolibrary.org/obo/uo.obo"},
    {"name": "ionrepo's quality metrics, named as the columns of `ionrepo qc`", "uri": "urn:ionrepo:qc"},
]  # fmt: skip


def encode(quality: pd.DataFrame, runs: pd.DataFrame) -> bytes:
    if quality.empty:
        raise NotFoundError("No run matches the filters, and an mzQC file needs one.")
    table = quality.merge(runs[["run_id", "source_file", "source_sha256"]])
    content = {
        "version": "1.0.0",
        "creationDate": datetime.now(UTC).isoformat(timespec="seconds"),
        "description": "The data points are precursors; for the retention-time metrics, unmodified peptides.",
        "runQualities": [
            {"metadata": _metadata(row), "qualityMetrics": _metrics(row)}
            for row in table.astype(object).where(table.notna(), None).to_dict("records")
        ],
        "controlledVocabularies": _VOCABULARIES,
    }
    return (json.dumps({"mzQC": content}, indent=1, allow_nan=False) + "\n").encode()


def _term(accession: str, name: str, **more: Any) -> dict[str, Any]:
    return {"accession": accession, "name": name, **more}


def _metadata(row: dict[str, Any]) -> dict[str, Any]:
    properties = [_term("MS:1003151", "SHA-256", value=row["source_sha256"])]
    if row["instrument"]:
        properties.append(_term("MS:1000031", "instrument model", value=row["instrument"]))
    source = {
        "name": row["source_file"],
        "location": f"file:///{quote(row['source_file'])}",
        "fileFormat": _term("MS:1001459", "file format", value=f"{row['software']} results"),
        "fileProperties": properties,
    }
    software = _term("MS:1000799", "custom unreleased software tool", value="ionrepo", version=version("ionrepo"))
    return {"label": row["run"], "inputFiles": [source], "analysisSoftware": [software]}


def _metrics(row: dict[str, Any]) -> list[dict[str, Any]]:
    metrics = [
        _term(accession, name, value=row[column] * factor, unit=_term(*unit))
        for column, (accession, name, unit, factor) in _TERMS.items()
        if row[column] is not None
    ]
    if row["charge_2_share"] is not None:
        charges = {"MS:1000041": [1, 2, 3, 4], _FRACTION[0]: [row[f"charge_{n}_share"] for n in (1, 2, 3, 4)]}
        some, several = row["missed_cleavage_share"], row["missed_cleavage_2_share"]
        cleavages = {"MS:1003044": [0, 1, 2], _FRACTION[0]: [1 - some, some - several, several]}
        metrics.append(_term("MS:4000208", f"{_POINTS} charges fractions", value=charges))
        metrics.append(_term("MS:4000215", "missed cleavages fractions", value=cleavages))
    return metrics + [
        _term(f"IONREPO:{column.upper().replace('_', '')}", column, description=title, value=row[column])
        for column, title in _OWN.items()
        if row[column] is not None
    ]
