"""Checks written peptides against their reported m/z, and adds the modifications that the masses prove.

The method is ionrepo's own. A precursor's *shift* is (m/z - proton) * charge - the mass of its peptide as written.

1. A *rule* puts one fixed modification on every free site of its kind. So a peptide has few possible combinations of
   rules, each with a shift.
2. A rule is *in force* in a run if it explains most of the precursors that it applies to. It is then accepted with a
   loose tolerance, and also where the tool picked a neighbouring isotope.
3. Any other combination is accepted for a precursor only if it fits tightly and nothing else does.
4. What is left may be one or two of a usual variable modification, again only if that alone fits tightly. It gets a
   site only if the peptide leaves no choice.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import compress, product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ionrepo.science.arrays.codes import groups
from ionrepo.science.chemistry import unimod_ids as ids
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON
from ionrepo.science.chemistry.modifications import unimod
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED, Peptidoform

LOOSE_DA = 0.08  # libraries built from measured masses are this far off
_TIGHT_PPM = 10
_MIN_TIGHT_DA = 0.005
_ISOTOPE_RANGE = (-1, 3)  # the peaks that a tool may take for the monoisotopic one
_MAX_VARIABLE = 2  # copies of one variable modification


class _Rule(NamedTuple):
    """A modification and the sites that take it."""

    sites: str  # residues; n is the N-terminus
    unimod_id: int
    first_residue: str = ""  # what the peptide must start with, if anything

    @property
    def shift(self) -> float:
        return unimod(self.unimod_id).mass or 0

    @property
    def name(self) -> str:
        """The name for users, such as `TMT6plex (N-term, K)`."""
        sites = self.sites.replace("n", "N-term, ").removesuffix(", ")
        return f"{unimod(self.unimod_id).name} ({sites})"


_ALKYLATIONS = (ids.CARBAMIDOMETHYL, ids.METHYLTHIO, ids.CARBOXYMETHYL, ids.PROPIONAMIDE, ids.N_ETHYLMALEIMIDE)
_LYSINE_LABELS = (ids.LABEL_13C6_15N2, ids.LABEL_13C6, ids.LABEL_2H4)
_ARGININE_LABELS = (ids.LABEL_13C6_15N4, ids.LABEL_13C6)
_AMINE_TAGS = (
    ids.TMT_6PLEX,
    ids.TMT_PRO,
    ids.ITRAQ_4PLEX,
    ids.ITRAQ_8PLEX,
    ids.MTRAQ,
    ids.MTRAQ_13C6_15N2,
    ids.DIMETHYL,
    ids.DIMETHYL_2H4,
    ids.DIMETHYL_2H6_13C2,
    ids.DIMETHYL_2H4_13C2,
)
_OXIDATION = _Rule("M", ids.OXIDATION)  # counts as fixed only where it is in force
# The rules of one list compete for the same sites, so a combination has at most one of each list.
_RIVAL_RULES = (
    [_Rule("C", number) for number in _ALKYLATIONS],
    [_OXIDATION],
    [_Rule("K", number) for number in _LYSINE_LABELS] + [_Rule("nK", number) for number in _AMINE_TAGS],
    [_Rule("R", number) for number in _ARGININE_LABELS],
)
_FIXED_RULES = [rule for rivals in _RIVAL_RULES for rule in rivals]
_FIXED_SITES = "nCKMR"
_VARIABLE_RULES = (
    _OXIDATION,
    _Rule("STY", ids.PHOSPHO),
    _Rule("n", ids.ACETYL),
    _Rule("n", ids.PYRO_GLU_FROM_Q, first_residue="Q"),
    _Rule("n", ids.PYRO_GLU_FROM_E, first_residue="E"),
)

_FreeSites = tuple[int, ...]  # how many of each of `_FIXED_SITES` a peptide has unmodified
_Combination = tuple[_Rule, ...]


class Gain(NamedTuple):
    """What a peptide's mass proved."""

    proforma: str  # the peptide with the added modifications
    names: str  # of those, for users


@dataclass(frozen=True)
class MassCheck:
    """The result of `check_masses`."""

    gains: dict[int, Gain]  # by the precursor's position, in order
    mass_error: np.ndarray  # per precursor: the reported mass less its peptide's, with gains; NaN if either is unknown

    @property
    def is_unexplained(self) -> np.ndarray:
        """Whether each precursor's m/z still does not fit its peptide."""
        return np.abs(self.mass_error) > LOOSE_DA


class _Precursors(NamedTuple):
    """An entry per precursor and run. Masses are in daltons."""

    peptide: np.ndarray  # its position in the peptide table
    run: np.ndarray
    mass: np.ndarray  # of the peptide as written
    shift: np.ndarray
    slack: np.ndarray  # how much of the shift may come from a rounded m/z

    def take(self, rows: np.ndarray) -> "_Precursors":
        return _Precursors._make(column[rows] for column in self)

    def errors(self, shifts: np.ndarray) -> np.ndarray:
        """Return precursors x shifts: what would remain unexplained if the peptide gained that shift."""
        return _beyond_rounding(self.shift[:, None] - shifts, self.slack[:, None])

    def tight_tolerance(self) -> np.ndarray:
        return np.maximum(self.mass * _TIGHT_PPM / 1e6, _MIN_TIGHT_DA)


class _Options(NamedTuple):
    """The combinations of fixed rules that a peptide's free sites allow. The first is the empty one."""

    combinations: list[_Combination]
    uses: np.ndarray  # combinations x `_FIXED_RULES`
    shifts: np.ndarray


def check_masses(
    table: PeptideTable, peptide: np.ndarray, charge: np.ndarray, mz: np.ndarray, run: np.ndarray | None = None
) -> MassCheck:
    """Return the modifications that these precursors' m/z prove, and the mass errors that remain.

    The arrays have an entry per precursor, and `peptide` holds its position in the table. Which rules are in force is
    decided for each `run` apart.
    """
    mass = table.mass[peptide]
    shift = (mz - PROTON) * charge - mass
    slack = charge * _rounding_slack_mz(mz)
    mass_error = _beyond_rounding(shift, slack)
    is_off = np.abs(mass_error) > LOOSE_DA
    if not is_off.any():
        return MassCheck(gains={}, mass_error=mass_error)

    if run is None:
        run = np.zeros(len(peptide), int)
    precursors = _Precursors(peptide=peptide, run=run, mass=mass, shift=shift, slack=slack)
    rows_by_sites = _rows_by_free_sites(table, precursors)
    identity, _ = groups(peptide, charge, np.unique(mz, return_inverse=True)[1])  # the same in every run
    in_force = _rules_in_force(precursors, rows_by_sites, identity)

    # Runs share most precursors, so one row stands for all that have its precursor and its rules in force.
    rule_set_of_run, _ = groups(*in_force.T)
    case, first_rows = groups(identity, rule_set_of_run[run])
    representative = first_rows[case]
    needs_explaining = is_off & (representative == np.arange(len(peptide)))

    gains: dict[int, Gain] = {}
    for free_sites, rows_with_sites in rows_by_sites.items():
        rows = rows_with_sites[needs_explaining[rows_with_sites]]
        if len(rows):
            explained = _explain(table, precursors.take(rows), _options(free_sites), in_force)
            mass_error[rows] = explained.mass_error
            gains.update((int(rows[position]), gain) for position, gain in explained.gains.items())
    return MassCheck(
        gains={row: gains[first] for row, first in enumerate(representative.tolist()) if first in gains},
        mass_error=mass_error[representative],
    )


def with_proven_modifications(
    written: list[str], charge: np.ndarray, mz: np.ndarray
) -> tuple[list[Peptidoform], set[str]]:
    """Return one run's peptides with the modifications that their masses prove, and the names of those modifications.

    `written` holds each precursor's canonical ProForma.
    """
    table = PeptideTable(pa.array(written, pa.string()))
    gains = check_masses(table, np.arange(len(written)), charge, mz).gains
    peptides = [
        parse_peptide(gains[row].proforma if row in gains else proforma) for row, proforma in enumerate(written)
    ]
    return peptides, {gain.names for gain in gains.values()}


def _rounding_slack_mz(mz: np.ndarray) -> np.ndarray:
    """Return half of the last digit of each m/z that has only one or two decimals, and 0 for the others."""
    has_one_decimal = np.abs(mz - mz.round(1)) < 1e-9
    has_two_decimals = np.abs(mz - mz.round(2)) < 1e-9
    return np.select([has_one_decimal, has_two_decimals], [0.05, 0.005])


def _beyond_rounding(error: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Return the part of an error that rounding does not account for."""
    return error - np.clip(error, -slack, slack)


def _rows_by_free_sites(table: PeptideTable, precursors: _Precursors) -> dict[_FreeSites, np.ndarray]:
    """Return the rows that have a shift, grouped by their peptides' free sites: those have the same options."""
    counts = np.column_stack([table.free_counts(site) for site in _FIXED_SITES])
    packed_counts = counts @ 256 ** np.arange(len(_FIXED_SITES))  # a byte each, as no peptide is longer
    rows = np.flatnonzero(~np.isnan(precursors.shift))
    key = packed_counts[precursors.peptide[rows]]
    order = np.argsort(key, kind="stable")
    row_groups = np.split(rows[order], np.flatnonzero(np.diff(key[order])) + 1)
    return {tuple(counts[precursors.peptide[alike[0]]].tolist()): alike for alike in row_groups}


@cache
def _options(free_sites: _FreeSites) -> _Options:
    """Return every combination of fixed rules that applies to a peptide with these free sites (step 1)."""
    n_sites = [sum(free_sites[_FIXED_SITES.index(site)] for site in rule.sites) for rule in _FIXED_RULES]
    combinations, uses = _combinations(frozenset(compress(_FIXED_RULES, n_sites)))
    shift_of_rule = np.multiply(n_sites, [rule.shift for rule in _FIXED_RULES])
    shifts = (uses * shift_of_rule).cumsum(axis=1)[:, -1]  # unlike `sum`, this adds strictly from left to right
    return _Options(combinations=combinations, uses=uses, shifts=shifts)


@cache
def _combinations(applicable: frozenset[_Rule]) -> tuple[list[_Combination], np.ndarray]:
    """Return the combinations of these rules, the empty one first, and which of `_FIXED_RULES` each uses."""
    choices = [[None] + [rule for rule in rivals if rule in applicable] for rivals in _RIVAL_RULES]
    combinations = [tuple(rule for rule in chosen if rule is not None) for chosen in product(*choices)]
    uses = np.array([[rule in combination for rule in _FIXED_RULES] for combination in combinations])
    return combinations, uses


def _rules_in_force(
    precursors: _Precursors, rows_by_sites: dict[_FreeSites, np.ndarray], identity: np.ndarray
) -> np.ndarray:
    """Return runs x `_FIXED_RULES`: whether the rule is in force in the run (step 2)."""
    n_runs = int(precursors.run.max()) + 1
    n_applicable = np.zeros((n_runs, len(_FIXED_RULES)), int)
    n_explained = np.zeros_like(n_applicable)
    for free_sites, rows in rows_by_sites.items():
        options = _options(free_sites)
        n_applicable += np.outer(np.bincount(precursors.run[rows], minlength=n_runs), options.uses.any(axis=0))
        off_rows = rows[np.abs(precursors.shift[rows]) > LOOSE_DA + precursors.slack[rows]]
        # Each distinct precursor is worked out once, however many runs have it.
        _, first, distinct = np.unique(identity[off_rows], return_index=True, return_inverse=True)
        error = np.abs(precursors.take(off_rows[first]).errors(options.shifts))
        best_option = np.where(error.min(axis=1) <= LOOSE_DA, error.argmin(axis=1), 0)
        np.add.at(n_explained, precursors.run[off_rows], options.uses[best_option[distinct]].astype(int))
    return 2 * n_explained > n_applicable


def _explain(table: PeptideTable, precursors: _Precursors, options: _Options, in_force: np.ndarray) -> MassCheck:
    """Return what explains the shifts of these precursors, which have the same options (steps 2 to 4)."""
    # Both are runs x options.
    is_in_force = ~(~in_force @ options.uses.T)  # the option uses no rule that is not in force
    oxidation = _FIXED_RULES.index(_OXIDATION)
    is_allowed = in_force[:, oxidation, None] | ~options.uses[:, oxidation]

    error = precursors.errors(options.shifts)
    tight_da = precursors.tight_tolerance()
    chosen = _proven_options(error, is_in_force[precursors.run], is_allowed[precursors.run], tight_da)
    mass_error = error[np.arange(len(chosen)), chosen]
    written = table.proforma.take(precursors.peptide).to_pylist()
    gains = {
        row: _with_fixed(written[row], options.combinations[option])
        for row, option in enumerate(chosen.tolist())
        if option
    }

    # Step 4.
    tolerance_da = tight_da + precursors.slack
    unexplained = np.flatnonzero(chosen == 0)
    is_hopeful = _may_be_variable(precursors.shift[unexplained, None] - options.shifts, tolerance_da[unexplained])
    for row in unexplained[is_hopeful].tolist():
        combinations = [options.combinations[option] for option in np.flatnonzero(is_in_force[precursors.run[row]])]
        reported_mass = precursors.mass[row] + precursors.shift[row]
        gain = _with_variable(written[row], combinations, reported_mass, tolerance_da[row])
        if gain:
            gains[row] = gain
            mass_error[row] = 0
    return MassCheck(gains=gains, mass_error=mass_error)


def _proven_options(
    error: np.ndarray, is_in_force: np.ndarray, is_allowed: np.ndarray, tight_da: np.ndarray
) -> np.ndarray:
    """Return each precursor's proven option, or else the empty option 0. The matrices are precursors x options."""
    isotope = np.clip(np.round(error / ISOTOPE_STEP), *_ISOTOPE_RANGE)
    fits_loosely = is_in_force & (np.abs(error - isotope * ISOTOPE_STEP) <= LOOSE_DA)
    best_loose = np.where(fits_loosely, np.abs(error), np.inf).argmin(axis=1)
    fits_tightly = is_allowed & (np.abs(error) <= tight_da[:, None])
    only_tight = np.where(fits_tightly.sum(axis=1) == 1, fits_tightly.argmax(axis=1), 0)
    return np.where(fits_loosely.any(axis=1), best_loose, only_tight)


def _may_be_variable(error: np.ndarray, tolerance_da: np.ndarray) -> np.ndarray:
    """Return whether any error in each row is the shift of a variable modification. This spares most rows step 4."""
    shifts = [count * rule.shift for rule in _VARIABLE_RULES for count in range(1, _MAX_VARIABLE + 1)]
    return np.any([(np.abs(error - shift) <= tolerance_da[:, None]).any(axis=1) for shift in shifts], axis=0)


def _with_variable(proforma: str, combinations: list[_Combination], mass: float, tolerance_da: float) -> Gain | None:
    """Return the peptide with one of these combinations and a variable modification, if exactly one has this mass."""
    fitting = []
    for combination, rule in product(combinations, _VARIABLE_RULES):
        fixed = _with_fixed(proforma, combination)
        peptide = parse_peptide(fixed.proforma)
        if not peptide.sequence.startswith(rule.first_residue):
            continue
        free_sites = peptide.free_sites(rule.sites)
        for count in range(1, min(len(free_sites), _MAX_VARIABLE) + 1):
            if abs(peptide.mass + count * rule.shift - mass) <= tolerance_da:
                sites = free_sites if count == len(free_sites) else [UNLOCALIZED] * count
                added = [(site, unimod(rule.unimod_id)) for site in sites]
                modified = Peptidoform.canonical(peptide.sequence, [*peptide.modifications, *added])
                fitting.append(Gain(proforma=modified.proforma, names=_names((*combination, rule))))
    return fitting[0] if len(fitting) == 1 else None


@lru_cache(maxsize=1 << 16)
def _with_fixed(proforma: str, combination: _Combination) -> Gain:
    """Return the peptide with these rules' modifications on all their free sites."""
    peptide = parse_peptide(proforma)
    added = [(site, unimod(rule.unimod_id)) for rule in combination for site in peptide.free_sites(rule.sites)]
    modified = Peptidoform.canonical(peptide.sequence, [*peptide.modifications, *added])
    return Gain(proforma=modified.proforma, names=_names(combination))


def _names(rules: _Combination) -> str:
    return ", ".join(rule.name for rule in rules)
