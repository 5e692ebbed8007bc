"""The rules of peak annotation. Their notation is described at the top of the built-in table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ionrepo.science.chemistry.fragment_ions import loss_mass
from ionrepo.science.chemistry.masses import PROTON, formula_mass
from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, identify
from ionrepo.science.chemistry.peptidoforms import Peptidoform

KINDS = "abcxyzpImf"  # of ions
_ELECTRON = 0.00054858


@dataclass(frozen=True)
class Need:
    position: int | None
    site: str  # a residue or a terminus; empty for any
    tag: str  # of its modification; empty for none, * for any

    def is_met(self, position: int, site: str, tags: tuple[str, ...]) -> bool:
        is_placed = self.position in (None, position) and self.site in ("", site)
        return is_placed and (bool(tags) if self.tag == "*" else self.tag in tags if self.tag else not tags)


@dataclass(frozen=True)
class Rule:
    priority: int
    name: str
    kind: str  # one of KINDS, "change" or "isotope"
    mass: float = 0  # of a change, or of a formula's ion less a proton
    parents: frozenset[str] = frozenset()
    needs: tuple[Need, ...] = ()

    @classmethod
    def parse(cls, priority: str, ion: str, parents: str = "", needs: str = "") -> "Rule":
        """Read one row of the table of rules. Raises ValueError, saying what is wrong."""
        if not re.fullmatch(r"\d{1,4}", priority):
            raise ValueError(f"the priority {priority!r} is not a whole number")
        name, mass = ion, 0.0
        if re.fullmatch(r"[abcxyz]([1-9]\d?)?|[pIm]", ion):
            kind = ion[0]
        elif found := re.fullmatch(r"(r\[[\w.-]+\])=(.+)|f\{(.+)\}", ion):
            name, kind, mass = found[1] or ion, "f", formula_mass(found[2] or found[3]) - _ELECTRON - PROTON
        elif ion == "+i":
            kind = "isotope"
        elif ion[:1] in ("+", "-"):
            kind, mass = "change", loss_mass(ion)
        else:
            raise ValueError(f"{ion!r} is no ion")
        own = frozenset(parents.split())
        if own - {*KINDS, "loss"} or (kind == "change") != bool(own - {"loss"}):
            raise ValueError(f"a loss or gain, and nothing else, has parents, which are among {' '.join(KINDS)} loss")
        return cls(int(priority), name, kind, mass, own, tuple(map(_need, needs.split())))


def _need(text: str) -> Need:
    found = re.fullmatch(rf"(?:(\d\d?):)?({N_TERM}|{C_TERM}|[A-Z])?(?:\[(.+)\])?", text)
    if not found or not (found[2] or found[3]):
        raise ValueError(f"{text!r} is not a residue or terminus, with or without a [modification]")
    tag = found[3] or ""
    if tag not in ("", "*"):
        modification = identify(tag, (found[2] or "?",))
        if modification.mass is None:
            raise ValueError(f"Unimod has no modification {tag!r}")
        tag = modification.tag
    return Need(int(found[1]) if found[1] else None, found[2] or "", tag)


class Rules:
    """As arrays. Of two rules for the same ion, the later counts."""

    def __init__(self, rules: Iterable[Rule]) -> None:
        self.all = [rule for rule in {rule.name: rule for rule in rules}.values() if rule.priority]
        kinds = np.array([rule.kind for rule in self.all])
        self.changes, self.formulas = np.flatnonzero(kinds == "change"), np.flatnonzero(kinds == "f")
        self.series = [(number, rule) for number, rule in enumerate(self.all) if rule.kind in tuple("abcxyzpI")]
        self.numbers = {rule.name: number for number, rule in enumerate(self.all)}
        self.masses = np.array([rule.mass for rule in self.all])
        changes = [self.all[number] for number in self.changes]
        self.takes = np.array([[kind in rule.parents for rule in changes] for kind in KINDS], bool)
        self.is_repeatable = np.array(["loss" in rule.parents for rule in changes], bool)
        self._met: dict[tuple[int, str, tuple[str, ...]], np.ndarray] = {}

    def supply(self, peptide: Peptidoform) -> np.ndarray:
        """A column per rule: how many of the sites before each site meet its needs. The termini are sites too."""
        tags: dict[int, tuple[str, ...]] = {}
        for site, entry in peptide.modifications:
            tags[site] = (*tags.get(site, ()), entry.tag)
        rows = [np.zeros(len(self.all), int)]
        for position, name in enumerate([N_TERM, *peptide.sequence, C_TERM]):
            if (key := (position, name, tags.get(position, ()))) not in self._met:
                met = [not rule.needs or any(need.is_met(*key) for need in rule.needs) for rule in self.all]
                self._met[key] = np.array(met, int)
            rows.append(self._met[key])
        return np.cumsum(rows, axis=0)
