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
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.upload import Request
from ionrepo.schema.runtime.errors import NotFoundError, collecting_warnings, warn
from ionrepo.schema.runtime.files import replacing
from ionrepo.science.annotation.rule_based import annotate
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.confidence.fdr import CONFIDENT_Q
from ionrepo.science.search.rescoring import evidence
from ionrepo.science.spectra.scans import Scan, Tolerance
from ionrepo.workflows.search import search


def write_pin(found: pd.DataFrame, file: Path) -> None:
    """Write Percolator's input. It tells spectra by scan number and measured mass, so each precursor counts as one."""
    names = (
        found["run"]
        + "_"
        + found["scan"].astype(str)
        + "_"
        + found["charge"].astype(str)
        + "_"
        + (found["slot"] + 1).astype(str)
    )
    head = {
        "SpecId": names,
        "Label": 1 - 2 * found["is_decoy"],
        "ScanNr": found.groupby(["run", "spectrum"]).ngroup() + 1,
    }
    head |= {"ExpMass": (found["measured_mz"] - PROTON) * found["charge"], "CalcMass": found["mass"]}
    table = pd.concat([pd.DataFrame(head), evidence(found)], axis=1).round(6)
    proteins = found["proteins"].fillna(found["is_decoy"].map({True: "DECOY_unknown", False: "unknown"}))
    with replacing(file) as draft, draft.open("w", encoding="utf-8", newline="") as opened:
        writer = csv.writer(opened, delimiter="\t", lineterminator="\n")
        writer.writerow([*table, "Peptide", "Proteins"])
        for row, peptide, own in zip(table.itertuples(index=False), found["peptidoform"], proteins, strict=True):
            writer.writerow([*row, f"-.{peptide.replace(']-', ']')}.-", *own.split(";")])


def upload_request(
    sources: list[Source],
    matches: pd.DataFrame,
    settings: search.Settings,
    is_helped: bool,
    max_q: float,
    scratch: Path,
    metadata: Metadata,
    uploader: Uploader,
) -> Request:
    """The matches as files in the plain format, and how they were found as a sample sheet."""
    if (matches := matches[~matches["is_decoy"]]).empty:
        raise NotFoundError(f"No peptide passes q <= {max_q}, so nothing was stored.")
    matches = _with_study_q_values(matches)
    folder, files, sheet = Path(tempfile.mkdtemp(dir=scratch)), [], []
    for source in sources:
        if (own := matches[matches["run"] == source.stem]).empty:
            warn(f"{source.label} has no accepted peptide, and was not stored.")
            continue
        files.append(folder / f"{source.stem}.search.parquet")
        with collecting_warnings():  # the search has given them
            fragment_rows(source, own, settings.fragments).to_parquet(files[-1], index=False)
        sheet.append(
            {
                **{"run": source.stem, "searched_with_repository": "yes" if is_helped else "no"},
                "experiment": metadata.experiment or source.collection or source.stem,
                **{"spectra_file": source.name, "spectra_sha256": source.sha256(), "search": settings.describe()},
            }
        )
    pd.DataFrame(sheet).to_csv(folder / "searches.csv", index=False)
    basis = "ms1" if matches["ms1_intensity"].notna().groupby(matches["run"]).any().all() else "fragment_sum"
    kind = replace(plain.FORMAT, software="ionrepo", acquisition="DDA", describe=lambda _: (basis, []))
    stored = Settings(max_q, proteome=settings.proteome)
    return Request(files, metadata, stored, uploader, samples=folder / "searches.csv", mapped_format=kind, jobs=1)


def _with_study_q_values(matches: pd.DataFrame) -> pd.DataFrame:
    """Name the search's q-values as the study-wide ones by which the repository tells what is confident."""
    if matches["protein_q_value"].min() > CONFIDENT_Q:  # else no peptide of a simple sample could ever be confident
        warn(
            f"There are too few protein groups for any to reach q <= {CONFIDENT_Q}, so the runs are stored without "
            "protein q-values, and their proteins count as confident wherever their peptides do."
        )
        matches = matches.assign(protein_q_value=float("nan"))
    if n_failing := matches.loc[matches["peptide_q_value"] > CONFIDENT_Q, "peptide"].nunique():
        warn(
            f"{n_failing:,} peptide(s) are stored with q > {CONFIDENT_Q}. Answers leave them out until another study "
            "confirms them; --include-unconfident brings them in."
        )
    return matches.assign(global_q_value=matches["peptide_q_value"])


def fragment_rows(source: Source, matches: pd.DataFrame, tolerance: Tolerance) -> pd.DataFrame:
    """Tabulate each precursor's best match in the plain format. A peak that two peptides explain goes to neither."""
    best = matches.sort_values("score", ascending=False).drop_duplicates(["peptidoform", "charge"])
    by_spectrum, wanted, rows = matches.groupby("spectrum"), set(best["spectrum"]), []
    searched = (scan for scan in read_scans(source) if scan.precursor_mz > 0)
    for number, scan in enumerate(searched):
        if number in wanted:
            named = {
                hit.Index: _named(scan, hit.peptidoform, hit.charge, tolerance)
                for hit in by_spectrum.get_group(number).itertuples()
            }
            claims = Counter(peak for own in named.values() for peak in own)
            rows += [
                (match, ion, scan.intensity[peak], scan.mz[peak])
                for match, own in named.items()
                for peak, ion in own.items()
                if claims[peak] == 1
            ]
    ions = pd.DataFrame(rows, columns=["match", "ion", "intensity", "fragment_mz"]).set_index("match")
    # Of a precursor's several features, the largest is its chromatographic peak.
    largest = matches.sort_values("ms1_intensity", ascending=False).drop_duplicates(["peptidoform", "charge"])
    feature = best[["peptidoform", "charge"]].merge(largest, how="left").set_axis(best.index)
    q_values = ("q_value", "global_q_value", "protein_q_value")
    described = best[["run", "proteins", "peptidoform", "charge", "precursor_mz", *q_values]].assign(
        ms1_intensity=feature["ms1_intensity"], rt_min=feature["apex_min"].fillna(best["rt_min"])
    )
    return described.join(ions, how="inner").rename(columns={"proteins": "protein", "peptidoform": "peptide"})


def _named(scan: Scan, peptidoform: str, charge: int, tolerance: Tolerance) -> dict[int, str]:
    """The peaks whose best name is an a, b or y ion with at most one loss."""
    best = {label.peak: label for label in reversed(annotate(scan, parse(peptidoform), charge, built_in(), tolerance))}
    return {
        peak: label.name
        for peak, label in best.items()
        if label.kind in "aby" and len(label.changes) < 2 and not label.isotope
    }
