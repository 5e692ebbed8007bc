"""Quality metrics in the PSI's mzQC 1.0. A metric that PSI-MS has no term for goes under one of ionrepo's own."""

import json
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd

from ionrepo.schema.runtime.errors import NotFoundError
from ionrepo.science.quality.verdicts import METRICS


class _Term(NamedTuple):
    """A term of a controlled vocabulary."""

    accession: str
    name: str

    def entry(self, **further_fields: Any) -> dict[str, Any]:
        return {"accession": self.accession, "name": self.name, **further_fields}


class _StandardMetric(NamedTuple):
    term: _Term
    unit: _Term
    factor: float = 1  # from the column's unit to that one


_COUNT = _Term("UO:0000189", "count unit")
_FRACTION = _Term("UO:0000191", "fraction")
_PPM = _Term("UO:0000169", "parts per million")
_SECOND = _Term("UO:0000010", "second")
_HERTZ = _Term("UO:0000106", "hertz")
_CHARGE_STATE = "MS:1000041"
_N_MISSED_CLEAVAGES = "MS:1003044"
_CHARGES = [1, 2, 3, 4]
_POINTS = "identified quantification data points"

# The columns of `qc` that PSI-MS has a term for.
_STANDARD_METRICS = {
    "n_precursors": _StandardMetric(_Term("MS:4000103", f"number of {_POINTS}"), _COUNT),
    "n_proteins": _StandardMetric(_Term("MS:1003327", "number of identified protein groups"), _COUNT),
    "rt_iqr_min": _StandardMetric(_Term("MS:4000153", f"interquartile RT period for {_POINTS}"), _SECOND, factor=60),
    "peptides_per_min": _StandardMetric(
        _Term("MS:4000154", f"rate of the interquartile RT period for {_POINTS}"), _HERTZ, factor=1 / 60
    ),
    "contaminant_share": _StandardMetric(_Term("MS:4000177", "contaminant protein abundance fraction"), _FRACTION),
    "mass_error_mean_ppm": _StandardMetric(_Term("MS:4000178", "precursor ppm deviation mean"), _PPM),
    "mass_error_sd_ppm": _StandardMetric(_Term("MS:4000179", "precursor ppm deviation sigma"), _PPM),
}
# The others, each with its description.
_IONREPO_METRICS = {
    "status": "verdict: pass, warn or fail",
    "reasons": "reasons for the verdict",
    "not_judged": "metrics that were not judged, for lack of similar runs",
    "rt_residual": "retention-time residual",
    "rt_median_min": "median retention time (min)",
    "fwhm_mean_min": "mean peak width at half height (min)",
    "rt_iqr_share": METRICS["rt_iqr_share"].title,
    "rt_scatter": METRICS["rt_scatter"].title,
    "spectrum_agreement": METRICS["spectrum_agreement"].title,
    "p1_agreement": METRICS["p1_agreement"].title,
}
_VOCABULARIES = [
    {
        "name": "Proteomics Standards Initiative Mass Spectrometry Ontology",
        "version": "4.1.257",
        "uri": "https://github.com/HUPO-PSI/psi-ms-CV/releases/download/v4.1.257/psi-ms.obo",
    },
    {"name": "Unit Ontology", "uri": "http://purl.obolibrary.org/obo/uo.obo"},
    {"name": "ionrepo's quality metrics, named as the columns of `ionrepo qc`", "uri": "urn:ionrepo:qc"},
]


def encode(quality: pd.DataFrame, runs: pd.DataFrame) -> bytes:
    """Return an mzQC file for the table of `qc`. `runs` has the same runs' rows of the view `runs`."""
    if quality.empty:
        raise NotFoundError("No run matches the filters, and an mzQC file needs one.")
    table = quality.merge(runs[["run_id", "source_file", "source_sha256"]])
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    content = {
        "version": "1.0.0",
        "creationDate": datetime.now(UTC).isoformat(timespec="seconds"),
        "description": "The data points are precursors; for the retention-time metrics, unmodified peptides.",
        "runQualities": [{"metadata": _metadata(run), "qualityMetrics": _metrics(run)} for run in rows],
        "controlledVocabularies": _VOCABULARIES,
    }
    return (json.dumps({"mzQC": content}, indent=1, allow_nan=False) + "\n").encode()


def _metadata(run: dict[str, Any]) -> dict[str, Any]:
    properties = [_Term("MS:1003151", "SHA-256").entry(value=run["source_sha256"])]
    if run["instrument"]:
        properties.append(_Term("MS:1000031", "instrument model").entry(value=run["instrument"]))
    source = {
        "name": run["source_file"],
        "location": f"file:///{quote(run['source_file'])}",
        "fileFormat": _Term("MS:1001459", "file format").entry(value=f"{run['software']} results"),
        "fileProperties": properties,
    }
    software = _Term("MS:1000799", "custom unreleased software tool").entry(value="ionrepo", version=version("ionrepo"))
    return {"label": run["run"], "inputFiles": [source], "analysisSoftware": [software]}


def _metrics(run: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the entries of all metrics that the run has a value for."""
    entries = [
        metric.term.entry(value=run[column] * metric.factor, unit=metric.unit.entry())
        for column, metric in _STANDARD_METRICS.items()
        if run[column] is not None
    ]
    if run["charge_2_share"] is not None:  # these shares are all there, or none is
        entries += [_charge_fractions(run), _cleavage_fractions(run)]
    for column, description in _IONREPO_METRICS.items():
        if run[column] is not None:
            term = _Term(f"IONREPO:{column.upper().replace('_', '')}", column)
            entries.append(term.entry(description=description, value=run[column]))
    return entries


def _charge_fractions(run: dict[str, Any]) -> dict[str, Any]:
    shares = [run[f"charge_{charge}_share"] for charge in _CHARGES]
    table = {_CHARGE_STATE: _CHARGES, _FRACTION.accession: shares}
    return _Term("MS:4000208", f"{_POINTS} charges fractions").entry(value=table)


def _cleavage_fractions(run: dict[str, Any]) -> dict[str, Any]:
    one_or_more = run["missed_cleavage_share"]
    two_or_more = run["missed_cleavage_2_share"]
    shares = [1 - one_or_more, one_or_more - two_or_more, two_or_more]
    table = {_N_MISSED_CLEAVAGES: [0, 1, 2], _FRACTION.accession: shares}
    return _Term("MS:4000215", "missed cleavages fractions").entry(value=table)
