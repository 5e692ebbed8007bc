"""Choosing a protein's ion map (Thalassinos et al. 2012): by highest replication, then smallest variation.

A CV from a few replicates is itself noisy, so each is moderated towards what counting statistics expect of a
fragment of its intensity. Among equally replicated peptides, variation joins that CV of f2 with the peptide SD, which
says how far a peptide strays from its protein's median peptide. The CV of p1 would say it less well: its denominator
carries the noise of the strongest peptides.

This module is plain Python: the command that needs it starts without NumPy.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from math import hypot, inf, sqrt
from statistics import fmean, median
from typing import NamedTuple

PRIOR_RUNS = 2  # the weight of the expected CV, in degrees of freedom
PEPTIDE_SD_WEIGHT = 0.2  # beside the CV of f2: enough to rule out a peptide that strays, and to settle near-ties
UNKNOWN_CV = 10.0  # worse than a measured one, but finite, so that the other of the two still counts
CV_DIGITS = 6  # CVs that agree so far are equal, whatever the order of their sums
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
    is_dda: bool  # no other run has a spectrum of its precursor
    # Its peptide's place in a protein, and what may bar it from a map.
    is_proteotypic: bool
    is_groups_own: bool = True  # no run shares it with a protein that it can tell from this one
    protein_group: str | None = None
    p1_mean: float | None = None
    p1_cv: float | None = None
    peptide_sd: float | None = None  # of ln(peptide / its protein's median peptide)
    has_variable_modification: bool = False
    is_loss: bool = False
    is_unfragmented: bool = False


@dataclass(frozen=True, eq=False)
class Candidate:
    """A precursor, judged by the fragments it would bring."""

    ions: list[PooledIon]  # best first
    f2_cv: float | None  # the mean of their moderated CVs

    @property
    def sequence(self) -> str:
        return self.ions[0].sequence

    @property
    def channel(self) -> str:
        return self.ions[0].channel

    @property
    def name(self) -> str:
        return f"{self.ions[0].peptidoform}/{self.ions[0].charge}"

    @property
    def is_proteotypic(self) -> bool:
        return self.ions[0].is_proteotypic

    @property
    def replication(self) -> float:
        return fmean([ion.n_runs for ion in self.ions])

    @property
    def intensity(self) -> float:
        return fmean([ion.intensity_mean for ion in self.ions])

    @property
    def variation(self) -> float:
        f2_cv, peptide_sd = (UNKNOWN_CV if own is None else own for own in (self.f2_cv, self.ions[0].peptide_sd))
        return round(hypot(f2_cv, PEPTIDE_SD_WEIGHT * peptide_sd), CV_DIGITS)

    def support(self) -> tuple[float, ...]:
        """The merits that come before variation."""
        is_groups_own = self.is_proteotypic or self.ions[0].is_groups_own
        n_experiments = fmean([ion.n_experiments for ion in self.ions])
        is_dia = not self.ions[0].is_dda
        return is_dia, len(self.ions), self.is_proteotypic, is_groups_own, self.replication, n_experiments

    def merits(self) -> tuple[float, ...]:
        """What candidates are ranked by, in order of weight. More is better."""
        is_plain = (not has_missed_cleavage(self.sequence), "M" not in self.sequence)
        return (*self.support(), -self.variation, *is_plain, self.intensity)


def has_missed_cleavage(sequence: str) -> bool:
    """By trypsin."""
    return bool(_MISSED_CLEAVAGE.search(sequence))


def precursor_of(ion: PooledIon) -> tuple[str, int, str]:
    return ion.peptidoform, ion.charge, ion.channel


def rank(ions: list[PooledIon], n_fragments: int) -> list[Candidate]:
    """Group eligible ions into a candidate per precursor, each with its best fragments. The best comes first."""
    by_precursor = defaultdict(list)
    for ion in ions:
        by_precursor[precursor_of(ion)].append(ion)
    candidates = [_candidate(by_precursor[key], n_fragments) for key in sorted(by_precursor)]
    return sorted(candidates, key=Candidate.merits, reverse=True)


def choose(ranked: list[Candidate], n_peptides: int) -> list[Candidate]:
    """Take each channel's best candidates, one per sequence: its charges and forms are not independent evidence."""
    taken: dict[str, set[str]] = defaultdict(set)
    chosen = []
    for candidate in ranked:
        sequences = taken[candidate.channel]
        if len(sequences) < n_peptides and candidate.sequence not in sequences:
            sequences.add(candidate.sequence)
            chosen.append(candidate)
    return chosen


def why_not(candidate: Candidate, chosen: list[Candidate]) -> str:
    """Say why a candidate was left out: the first merit in which it falls short of the one that has its place."""
    rivals = [own for own in chosen if own.channel == candidate.channel]
    twin = next((own for own in rivals if own.sequence == candidate.sequence), None)
    rival = twin or rivals[-1]
    wordings = (
        "has only DDA spectra, unlike",
        "has {:.0f} eligible fragment(s), against {:.0f} for",
        "is shared with other proteins, unlike",
        "is shared with other protein groups, unlike",
        "its fragments are in {:.1f} runs, against {:.1f} for",
        "its fragments are in {:.1f} experiments, against {:.1f} for",
        f"is less steady: {_describe_cvs(candidate)}, against {_describe_cvs(rival)} for",
        "has a missed cleavage, unlike",
        "has methionine, unlike",
        "is less intense than",
    )
    shortfalls = (
        wording.format(abs(own), abs(other))
        for wording, own, other in zip(wordings, candidate.merits(), rival.merits(), strict=True)
        if own != other
    )
    return f"{next(shortfalls, 'ties with')} {rival.name}" + (", another form of this sequence" if twin else "")


def _describe_cvs(candidate: Candidate) -> str:
    named = {"f2 CV": candidate.f2_cv, "peptide SD": candidate.ions[0].peptide_sd}
    return " and ".join(f"no {name}" if value is None else f"{name} {value:.1%}" for name, value in named.items())


def _candidate(ions: list[PooledIon], n_fragments: int) -> Candidate:
    best = sorted(
        zip(ions, moderated_cvs(ions), strict=True),
        key=lambda pair: (
            -pair[0].n_runs,
            -pair[0].n_experiments,
            round(pair[1], 12),  # ions that share a peak tie, whatever the last bits say
            -pair[0].intensity_mean,
            pair[0].ion,
        ),
    )[:n_fragments]
    known = [cv for _, cv in best if cv < inf]
    return Candidate([ion for ion, _ in best], fmean(known) if known else None)


def moderated_cvs(ions: list[PooledIon]) -> list[float]:
    """The f2 CVs of one precursor's ions, each drawn towards its expected CV. Infinite where there is none."""
    noise = [sqrt((1 - min(ion.f2_mean or 0, 0.9)) / ion.intensity_mean) for ion in ions]
    ratios = [ion.f2_cv / unit for ion, unit in zip(ions, noise, strict=True) if ion.f2_cv is not None]
    scale = median(ratios) if ratios else 0.0

    def moderated(ion: PooledIon, unit: float) -> float:
        if ion.f2_cv is None:
            return inf
        freedom = ion.n_runs - 1
        return sqrt((PRIOR_RUNS * (scale * unit) ** 2 + freedom * ion.f2_cv**2) / (PRIOR_RUNS + freedom))

    return [moderated(ion, unit) for ion, unit in zip(ions, noise, strict=True)]
