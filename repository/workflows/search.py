"""A search from files of spectra to a table of matches. All files share one score and one FDR."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.scans.rule_tables import built_in
from ionrepo.loaders.sources.files import Source
from ionrepo.queries.known_peptides import KnownPeptides
from ionrepo.queries.lookup import ids_matching
from ionrepo.queries.training_spectra import select_libraries
from ionrepo.schema.errors import InputError, NotFoundError, collecting_warnings, warn
from ionrepo.schema.session import Connection
from ionrepo.schema.workers import Progress, require_visible, workers_for
from ionrepo.science.masses import mz
from ionrepo.science.peptidoforms import parse
from ionrepo.science.spectra import candidates, rescoring
from ionrepo.science.spectra.agreement import with_agreement
from ionrepo.science.spectra.digestion import Placement, digest
from ionrepo.science.spectra.features import envelopes, find_features
from ionrepo.science.spectra.hits import Search, find_hits
from ionrepo.science.spectra.precursors import WIDEST_WINDOW, has_usable_window
from ionrepo.science.spectra.prediction import Model
from ionrepo.science.spectra.scans import Tolerance
from ionrepo.workflows import models
from ionrepo.workflows.arguments import Cleavage

SHORTEST = 7
COLUMNS = [
    *("run", "scan", "rt_min", "sequence", "peptidoform", "charge", "precursor_mz", "mass_error_ppm", "is_secondary"),
    *("proteins", "protein_group", "q_value", "peptide_q_value", "score", "andromeda_score", "demix_score"),
    *("spectrum_source", "dot_product", "rt_error", "ms1_intensity", "is_decoy"),
]
_ALONE = "so each spectrum was searched for its stated precursor alone."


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
    """What the repository knows without the searched runs, whose false matches would confirm themselves unnoticed."""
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


def search_runs(
    sources: list[Source],
    settings: Settings,
    known: KnownPeptides,
    model: Model | None,
    spread: tuple[int | None, str | None],
    progress: Progress,
) -> pd.DataFrame:
    """The best match of every precursor, decoys included, with all its evidence. `spread` is jobs and scheduler."""
    progress("Indexing the candidates", 0, 1)
    listed = known.proteins()
    search, parts = _prepared(settings, list(listed)), []
    with workers_for(*((1, None) if spread == (None, None) else spread), processes=True) as workers:

        def reporter(done: int) -> Callable[[str], None]:
            if workers.submit:
                return _ignore
            return lambda text: progress(f"Searching {sources[done].name}: {text}", done, len(sources))

        calls = ((replace(own, path=own.path.resolve()), search, reporter(done)) for done, own in enumerate(sources))
        for hits, notes in workers.map(_search_file, calls):
            parts.append(hits)
            progress("Searching", len(parts), len(sources))
            for note in notes:
                warn(note)
    if not (parts := [part for part in parts if len(part)]):
        raise NotFoundError("No spectrum matches any candidate. Check the FASTA, enzyme, modifications and tolerances.")
    progress("Scoring", 0, 1)
    hits = pd.concat(parts, ignore_index=True)
    wanted = hits.loc[hits["is_known"], "target"].unique().tolist()
    hits = with_agreement(hits, known.ladders(wanted), known.times(wanted), model)
    hits["demix_score"] = rescoring.demix_scores(hits)
    score = rescoring.combined_scores(hits) if settings.score == "combined" else hits[f"{settings.score}_score"]
    if score is None:
        warn("There are too few matches or decoys to learn the combined score from, so the Andromeda score decides.")
    found = rescoring.matches(hits.assign(score=hits["andromeda_score"] if score is None else score))
    found = found.assign(is_secondary=found["slot"] > 0, precursor_mz=mz(found["mass"], found["charge"]))
    return _with_proteins(found, settings.proteome, listed).sort_values(["run", "spectrum", "slot"], ignore_index=True)


def _prepared(settings: Settings, known: list[str]) -> Search:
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
            raise InputError(f"{source.label} has no MS2 spectrum with a precursor m/z.")
        if n_unstated:
            warn(f"{source.label}: {n_unstated:,} spectra have no precursor m/z, and were left out.")
        if search.chimeric != "off" and not surveys:
            warn(f"{source.label} has no usable MS1 spectra, {_ALONE}")
        elif search.chimeric != "off" and not any(map(has_usable_window, scans)):
            warn(f"{source.label} states no isolation window of up to {WIDEST_WINDOW} m/z, {_ALONE}")
        times = sorted(surveys)
        hits, calibration = find_hits(scans, find_features(times, [surveys[time] for time in times]), search, report)
        if calibration is None:
            warn(f"{source.label} has too few confident matches to recalibrate its masses.")
    return hits.assign(run=source.stem), notes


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
    """Keep the matches that pass `max_q`, and group their proteins by parsimony over the peptides that pass too."""
    rows = found[(found["q_value"] <= max_q) & (with_decoys | ~found["is_decoy"])].reset_index(drop=True)
    sure = rows[~rows["is_decoy"] & (rows["peptide_q_value"] <= max_q)].dropna(subset="proteins")
    groups = rescoring.parsimony(dict(zip(sure["peptide"], sure["proteins"].str.split(";"), strict=True)))
    if (count := int((~rows["is_decoy"]).sum())) < min(1 / max(max_q, 1e-9), 100):
        warn(f"Only {count} match(es) pass q <= {max_q}, which is too few for decoys to vouch for that rate.")
    return rows.assign(protein_group=rows["peptide"].map(groups).astype("str"))
