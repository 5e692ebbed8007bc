"""Matching raw files, and what comes of it: the tables, the evidence to look at, and a run to store."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ionrepo.loaders.formats import plain
from ionrepo.loaders.metadata.terms import Metadata
from ionrepo.loaders.runs.settings import Settings, Uploader
from ionrepo.loaders.scans.dia import DiaRun, read_dia
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.upload import Request
from ionrepo.queries.matching.sample_warnings import one_warning_per_kind, warn_of_sample
from ionrepo.queries.selection.lookup import require_known
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import ASSISTED_SOFTWARE
from ionrepo.schema.runtime.errors import NotFoundError, collecting_warnings, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.science.dia.evidence import Evidence, as_evidence
from ionrepo.science.dia.extraction import PEAK_REACH_FWHM
from ionrepo.workflows.dia.raw_match import RawMatch, RawQuestion, match_raw
from ionrepo.workflows.dia.raw_sample import RawSample

_MOST_DRAWN = 30  # precursors in a picture
_MOST_DRAWN_OF_PROTEIN = 6


@dataclass(frozen=True)
class Outcome:
    """What was found in all the files."""

    proteins: pd.DataFrame
    precursors: pd.DataFrame  # of the asked proteins
    chromatograms: pd.DataFrame  # the precursors again, with their traces; empty unless asked for
    matches: list[tuple[Source, RawMatch]]


def match_files(scan: Scan, sources: list[Source], question: RawQuestion, *, with_chromatograms: bool) -> Outcome:
    """Match each raw file in turn, and return what was found in them all. `scan` reads the repository.

    A warning that several files deserve is given once, and names them.
    """
    for name in question.protein_names:  # a mistyped name is reported before the files are read
        require_known(scan.db, name)
    matches = []
    chromatograms = []
    # Each file gets maps of its own, but the warnings about those are mostly the same, and are collected once.
    with collecting_warnings() as warnings, one_warning_per_kind():
        for source in sources:
            with scratch_folder() as scratch:
                sample = RawSample(_read(scan, source, scratch), question.tolerances.ppm, scan.workers, scan.progress)
                match = match_raw(scan, sample, question)
                matches.append((source, match))
                chromatograms.append(_with_chromatograms(sample, match) if with_chromatograms else pd.DataFrame())
    for warning in warnings:
        warn(warning)
    return Outcome(
        proteins=pd.concat([match.proteins for _, match in matches], ignore_index=True),
        precursors=pd.concat([_asked_precursors(match) for _, match in matches], ignore_index=True),
        chromatograms=pd.concat(chromatograms, ignore_index=True),
        matches=matches,
    )


def _read(scan: Scan, source: Source, scratch: Path) -> DiaRun:
    """Read a raw file. Warnings that differ from another file's only in its label count as one kind."""
    with collecting_warnings() as warnings:
        run = read_dia(source, scratch, scan.workers, scan.progress)
    for warning in warnings:
        warn_of_sample(run.name, alone=warning, together=warning.replace(source.label, "More than one file", 1))
    return run


def _asked_precursors(match: RawMatch) -> pd.DataFrame:
    """Return the asked proteins' precursors, in the proteins' order, and each protein's best first."""
    protein_rank = pd.Index(match.proteins["protein"]).get_indexer(match.precursors["protein"])
    is_asked = protein_rank >= 0
    precursors = match.precursors[is_asked]
    return precursors.iloc[np.lexsort((-precursors["score"].fillna(-np.inf), protein_rank[is_asked]))]


def _with_chromatograms(sample: RawSample, match: RawMatch) -> pd.DataFrame:
    """Return the asked precursors, with the columns that `as_evidence` reads.

    One that was not found shows its best try, or else where it was expected. One that was not sought has no `times`.
    """
    precursors = _asked_precursors(match)
    rt_min = precursors["rt_min"].fillna(precursors["rt_expected_min"])
    rt_min = rt_min[rt_min.between(sample.start_min, sample.end_min) & precursors["q_value"].notna()]
    rows = rt_min.index.to_numpy()
    extracted = sample.chromatograms_around(match.sought.take(rows), rt_min.to_numpy())
    ion_starts = match.ions["precursor"].searchsorted(rows, "left")
    ion_ends = match.ions["precursor"].searchsorted(rows, "right")

    def of_each_precursor(ion_column: str) -> list[np.ndarray]:
        values = match.ions[ion_column].to_numpy()
        return [values[start:end] for start, end in zip(ion_starts, ion_ends, strict=True)]

    padded_patterns = zip(match.sought.patterns[rows], ion_ends - ion_starts, strict=True)
    arrays = {
        "times": [chromatograms.times for chromatograms in extracted],
        "traces": [chromatograms.traces.ravel() for chromatograms in extracted],
        "ions": of_each_precursor("ion"),
        "ion_areas": of_each_precursor("area"),
        "is_interfered": of_each_precursor("is_interfered"),
        "patterns": [patterns[:, :n_ions].ravel() for patterns, n_ions in padded_patterns],
    }
    columns = {name: pd.Series(values, index=rt_min.index, dtype=object) for name, values in arrays.items()}
    return precursors.assign(**columns, reach_min=PEAK_REACH_FWHM * sample.precision.fwhm_min)


def first_evidence(outcome: Outcome) -> list[Evidence]:
    """Return the evidence for as many of the first proteins as one picture holds, and warn if those are not all."""
    with_traces = outcome.chromatograms.dropna(subset="times")
    precursors = with_traces.groupby(["sample", "protein"]).head(_MOST_DRAWN_OF_PROTEIN)
    if len(precursors) > _MOST_DRAWN:
        protein_number = precursors.groupby(["sample", "protein"], sort=False).ngroup()
        n_proteins_drawn = protein_number.iloc[_MOST_DRAWN - 1] + 1
        precursors = precursors[protein_number < n_proteins_drawn]
        warn(f"The picture shows {n_proteins_drawn} of {len(outcome.proteins):,} proteins. Name those to see.")
    return as_evidence(precursors)


def upload_request(
    matches: list[tuple[Source, RawMatch]], max_q: float, scratch: Path, metadata: Metadata, uploader: Uploader
) -> Request:
    """Return the request that uploads each file's found precursors of present proteins as a run.

    They are written into `scratch` in the plain format, with a sample sheet that says where they came from.
    """
    files = []
    sheet_rows = []
    empty_labels = []
    for source, match in matches:
        rows = _plain_rows(match)
        if rows.empty:
            empty_labels.append(source.label)
            continue
        file = scratch / f"{source.stem}.match.parquet"
        rows.to_parquet(file, index=False)
        files.append(file)
        sheet_rows.append(
            {
                "run": source.stem,
                "experiment": metadata.experiment or source.collection or source.stem,
                "searched_with_repository": "yes",
                "spectra_file": source.name,
                "spectra_sha256": source.sha256(),
            }
        )
    if empty_labels:
        outcome = "it was not stored" if len(empty_labels) == 1 else "they were not stored"
        warn(f"Nothing was found in {', '.join(empty_labels)}, so {outcome}.")
    if not files:
        raise NotFoundError(f"No protein is present at q <= {max_q:g}, so nothing was stored.")
    sheet = scratch / "matches.csv"
    pd.DataFrame(sheet_rows).to_csv(sheet, index=False)
    return Request(
        paths=files,
        metadata=metadata,
        settings=Settings(max_q=max_q),
        uploader=uploader,
        samples=sheet,
        mapped_format=replace(plain.FORMAT, software=ASSISTED_SOFTWARE, describe=lambda _: ("fragment_sum", [])),
        jobs=1,
    )


def _plain_rows(match: RawMatch) -> pd.DataFrame:
    """Return the found precursors of the present proteins in the plain format, without their interfered ions."""
    found = match.precursors.query("status == 'found' and protein_status == 'present'")
    found = found.drop_duplicates(["peptidoform", "charge", "channel"])
    has_no_protein = found["protein"] == found["sequence"]  # as which a library's lone peptide is listed
    precursors = pd.DataFrame(
        {
            "run": found["sample"],
            "peptide": found["peptidoform"],
            "ms1_intensity": found["ms1_area"],
            "charge": found["charge"],
            "channel": found["channel"],
            "q_value": found["q_value"],
            "precursor_mz": found["precursor_mz"],
            "rt_min": found["rt_min"],
            "fwhm_min": found["fwhm_min"],
            "ion_mobility": found["ion_mobility"],
            "protein": found["protein"].mask(has_no_protein),
        }
    )
    ions = match.ions.query("not is_interfered").rename(columns={"area": "intensity"})
    return ions.join(precursors, on="precursor", how="inner").drop(columns=["precursor", "is_interfered"])
