"""Fragment ions: one mzPAF name for each, whichever tool named it, and their m/z.

m/z = (the mass of the ion's residues + the offset of its series + its loss) / charge + the mass of a proton
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

from ionrepo.science.chemistry.masses import formula_mass, mz, rounding_tolerance
from ionrepo.science.chemistry.peptidoforms import Peptidoform

PREFIX_SERIES = "abc"  # these count their residues from the N-terminus, and the others from the C-terminus
USUAL_LOSSES = (
    "-H2O",
    "-NH3",
    "-CO",
    "-CO2",
    "-CH4OS",
    "-HPO3",
    "-H3PO4",
    "+H2O",
    "-2H2O",
    "-2NH3",
    "-H2O-NH3",
    "-H2O-H3PO4",
    "-H3PO4-NH3",
    "-2H3PO4",
    "-3H3PO4",
)

_SERIES_FORMULA = {"a": "C-1O-1", "b": "H0", "c": "NH3", "x": "CO2", "y": "H2O", "z": "ON-1"}  # z is z-dot
_NO_LOSS = {"", "noloss", "none", "unknown"}  # DIA-NN writes "unknown" for a plain ion
_MIN_NUMBER_TOLERANCE_DA = 0.003  # for a loss that is written as a mass
_FORMULA_TOLERANCE_DA = 1e-4

_ION = re.compile(r"(?P<series>[abcxyz]) ?(?P<ordinal>\d{1,3})(?!\d)(?P<suffix>.{0,60})", re.IGNORECASE)
_CHARGE = re.compile(r"\^(?P<after_caret>\d\d?)|\((?P<in_brackets>\d\d?)\+\)|(?P<pluses>\++)$")
_LOSS_TERM = r"([+-])(?:(\d*)([A-Z][A-Za-z0-9]*)|(\d+(?:\.\d+)?))"  # a sign, and then a count and a formula, or a mass


@dataclass(frozen=True)
class Ion:
    """A kind of fragment, in no particular peptide."""

    series: str  # a, b, c, x, y or z
    ordinal: int  # its number of residues
    charge: int = 1
    loss: str = ""  # with its sign, as in mzPAF

    @property
    def name(self) -> str:
        """The name in mzPAF, such as `y7` or `b5-H2O^2`."""
        charge = f"^{self.charge}" if self.charge > 1 else ""
        return f"{self.series}{self.ordinal}{self.loss}{charge}"

    @cached_property
    def offset(self) -> float:
        """The neutral ion's mass beyond that of its residues."""
        return formula_mass(_SERIES_FORMULA[self.series]) + loss_mass(self.loss)

    def mz(self, peptide: Peptidoform) -> float:
        """Return the ion's theoretical m/z in this peptide; NaN where the peptide's masses are not known."""
        masses = peptide.site_masses()
        part = masses[: self.ordinal] if self.series in PREFIX_SERIES else masses[-self.ordinal :]
        return mz(sum(part) + self.offset, self.charge)


def ion_mzs(site_masses: Sequence[float], ions: Iterable[Ion]) -> list[float]:
    """Return the theoretical m/z of many ions of one peptide, which is given by its `Peptidoform.site_masses`."""
    prefix_masses = [0.0, *accumulate(site_masses)]
    mzs = []
    for ion in ions:
        if ion.series in PREFIX_SERIES:
            residue_mass = prefix_masses[ion.ordinal]
        else:
            residue_mass = prefix_masses[-1] - prefix_masses[-1 - ion.ordinal]
        mzs.append(mz(residue_mass + ion.offset, ion.charge))
    return mzs


@lru_cache(maxsize=1 << 16)
def parse_ion(text: str) -> Ion:
    """Return the ion that is named like `y7`, `b5-H2O^2`, `y5^1-H2O`, `y9++` or `b6(2+)`.

    Raise ValueError, saying what is wrong, for any other text.
    """
    match = _ION.fullmatch(text.strip())
    if not match:
        raise ValueError("an ion is named like y7, b5-H2O or y9^2")
    ordinal = int(match["ordinal"])
    charge, loss = _split_off_charge(match["suffix"])
    if not ordinal or not charge:
        raise ValueError("an ion's number and charge start at 1")
    if re.fullmatch(r"\+\d", loss.strip()):
        raise ValueError(f"{loss} may be a charge or a mass; write a charge as ^{loss[-1]}")
    return Ion(series=match["series"].lower(), ordinal=ordinal, charge=charge, loss=_canonical_loss(loss))


def to_mzpaf(text: str) -> str:
    """Return the mzPAF name of an ion in any tool's spelling. Raise ValueError as `parse_ion` does."""
    return parse_ion(text).name


def _split_off_charge(suffix: str) -> tuple[int, str]:
    """Return the charge in what follows an ion's number, which is 1 if none is written, and the rest of that text."""
    match = _CHARGE.search(suffix)
    if not match:
        return 1, suffix
    charge = len(match["pluses"]) if match["pluses"] else int(match["after_caret"] or match["in_brackets"])
    return charge, suffix[: match.start()] + suffix[match.end() :]


def _canonical_loss(text: str) -> str:
    """Return the one spelling of a neutral loss: `H2O`, `-18`, `-18.011` and `1(+H2+O)` are all `-H2O`."""
    text = text.replace(" ", "").replace("H20", "H2O")  # a zero for the O is a common slip
    if text.lstrip("-").casefold() in _NO_LOSS:
        return ""
    # A count with a formula in brackets: 1(+H2+O) becomes H2O, and 2(H3PO4) becomes 2H3PO4.
    text = re.sub(r"(\d)\(([^)]*)\)", lambda match: match[1].lstrip("1") + match[2].replace("+", ""), text)
    if text[0] not in "+-":
        text = f"-{text}"
    mass = loss_mass(text)
    number = re.fullmatch(r"[+-]\d+(?:\.(?P<decimals>\d+))?", text)
    if number:
        tolerance = rounding_tolerance(len(number["decimals"] or ""), at_least=_MIN_NUMBER_TOLERANCE_DA)
    else:
        tolerance = _FORMULA_TOLERANCE_DA
    return next((usual for usual in USUAL_LOSSES if abs(loss_mass(usual) - mass) < tolerance), text)


@lru_cache(maxsize=4096)
def loss_mass(loss: str) -> float:
    """Return the mass that a loss or gain like `-H2O` adds to an ion, which is negative for a loss.

    Raise ValueError if the text is neither.
    """
    if re.fullmatch(f"(?:{_LOSS_TERM})*", loss):
        with suppress(ValueError):  # of an unknown element
            return sum(_term_mass(*term) for term in re.findall(_LOSS_TERM, loss))
    raise ValueError(f"{loss!r} is not a neutral loss, which is written like -H2O")


def _term_mass(sign: str, count: str, formula: str, number: str) -> float:
    mass = float(number) if number else int(count or 1) * formula_mass(formula)
    return mass if sign == "+" else -mass
