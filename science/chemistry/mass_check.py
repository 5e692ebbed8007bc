"""Checks written peptides against their reported m/z, and adds the modifications that the masses prove.

1. A fixed modification sits on every free site of its kind, so each peptide has few possible mass shifts.
2. One that explains most of the peptides it applies to is in force. It is then accepted with a loose
   tolerance, and also where the tool picked a neighbouring isotope.
3. Any other is accepted for a peptide only if it fits tightly and nothing else does.
4. What is left may be one or two of a usual variable modification, again only if it fits tightly. It gets a site
   only if the peptide leaves no choice.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import compress, product

import numpy as np
import pyarrow as pa

from ionrepo.science.arrays.codes import groups
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON
from ionrepo.science.chemistry.modifications import unimod
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED, Peptidoform, parse

LOOSE_DA = 0.08  # libraries built from measured masses are this far off
_TIGHT_PPM = 10
_SITES = "nCKMR"  # n is the N-terminus

Sites = tuple[int, ...]  # how many of each are free
Rule = tuple[str, int]  # sites, and a Unimod identifier
_OXIDATION: Rule = ("M", 35)  # fixed only where it is in force
_TAGS = (737, 2016, 214, 730, 888, 1302, 36, 199, 330, 510)
_CHOICES: tuple[list[Rule], ...] = (
    [("C", number) for number in (4, 39, 6, 24, 108)],
    [_OXIDATION],
    [("K", number) for number in (259, 188, 481)] + [("nK", number) for number in _TAGS],
    [("R", number) for number in (267, 188)],
)
_RULES = [rule for rules in _CHOICES for rule in rules]
# Sites, a Unimod identifier, and what the peptide must start with.
_VARIABLE = (("M", 35, ""), ("STY", 21, ""), ("n", 1, ""), ("n", 28, "Q"), ("n", 27, "E"))
_MOST_VARIABLE = 2


@dataclass(frozen=True)
class MassCheck:
    gains: dict[int, tuple[str, str]]  # by position: the peptide with what it gained, and the names of that
    mass_error: np.ndarray  # the reported mass less that of the peptide as it is now; NaN where either is unknown

    @property
    def is_unexplained(self) -> np.ndarray:
        return np.abs(self.mass_error) > LOOSE_DA


def check_masses(
    table: PeptideTable, peptide: np.ndarray, charge: np.ndarray, mz: np.ndarray, run: np.ndarray | None = None
) -> MassCheck:
    """`peptide` gives each precursor's position in the table. What is in force is decided for each `run` apart."""
    mass = table.mass[peptide]
    shift = (mz - PROTON) * charge - mass
    slack = charge * np.select([np.abs(mz - mz.round(n)) < 1e-9 for n in (1, 2)], [0.05, 0.005])  # of a rounded m/z
    is_off, gains = np.abs(_beyond(shift, slack)) > LOOSE_DA, dict[int, tuple[str, str]]()
    if not is_off.any():
        return MassCheck(gains, _beyond(shift, slack))
    run = np.zeros(len(peptide), int) if run is None else run
    counts = np.column_stack([table.free_counts(site) for site in _SITES])
    _, first, kind = np.unique(counts @ 256 ** np.arange(len(_SITES)), return_index=True, return_inverse=True)
    known = np.flatnonzero(~np.isnan(shift))
    known = known[np.argsort(kind[peptide[known]], kind="stable")]
    parts = np.split(known, np.flatnonzero(np.diff(kind[peptide[known]])) + 1)
    by_sites = {tuple(counts[first[kind[peptide[own[0]]]]].tolist()): own for own in parts}
    precursor = groups(peptide, charge, np.unique(mz, return_inverse=True)[1])[0]
    in_force, error_left = _rules_in_force(by_sites, precursor, shift, slack, run), _beyond(shift, slack)
    # Runs share most precursors, and one stands for all under the same rules.
    alike, first = groups(precursor, groups(*in_force.T)[0][run])
    is_off &= (example := first[alike]) == np.arange(len(peptide))
    tight, oxidation = np.maximum(mass * _TIGHT_PPM / 1e6, 0.005), _RULES.index(_OXIDATION)
    for free, members in by_sites.items():
        if not len(own := members[is_off[members]]):
            continue
        options, uses, shifts = _options(free)
        error = _beyond(shift[own, None] - shifts, slack[own, None])
        is_in_force = ~(~in_force @ uses.T)
        is_allowed = in_force[:, oxidation, None] | ~uses[:, oxidation]
        chosen = _choose(error, is_in_force[run[own]], is_allowed[run[own]], tight[own, None])
        error_left[own] = error[np.arange(len(own)), chosen]
        written = table.proforma.take(peptide[own]).to_pylist()
        for row, (index, option) in enumerate(zip(own.tolist(), chosen.tolist(), strict=True)):
            if option:
                gains[index] = _apply(written[row], options[option])
        left = np.flatnonzero(chosen == 0)
        left = left[_may_be_variable(shift[own[left], None] - shifts, tight[own[left]] + slack[own[left]])]
        for row, index in zip(left.tolist(), own[left].tolist(), strict=True):
            bases = [options[column] for column in np.flatnonzero(is_in_force[run[index]])]
            if found := _with_variable(written[row], bases, mass[index] + shift[index], tight[index] + slack[index]):
                gains[index], error_left[index] = found, 0
    return MassCheck({row: gains[own] for row, own in enumerate(example.tolist()) if own in gains}, error_left[example])


def with_proven_modifications(
    written: list[str], charge: np.ndarray, mz: np.ndarray
) -> tuple[list[Peptidoform], set[str]]:
    """One run's peptides, given as canonical ProForma, with what their masses prove; and the names of that."""
    gains = check_masses(PeptideTable(pa.array(written, pa.string())), np.arange(len(written)), charge, mz).gains
    peptides = [parse(gains[row][0] if row in gains else text) for row, text in enumerate(written)]
    return peptides, {names for _, names in gains.values()}


def _beyond(error: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The part of an error that rounding does not account for."""
    return error - np.clip(error, -slack, slack)


@cache
def _options(counts: Sites) -> tuple[list[tuple[Rule, ...]], np.ndarray, np.ndarray]:
    """Every combination of rules that fits these free sites, none first; which of `_RULES` it uses; and its shift."""
    n_sites = [sum(counts[_SITES.index(site)] for site in sites) for sites, _ in _RULES]
    options, uses = _combinations(frozenset(compress(_RULES, n_sites)))
    shifts = np.multiply(n_sites, [unimod(number).mass or 0 for _, number in _RULES])
    return options, uses, (uses * shifts).cumsum(axis=1)[:, -1]


@cache
def _combinations(possible: frozenset[Rule]) -> tuple[list[tuple[Rule, ...]], np.ndarray]:
    choices = [[None, *filter(possible.__contains__, rules)] for rules in _CHOICES]
    options = [tuple(filter(None, combination)) for combination in product(*choices)]
    return options, np.array([[rule in option for rule in _RULES] for option in options])


def _rules_in_force(
    by_sites: dict[Sites, np.ndarray], precursor: np.ndarray, shift: np.ndarray, slack: np.ndarray, run: np.ndarray
) -> np.ndarray:
    """A row for each run, which says of each of `_RULES` whether it is in force."""
    balance = np.zeros((int(run.max()) + 1, len(_RULES)), int)
    for counts, members in by_sites.items():
        _, uses, shifts = _options(counts)
        balance -= np.outer(np.bincount(run[members], minlength=len(balance)), uses.any(axis=0))
        off = members[np.abs(shift[members]) > LOOSE_DA + slack[members]]
        _, first, alike = np.unique(precursor[off], return_index=True, return_inverse=True)
        error = np.abs(_beyond(shift[off[first], None] - shifts, slack[off[first], None]))
        np.add.at(balance, run[off], 2 * uses[np.where(error.min(axis=1) <= LOOSE_DA, error.argmin(axis=1), 0)[alike]])
    return balance > 0


def _choose(error: np.ndarray, is_in_force: np.ndarray, is_allowed: np.ndarray, tight: np.ndarray) -> np.ndarray:
    """For each row of `error`, the option that is proven; 0, which adds nothing, where none is."""
    isotopes = np.clip(np.round(error / ISOTOPE_STEP), -1, 3)
    loose = is_in_force & (np.abs(error - isotopes * ISOTOPE_STEP) <= LOOSE_DA)
    best_loose = np.where(loose, np.abs(error), np.inf).argmin(axis=1)
    exact = is_allowed & (np.abs(error) <= tight)
    return np.where(loose.any(axis=1), best_loose, np.where(exact.sum(axis=1) == 1, exact.argmax(axis=1), 0))


def _may_be_variable(error: np.ndarray, tight: np.ndarray) -> np.ndarray:
    shifts = [
        count * (unimod(number).mass or 0) for _, number, _ in _VARIABLE for count in range(1, _MOST_VARIABLE + 1)
    ]
    return np.any([(np.abs(error - shift) <= tight[:, None]).any(axis=1) for shift in shifts], axis=0)


def _with_variable(proforma: str, bases: list[tuple[Rule, ...]], mass: float, tight: float) -> tuple[str, str] | None:
    """The one peptide of this mass that has some rules in force and a variable modification, if there is one."""
    fitting = []
    for rules, (sites, number, start) in product(bases, _VARIABLE):
        text, names = _apply(proforma, rules)
        base, entry = parse(text), unimod(number)
        free = base.free_sites(sites) if base.sequence.startswith(start) else []
        for count in range(1, min(len(free), _MOST_VARIABLE) + 1):
            if abs(base.mass + count * (entry.mass or 0) - mass) <= tight:
                gained = [(site, entry) for site in (free if count == len(free) else [UNLOCALIZED] * count)]
                name = ", ".join(filter(None, [names, _name((sites, number))]))
                fitting.append((Peptidoform.of(base.sequence, [*base.modifications, *gained]).proforma, name))
    return fitting[0] if len(fitting) == 1 else None


@lru_cache(maxsize=1 << 16)
def _apply(proforma: str, rules: tuple[Rule, ...]) -> tuple[str, str]:
    """The peptide with these modifications, and their names."""
    peptide = parse(proforma)
    gained = [(site, unimod(number)) for sites, number in rules for site in peptide.free_sites(sites)]
    return Peptidoform.of(peptide.sequence, [*peptide.modifications, *gained]).proforma, ", ".join(map(_name, rules))


def _name(rule: Rule) -> str:
    return f"{unimod(rule[1]).name} ({rule[0].replace('n', 'N-term, ').removesuffix(', ')})"
