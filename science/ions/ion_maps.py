"""Choosing a protein's ion map: by highest replication, and then by smallest variation.

Source: Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012. How variation is measured is ionrepo's own.

1. A CV from a few replicates is itself noisy. So each fragment's CV of f2 is moderated towards what counting
   statistics expect of a fragment of its intensity (`moderated_cvs`).
2. Rank a precursor's fragments by runs, experiments, moderated CV and intensity. With its best, it is a `Candidate`.
3. A candidate's variation is sqrt(f2 CV^2 + (0.2 * peptide SD)^2). The peptide SD says how far a peptide strays from
   its protein's median peptide. The CV of p1 would say it less well: its denominator carries the noise of the
   strongest peptides.
4. Rank the candidates by their `Merits`, and take the best of each channel, one per sequence.

This module is plain Python, so that `ionmap` starts quickly. `map_tables` applies the same rules to whole tables.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from math import hypot, inf, sqrt
from statistics import fmean, median
from typing import NamedTuple

PRIOR_DF = 2  # the weight of the expected CV, in degrees of freedom
MAX_F2_FOR_NOISE = 0.9  # so that a fragment which is its whole spectrum is still expected to vary
PEPTIDE_SD_WEIGHT = 0.2  # beside the CV of f2: enough to rule out a peptide that strays, and to settle near-ties
UNKNOWN_CV = 10.0  # worse than a measured one, but finite, so that the other part of the variation still counts
VARIATION_DIGITS = 6  # variations that agree so far are equal, whatever the order of their sums
FRAGMENT_CV_DIGITS = 12  # ions that share a peak tie, whatever the last bits say
_MISSED_CLEAVAGE = re.compile("[KR](?!P|$)")


class PooledIon(NamedTuple):
    """One fragment of one precursor, with its statistics over the selected runs."""

    precursor_id: int
    sequence: str
    peptidoform: str
    charge: int
    channel: str  # empty without labels
    ion: str
    # The columns of the SQL function `pooled_ions`.
    ion_id: int
    n_runs: int
    n_experiments: int
    fragment_mz: float | None
    intensity_mean: float
    f1_mean: float | None
    f1_cv: float | None
    f1_n_runs: int
    f1_source: str | None
    f2_mean: float | None
    f2_cv: float | None
    n_runs_precursor: int
    precursor_mz: float | None
    rt_std: float | None
    rt_std_sd: float | None
    rt_scale: str | None
    is_dda: bool  # only DDA runs have a spectrum of its precursor
    # Its peptide's place in a protein, and what may bar it from a map.
    is_proteotypic: bool
    is_unique_to_group: bool = True  # no run shares it with a protein that the run can tell from this one
    protein_group: str | None = None
    p1_mean: float | None = None
    p1_cv: float | None = None
    peptide_sd: float | None = None  # of ln(peptide / its protein's median peptide)
    has_variable_modification: bool = False
    is_loss: bool = False
    is_unfragmented: bool = False


class Merits(NamedTuple):
    """What candidates are ranked by, the weightiest first. More is better in each."""

    has_non_dda_spectra: bool
    n_fragments: int
    is_proteotypic: bool
    is_unique_to_group: bool
    mean_runs: float
    mean_experiments: float
    steadiness: float  # the negative of its variation
    is_fully_cleaved: bool
    lacks_methionine: bool
    intensity: float


# How `why_not` words a shortfall in each merit. The rival's name follows.
_SHORTFALLS = {
    "has_non_dda_spectra": "has only DDA spectra, unlike",
    "n_fragments": "has {merit:.0f} eligible fragment(s), against {rival_merit:.0f} for",
    "is_proteotypic": "is shared with other proteins, unlike",
    "is_unique_to_group": "is shared with other protein groups, unlike",
    "mean_runs": "its fragments are in {merit:.1f} runs, against {rival_merit:.1f} for",
    "mean_experiments": "its fragments are in {merit:.1f} experiments, against {rival_merit:.1f} for",
    "steadiness": "is less steady: {cvs}, against {rival_cvs} for",
    "is_fully_cleaved": "has a missed cleavage, unlike",
    "lacks_methionine": "has methionine, unlike",
    "intensity": "is less intense than",
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A precursor, judged by the fragments that it would bring to a map."""

    ions: list[PooledIon]  # best first
    f2_cv: float | None  # the mean of their moderated CVs

    @property
    def sequence(self) -> str:
        """The peptide without its modifications."""
        return self.ions[0].sequence

    @property
    def channel(self) -> str:
        """The label channel; empty without labels."""
        return self.ions[0].channel

    @property
    def name(self) -> str:
        """The peptidoform and its charge, such as `PEPTIDEK/2`."""
        return f"{self.ions[0].peptidoform}/{self.ions[0].charge}"

    @property
    def is_proteotypic(self) -> bool:
        """Whether no other protein is known to have the peptide."""
        return self.ions[0].is_proteotypic

    @property
    def replication(self) -> float:
        """The mean number of runs that have its fragments."""
        return fmean([ion.n_runs for ion in self.ions])

    @property
    def intensity(self) -> float:
        """The mean intensity of its fragments."""
        return fmean([ion.intensity_mean for ion in self.ions])

    @property
    def variation(self) -> float:
        """sqrt(f2 CV^2 + (0.2 * peptide SD)^2), where an unknown part counts as very large (step 3)."""
        f2_cv = _or_unknown(self.f2_cv)
        peptide_sd = _or_unknown(self.ions[0].peptide_sd)
        return round(hypot(f2_cv, PEPTIDE_SD_WEIGHT * peptide_sd), VARIATION_DIGITS)

    def merits(self) -> Merits:
        """Return what it is ranked by. The better of two candidates compares as greater."""
        best_ion = self.ions[0]
        return Merits(
            has_non_dda_spectra=not best_ion.is_dda,
            n_fragments=len(self.ions),
            is_proteotypic=best_ion.is_proteotypic,
            is_unique_to_group=best_ion.is_proteotypic or best_ion.is_unique_to_group,
            mean_runs=self.replication,
            mean_experiments=fmean([ion.n_experiments for ion in self.ions]),
            steadiness=-self.variation,
            is_fully_cleaved=not has_missed_cleavage(best_ion.sequence),
            lacks_methionine="M" not in best_ion.sequence,
            intensity=self.intensity,
        )


def has_missed_cleavage(sequence: str) -> bool:
    """Return whether trypsin could have cut within this peptide."""
    return bool(_MISSED_CLEAVAGE.search(sequence))


def precursor_of(ion: PooledIon) -> tuple[str, int, str]:
    """Return the key of an ion's precursor: its peptidoform, charge and channel."""
    return ion.peptidoform, ion.charge, ion.channel


def rank_candidates(ions: list[PooledIon], n_fragments: int) -> list[Candidate]:
    """Return a candidate for each precursor among these eligible ions, with its best fragments; the best first."""
    ions_by_precursor = defaultdict(list)
    for ion in ions:
        ions_by_precursor[precursor_of(ion)].append(ion)
    candidates = [_candidate(ions_by_precursor[precursor], n_fragments) for precursor in sorted(ions_by_precursor)]
    return sorted(candidates, key=Candidate.merits, reverse=True)


def choose_candidates(ranked: list[Candidate], n_peptides: int) -> list[Candidate]:
    """Return each channel's best candidates, one per sequence: its charges and forms are not independent evidence."""
    sequences_by_channel: dict[str, set[str]] = defaultdict(set)
    chosen = []
    for candidate in ranked:
        sequences = sequences_by_channel[candidate.channel]
        if len(sequences) < n_peptides and candidate.sequence not in sequences:
            sequences.add(candidate.sequence)
            chosen.append(candidate)
    return chosen


def why_not(candidate: Candidate, chosen: list[Candidate]) -> str:
    """Return why a candidate was left out: the first merit in which it falls short of the one that has its place."""
    in_channel = [other for other in chosen if other.channel == candidate.channel]
    for other in in_channel:
        if other.sequence == candidate.sequence:
            return f"{_shortfall(candidate, other)}, another form of this sequence"
    return _shortfall(candidate, in_channel[-1])


def _shortfall(candidate: Candidate, rival: Candidate) -> str:
    for name, merit, rival_merit in zip(Merits._fields, candidate.merits(), rival.merits(), strict=True):
        if merit != rival_merit:
            wording = _SHORTFALLS[name].format(
                merit=merit, rival_merit=rival_merit, cvs=_describe_cvs(candidate), rival_cvs=_describe_cvs(rival)
            )
            return f"{wording} {rival.name}"
    return f"ties with {rival.name}"


def _describe_cvs(candidate: Candidate) -> str:
    parts = {"f2 CV": candidate.f2_cv, "peptide SD": candidate.ions[0].peptide_sd}
    return " and ".join(f"no {name}" if value is None else f"{name} {value:.1%}" for name, value in parts.items())


def _or_unknown(cv: float | None) -> float:
    return UNKNOWN_CV if cv is None else cv


def _candidate(ions: list[PooledIon], n_fragments: int) -> Candidate:
    """Return one precursor with the best of its ions (step 2)."""
    best = sorted(zip(ions, moderated_cvs(ions), strict=True), key=_fragment_rank)[:n_fragments]
    known_cvs = [cv for _, cv in best if cv < inf]
    return Candidate(ions=[ion for ion, _ in best], f2_cv=fmean(known_cvs) if known_cvs else None)


def _fragment_rank(ion_and_cv: tuple[PooledIon, float]) -> tuple[int, int, float, float, str]:
    ion, moderated_cv = ion_and_cv
    return -ion.n_runs, -ion.n_experiments, round(moderated_cv, FRAGMENT_CV_DIGITS), -ion.intensity_mean, ion.ion


def moderated_cvs(ions: list[PooledIon]) -> list[float]:
    """Return the f2 CVs of one precursor's ions, each drawn towards its expected CV; infinite for an ion without one.

    By counting statistics, a CV is proportional to sqrt((1 - f2) / intensity). The factor is the median over the
    precursor's ions. With df = runs - 1,

        moderated CV^2 = (2 * expected CV^2 + df * CV^2) / (2 + df)
    """
    counting_noise = [sqrt((1 - min(ion.f2_mean or 0, MAX_F2_FOR_NOISE)) / ion.intensity_mean) for ion in ions]
    factors = [ion.f2_cv / noise for ion, noise in zip(ions, counting_noise, strict=True) if ion.f2_cv is not None]
    factor = median(factors) if factors else 0.0
    return [_moderated_cv(ion, factor * noise) for ion, noise in zip(ions, counting_noise, strict=True)]


def _moderated_cv(ion: PooledIon, expected_cv: float) -> float:
    if ion.f2_cv is None:
        return inf
    df = ion.n_runs - 1
    return sqrt((PRIOR_DF * expected_cv**2 + df * ion.f2_cv**2) / (PRIOR_DF + df))
