"""A search from files of spectra to a table of matches. All files share one score and one FDR."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.scans.rule_tables import built_in
from ionrepo.loaders.sources.files import Source
from ionrepo.queries.prediction.training_spectra import select_libraries
from ionrepo.queries.search.known_peptides import KnownPeptides
from ionrepo.queries.selection.lookup import ids_matching
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, collecting_warnings, warn
from ionrepo.schema.runtime.workers import Progress, require_visible, workers_for
from ionrepo.science.chemistry.digestion import Placement, digest
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.dia.windows import is_cyclic
from ionrepo.science.prediction.model import Model
from ionrepo.science.search import candidates, copies, rescoring
from ionrepo.science.search.agreement import with_agreement
from ionrepo.science.search.calibration import Calibration
from ionrepo.science.search.features import envelopes, find_features
from ionrepo.science.search.hits import find_hits
from ionrepo.science.search.precursors import WIDEST_WINDOW, has_usable_window
from ionrepo.science.search.spectrum_hits import Search
from ionrepo.science.spectra.scans import Scan, Tolerance
from ionrepo.workflows.arguments import Cleavage
from ionrepo.workflows.prediction import models

SHORTEST = 7
COLUMNS = [
    *("run", "scan", "rt_min", "sequence", "peptidoform", "charge", "precursor_mz", "mass_error_ppm", "is_secondary"),
    *("proteins", "protein_group", "q_value", "peptide_q_value", "score", "andromeda_score", "demix_score"),
    *("spectrum_source", "dot_product", "rt_error", "ms1_intensity", "is_decoy", "protein_q_value"),
]
_ALONE = "so each spectrum was searched for its stated precursor alone."
_FOR_DIA = "`ionrepo match` seeks the repository's ion maps in DIA and PRM data."
_WIDEST_SPREAD_PPM = 5  # a calibrated instrument of high resolution has 1 to 3
_LOW_RESOLUTION_DA = 0.1  # a precursor tolerance from here on says that errors of many ppm are expected


@dataclass(frozen=True)
class Settings:
    proteome: Proteome | None
    cleavage: Cleavage
    variable: tuple[Placement, ...]
    most_variable: int
    precursor: Tolerance
    fragments: Tolerance
    chimeric: str
    score: str
    shift: Tolerance

    def __post_init__(self) -> None:
        if self.chimeric not in ("clone", "subtract", "off") or self.score not in rescoring.SCORES:
            raise InputError("--chimeric is clone, subtract or off, and --score is combined, andromeda or demix.")
        if not 0 <= self.most_variable <= candidates.MOST_VARIABLE:
            raise InputError("Allow up to 3 variable modifications.")
        taken = {site for own in self.cleavage.fixed for site in own.site_names}
        for own in self.variable:
            if taken & {site.removeprefix("protein-") for site in own.site_names}:
                raise InputError(f"The variable {own.modification.name} is on a site that has a fixed modification.")

    def describe(self) -> str:
        def named(placed: tuple[Placement, ...]) -> str:
            return ", ".join(f"{own.modification.tag}@{own.terminus}{own.residues}" for own in placed) or "none"

        digested = self.proteome and (
            f"{self.proteome.source.name}; {self.cleavage.enzyme}, {self.cleavage.missed_cleavages} missed; "
            f"fixed {named(self.cleavage.fixed)}; up to {self.most_variable} variable {named(self.variable)}"
        )
        return (
            f"{digested or 'no FASTA'}; precursors {self.precursor}, fragments {self.fragments}; "
            f"chimeric {self.chimeric}; score {self.score}"
        )


def known_besides(
    db: Connection, run_ids: list[int], filters: Mapping[str, Any], sources: list[Source]
) -> KnownPeptides:
    """What the repository knows without the runs of the files' names, whose false matches would confirm themselves."""
    own = {run_id for source in sources for run_id in ids_matching(db, "run", ["name"], source.stem)}
    return KnownPeptides(db, sorted(set(run_ids) - own), select_libraries(db, filters))


def model_if_possible(known: KnownPeptides, filters: Mapping[str, Any], file: Any, progress: Progress) -> Model | None:
    if not (file or known.run_ids or known.library_ids):
        return None
    try:
        return models.obtain(known.db, known.run_ids, filters, file, progress)
    except NotFoundError:
        warn("The repository has too few spectra to predict from, so the FASTA's other peptides have none.")
        return None


def independent_hits(
    sources: list[Source],
    settings: Settings,
    known: KnownPeptides,
    spread: tuple[int | None, str | None],
    progress: Progress,
) -> tuple[pd.DataFrame, KnownPeptides]:
    """Search the files, and again without any stored run that turns out to have come from their spectra.

    Returns the hits, and what is known without such runs. `spread` is jobs and scheduler.
    """
    progress("Indexing the candidates", 0, 1)
    hits, notes = _hits_of_files(sources, prepared(settings, list(known.proteins())), spread, progress)
    if len(hits) and (copied := _copied_runs(hits, known)):
        names, labels = known.run_names(), {source.stem: source.label for source in sources}
        for run_id, run in copied.items():
            warn(
                f"{labels[run]} has spectra of the stored run {names[run_id]}, which therefore does not help this "
                "search. Storing both would count that evidence twice."
            )
        others = replace(known, run_ids=[run_id for run_id in known.run_ids if run_id not in copied])
        return independent_hits(sources, settings, others, spread, progress)
    for note in notes:
        warn(note)
    if hits.empty:
        raise NotFoundError("No spectrum matches any candidate. Check the FASTA, enzyme, modifications and tolerances.")
    return hits, known


def _hits_of_files(
    sources: list[Source], search: Search, spread: tuple[int | None, str | None], progress: Progress
) -> tuple[pd.DataFrame, list[str]]:
    parts, notes = [], []
    with workers_for(*((1, None) if spread == (None, None) else spread), processes=True) as workers:

        def reporter(done: int) -> Callable[[str], None]:
            if workers.submit:
                return _ignore
            return lambda text: progress(f"Searching {sources[done].name}: {text}", done, len(sources))

        calls = ((replace(own, path=own.path.resolve()), search, reporter(done)) for done, own in enumerate(sources))
        for hits, own_notes in workers.map(_search_file, calls):
            parts.append(hits)
            notes += own_notes
            progress("Searching", len(parts), len(sources))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True), notes


def _copied_runs(hits: pd.DataFrame, known: KnownPeptides) -> dict[int, str]:
    telling = hits[hits["is_known"] & ~hits["is_decoy"] & (hits["n_ions"] >= copies.FEWEST_IONS)]
    return copies.copied_runs(telling, known.stored_spectra(telling["peptidoform"].unique().tolist()))


def with_knowledge(hits: pd.DataFrame, known: KnownPeptides, model: Model | None) -> pd.DataFrame:
    """Add how each hit agrees with the repository's spectra and times, or else with the model's."""
    wanted = hits.loc[hits["is_known"], "target"].unique().tolist()
    return with_agreement(hits, known.ladders(wanted), known.times(wanted), model)


def best_matches(hits: pd.DataFrame, settings: Settings, listed: dict[str, str | None]) -> pd.DataFrame:
    """Choose the best match of every precursor, decoys included, and add its q-values and proteins."""
    hits = hits.assign(demix_score=rescoring.demix_scores(hits))
    score = rescoring.combined_scores(hits) if settings.score == "combined" else hits[f"{settings.score}_score"]
    if score is None:
        warn("There are too few matches or decoys to learn the combined score from, so the Andromeda score decides.")
    found = rescoring.matches(hits.assign(score=hits["andromeda_score"] if score is None else score))
    found = rescoring.with_q_values(found).assign(precursor_mz=mz(found["mass"], found["charge"]))
    return _with_proteins(found, settings.proteome, listed).sort_values(["run", "spectrum", "slot"], ignore_index=True)


def prepared(settings: Settings, known: list[str]) -> Search:
    """Index the FASTA's peptides and the `known` peptidoforms as the candidates of a search."""
    usable = [
        own.proforma
        for own in map(parse, known)
        if SHORTEST <= len(own.sequence) <= candidates.LONGEST and own.has_known_masses
    ]
    sequences, cleavage = (
        [own.sequence for own in settings.proteome.proteins] if settings.proteome else [],
        settings.cleavage,
    )
    cut = digest(sequences, cleavage.enzyme, cleavage.missed_cleavages, SHORTEST, candidates.LONGEST)
    if not usable and not len(cut.start):
        raise NotFoundError("There are no peptides to search for. Name a --fasta, or upload runs or a library first.")
    built = candidates.build(cut, usable, cleavage.fixed, settings.variable, settings.most_variable)
    return Search(built, built_in(), settings.precursor, settings.fragments, settings.chimeric, settings.shift)


def _ignore(text: str) -> None:
    """Drop a progress report, which another process cannot show."""


def _search_file(source: Source, search: Search, report: Callable[[str], None]) -> tuple[pd.DataFrame, list[str]]:
    require_visible(source.path)
    with collecting_warnings() as notes:
        hits, calibration = find_hits(*read_run(source, search.chimeric != "off", report), search, report)
        for doubt in _doubts(calibration, search):
            warn(f"{source.label} {doubt}")
    return hits.assign(run=source.stem), notes


def read_run(source: Source, is_chimeric: bool, report: Callable[[str], None]) -> tuple[list[Scan], pd.DataFrame]:
    """Read a file's MS2 scans and MS1 features, and warn of what makes it unfit for the search."""
    scans, surveys, n_unstated = [], {}, 0
    for count, scan in enumerate(read_scans(source, with_ms1=True)):
        if count % 500 == 0:
            report(f"reading scan {scan.number:,}")
        if scan.level == 1 and scan.rt_min >= 0:
            surveys[scan.rt_min] = envelopes(scan.mz, scan.intensity)
        elif scan.level == 2 and scan.precursor_mz > 0:
            scans.append(scan)
        else:
            n_unstated += scan.level == 2
    if not scans:
        raise InputError(
            f"{source.label} has no MS2 spectrum with a precursor m/z." + f" {_FOR_DIA}" * (n_unstated > 0)
        )
    if n_unstated:
        warn(f"{source.label}: {n_unstated:,} spectra have no precursor m/z, and were left out.")
    centres = [sum(scan.window) / 2 if scan.window else scan.precursor_mz for scan in scans]
    if is_cyclic(np.array([scan.rt_min for scan in scans]), np.array(centres)):
        warn(
            f"{source.label} cycles through fixed isolation windows, so it is DIA or PRM. It was searched as DDA, "
            f"which misses most of what it holds. {_FOR_DIA}"
        )
    if is_chimeric and not surveys:
        warn(f"{source.label} has no usable MS1 spectra, {_ALONE}")
    elif is_chimeric and not any(map(has_usable_window, scans)):
        warn(f"{source.label} states no isolation window of up to {WIDEST_WINDOW} m/z, {_ALONE}")
    times = sorted(surveys)
    return scans, find_features(times, [surveys[time] for time in times])


def _doubts(calibration: Calibration | None, search: Search) -> Iterator[str]:
    """Say what is wrong with a run's masses, each as a sentence that lacks its subject."""
    if calibration is None:
        yield (
            "has too few confident matches to recalibrate its masses. If they may be off by nearly "
            f"{search.precursor} or more, try a wider --precursor-tolerance."
        )
        return
    offset = float(max(calibration.errors, key=abs))
    if calibration.spread > _WIDEST_SPREAD_PPM and search.precursor.daltons < _LOW_RESOLUTION_DA:
        yield (
            f"still has precursor errors of {calibration.spread:.0f} ppm (standard deviation) after calibration, where "
            "1 to 3 are usual, so matches may be lost. Check the instrument's calibration, and try a wider "
            "--precursor-tolerance."
        )
    elif 0 < search.precursor.ppm < abs(offset) + 3 * calibration.spread:
        yield (
            f"has precursors {offset:+.0f} ppm off, at the edge of the tolerance, so its calibration may fall short. "
            "Try a wider --precursor-tolerance."
        )
    if abs(share := calibration.fragment_error) > 0.5:
        ppm, daltons = share * search.tolerance.ppm, share * search.tolerance.daltons
        size = f"{ppm:+.0f} ppm" if ppm else f"{daltons:+.2g} Da"
        yield f"has fragments {size} off, which calibration does not correct. Try a wider --tolerance."


def _with_proteins(found: pd.DataFrame, proteome: Proteome | None, listed: dict[str, str | None]) -> pd.DataFrame:
    """Add each match's proteins: the FASTA's, or else the repository's. A decoy has its target's, marked."""
    targets = found["target"].unique().tolist()
    owners = proteome.owners([parse(text).sequence for text in targets]) if proteome else [None] * len(targets)
    names = {
        text: own or ";".join(sorted((listed.get(text) or "").split(";"))) or None
        for text, own in zip(targets, owners, strict=True)
    }
    own = found["target"].map(names).astype("str")
    return found.assign(proteins=own.where(~found["is_decoy"], "DECOY_" + own.str.replace(";", ";DECOY_")))


def accepted(found: pd.DataFrame, max_q: float, with_decoys: bool) -> pd.DataFrame:
    """Keep the matches that pass `max_q` as matches and as peptides, with their protein groups. Say why if none do."""
    rows, targets = rescoring.passing(found, max_q), found[~found["is_decoy"]]
    if rows["is_decoy"].all():
        needed = np.ceil(1000 * np.maximum(targets["q_value"], targets["peptide_q_value"])) / 1000
        lowest = needed.min()
        warn(
            f"No match passes q <= {max_q}: decoys can vouch for a rate of 1 in N only among N peptides or more. "
            "Search short files together"
            + (
                f", or accept more errors: {(needed <= lowest).sum():,} pass --max-q {lowest:g}."
                if lowest < 0.5
                else "."
            )
        )
    return rows[with_decoys | ~rows["is_decoy"]].reset_index(drop=True)
