"""The rules of peak annotation (Neuhauser et al., Mol. Cell. Proteomics 2012), read from the rows of a table.

The notation is described at the top of the built-in table, loaders/scans/rules.tsv. A peptide of n residues has the
sites 0 to n + 1: its N-terminus, its residues, and its C-terminus.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ionrepo.science.chemistry.fragment_ions import loss_mass
from ionrepo.science.chemistry.masses import PROTON, formula_mass
from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, identify
from ionrepo.science.chemistry.peptidoforms import Peptidoform

# The kinds of ion, by their letters in mzPAF.
PREFIX_SERIES = ("a", "b", "c")
SUFFIX_SERIES = ("x", "y", "z")
PRECURSOR = "p"
IMMONIUM = "I"
INTERNAL = "m"
FORMULA = "f"
ION_KINDS = (*PREFIX_SERIES, *SUFFIX_SERIES, PRECURSOR, IMMONIUM, INTERNAL, FORMULA)

NEXT_ISOTOPE = "+i"  # the name of the rule for isotope peaks
_CHANGE = "change"  # the kind of a rule for a loss or a gain
_ISOTOPE = "isotope"
_AFTER_LOSS = "loss"  # among a change's parents: ions that have a change already
_ANY_MODIFICATION = "*"
_ELECTRON_MASS = 0.00054858


@dataclass(frozen=True)
class Need:
    """A site that a rule needs in an ion, such as a serine for the loss of water."""

    position: int | None  # None for any
    site: str  # a residue or a terminus; empty for any
    tag: str  # of its modification; empty for none, * for any

    @classmethod
    def parse(cls, text: str) -> "Need":
        """Return the need that is written like S, 2:Q or M[Oxidation], or raise a ValueError that says why not."""
        parts = re.fullmatch(rf"(?:(?P<position>\d\d?):)?(?P<site>{N_TERM}|{C_TERM}|[A-Z])?(?:\[(?P<tag>.+)\])?", text)
        if not parts or not (parts["site"] or parts["tag"]):
            raise ValueError(f"{text!r} is not a residue or terminus, with or without a [modification]")
        tag = parts["tag"] or ""
        if tag not in ("", _ANY_MODIFICATION):
            modification = identify(tag, (parts["site"] or "?",))
            if modification.mass is None:
                raise ValueError(f"Unimod has no modification {tag!r}")
            tag = modification.tag
        position = int(parts["position"]) if parts["position"] else None
        return cls(position=position, site=parts["site"] or "", tag=tag)

    def is_met(self, position: int, site: str, tags: tuple[str, ...]) -> bool:
        """Return whether a residue or terminus at this position, with these modifications, meets the need."""
        if self.position not in (None, position) or self.site not in ("", site):
            return False
        if self.tag == _ANY_MODIFICATION:
            return bool(tags)
        return self.tag in tags if self.tag else not tags


@dataclass(frozen=True)
class Rule:
    """One row of the table: an ion, a change to an ion (a loss or a gain), or the next isotope peak."""

    priority: int
    name: str
    kind: str  # one of ION_KINDS, "change" or "isotope"
    mass: float = 0  # of a change, or of a formula's ion less a proton
    parents: frozenset[str] = frozenset()  # of a change: the kinds of ion that may have it
    needs: tuple[Need, ...] = ()  # one of them must be met

    @classmethod
    def parse(cls, priority: str, ion: str, parents: str = "", needs: str = "") -> "Rule":
        """Return the rule that a row's cells state, or raise a ValueError that says what is wrong."""
        if not re.fullmatch(r"\d{1,4}", priority):
            raise ValueError(f"the priority {priority!r} is not a whole number")
        name = ion
        mass = 0.0
        by_formula = re.fullmatch(r"(?P<reporter>r\[[\w.-]+\])=(?P<its_formula>.+)|f\{(?P<formula>.+)\}", ion)
        if re.fullmatch(r"[abcxyz]([1-9]\d?)?|[pIm]", ion):
            kind = ion[0]
        elif by_formula:
            kind = FORMULA
            name = by_formula["reporter"] or ion
            mass = formula_mass(by_formula["its_formula"] or by_formula["formula"]) - _ELECTRON_MASS - PROTON
        elif ion == NEXT_ISOTOPE:
            kind = _ISOTOPE
        elif ion.startswith(("+", "-")):
            kind = _CHANGE
            mass = loss_mass(ion)
        else:
            raise ValueError(f"{ion!r} is no ion")
        parent_kinds = set(parents.split()) - {_AFTER_LOSS}
        if not parent_kinds.issubset(ION_KINDS) or (kind == _CHANGE) != bool(parent_kinds):
            allowed = " ".join([*ION_KINDS, _AFTER_LOSS])
            raise ValueError(f"a loss or gain, and nothing else, has parents, which are among {allowed}")
        return cls(
            priority=int(priority),
            name=name,
            kind=kind,
            mass=mass,
            parents=frozenset(parents.split()),
            needs=tuple(map(Need.parse, needs.split())),
        )


class Rules:
    """A table of rules, with arrays for looking up many ions at once. A rule's number is its position in `all`.

    Of two rules for the same ion, the later counts. A rule of priority 0 is left out.
    """

    def __init__(self, rules: Iterable[Rule]) -> None:
        latest_by_name = {rule.name: rule for rule in rules}
        self.all = [rule for rule in latest_by_name.values() if rule.priority]
        self.number_by_name = {rule.name: number for number, rule in enumerate(self.all)}
        self.masses = np.array([rule.mass for rule in self.all])
        self.series_numbers = self._numbers_of(*PREFIX_SERIES, *SUFFIX_SERIES, PRECURSOR, IMMONIUM)
        self.formula_numbers = self._numbers_of(FORMULA)
        self.change_numbers = np.array(self._numbers_of(_CHANGE), int)

        changes = [self.all[number] for number in self.change_numbers]
        # A row for each of ION_KINDS, and a column for each change.
        self.kind_takes_change = np.array([[kind in change.parents for change in changes] for kind in ION_KINDS], bool)
        self.may_follow_a_change = np.array([_AFTER_LOSS in change.parents for change in changes], bool)
        self._met_by_site: dict[tuple[int, str, tuple[str, ...]], np.ndarray] = {}

    def _numbers_of(self, *kinds: str) -> list[int]:
        return [number for number, rule in enumerate(self.all) if rule.kind in kinds]

    def fitting_sites_before(self, peptide: Peptidoform) -> np.ndarray:
        """Return (sites + 1) x rules: how many of the peptide's sites before each site meet the rule's needs.

        An ion of the sites from `start` up to `end` thus has row `end` less row `start` of them.
        """
        tags_by_site: dict[int, tuple[str, ...]] = {}
        for site, modification in peptide.modifications:
            tags_by_site[site] = (*tags_by_site.get(site, ()), modification.tag)
        rows = [np.zeros(len(self.all), int)]
        for position, name in enumerate([N_TERM, *peptide.sequence, C_TERM]):
            described = (position, name, tags_by_site.get(position, ()))
            if described not in self._met_by_site:
                is_met = [not rule.needs or any(need.is_met(*described) for need in rule.needs) for rule in self.all]
                self._met_by_site[described] = np.array(is_met, int)
            rows.append(self._met_by_site[described])
        return np.cumsum(rows, axis=0)
