"""A search's matches for other hands: Percolator's input, and an upload to the repository."""

import csv
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ionrepo.loaders.formats import plain
from ionrepo.loaders.metadata.terms import Metadata
from ionrepo.loaders.runs.settings import Settings, Uploader
from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.scans.rule_tables import built_in
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.upload import Request
from ionrepo.schema.runtime.errors import NotFoundError, collecting_warnings, warn
from ionrepo.schema.runtime.files import replacing
from ionrepo.schema.runtime.messages import option
from ionrepo.science.annotation.rule_based import Label, annotate
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.confidence.fdr import CONFIDENT_Q
from ionrepo.science.search.rescoring import evidence_table
from ionrepo.science.spectra.scans import Scan, Tolerance
from ionrepo.workflows.search import database_search

_PRECURSOR = ["peptidoform", "charge"]


def write_pin(matches: pd.DataFrame, file: Path) -> None:
    """Write Percolator's input. It tells spectra by scan number and measured mass, so each precursor counts as one."""
    name_parts = [matches["scan"].astype(str), matches["charge"].astype(str), (matches["slot"] + 1).astype(str)]
    identity = {
        "SpecId": matches["run"].str.cat(name_parts, sep="_"),
        "Label": matches["is_decoy"].map({False: 1, True: -1}),
        "ScanNr": matches.groupby(["run", "spectrum"]).ngroup() + 1,
        "ExpMass": (matches["measured_mz"] - PROTON) * matches["charge"],
        "CalcMass": matches["mass"],
    }
    table = pd.concat([pd.DataFrame(identity), evidence_table(matches)], axis=1).round(6)
    proteins = matches["proteins"].fillna(matches["is_decoy"].map({False: "unknown", True: "DECOY_unknown"}))
    rows = zip(table.itertuples(index=False), matches["peptidoform"], proteins, strict=True)
    with replacing(file) as draft, draft.open("w", encoding="utf-8", newline="") as opened:
        writer = csv.writer(opened, delimiter="\t", lineterminator="\n")
        writer.writerow([*table.columns, "Peptide", "Proteins"])
        for cells, peptidoform, accessions in rows:
            with_unknown_flanks = f"-.{peptidoform.replace(']-', ']')}.-"
            writer.writerow([*cells, with_unknown_flanks, *accessions.split(";")])


def upload_request(
    sources: list[Source],
    matches: pd.DataFrame,
    settings: database_search.Settings,
    *,
    is_helped: bool,
    max_q: float,
    scratch: Path,
    metadata: Metadata,
    uploader: Uploader,
) -> Request:
    """Return the request that uploads each file's accepted matches as a run.

    The matches are written into `scratch` in the plain format, with a sample sheet that says how they were found.
    `is_helped` is whether stored runs, libraries or a model took part in the search.
    """
    matches = matches[~matches["is_decoy"]]
    if matches.empty:
        raise NotFoundError(f"No peptide passes q <= {max_q}, so nothing was stored.")
    matches = _with_study_q_values(matches)
    folder = Path(tempfile.mkdtemp(dir=scratch))
    files = []
    sheet_rows = []
    for source in sources:
        of_run = matches[matches["run"] == source.stem]
        if of_run.empty:
            warn(f"{source.label} has no accepted peptide, and was not stored.")
            continue
        file = folder / f"{source.stem}.search.parquet"
        with collecting_warnings():  # the search has given them already
            _plain_rows(source, of_run, settings.fragment_tolerance).to_parquet(file, index=False)
        files.append(file)
        sheet_rows.append(
            {
                "run": source.stem,
                "searched_with_repository": "yes" if is_helped else "no",
                "experiment": metadata.experiment or source.collection or source.stem,
                "spectra_file": source.name,
                "spectra_sha256": source.sha256(),
                "search": settings.describe(),
            }
        )
    sheet = folder / "searches.csv"
    pd.DataFrame(sheet_rows).to_csv(sheet, index=False)
    run_has_ms1 = matches["ms1_intensity"].notna().groupby(matches["run"]).any()
    basis = "ms1" if run_has_ms1.all() else "fragment_sum"
    return Request(
        paths=files,
        metadata=metadata,
        settings=Settings(max_q=max_q, proteome=settings.proteome),
        uploader=uploader,
        samples=sheet,
        mapped_format=replace(plain.FORMAT, software="ionrepo", acquisition="DDA", describe=lambda _: (basis, [])),
        jobs=1,
    )


def _with_study_q_values(matches: pd.DataFrame) -> pd.DataFrame:
    """Name the search's q-values as the study-wide ones by which the repository tells what is confident."""
    if matches["protein_q_value"].min() > CONFIDENT_Q:  # else no peptide of a simple sample could ever be confident
        warn(
            f"There are too few protein groups for any to reach q <= {CONFIDENT_Q}, so the runs are stored without "
            "protein q-values, and their proteins count as confident wherever their peptides do."
        )
        matches = matches.assign(protein_q_value=float("nan"))
    n_unconfident = matches.loc[matches["peptide_q_value"] > CONFIDENT_Q, "peptide"].nunique()
    if n_unconfident:
        warn(
            f"{n_unconfident:,} peptide(s) are stored with q > {CONFIDENT_Q}. Answers leave them out until another "
            f"study confirms them; bring them in with {option('include_unconfident', True)}."
        )
    return matches.assign(global_q_value=matches["peptide_q_value"])


def _plain_rows(source: Source, matches: pd.DataFrame, tolerance: Tolerance) -> pd.DataFrame:
    """Return one file's matches in the plain format: a row for each ion of each precursor's best match."""
    best = matches.sort_values("score", ascending=False).drop_duplicates(_PRECURSOR)
    ions = _unshared_ions(source, matches, set(best["spectrum"]), tolerance)
    # Of a precursor's several features, the largest is its chromatographic peak.
    with_largest_feature = matches.sort_values("ms1_intensity", ascending=False).drop_duplicates(_PRECURSOR)
    feature = best[_PRECURSOR].merge(with_largest_feature, how="left").set_axis(best.index)
    precursors = pd.DataFrame(
        {
            "run": best["run"],
            "protein": best["proteins"],
            "peptide": best["peptidoform"],
            "charge": best["charge"],
            "precursor_mz": best["precursor_mz"],
            "q_value": best["q_value"],
            "global_q_value": best["global_q_value"],
            "protein_q_value": best["protein_q_value"],
            "ms1_intensity": feature["ms1_intensity"],
            "rt_min": feature["apex_min"].fillna(best["rt_min"]),
        }
    )
    return precursors.join(ions, how="inner")


def _unshared_ions(source: Source, matches: pd.DataFrame, spectra: set[int], tolerance: Tolerance) -> pd.DataFrame:
    """Return ion, intensity and fragment_mz for the matches of these spectra, under the matches' index.

    A peak that two peptides of a spectrum explain goes to neither.
    """
    matches_by_spectrum = matches.groupby("spectrum")
    searched_scans = (scan for scan in read_scans(source) if scan.precursor_mz > 0)  # numbered as in the search
    rows = []
    for spectrum, scan in enumerate(searched_scans):
        if spectrum not in spectra:
            continue
        names_by_match = {
            match.Index: _storable_names(scan, match.peptidoform, match.charge, tolerance)
            for match in matches_by_spectrum.get_group(spectrum).itertuples()
        }
        n_claims = Counter(peak for names in names_by_match.values() for peak in names)
        for match, names in names_by_match.items():
            for peak, ion in names.items():
                if n_claims[peak] == 1:
                    rows.append((match, ion, scan.intensity[peak], scan.mz[peak]))
    return pd.DataFrame(rows, columns=["match", "ion", "intensity", "fragment_mz"]).set_index("match")


def _storable_names(scan: Scan, peptidoform: str, charge: int, tolerance: Tolerance) -> dict[int, str]:
    """Return the names, by peak, of the peaks whose best name is an a, b or y ion with at most one loss."""
    labels = annotate(scan, parse_peptide(peptidoform), charge, built_in(), tolerance)
    best_by_peak: dict[int, Label] = {label.peak: label for label in reversed(labels)}  # a peak's best comes first
    return {
        peak: label.name
        for peak, label in best_by_peak.items()
        if label.kind in ("a", "b", "y") and len(label.changes) <= 1 and not label.isotope
    }
