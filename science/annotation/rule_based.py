"""Naming a spectrum's peaks by rules (Neuhauser et al., Mol. Cell. Proteomics 2012).

Backbone, precursor and immonium ions come first. Internal fragments, losses and isotope peaks are looked for only
beside ions that were found, and within half the tolerance around the error that those have.
That keeps chance names rare.
"""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ionrepo.science.annotation.rules import KINDS, Rules
from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON, WATER, formula_mass
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.spectra.scans import MASS_PER_HEAVY_ATOM, Scan, Tolerance, matching_peaks

_MOST_CHANGES, _MOST_ISOTOPES = 3, 3
_ISOTOPE_SLACK = 3  # times the expected height
_CO = formula_mass("CO")


class Label(NamedTuple):
    peak: int
    mass: float  # neutral and theoretical
    charge: int
    kind: int  # in KINDS
    start: int  # the ion's sites, of which 0 is the N-terminus
    end: int
    priority: int
    stem: str
    changes: tuple[str, ...] = ()
    isotope: int = 0

    @property
    def mz(self) -> float:
        return self.mass / self.charge + PROTON

    @property
    def name(self) -> str:
        """The peak's name in mzPAF."""
        return self.stem + _ending(self.changes, self.isotope, self.charge)

    @property
    def is_backbone(self) -> bool:
        """Whether it is a plain b or y ion."""
        return KINDS[self.kind] in "by" and not self.changes and not self.isotope


@cache
def _ending(changes: tuple[str, ...], isotope: int, charge: int) -> str:
    counted = Counter(changes) + Counter({"+i": isotope})
    written = "".join(f"{name[0]}{count if count > 1 else ''}{name[1:]}" for name, count in counted.items())
    return written + (f"^{charge}" if charge > 1 else "")


@cache
def _offset(series: str) -> float:
    return Ion(series, 1).offset


def annotate(scan: Scan, peptide: Peptidoform, charge: int, rules: Rules, tolerance: Tolerance) -> list[Label]:
    """Every name that a rule allows, by peak, and for one peak the best first."""
    finder = _Finder(scan, peptide, rules, tolerance)
    labels = finder.primary(charge)
    finder.narrow(labels)
    labels += finder.internal(labels)
    latest = labels
    for _ in range(_MOST_CHANGES):
        latest = finder.changed(latest)
        labels += latest
    latest = labels
    for _ in range(_MOST_ISOTOPES):
        latest = finder.heavier(latest)
        labels += latest
    mz = scan.mz.tolist()
    return sorted(
        labels,
        key=lambda own: (own.peak, -own.priority, own.isotope, own.charge, int(1e7 * abs(own.mz - mz[own.peak]))),
    )


def explained_share(scan: Scan, labels: Iterable[Label]) -> float:
    total = scan.intensity.sum()
    return float(scan.intensity[list({label.peak for label in labels})].sum() / total) if total else np.nan


class _Finder:
    def __init__(self, scan: Scan, peptide: Peptidoform, rules: Rules, tolerance: Tolerance) -> None:
        self._scan, self._peptide, self._rules, self._tolerance = scan, peptide, rules, tolerance
        self._length, self._supply = len(peptide.sequence), rules.supply(peptide)
        self._heights = scan.intensity.tolist()
        self._bias = 0.0  # in tolerances
        masses = np.array([0, *Peptidoform(peptide.sequence).site_masses(), 0])
        for site, entry in peptide.modifications:
            masses[site] += entry.mass
        self._before = np.concatenate([[0], masses.cumsum()])  # the mass of the sites before each

    def _hits(self, mass: np.ndarray, charge: np.ndarray | int) -> Iterable[tuple[int, int, float]]:
        """Look ions up in the spectrum. Returns the position, peak and mass of those that have a peak."""
        mz = mass / charge + PROTON
        found, peaks = matching_peaks(self._scan, mz + self._bias * self._tolerance.at(mz), self._tolerance)
        return zip(found.tolist(), peaks.tolist(), mass[found].tolist(), strict=True)

    def narrow(self, found: list[Label]) -> None:
        self._tolerance = Tolerance(self._tolerance.ppm / 2, self._tolerance.daltons / 2)
        if found:
            mz = np.array([label.mz for label in found])
            errors = np.sort((self._scan.mz[[label.peak for label in found]] - mz) / self._tolerance.at(mz))
            self._bias = min(max(errors[len(errors) // 2], -1), 1)

    def primary(self, charge: int) -> list[Label]:
        n, rules = self._length, self._rules
        spans = []  # rule, first site, end, the mass beyond the sites', the highest charge
        for number, rule in rules.series:
            if rule.kind == "p":
                spans.append((number, 0, n + 2, WATER, charge))
            elif rule.kind == "I":
                spans += [(number, site, site + 1, -_CO, 1) for site in range(1, n + 1)]
            else:
                is_prefix, offset = rule.kind in "abc", _offset(rule.kind)
                sizes = [int(rule.name[1:])] if rule.name[1:] else range(1 + is_prefix, n)
                spans += [
                    (
                        number,
                        0 if is_prefix else n + 1 - size,
                        size + 1 if is_prefix else n + 2,
                        offset,
                        min(charge, size),
                    )
                    for size in sizes
                    if size < n
                ]
        spans += [(number, 0, n + 2, rules.masses[number] - self._before[-1], 1) for number in rules.formulas.tolist()]
        table = np.array(spans).reshape(-1, 5)
        numbers, start, end, highest = table[:, [0, 1, 2, 4]].astype(int).T
        # c1 depends on the residue after it.
        is_met = self._supply[np.where(end == 2, end + (start == 0), end), numbers] > self._supply[start, numbers]
        rows, charges = np.nonzero(is_met[:, None] & (np.arange(1, charge + 1) <= highest[:, None]))
        mass = (self._before[end] - self._before[start] + table[:, 3])[rows]
        labels: dict[tuple[str, int], Label] = {}
        for place, peak, own in self._hits(mass, charges + 1):
            number, first, last, *_ = spans[rows[place]]
            rule, z = rules.all[number], int(charges[place]) + 1
            stem = self._stem(rule.kind, first, last) or rule.name
            labels[stem, z] = Label(peak, own, z, KINDS.index(rule.kind), first, last, rule.priority, stem)
        return list(labels.values())

    def _stem(self, kind: str, start: int, end: int) -> str:
        if kind == "I":
            named = (f"[{entry.name or entry.tag}]" for site, entry in self._peptide.modifications if site == start)
            return f"I{self._peptide.sequence[start - 1]}{''.join(named)}"
        return "" if kind in "pf" else f"{kind}{end - start - 1}"

    def internal(self, found: list[Label]) -> list[Label]:
        """Find the internal ions that a second cleavage makes of a backbone ion that was found."""
        if (number := self._rules.numbers.get("m")) is None:
            return []
        n = self._length
        is_start, is_end = np.zeros((2, n + 3), bool)
        for label in found:
            if KINDS[label.kind] in "aby":
                is_start[label.start] = is_end[label.end] = True
        sites = np.arange(2, n + 1)
        start, end = np.nonzero((is_start[sites, None] | is_end[sites]) & (sites[:, None] + 2 <= sites))
        start, end = start + 2, end + 2
        is_met = self._supply[end, number] > self._supply[start, number]
        start, end, priority = start[is_met], end[is_met], self._rules.all[number].priority
        spans, kind = list(zip(start.tolist(), end.tolist(), strict=True)), KINDS.index("m")
        return [
            Label(peak, mass, 1, kind, *spans[place], priority, f"m{spans[place][0]}:{spans[place][1] - 1}")
            for place, peak, mass in self._hits(self._before[end] - self._before[start], 1)
        ]

    def changed(self, parents: list[Label]) -> list[Label]:
        """Find the ions that differ from one of `parents` by one more loss or gain."""
        if not parents:
            return []
        rules, columns = self._rules, list(zip(*parents, strict=True))
        mass, charge, kind, start, end = map(np.array, columns[1:6])
        supply = (self._supply[end] - self._supply[start])[:, rules.changes]
        is_allowed = rules.takes[kind] & (supply > 0)
        if parents[0].changes:
            is_allowed &= rules.is_repeatable
        rows, changes = np.nonzero(is_allowed)
        numbers, labels = rules.changes[changes], {}
        tried = np.column_stack([rows, numbers, supply[rows, changes]])
        for place, peak, own in self._hits(mass[rows] + rules.masses[numbers], charge[rows]):
            row, number, n_sites = tried[place].tolist()
            (_, _, z, code, first, last, priority, stem, had, _), rule = parents[row], rules.all[number]
            if had.count(rule.name) < n_sites:
                priority, names = min(priority - 1, rule.priority), tuple(sorted((*had, rule.name)))
                labels[stem, z, names] = Label(peak, own, z, code, first, last, priority, stem, names)
        return list(labels.values())

    def heavier(self, parents: list[Label]) -> list[Label]:
        """Find the next isotope peaks of `parents`, unless they are far too high to be such."""
        if not parents or (number := self._rules.numbers.get("+i")) is None:
            return []
        mass, charge = map(np.array, list(zip(*parents, strict=True))[1:3])
        height, highest, labels = self._heights, self._rules.all[number].priority, []
        for place, peak, own in self._hits(mass + ISOTOPE_STEP, charge):
            lighter, _, z, code, first, last, priority, stem, changes, isotope = parents[place]
            expected = height[lighter] * own / MASS_PER_HEAVY_ATOM / (isotope + 1)
            if peak > lighter and height[peak] <= _ISOTOPE_SLACK * expected:
                labels.append(
                    Label(peak, own, z, code, first, last, min(priority, highest), stem, changes, isotope + 1)
                )
        return labels
