"""Matching raw files, and what comes of it: the tables, the evidence to look at, and a run to store."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ionrepo.loaders.formats import plain
from ionrepo.loaders.metadata.terms import Metadata
from ionrepo.loaders.runs.settings import Settings, Uploader
from ionrepo.loaders.scans.dia import read_dia
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.upload import Request
from ionrepo.queries.selection.lookup import require_known
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.session import ASSISTED
from ionrepo.schema.runtime.errors import NotFoundError, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.science.dia.evidence import Evidence, as_evidence
from ionrepo.science.dia.extraction import REACH
from ionrepo.workflows.dia.raw_match import Question, RawMatch, match_raw
from ionrepo.workflows.dia.raw_sample import RawSample

_MOST_DRAWN, _MOST_OF_PROTEIN = 30, 6  # precursors


@dataclass(frozen=True)
class Outcome:
    proteins: pd.DataFrame
    precursors: pd.DataFrame
    chromatograms: pd.DataFrame  # the precursors again, with their traces; empty unless asked for
    matches: list[tuple[Source, RawMatch]]


def match_files(scan: Scan, sources: list[Source], question: Question, *, with_chromatograms: bool) -> Outcome:
    matches, shown = [], []
    for name in question.typed:  # a mistyped name is reported before the files are read
        require_known(scan.db, name)
    for source in sources:
        with scratch_folder() as scratch:
            run = read_dia(source, scratch, scan.workers, scan.progress)
            sample = RawSample(run, question.tolerances.ppm, scan.workers, scan.progress)
            matches.append((source, found := match_raw(scan, sample, question)))
            shown.append(_with_chromatograms(sample, found) if with_chromatograms else pd.DataFrame())
    proteins = pd.concat([own.proteins for _, own in matches], ignore_index=True)
    precursors = pd.concat([_in_order(own) for _, own in matches], ignore_index=True)
    return Outcome(proteins, precursors, pd.concat(shown, ignore_index=True), matches)


def _in_order(found: RawMatch) -> pd.DataFrame:
    """The asked proteins' precursors, in the proteins' order and each one's best first."""
    place = pd.Index(found.proteins["protein"]).get_indexer(found.precursors["protein"])
    own = found.precursors[place >= 0]
    return own.iloc[np.lexsort((-own["score"].fillna(-np.inf), place[place >= 0]))]


def _with_chromatograms(sample: RawSample, found: RawMatch) -> pd.DataFrame:
    """The precursors in order, with the columns that `as_evidence` reads.

    One that was not found shows its best try, or else where it was expected. One that was not sought has no `times`.
    """
    rows = _in_order(found)
    time = rows["rt_min"].fillna(rows["rt_expected_min"])
    time = time[time.between(*sample.span) & rows["q_value"].notna()]
    numbers = time.index.to_numpy()
    traces = sample.traces(found.sought.take(numbers), time.to_numpy())
    firsts, ends = (found.ions["precursor"].searchsorted(numbers, side) for side in ("left", "right"))
    columns = {"times": [own for own, _ in traces], "traces": [own.ravel() for _, own in traces]}
    for name, source in {"ions": "ion", "ion_areas": "area", "is_interfered": "is_interfered"}.items():
        values = found.ions[source].to_numpy()
        columns[name] = [values[first:end] for first, end in zip(firsts, ends, strict=True)]
    columns["patterns"] = [
        own[:, :count].ravel() for own, count in zip(found.sought.patterns[numbers], ends - firsts, strict=True)
    ]
    lists = {name: pd.Series(own, time.index, object) for name, own in columns.items()}
    return rows.assign(**lists, reach_min=REACH * sample.precision.fwhm_min)


def first_evidence(found: Outcome) -> list[Evidence]:
    """Of as many of the first proteins as one picture holds."""
    rows = found.chromatograms.dropna(subset="times").groupby(["sample", "protein"]).head(_MOST_OF_PROTEIN)
    if len(rows) > _MOST_DRAWN:
        place = rows.groupby(["sample", "protein"], sort=False).ngroup()
        rows = rows[place <= place.iloc[_MOST_DRAWN - 1]]
        warn(
            f"The picture shows {place.iloc[len(rows) - 1] + 1} of {len(found.proteins):,} proteins. Name those to see."
        )
    return as_evidence(rows)


def upload_request(
    matches: list[tuple[Source, RawMatch]], max_q: float, scratch: Path, metadata: Metadata, uploader: Uploader
) -> Request:
    """The found precursors of the present proteins as files in the plain format, and their origin as a sample sheet."""
    files, sheet = [], []
    for source, found in matches:
        own = found.precursors.query("status == 'found' and protein_status == 'present'")
        own = own.drop_duplicates(["peptidoform", "charge", "channel"])
        if own.empty:
            warn(f"Nothing was found in {source.label}, so it was not stored.")
            continue
        names = {"sample": "run", "peptidoform": "peptide", "ms1_area": "ms1_intensity"}
        kept = [*names, "charge", "channel", "q_value", "precursor_mz", "rt_min", "fwhm_min", "ion_mobility"]
        own = own[kept].assign(protein=own["protein"].mask(own["protein"] == own["sequence"])).rename(columns=names)
        rows = (
            found.ions.query("not is_interfered")
            .rename(columns={"area": "intensity"})
            .join(own, on="precursor", how="inner")
        )
        files.append(scratch / f"{source.stem}.match.parquet")
        rows.drop(columns=["precursor", "is_interfered"]).to_parquet(files[-1], index=False)
        sheet.append(
            {"run": source.stem, "experiment": metadata.experiment or source.collection or source.stem}
            | {"searched_with_repository": "yes", "spectra_file": source.name, "spectra_sha256": source.sha256()}
        )
    if not files:
        raise NotFoundError(f"No protein is present at q <= {max_q:g}, so nothing was stored.")
    pd.DataFrame(sheet).to_csv(scratch / "matches.csv", index=False)
    kind = replace(plain.FORMAT, software=ASSISTED, describe=lambda _: ("fragment_sum", []))
    return Request(
        files, metadata, Settings(max_q), uploader, samples=scratch / "matches.csv", mapped_format=kind, jobs=1
    )
