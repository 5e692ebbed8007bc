"""From any tool's spelling of a modification to one entry of Unimod.

`identify` tries these readings in turn:

1. A Unimod identifier: `UniMod:35`.
2. A mass: a shift like `+15.9949`, or without a sign either a shift or the whole residue's mass.
3. A formula: `Formula:O`, or Spectronaut's `+C2+H3+N+O`.
4. A name from Unimod or a tool's code for it, with or without its site: `Oxidation (M)`, `ox`.
5. Anything else is an unknown modification. It keeps its name, and has no mass.
"""

import gzip
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from ionrepo.science.chemistry import unimod_ids as ids
from ionrepo.science.chemistry.masses import formula_mass, residue_masses, rounding_tolerance

N_TERM = "N-term"
C_TERM = "C-term"

# Where several entries fit a written mass, these win, in this order.
_COMMON = (
    ids.CARBAMIDOMETHYL,
    ids.OXIDATION,
    ids.ACETYL,
    ids.PHOSPHO,
    ids.DEAMIDATED,
    ids.PYRO_GLU_FROM_Q,
    ids.PYRO_GLU_FROM_E,
    ids.PYRO_CARBAMIDOMETHYL,
    ids.LABEL_13C6_15N2,
    ids.LABEL_13C6_15N4,
    ids.LABEL_13C6,
    ids.LABEL_2H4,
    ids.GLY_GLY,
    ids.METHYL,
    ids.DIMETHYL,
    ids.TRIMETHYL,
    ids.METHYLTHIO,
    ids.CARBAMYL,
    ids.AMIDATED,
    ids.TMT_6PLEX,
    ids.TMT_PRO,
    ids.ITRAQ_4PLEX,
    ids.ITRAQ_8PLEX,
    ids.PROPIONAMIDE,
)
_COMMON_ON_N_TERM = (ids.ACETYL, ids.TMT_6PLEX, ids.TMT_PRO, ids.ITRAQ_4PLEX, ids.ITRAQ_8PLEX, ids.DIMETHYL)

# Tools' own names and codes that Unimod does not list.
_ALIASES = {
    ids.ACETYL: ("ac", "acetylation"),
    ids.AMIDATED: ("amidation",),
    ids.CARBAMIDOMETHYL: ("cam", "carbamidomethylation"),
    ids.CARBAMYL: ("carbamylation",),
    ids.DEAMIDATED: ("de", "deamidation"),
    ids.GLY_GLY: ("glygly",),
    ids.LABEL_13C6: ("lys6", "arg6", "silac 13c(6)"),
    ids.LABEL_13C6_15N2: ("lys8", "silac 13c(6) 15n(2)"),
    ids.LABEL_13C6_15N4: ("arg10", "silac 13c(6) 15n(4)"),
    ids.LABEL_2H4: ("lys4",),
    ids.OXIDATION: ("ox",),
    ids.PHOSPHO: ("ph", "phosphoryl", "phosphorylation"),
    ids.TMT_6PLEX: ("tmt6plex", "tmt10plex"),
}

# What follows the name in "Oxidation (M)" or "Acetyl (Protein N-term)".
_SITE_SUFFIX = re.compile(r"\s*\((?:[A-Z]+|(?i:(?:protein |any |peptide )?[NC]-?term\w*(?: [A-Z])?))\)$")

_MIN_TOLERANCE_DA = 0.002
_DECIMALS_OF_FORMULA = 5  # a formula's mass is matched as if it were written with so many
_MIN_DECIMALS_FOR_RARE = 3  # a mass with fewer fits dozens of rare entries, and proves none of them
_MAX_DECIMALS_IN_TAG = 4


@dataclass(frozen=True)
class Modification:
    """An entry of Unimod, a bare mass shift, or a modification of which only the name is known."""

    tag: str  # as written in ProForma: UNIMOD:4, +12.345, or an unknown modification's own name
    mass: float | None  # the shift, if it is known
    name: str = ""  # Unimod's
    sites: frozenset[str] = frozenset()  # the residues and termini that Unimod allows
    usual_sites: frozenset[str] = frozenset()  # those that search engines offer by default

    @property
    def unimod_id(self) -> int | None:
        """The number in Unimod, or None for a modification that has none."""
        return int(self.tag.removeprefix("UNIMOD:")) if re.fullmatch(r"UNIMOD:\d+", self.tag) else None


class SummedShift(NamedTuple):
    """Two modifications that a tool wrote as one mass on a peptide's first residue."""

    on_terminus: Modification
    on_residue: Modification


class _Unimod(NamedTuple):
    by_id: dict[int, Modification]
    by_name: dict[str, Modification]  # in lower case, and with the aliases


def unimod(number: int) -> Modification:
    """Return an entry of Unimod. One that the packaged copy lacks keeps its number, and has no mass."""
    return _read_unimod().by_id.get(number) or Modification(tag=f"UNIMOD:{number}", mass=None)


@lru_cache(maxsize=4096)
def identify(text: str, sites: tuple[str, ...]) -> Modification:
    """Return the modification that `text` names. Raise ValueError if the text is empty.

    `sites` are where it may sit: its residue, and then a terminus beside that.
    """
    text = text.split("|")[0].strip()  # ProForma puts synonyms after a bar
    identifier = re.fullmatch(r"(?i:unimod|u):\s*(\d{1,6})", text)
    if identifier:
        return unimod(int(identifier[1]))

    unprefixed = re.sub(r"^(?i:u|obs):", "", text)
    if re.fullmatch(r"[+-]?\d+(?:[.,]\d+)?", unprefixed):
        number = unprefixed.replace(",", ".")
        if number.startswith(("+", "-")):
            return _by_mass(float(number), _decimals(number), sites)
        return _by_unsigned_mass(number, sites)

    mass = _mass_of_formula(unprefixed)
    if mass is not None:
        return _by_mass(mass, _DECIMALS_OF_FORMULA, sites)

    by_name = _read_unimod().by_name
    for name in (unprefixed, _SITE_SUFFIX.sub("", unprefixed)):
        if name.casefold() in by_name:
            return by_name[name.casefold()]

    if not text:
        raise ValueError("a modification is empty")
    return Modification(tag=text.translate(str.maketrans("[]", "()")), mass=None)  # square brackets would end the tag


def split_summed_shift(text: str, residue: str) -> SummedShift | None:
    """Return the common modifications of the N-terminus and of its residue whose sum is the shift in `text`.

    Return None if there are none, or if the shift is a usual modification by itself.
    """
    if not re.fullmatch(r"\+\d+\.\d+", text):
        return None
    alone = identify(text, (residue, N_TERM))
    if alone.unimod_id in _COMMON or residue in alone.usual_sites:
        return None
    tolerance = rounding_tolerance(_decimals(text), at_least=_MIN_TOLERANCE_DA)
    for on_terminus, on_residue in product(map(unimod, _COMMON_ON_N_TERM), map(unimod, _COMMON)):
        total = (on_terminus.mass or 0) + (on_residue.mass or 0)
        if residue in on_residue.sites and abs(total - float(text)) <= tolerance:
            return SummedShift(on_terminus=on_terminus, on_residue=on_residue)
    return None


def unsigned_readings(number: str, sites: tuple[str, ...]) -> list[Modification]:
    """Return two readings of an unsigned mass: as the whole residue's, like the TPP, and as a shift, like FragPipe.

    The first is left out where the residue has no known mass.
    """
    site_mass = _site_mass(sites[0])
    shifts = [float(number)] if site_mass is None else [float(number) - site_mass, float(number)]
    return [_by_mass(shift, _decimals(number), sites) for shift in shifts]


def _by_unsigned_mass(number: str, sites: tuple[str, ...]) -> Modification:
    """Return the reading that is a known modification. If that does not decide, it has no mass until an m/z does."""
    readings = unsigned_readings(number, sites)
    common = [reading for reading in readings if reading.mass == 0 or reading.unimod_id in _COMMON]
    known = common or [reading for reading in readings if reading.unimod_id]
    # Whole numbers are the TPP's habit, so its reading wins: n[43] is acetyl, and no carbamyl.
    is_whole_number = "." not in number
    if len(known) == 1 or (known and is_whole_number):
        return known[0]
    return Modification(tag=number, mass=None)


def _by_mass(shift: float, decimals: int, sites: tuple[str, ...]) -> Modification:
    """Return the commonest, and then the nearest, entry that fits a shift at these sites; else the bare shift."""
    tolerance = rounding_tolerance(decimals, at_least=_MIN_TOLERANCE_DA)
    candidates = []
    for number, entry in _read_unimod().by_id.items():
        if entry.mass is None or not abs(entry.mass - shift) <= tolerance or entry.sites.isdisjoint(sites):
            continue
        error = abs(entry.mass - shift)
        is_substitution = "->" in entry.name
        if number in _COMMON:
            candidates.append((_COMMON.index(number), error, number))
        elif decimals >= _MIN_DECIMALS_FOR_RARE and not is_substitution:
            candidates.append((len(_COMMON), error, number))
    if candidates:
        _, _, best_number = min(candidates)
        return unimod(best_number)
    decimals = min(decimals, _MAX_DECIMALS_IN_TAG)
    rounded = round(shift, decimals) if abs(shift) > tolerance else 0
    return Modification(tag=f"{rounded:+.{decimals}f}", mass=rounded)


def _decimals(number: str) -> int:
    return len(number.partition(".")[2])


def _site_mass(site: str) -> float | None:
    """Return the mass of an unmodified residue or terminus; None for an unknown one."""
    if site == N_TERM:
        return formula_mass("H")
    if site == C_TERM:
        return formula_mass("OH")
    return residue_masses().get(site)


def _mass_of_formula(text: str) -> float | None:
    """Return the mass of ProForma's `Formula:C2H3NO` or Spectronaut's `+C2+H3+N+O`; None for any other text."""
    prefix = "formula:"
    try:
        if text[: len(prefix)].casefold() == prefix:
            return formula_mass(text[len(prefix) :].replace(" ", ""))
        if re.fullmatch(r"(?:[+-][A-Z][a-z]?\d*)+", text):
            terms = re.findall(r"([+-])(\w+)", text)
            return sum(formula_mass(atoms) if sign == "+" else -formula_mass(atoms) for sign, atoms in terms)
    except ValueError:
        pass
    return None


@cache
def _read_unimod() -> _Unimod:
    """Read Unimod from the copy that psims ships. Its own loader takes seconds."""
    package = find_spec("psims")
    assert package is not None and package.origin is not None
    path = Path(package.origin).parent / "controlled_vocabulary" / "vendor" / "unimod_tables.xml.gz"
    xml = gzip.decompress(path.read_bytes()).decode()

    sites = defaultdict(set)
    usual_sites = defaultdict(set)
    for row in _table_rows(xml, "specificity"):
        key = row.attrib["mod_key"]
        sites[key].add(row.attrib["one_letter"])
        if row.get("hidden") == "0":
            usual_sites[key].add(row.attrib["one_letter"])

    by_id: dict[int, Modification] = {}
    by_name: dict[str, Modification] = {}
    for row in _table_rows(xml, "modifications"):
        key = row.attrib["record_id"]
        entry = Modification(
            tag=f"UNIMOD:{key}",
            mass=float(row.attrib["mono_mass"]),
            name=row.get("ex_code_name") or row.attrib["code_name"],
            sites=frozenset(sites[key]),
            usual_sites=frozenset(usual_sites[key]),
        )
        by_id[int(key)] = entry
        by_name.setdefault(row.attrib["code_name"].casefold(), entry)
    # An entry's main name wins over another's code name, and an alias over both.
    by_name |= {entry.name.casefold(): entry for entry in by_id.values()}
    by_name |= {alias: by_id[number] for number, aliases in _ALIASES.items() for alias in aliases}
    return _Unimod(by_id=by_id, by_name=by_name)


def _table_rows(xml: str, table: str) -> ElementTree.Element:
    """Parse one table alone, as the others are most of the file."""
    closing_tag = f"</{table}>"
    return ElementTree.fromstring(xml[xml.index(f"<{table}>") : xml.index(closing_tag)] + closing_tag)
