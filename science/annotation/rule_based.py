"""Naming a spectrum's peaks by rules (Neuhauser et al., Mol. Cell. Proteomics 2012).

1. Look for the primary ions: backbone, precursor and immonium ions, and those given by a formula.
2. Halve the tolerance, and centre it on the median mass error of those ions.
3. Look for internal fragments that share an end with an a, b or y ion that was found.
4. Look for losses from, and gains to, the ions found so far: up to three in a row. Each needs its residue in the ion,
   and a residue serves a change only once.
5. Look for up to three isotope peaks of all those, each no higher than three times what averagine predicts.
6. The rule of highest priority names a peak. The other names are kept as alternatives.

Steps 3 to 5 look only beside ions that were found, and within the narrowed tolerance, which keeps chance names rare.
"""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ionrepo.science.annotation.rules import (
    FORMULA,
    IMMONIUM,
    INTERNAL,
    ION_KINDS,
    NEXT_ISOTOPE,
    PRECURSOR,
    PREFIX_SERIES,
    Rules,
)
from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON, WATER, formula_mass
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.spectra.scans import MASS_PER_HEAVY_ATOM, Scan, Tolerance, matching_peaks

_MOST_CHANGES = 3
_MOST_ISOTOPES = 3
_HIGHEST_ISOTOPE_FOLD = 3  # times the expected height
_EQUAL_ERRORS_PER_MZ = 1e7  # mass errors are compared in steps this fine, so that rounding breaks no tie
_CO = formula_mass("CO")
_KIND_NUMBERS = {kind: number for number, kind in enumerate(ION_KINDS)}


class Label(NamedTuple):
    """One possible name of a peak."""

    peak: int  # its position in the scan
    mass: float  # neutral and theoretical
    charge: int
    kind: str  # one of ION_KINDS
    start: int  # the ion's first site; 0 is the N-terminus
    end: int  # the site after its last
    priority: int
    stem: str  # its name without changes, isotope and charge, like y7
    changes: tuple[str, ...] = ()  # losses and gains, like -H2O
    isotope: int = 0

    @property
    def mz(self) -> float:
        """The theoretical m/z."""
        return self.mass / self.charge + PROTON

    @property
    def name(self) -> str:
        """The peak's name in mzPAF."""
        return self.stem + _name_ending(self.changes, self.isotope, self.charge)

    @property
    def is_backbone(self) -> bool:
        """Whether it is a plain b or y ion."""
        return self.kind in ("b", "y") and not self.changes and not self.isotope


@cache
def _name_ending(changes: tuple[str, ...], isotope: int, charge: int) -> str:
    """Return what follows the stem in mzPAF, like -2H2O+i^2."""
    ending = ""
    for change, count in (Counter(changes) + Counter({NEXT_ISOTOPE: isotope})).items():
        sign = change[0]
        formula = change[1:]
        ending += change if count == 1 else f"{sign}{count}{formula}"
    return ending if charge == 1 else f"{ending}^{charge}"


@cache
def _series_offset(series: str) -> float:
    """Return what an ion of this series weighs beyond its residues."""
    return Ion(series, 1).offset


def annotate(scan: Scan, peptide: Peptidoform, charge: int, rules: Rules, tolerance: Tolerance) -> list[Label]:
    """Return every name that a rule allows, in the order of the peaks. A peak's best name comes first."""
    finder = _IonFinder(scan, peptide, rules, tolerance)
    labels = finder.primary_ions(charge)
    finder.narrow_tolerance(labels)
    labels += finder.internal_fragments(labels)
    parents = labels
    for _ in range(_MOST_CHANGES):
        parents = finder.with_one_more_change(parents)
        labels += parents
    parents = labels
    for _ in range(_MOST_ISOTOPES):
        parents = finder.next_isotope_peaks(parents)
        labels += parents
    measured_mz = scan.mz.tolist()

    def by_peak_then_merit(label: Label) -> tuple[int, ...]:
        error = int(_EQUAL_ERRORS_PER_MZ * abs(label.mz - measured_mz[label.peak]))
        return label.peak, -label.priority, label.isotope, label.charge, error

    return sorted(labels, key=by_peak_then_merit)


def explained_share(scan: Scan, labels: Iterable[Label]) -> float:
    """Return the share of the scan's intensity that lies in peaks with one of these labels; NaN if it has none."""
    total = scan.intensity.sum()
    named_peaks = list({label.peak for label in labels})
    return float(scan.intensity[named_peaks].sum() / total) if total else np.nan


# A primary ion to look for: its rule's number, its first site, the site after its last, what it weighs beyond those
# sites, and its highest charge. A spectrum has some hundred, so they are plain tuples, which become an array quickly.
_Span = tuple[int, int, int, float, int]


class _IonFinder:
    """Looks for one peptide's ions in one scan, with a method for each step."""

    def __init__(self, scan: Scan, peptide: Peptidoform, rules: Rules, tolerance: Tolerance) -> None:
        self._scan = scan
        self._heights = scan.intensity.tolist()
        self._peptide = peptide
        self._rules = rules
        self._tolerance = tolerance
        self._mass_bias = 0.0  # as a share of the tolerance
        self._fitting_before = rules.fitting_sites_before(peptide)
        site_masses = np.array([0, *Peptidoform(peptide.sequence).site_masses(), 0])
        for site, modification in peptide.modifications:
            site_masses[site] += modification.mass
        self._mass_before = np.concatenate([[0], site_masses.cumsum()])  # of the sites before each site

    def _with_peaks(self, mass: np.ndarray, charge: np.ndarray | int) -> Iterable[tuple[int, int, float]]:
        """Return the ions that have a peak: each one's position in `mass`, its peak, and its mass."""
        mz = mass / charge + PROTON
        expected_mz = mz + self._mass_bias * self._tolerance.at(mz)
        ions, peaks = matching_peaks(self._scan, expected_mz, self._tolerance)
        return zip(ions.tolist(), peaks.tolist(), mass[ions].tolist(), strict=True)

    def primary_ions(self, precursor_charge: int) -> list[Label]:
        """Return the backbone, precursor, immonium and formula ions that have a peak."""
        spans = self._primary_spans(precursor_charge)
        table = np.array(spans).reshape(-1, 5)
        rule_number, start, end, highest_charge = table[:, [0, 1, 2, 4]].astype(int).T
        span_mass = self._mass_before[end] - self._mass_before[start] + table[:, 3]
        # An ion of the first residue alone may need the residue after it, as c1 does.
        needs_end = np.where((start == 0) & (end == 2), 3, end)
        is_allowed = self._fitting_before[needs_end, rule_number] > self._fitting_before[start, rule_number]
        takes_charge = np.arange(1, precursor_charge + 1) <= highest_charge[:, None]
        span_of_ion, charge_column = np.nonzero(is_allowed[:, None] & takes_charge)
        charge_of_ion = charge_column + 1

        labels: dict[tuple[str, int], Label] = {}  # a residue that occurs twice has one immonium ion
        for ion, peak, mass in self._with_peaks(span_mass[span_of_ion], charge_of_ion):
            number, first_site, end_site, _, _ = spans[span_of_ion[ion]]
            rule = self._rules.all[number]
            charge = int(charge_of_ion[ion])
            if rule.kind in (PRECURSOR, FORMULA):
                stem = rule.name
            elif rule.kind == IMMONIUM:
                stem = self._immonium_name(first_site)
            else:
                stem = f"{rule.kind}{end_site - first_site - 1}"  # one of its sites is a terminus
            labels[stem, charge] = Label(peak, mass, charge, rule.kind, first_site, end_site, rule.priority, stem)
        return list(labels.values())

    def _primary_spans(self, precursor_charge: int) -> list[_Span]:
        length = len(self._peptide.sequence)
        n_sites = length + 2
        spans: list[_Span] = []
        for number in self._rules.series_numbers:
            rule = self._rules.all[number]
            if rule.kind == PRECURSOR:
                spans.append((number, 0, n_sites, WATER, precursor_charge))
            elif rule.kind == IMMONIUM:
                spans += [(number, site, site + 1, -_CO, 1) for site in range(1, length + 1)]
            else:
                is_prefix = rule.kind in PREFIX_SERIES
                offset = _series_offset(rule.kind)
                whole_series = range(2 if is_prefix else 1, length)
                only_ordinal = rule.name[1:]  # as in the rule for b1
                for ordinal in [int(only_ordinal)] if only_ordinal else whole_series:
                    if ordinal < length:
                        start = 0 if is_prefix else length + 1 - ordinal
                        spans.append((number, start, start + ordinal + 1, offset, min(precursor_charge, ordinal)))
        # A formula's needs may lie anywhere, so it spans the whole peptide, whose mass is taken off again.
        for number in self._rules.formula_numbers:
            spans.append((number, 0, n_sites, self._rules.masses[number] - self._mass_before[-1], 1))
        return spans

    def _immonium_name(self, site: int) -> str:
        name = f"{IMMONIUM}{self._peptide.sequence[site - 1]}"
        for modified_site, modification in self._peptide.modifications:
            if modified_site == site:
                name += f"[{modification.name or modification.tag}]"
        return name

    def narrow_tolerance(self, primary: list[Label]) -> None:
        """Halve the tolerance, and centre it on these ions' median error as far as the original one allows."""
        self._tolerance = Tolerance(ppm=self._tolerance.ppm / 2, daltons=self._tolerance.daltons / 2)
        if primary:
            theoretical_mz = np.array([label.mz for label in primary])
            measured_mz = self._scan.mz[[label.peak for label in primary]]
            errors = np.sort((measured_mz - theoretical_mz) / self._tolerance.at(theoretical_mz))
            self._mass_bias = min(max(errors[len(errors) // 2], -1), 1)

    def internal_fragments(self, primary: list[Label]) -> list[Label]:
        """Return the internal ions of two or more residues that a second cleavage makes of an a, b or y ion."""
        number = self._rules.number_by_name.get(INTERNAL)
        if number is None:
            return []
        length = len(self._peptide.sequence)
        starts_an_ion = np.zeros(length + 3, bool)
        ends_an_ion = np.zeros(length + 3, bool)
        for label in primary:
            if label.kind in ("a", "b", "y"):
                starts_an_ion[label.start] = True
                ends_an_ion[label.end] = True

        sites = np.arange(2, length + 1)  # an internal ion has neither the first residue nor the last
        shares_a_cleavage = starts_an_ion[sites, None] | ends_an_ion[sites]  # start x end
        is_long_enough = sites[:, None] + 2 <= sites
        rows, columns = np.nonzero(shares_a_cleavage & is_long_enough)
        start = sites[rows]
        end = sites[columns]
        is_allowed = self._fitting_before[end, number] > self._fitting_before[start, number]
        start = start[is_allowed]
        end = end[is_allowed]

        priority = self._rules.all[number].priority
        spans = list(zip(start.tolist(), end.tolist(), strict=True))
        labels = []
        for ion, peak, mass in self._with_peaks(self._mass_before[end] - self._mass_before[start], charge=1):
            first_site, end_site = spans[ion]
            stem = f"{INTERNAL}{first_site}:{end_site - 1}"
            labels.append(Label(peak, mass, 1, INTERNAL, first_site, end_site, priority, stem))
        return labels

    def with_one_more_change(self, parents: list[Label]) -> list[Label]:
        """Return the ions that differ from one of `parents` by one more loss or gain.

        The parents all have the same number of changes. An ion ranks below its parent.
        """
        if not parents:
            return []
        rules = self._rules
        parent_mass = np.array([parent.mass for parent in parents])
        parent_charge = np.array([parent.charge for parent in parents])
        parent_kind = [_KIND_NUMBERS[parent.kind] for parent in parents]
        starts = [parent.start for parent in parents]
        ends = [parent.end for parent in parents]

        # Both are parents x changes.
        n_fitting_sites = (self._fitting_before[ends] - self._fitting_before[starts])[:, rules.change_numbers]
        is_allowed = rules.kind_takes_change[parent_kind] & (n_fitting_sites > 0)
        if parents[0].changes:
            is_allowed &= rules.may_follow_a_change
        rows, columns = np.nonzero(is_allowed)
        rule_numbers = rules.change_numbers[columns]
        tried = np.column_stack([rows, rule_numbers, n_fitting_sites[rows, columns]])

        labels = {}  # two changes give one ion in either order
        for ion, peak, mass in self._with_peaks(parent_mass[rows] + rules.masses[rule_numbers], parent_charge[rows]):
            row, number, n_sites = tried[ion].tolist()
            _, _, charge, kind, start, end, parent_priority, stem, parent_changes, _ = parents[row]
            rule = rules.all[number]
            if parent_changes.count(rule.name) < n_sites:
                priority = min(parent_priority - 1, rule.priority)
                changes = tuple(sorted((*parent_changes, rule.name)))
                labels[stem, charge, changes] = Label(peak, mass, charge, kind, start, end, priority, stem, changes)
        return list(labels.values())

    def next_isotope_peaks(self, parents: list[Label]) -> list[Label]:
        """Return the next isotope peaks of `parents`, unless they are far too high to be such.

        In averagine, isotope peak k has the height of peak k - 1 times mass / 1800 / k.
        """
        number = self._rules.number_by_name.get(NEXT_ISOTOPE)
        if not parents or number is None:
            return []
        rule_priority = self._rules.all[number].priority
        parent_mass = np.array([parent.mass for parent in parents])
        parent_charge = np.array([parent.charge for parent in parents])
        labels = []
        for row, peak, mass in self._with_peaks(parent_mass + ISOTOPE_STEP, parent_charge):
            parent_peak, _, charge, kind, start, end, parent_priority, stem, changes, parent_isotope = parents[row]
            isotope = parent_isotope + 1
            expected_height = self._heights[parent_peak] * mass / MASS_PER_HEAVY_ATOM / isotope
            if peak > parent_peak and self._heights[peak] <= _HIGHEST_ISOTOPE_FOLD * expected_height:
                priority = min(parent_priority, rule_priority)
                labels.append(Label(peak, mass, charge, kind, start, end, priority, stem, changes, isotope))
        return labels
