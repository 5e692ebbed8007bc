"""A search from files of DDA spectra to a table of matches. All files share one score and one FDR.

Its steps are `known_without_namesakes`, `independent_hits`, `with_knowledge`, `best_matches` and
`accepted_matches`. A hit is one of a precursor's few best candidates, and its match is the one that wins.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.scans.rule_tables import built_in
from ionrepo.loaders.sources.source import Source
from ionrepo.queries.search.known_peptides import KnownPeptides
from ionrepo.queries.selection.libraries import select_libraries
from ionrepo.queries.selection.lookup import run_ids_matching
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, collecting_warnings, warn
from ionrepo.schema.runtime.messages import option, task
from ionrepo.schema.runtime.workers import Progress, require_visible, workers_for
from ionrepo.science.chemistry.digestion import Placement, digest
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.dia.windows import is_cyclic
from ionrepo.science.prediction.model import Model
from ionrepo.science.search import copies, rescoring
from ionrepo.science.search.agreement import with_agreement
from ionrepo.science.search.calibration import Calibration
from ionrepo.science.search.candidates import LONGEST, MOST_VARIABLE, index_candidates
from ionrepo.science.search.features import find_features, isotope_envelopes
from ionrepo.science.search.hits import Report, find_hits
from ionrepo.science.search.precursors import WIDEST_WINDOW_MZ, usable_window
from ionrepo.science.search.spectrum_hits import Search
from ionrepo.science.spectra.scans import Scan, Tolerance
from ionrepo.workflows.arguments import Cleavage
from ionrepo.workflows.prediction import models

SHORTEST = 7  # residues
COLUMNS = [
    "run",
    "scan",
    "rt_min",
    "sequence",
    "peptidoform",
    "charge",
    "precursor_mz",
    "mass_error_ppm",
    "is_secondary",
    "proteins",
    "protein_group",
    "q_value",
    "peptide_q_value",
    "score",
    "andromeda_score",
    "demix_score",
    "spectrum_source",
    "dot_product",
    "rt_error",
    "ms1_intensity",
    "is_decoy",
    "protein_q_value",
]
_SCANS_PER_REPORT = 500
_WIDEST_USUAL_SD_PPM = 5  # a calibrated instrument of high resolution has 1 to 3
_LOW_RESOLUTION_DA = 0.1  # a precursor tolerance from here on says that errors of many ppm are expected
_SDS_WITHIN_TOLERANCE = 3
_WIDEST_FRAGMENT_ERROR = 0.5  # as a share of the tolerance
_HIGHEST_ADVISED_Q = 0.5
_DIA_ADVICE = f"Seek the repository's ion maps in DIA and PRM data with {task('match')}."


@dataclass(frozen=True)
class Settings:
    """A user's choices for a search. Making them raises an InputError if they do not go together."""

    proteome: Proteome | None
    cleavage: Cleavage
    variable: tuple[Placement, ...]
    most_variable: int  # modifications on a peptide
    precursor_tolerance: Tolerance  # of the neutral mass
    fragment_tolerance: Tolerance
    chimeric: str  # clone, subtract or off
    score: str  # one of `rescoring.SCORES`
    shift: Tolerance  # of all precursors after calibration, as a control

    def __post_init__(self) -> None:
        if self.chimeric not in ("clone", "subtract", "off") or self.score not in rescoring.SCORES:
            raise InputError(
                f"Set {option('chimeric')} to clone, subtract or off, "
                f"and {option('score')} to combined, andromeda or demix."
            )
        if not 0 <= self.most_variable <= MOST_VARIABLE:
            raise InputError(f"Allow up to {MOST_VARIABLE} variable modifications.")
        fixed_sites = {site for placement in self.cleavage.fixed for site in placement.site_names}
        for placement in self.variable:
            if fixed_sites & {site.removeprefix("protein-") for site in placement.site_names}:
                name = placement.modification.name
                raise InputError(f"The variable {name} is on a site that has a fixed modification.")

    def describe(self) -> str:
        """Return the settings as one line, which is stored with an uploaded run."""
        if self.proteome:
            parts = [
                self.proteome.source.name,
                f"{self.cleavage.enzyme}, {self.cleavage.missed_cleavages} missed",
                f"fixed {_placements_text(self.cleavage.fixed)}",
                f"up to {self.most_variable} variable {_placements_text(self.variable)}",
            ]
        else:
            parts = ["no FASTA"]
        parts += [
            f"precursors {self.precursor_tolerance}, fragments {self.fragment_tolerance}",
            f"chimeric {self.chimeric}",
            f"score {self.score}",
        ]
        return "; ".join(parts)


def _placements_text(placements: tuple[Placement, ...]) -> str:
    texts = [f"{placement.modification.tag}@{placement.terminus}{placement.residues}" for placement in placements]
    return ", ".join(texts) or "none"


def known_without_namesakes(
    db: Connection, run_ids: list[int], filters: Mapping[str, Any], sources: list[Source]
) -> KnownPeptides:
    """Return what is known without the runs of the files' names, whose false matches would confirm themselves."""
    namesakes = {run_id for source in sources for run_id in run_ids_matching(db, ["name"], source.stem)}
    return KnownPeptides(db, run_ids=sorted(set(run_ids) - namesakes), library_ids=select_libraries(db, filters))


def model_if_possible(
    known: KnownPeptides, filters: Mapping[str, Any], file: str | PathLike[str] | None, progress: Progress
) -> Model | None:
    """Return the model in `file`, or one that is trained on what is known; None if that is too little."""
    if not (file or known.run_ids or known.library_ids):
        return None
    try:
        return models.load_or_train(known.db, known.run_ids, filters, file, progress)
    except NotFoundError:
        warn("The repository has too few spectra to predict from, so the FASTA's other peptides have none.")
        return None


def independent_hits(
    sources: list[Source],
    settings: Settings,
    known: KnownPeptides,
    progress: Progress,
    *,
    jobs: int | None,
    scheduler: str | None,
) -> tuple[pd.DataFrame, KnownPeptides]:
    """Search the files, and again without any stored run that turns out to have come from their spectra.

    Return the hits of `find_hits` with their `run`, and what is known without such runs.
    """
    progress("Indexing the candidates", 0, 1)
    hits, warnings = _search_files(sources, prepare_search(settings, list(known.proteins())), jobs, scheduler, progress)
    copied = _copied_runs(hits, known) if len(hits) else {}
    if copied:
        stored_names = known.run_names()
        file_labels = {source.stem: source.label for source in sources}
        for run_id, searched_run in copied.items():
            warn(
                f"{file_labels[searched_run]} has spectra of the stored run {stored_names[run_id]}, which therefore "
                "does not help this search. Storing both would count that evidence twice."
            )
        without_copies = replace(known, run_ids=[run_id for run_id in known.run_ids if run_id not in copied])
        return independent_hits(sources, settings, without_copies, progress, jobs=jobs, scheduler=scheduler)
    for warning in warnings:  # only those of the search that counts
        warn(warning)
    if hits.empty:
        raise NotFoundError("No spectrum matches any candidate. Check the FASTA, enzyme, modifications and tolerances.")
    return hits, known


def prepare_search(settings: Settings, known: list[str]) -> Search:
    """Return the search whose candidates are the FASTA's peptides and the `known` peptidoforms."""
    usable = [
        peptide.proforma
        for peptide in map(parse_peptide, known)
        if SHORTEST <= len(peptide.sequence) <= LONGEST and peptide.has_known_masses
    ]
    cleavage = settings.cleavage
    sequences = [protein.sequence for protein in settings.proteome.proteins] if settings.proteome else []
    digested = digest(sequences, cleavage.enzyme, cleavage.missed_cleavages, SHORTEST, LONGEST)
    if not usable and not len(digested.start):
        raise NotFoundError(
            f"There are no peptides to search for. Name a FASTA with {option('fasta')}, "
            "or upload runs or a library first."
        )
    return Search(
        candidates=index_candidates(
            digested, usable, fixed=cleavage.fixed, variable=settings.variable, most_variable=settings.most_variable
        ),
        rules=built_in(),
        precursor_tolerance=settings.precursor_tolerance,
        fragment_tolerance=settings.fragment_tolerance,
        chimeric=settings.chimeric,
        shift=settings.shift,
    )


def _search_files(
    sources: list[Source], search: Search, jobs: int | None, scheduler: str | None, progress: Progress
) -> tuple[pd.DataFrame, list[str]]:
    """Return the hits of all the files, and the warnings about them."""
    if jobs is None and scheduler is None:
        jobs = 1  # each file uses all cores already
    tables = []
    warnings = []
    with workers_for(jobs, scheduler, processes=True) as workers:

        def reporter(number: int) -> Report:
            if workers.submit:
                return _report_nothing
            return lambda text: progress(f"Searching {sources[number].name}: {text}", number, len(sources))

        # A worker may have another working folder.
        absolute_sources = [replace(source, path=source.path.resolve()) for source in sources]
        calls = ((source, search, reporter(number)) for number, source in enumerate(absolute_sources))
        for hits, warnings_of_file in workers.map(_search_file, calls):
            tables.append(hits)
            warnings += warnings_of_file
            progress("Searching", len(tables), len(sources))
    with_rows = [table for table in tables if len(table)]  # an empty one would spoil the columns' types
    return pd.concat(with_rows or tables[:1], ignore_index=True), warnings


def _report_nothing(text: str) -> None:
    """Drop a report of progress, which another process cannot show."""


def _search_file(source: Source, search: Search, report: Report) -> tuple[pd.DataFrame, list[str]]:
    """Return a file's hits, and the warnings about it, which another process cannot give."""
    require_visible(source.path)
    with collecting_warnings() as warnings:
        scans, features = read_run(source, is_chimeric=search.chimeric != "off", report=report)
        hits, calibration = find_hits(scans, features, search, report)
        for problem in _mass_problems(calibration, search):
            warn(f"{source.label} {problem}")
    return hits.assign(run=source.stem), warnings


def read_run(source: Source, report: Report, *, is_chimeric: bool) -> tuple[list[Scan], pd.DataFrame]:
    """Return a file's MS2 scans and its table of MS1 features. Warn of what makes it unfit for the search."""
    scans = []
    envelopes_by_time = {}
    n_without_precursor = 0
    for n_read, scan in enumerate(read_scans(source, with_ms1=True)):
        if n_read % _SCANS_PER_REPORT == 0:
            report(f"reading scan {scan.number:,}")
        if scan.level == 1 and scan.rt_min >= 0:
            envelopes_by_time[scan.rt_min] = isotope_envelopes(scan.mz, scan.intensity)
        elif scan.level == 2 and scan.precursor_mz > 0:
            scans.append(scan)
        elif scan.level == 2:
            n_without_precursor += 1

    if not scans:
        problem = f"{source.label} has no MS2 spectrum with a precursor m/z."
        raise InputError(f"{problem} {_DIA_ADVICE}" if n_without_precursor else problem)
    if n_without_precursor:
        warn(f"{source.label}: {n_without_precursor:,} spectra have no precursor m/z, and were left out.")
    window_centres = [sum(scan.window) / 2 if scan.window else scan.precursor_mz for scan in scans]
    if is_cyclic(np.array([scan.rt_min for scan in scans]), np.array(window_centres)):
        warn(
            f"{source.label} cycles through fixed isolation windows, so it is DIA or PRM. It was searched as DDA, "
            f"which misses most of what it holds. {_DIA_ADVICE}"
        )
    without_clones = "so each spectrum was searched for its stated precursor alone."
    if is_chimeric and not envelopes_by_time:
        warn(f"{source.label} has no usable MS1 spectra, {without_clones}")
    elif is_chimeric and not any(map(usable_window, scans)):
        warn(f"{source.label} states no isolation window of up to {WIDEST_WINDOW_MZ} m/z, {without_clones}")
    times = sorted(envelopes_by_time)
    return scans, find_features(times, [envelopes_by_time[time] for time in times])


def _mass_problems(calibration: Calibration | None, search: Search) -> Iterator[str]:
    """Yield what is wrong with a run's masses, each as a sentence that lacks its subject."""
    tolerance = search.precursor_tolerance
    wider_tolerance = f"a wider {option('precursor_tolerance')}"
    if calibration is None:
        yield (
            "has too few confident matches to recalibrate its masses. "
            f"If they may be off by nearly {tolerance} or more, try {wider_tolerance}."
        )
        return
    largest_error_ppm = float(max(calibration.knot_error_ppm, key=abs))
    if calibration.sd_ppm > _WIDEST_USUAL_SD_PPM and tolerance.daltons < _LOW_RESOLUTION_DA:
        yield (
            f"still has precursor errors of {calibration.sd_ppm:.0f} ppm (standard deviation) after calibration, where "
            f"1 to 3 are usual, so matches may be lost. Check the instrument's calibration, and try {wider_tolerance}."
        )
    elif 0 < tolerance.ppm < abs(largest_error_ppm) + _SDS_WITHIN_TOLERANCE * calibration.sd_ppm:
        yield (
            f"has precursors {largest_error_ppm:+.0f} ppm off, at the edge of the tolerance, so its calibration may "
            f"fall short. Try {wider_tolerance}."
        )
    if abs(calibration.fragment_error) > _WIDEST_FRAGMENT_ERROR:
        error_ppm = calibration.fragment_error * search.fragment_tolerance.ppm
        error_da = calibration.fragment_error * search.fragment_tolerance.daltons
        error = f"{error_ppm:+.0f} ppm" if error_ppm else f"{error_da:+.2g} Da"
        yield f"has fragments {error} off, which calibration does not correct. Try a wider {option('tolerance')}."


def _copied_runs(hits: pd.DataFrame, known: KnownPeptides) -> dict[int, str]:
    comparable = hits[hits["is_known"] & ~hits["is_decoy"] & (hits["n_ions"] >= copies.FEWEST_IONS)]
    return copies.copied_runs(comparable, known.stored_spectra(comparable["peptidoform"].unique().tolist()))


def with_knowledge(hits: pd.DataFrame, known: KnownPeptides, model: Model | None) -> pd.DataFrame:
    """Return the hits with how each agrees with the repository's spectra and times, or else with the model's."""
    peptidoforms = hits.loc[hits["is_known"], "target"].unique().tolist()
    return with_agreement(hits, known.ladders(peptidoforms), known.times(peptidoforms), model)


def best_matches(hits: pd.DataFrame, settings: Settings, listed: dict[str, str | None]) -> pd.DataFrame:
    """Return every precursor's best match, decoys included, with its scores, q-values, precursor_mz and proteins.

    `listed` gives the proteins of the repository's peptidoforms. The rows are in the order of the spectra.
    """
    hits = hits.assign(demix_score=rescoring.demix_scores(hits))
    score = rescoring.combined_scores(hits) if settings.score == "combined" else hits[f"{settings.score}_score"]
    if score is None:
        warn("There are too few matches or decoys to learn the combined score from, so the Andromeda score decides.")
        score = hits["andromeda_score"]
    matches = rescoring.with_q_values(rescoring.best_per_precursor(hits.assign(score=score)))
    matches = matches.assign(
        precursor_mz=mz(matches["mass"], matches["charge"]),
        proteins=_proteins_of(matches, settings.proteome, listed),
    )
    return matches.sort_values(["run", "spectrum", "slot"], ignore_index=True)


def _proteins_of(matches: pd.DataFrame, proteome: Proteome | None, listed: dict[str, str | None]) -> pd.Series:
    """Return each match's proteins: the FASTA's, or else the repository's. A decoy has its target's, marked."""
    targets = matches["target"].unique().tolist()
    in_fasta = (
        proteome.proteins_of_peptides([parse_peptide(target).sequence for target in targets])
        if proteome
        else [None] * len(targets)
    )
    proteins_by_target = {}
    for target, of_fasta in zip(targets, in_fasta, strict=True):
        of_repository = listed.get(target)
        if of_fasta:
            proteins_by_target[target] = of_fasta
        elif of_repository:
            proteins_by_target[target] = ";".join(sorted(of_repository.split(";")))
    proteins = matches["target"].map(proteins_by_target).astype("str")
    return proteins.mask(matches["is_decoy"], "DECOY_" + proteins.str.replace(";", ";DECOY_"))


def accepted_matches(matches: pd.DataFrame, max_q: float, *, with_decoys: bool) -> pd.DataFrame:
    """Return the matches that pass `max_q` as matches and as peptides, with all of `COLUMNS`. Say why if none do."""
    passed = rescoring.passing_matches(matches, max_q)
    if passed["is_decoy"].all():
        _warn_that_none_passes(matches[~matches["is_decoy"]], max_q)
    return passed[with_decoys | ~passed["is_decoy"]].reset_index(drop=True)


def _warn_that_none_passes(targets: pd.DataFrame, max_q: float) -> None:
    needed_q = np.ceil(1000 * np.maximum(targets["q_value"], targets["peptide_q_value"])) / 1000  # in three decimals
    lowest_q = float(needed_q.min())
    remedy = "Search short files together"
    if lowest_q < _HIGHEST_ADVISED_Q:
        remedy += f", or accept more errors: {(needed_q <= lowest_q).sum():,} pass with {option('max_q', lowest_q)}"
    warn(
        f"No match passes q <= {max_q}: decoys can vouch for a rate of 1 in N only among N peptides or more. {remedy}."
    )
