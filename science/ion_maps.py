"""Choosing a protein's ion map (Thalassinos et al. 2012): by highest replication, then smallest variation.

A CV from a few replicates is itself noisy, so each is moderated towards what counting statistics expect of a
fragment of its intensity. A peptide's variation also weighs how steadily it follows its protein, and its intensity:
see `Candidate.unsteadiness`. This module is plain Python: the command that needs it starts without NumPy.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from math import inf, sqrt
from statistics import fmean, geometric_mean, median
from typing import NamedTuple

PRIOR_RUNS = 4  # the weight of the expected CV, in degrees of freedom
P1_POWER, INTENSITY_POWER = 0.5, -0.15  # beside 1 for the CV of f2
LEAST_F2_CV, LEAST_P1_CV = 0.001, 0.01  # a CV of 0, as a protein's only peptide has, must not hide the other factors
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
    # Its peptide's place in a protein, and what may bar it from a map.
    is_proteotypic: bool
    is_groups_own: bool = True  # no run shares it with a protein that it can tell from this one
    protein_group: str | None = None
    p1_mean: float | None = None
    p1_cv: float | None = None
    has_variable_modification: bool = False
    is_loss: bool = False
    is_unfragmented: bool = False


@dataclass(frozen=True, eq=False)
class Candidate:
    """A precursor, judged by the fragments it would bring."""

    ions: list[PooledIon]  # best first
    variation: float | None  # the geometric mean of their moderated CVs of f2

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
    def unsteadiness(self) -> float:
        """The product of the CV of f2, and powers of the CV of p1 and of the intensity. An unknown CV of p1 is 100%."""
        if self.variation is None:
            return inf
        p1_cv = 1.0 if self.ions[0].p1_cv is None else max(self.ions[0].p1_cv, LEAST_P1_CV)
        return self.variation * p1_cv**P1_POWER * self.intensity**INTENSITY_POWER

    def merits(self) -> tuple[float, ...]:
        """What candidates are ranked by, in order of weight. More is better."""
        return (
            len(self.ions),
            self.is_proteotypic,
            self.is_proteotypic or self.ions[0].is_groups_own,
            self.replication,
            fmean([ion.n_experiments for ion in self.ions]),
            -self.unsteadiness,
            not has_missed_cleavage(self.sequence),
            "M" not in self.sequence,
            self.intensity,
        )

    def describe_steadiness(self) -> str:
        p1 = "" if self.ions[0].p1_cv is None else f", p1 CV {self.ions[0].p1_cv:.1%}"
        return f"f2 CV {self.variation:.1%}{p1}, intensity {self.intensity:.3g}"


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
        "has {:.0f} eligible fragment(s), against {:.0f} for",
        "is shared with other proteins, unlike",
        "is shared with other protein groups, unlike",
        "its fragments are in {:.1f} runs, against {:.1f} for",
        "its fragments are in {:.1f} experiments, against {:.1f} for",
        "has no CV yet, unlike"
        if None in (candidate.variation, rival.variation)
        else f"is less steady: {candidate.describe_steadiness()}, against {rival.describe_steadiness()} for",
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
    known = [max(cv, LEAST_F2_CV) for _, cv in best if cv < inf]
    return Candidate([ion for ion, _ in best], geometric_mean(known) if known else None)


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
