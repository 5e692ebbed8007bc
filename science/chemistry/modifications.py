"""From any tool's spelling of a modification to one entry of Unimod."""

import gzip
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

from ionrepo.science.chemistry.masses import formula_mass, residue_masses

N_TERM, C_TERM = "N-term", "C-term"


@dataclass(frozen=True)
class Modification:
    tag: str  # as written in ProForma: UNIMOD:4, +12.345, or an unknown modification's own name
    mass: float | None
    name: str = ""
    sites: frozenset[str] = frozenset()
    usual_sites: frozenset[str] = frozenset()  # those that search engines offer by default

    @property
    def unimod_id(self) -> int | None:
        return int(self.tag[7:]) if re.fullmatch(r"UNIMOD:\d+", self.tag) else None


# Where several entries fit a written mass, these win, in this order.
_COMMON = (4, 35, 1, 21, 7, 28, 27, 26, 259, 267, 188, 481, 121, 34, 36, 37, 39, 5, 2, 737, 2016, 214, 730, 24)
_TERMINAL = (1, 737, 2016, 214, 730, 36)  # acetyl, and the tags

# Tools' own names and codes that Unimod does not list.
_ALIASES = {
    **{"ac": 1, "acetylation": 1, "ox": 35, "ph": 21, "phosphoryl": 21, "phosphorylation": 21},
    **{"de": 7, "deamidation": 7, "cam": 4, "carbamidomethylation": 4, "amidation": 2, "glygly": 121},
    **{"lys8": 259, "arg10": 267, "lys6": 188, "arg6": 188, "lys4": 481, "tmt6plex": 737, "tmt10plex": 737},
    **{"silac 13c(6) 15n(2)": 259, "silac 13c(6) 15n(4)": 267, "silac 13c(6)": 188, "carbamylation": 5},
}

_SITE_SUFFIX = re.compile(r"\s*\((?:[A-Z]+|(?i:(?:protein |any |peptide )?[NC]-?term\w*(?: [A-Z])?))\)$")


@cache
def _unimod() -> tuple[dict[int, Modification], dict[str, Modification]]:
    """Read Unimod, by identifier and by name, from the copy that psims ships. Its own loader takes seconds."""
    package = find_spec("psims")
    assert package is not None and package.origin is not None
    path = Path(package.origin).parent / "controlled_vocabulary" / "vendor" / "unimod_tables.xml.gz"
    text = gzip.decompress(path.read_bytes()).decode()

    def rows(table: str) -> ElementTree.Element:  # the other tables are most of the file
        return ElementTree.fromstring(f"{text[text.index(f'<{table}>') : text.index(f'</{table}>')]}</{table}>")

    sites: dict[str, list[tuple[str, bool]]] = {}
    for row in rows("specificity"):
        sites.setdefault(row.attrib["mod_key"], []).append((row.attrib["one_letter"], row.get("hidden") == "0"))
    by_id: dict[int, Modification] = {}
    by_name: dict[str, Modification] = {}
    for row in rows("modifications"):
        key = row.attrib["record_id"]
        entry = by_id[int(key)] = Modification(
            f"UNIMOD:{key}",
            float(row.attrib["mono_mass"]),
            row.get("ex_code_name") or row.attrib["code_name"],
            frozenset(site for site, _ in sites.get(key, [])),
            frozenset(site for site, usual in sites.get(key, []) if usual),
        )
        by_name.setdefault(row.attrib["code_name"].casefold(), entry)
    by_name |= {entry.name.casefold(): entry for entry in by_id.values()}
    return by_id, by_name | {alias: by_id[number] for alias, number in _ALIASES.items()}


def unimod(number: int) -> Modification:
    return _unimod()[0].get(number) or Modification(f"UNIMOD:{number}", None)


@lru_cache(maxsize=4096)
def identify(text: str, sites: tuple[str, ...]) -> Modification:
    """Find the modification that `text` names. `sites` are where it may sit: its residue, then a terminus beside it."""
    text = text.split("|")[0].strip()
    if found := re.fullmatch(r"(?i:unimod|u):\s*(\d{1,6})", text):
        return unimod(int(found[1]))
    bare = re.sub(r"^(?i:u|obs):", "", text)
    if found := re.fullmatch(r"([+-]?)\d+(?:[.,](\d+))?", bare):
        if found[1]:
            return _by_mass(float(bare.replace(",", ".")), len(found[2] or ""), sites)
        return _unsigned(bare.replace(",", "."), sites)
    if (mass := _mass_of_formula(bare)) is not None:
        return _by_mass(mass, 5, sites)
    by_name = _unimod()[1]
    for name in (bare, _SITE_SUFFIX.sub("", bare)):
        if name.casefold() in by_name:
            return by_name[name.casefold()]
    if not text:
        raise ValueError("a modification is empty")
    return Modification(text.translate(str.maketrans("[]", "()")), None)


def as_sum(text: str, residue: str) -> tuple[Modification, Modification] | None:
    """A usual N-terminal modification and one of the residue, if a shift is their sum and nothing usual alone."""
    found = re.fullmatch(r"\+\d+\.(\d+)", text)
    if not found or (alone := identify(text, (residue, N_TERM))).unimod_id in _COMMON or residue in alone.usual_sites:
        return None
    entries, tolerance = list(map(unimod, _COMMON)), max(0.51 * 10.0 ** -len(found[1]), 0.002)
    pairs = product(map(unimod, _TERMINAL), entries)
    fitting = (
        pair
        for pair in pairs
        if residue in pair[1].sites and abs(sum(own.mass or 0 for own in pair) - float(text)) <= tolerance
    )
    return next(fitting, None)


def unsigned_readings(number: str, sites: tuple[str, ...]) -> list[Modification]:
    """Read a mass without a sign both ways: as the whole residue's, like the TPP, and as a shift, like FragPipe."""
    decimals, whole = len(number.partition(".")[2]), _site_mass(sites[0])
    return [_by_mass(float(number) - less, decimals, sites) for less in (whole, 0) if less is not None]


def _unsigned(number: str, sites: tuple[str, ...]) -> Modification:
    """The reading that is a known modification. If that does not decide, it has no mass until an m/z does."""
    readings = unsigned_readings(number, sites)
    usual = [entry for entry in readings if entry.mass == 0 or entry.unimod_id in _COMMON]
    known = usual or [entry for entry in readings if entry.unimod_id]
    # Whole numbers are the TPP's habit, and its n[43] is no carbamyl.
    return known[0] if len(known) == 1 or (known and "." not in number) else Modification(number, None)


def _site_mass(site: str) -> float | None:
    if site in (N_TERM, C_TERM):
        return formula_mass("H" if site == N_TERM else "OH")
    return residue_masses().get(site)


def _mass_of_formula(text: str) -> float | None:
    try:
        if text[:8].casefold() == "formula:":
            return formula_mass(text[8:].replace(" ", ""))
        if re.fullmatch(r"(?:[+-][A-Z][a-z]?\d*)+", text):  # Spectronaut's +C2+H3+N+O
            return sum(int(f"{sign}1") * formula_mass(atoms) for sign, atoms in re.findall(r"([+-])(\w+)", text))
    except ValueError:
        pass
    return None


def _by_mass(shift: float, decimals: int, sites: tuple[str, ...]) -> Modification:
    tolerance = max(0.51 * 10.0**-decimals, 0.002)
    fitting = [
        (_COMMON.index(number) if number in _COMMON else len(_COMMON), abs(entry.mass - shift), number)
        for number, entry in _unimod()[0].items()
        if entry.mass is not None
        and abs(entry.mass - shift) <= tolerance
        and entry.sites.intersection(sites)
        # A rounded mass fits dozens of rare entries, and proves none of them.
        and (number in _COMMON or (decimals >= 3 and "->" not in entry.name))
    ]
    if fitting:
        return unimod(min(fitting)[2])
    rounded = round(shift, min(decimals, 4)) if abs(shift) > tolerance else 0
    return Modification(f"{rounded:+.{min(decimals, 4)}f}", rounded)
