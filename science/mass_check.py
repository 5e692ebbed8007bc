"""Checks written peptides against their reported m/z, and adds the fixed modifications that the masses prove.

1. A fixed modification sits on every free site of its kind, so each peptide has few possible mass shifts.
2. One that explains most of the peptides it applies to is in force. It is then accepted with a loose
   tolerance, and also where the tool picked a neighbouring isotope.
3. Any other is accepted for a peptide only if it fits tightly and nothing else does.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product

import numpy as np

from ionrepo.science.masses import ISOTOPE_STEP, PROTON
from ionrepo.science.modifications import unimod
from ionrepo.science.peptidoforms import Peptidoform, parse

_LOOSE_DA = 0.08  # libraries built from measured masses are this far off
_TIGHT_PPM = 10
_SITES = "nCKMR"  # n is the N-terminus

Rule = tuple[str, int]  # sites, and a Unimod identifier
_OXIDATION: Rule = ("M", 35)  # usually variable, and then its site is not proven
_CHOICES: tuple[list[Rule], ...] = (
    [("C", number) for number in (4, 39, 6, 24, 108)],
    [_OXIDATION],
    [("K", number) for number in (259, 188, 481)] + [("nK", number) for number in (737, 2016, 214, 730, 888, 36)],
    [("R", number) for number in (267, 188)],
)


@dataclass(frozen=True)
class MassCheck:
    peptides: list[Peptidoform]
    added: list[str]  # per peptide, the names of the modifications that it gained
    is_unexplained: np.ndarray


def check_masses(peptides: Sequence[Peptidoform], charge: np.ndarray, mz: np.ndarray) -> MassCheck:
    mass = np.array([peptide.mass for peptide in peptides])
    shift = (mz - PROTON) * charge - mass  # NaN where either is unknown
    is_off = np.abs(shift) > _LOOSE_DA
    resolved, added = list(peptides), [""] * len(peptides)
    if not is_off.any():
        return MassCheck(resolved, added, is_off)

    alike = defaultdict(list)
    for index in np.flatnonzero(~np.isnan(shift)).tolist():
        alike[_free_counts(peptides[index].proforma)].append(index)
    groups = {counts: np.array(members) for counts, members in alike.items()}
    in_force = _rules_in_force(groups, shift)
    for counts, members in groups.items():
        if not len(own := members[is_off[members]]):
            continue
        options, shifts = _options(counts)
        error = shift[own, None] - shifts
        chosen = _choose(options, error, in_force, tight=mass[own, None] * _TIGHT_PPM / 1e6)
        rows = np.flatnonzero(chosen > 0)
        is_off[own[rows]] = np.abs(error[rows, chosen[rows]]) > _LOOSE_DA
        for index, option in zip(own[rows].tolist(), chosen[rows].tolist(), strict=True):
            resolved[index], added[index] = _apply(peptides[index].proforma, options[option])
    return MassCheck(resolved, added, is_off)


@lru_cache(maxsize=1 << 18)
def _free_counts(proforma: str) -> tuple[int, ...]:
    peptide = parse(proforma)
    if not peptide.modifications:
        return (1, *map(peptide.sequence.count, _SITES[1:]))
    return tuple(len(peptide.free_sites(site)) for site in _SITES)


@cache
def _options(counts: tuple[int, ...]) -> tuple[list[tuple[Rule, ...]], np.ndarray]:
    """Every combination of rules that a peptide with these free sites can take, none first, and its shift."""

    def n_sites(rule: Rule) -> int:
        return sum(counts[_SITES.index(site)] for site in rule[0])

    choices = [[None, *filter(n_sites, rules)] for rules in _CHOICES]
    options = [tuple(filter(None, combination)) for combination in product(*choices)]
    shifts = [sum(n_sites(rule) * (unimod(rule[1]).mass or 0) for rule in option) for option in options]
    return options, np.array(shifts)


def _rules_in_force(groups: dict[tuple[int, ...], np.ndarray], shift: np.ndarray) -> set[Rule]:
    applies, explains = Counter[Rule](), Counter[Rule]()
    for counts, members in groups.items():
        options, shifts = _options(counts)
        applies.update(dict.fromkeys(set().union(*options), len(members)))
        error = np.abs(shift[members[np.abs(shift[members]) > _LOOSE_DA], None] - shifts)
        nearest = error.argmin(axis=1)[error.min(axis=1) <= _LOOSE_DA]
        for option, count in Counter(nearest.tolist()).items():
            explains.update(dict.fromkeys(options[option], count))
    return {rule for rule, count in explains.items() if 2 * count > applies[rule]}


def _choose(options: list[tuple[Rule, ...]], error: np.ndarray, in_force: set[Rule], tight: np.ndarray) -> np.ndarray:
    """For each row of `error`, the option that is proven; 0, which adds nothing, where none is."""
    is_in_force = np.array([in_force.issuperset(option) for option in options])
    isotopes = np.clip(np.round(error / ISOTOPE_STEP), -1, 3)
    loose = is_in_force & (np.abs(error - isotopes * ISOTOPE_STEP) <= _LOOSE_DA)
    best_loose = np.where(loose, np.abs(error), np.inf).argmin(axis=1)
    is_allowed = np.array([_OXIDATION in in_force or _OXIDATION not in option for option in options])
    exact = is_allowed & (np.abs(error) <= np.maximum(tight, 0.005))
    return np.where(loose.any(axis=1), best_loose, np.where(exact.sum(axis=1) == 1, exact.argmax(axis=1), 0))


@lru_cache(maxsize=1 << 16)
def _apply(proforma: str, rules: tuple[Rule, ...]) -> tuple[Peptidoform, str]:
    """The peptide with these modifications, and their names."""
    peptide = parse(proforma)
    gained = [(site, unimod(number)) for sites, number in rules for site in peptide.free_sites(sites)]
    names = ", ".join(f"{unimod(number).name} ({sites.replace('n', 'N-term, ')})" for sites, number in rules)
    return Peptidoform.of(peptide.sequence, [*peptide.modifications, *gained]), names
