"""Fragment ions: one mzPAF name for each, whichever tool named it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

from ionrepo.science.chemistry.masses import formula_mass, mz
from ionrepo.science.chemistry.peptidoforms import Peptidoform

_SERIES_FORMULA = {"a": "C-1O-1", "b": "H0", "c": "NH3", "x": "CO2", "y": "H2O", "z": "ON-1"}  # z is z-dot
_NO_LOSS = {"", "noloss", "none", "unknown"}  # DIA-NN writes "unknown" for a plain ion
USUAL_LOSSES = (
    *("-H2O", "-NH3", "-CO", "-CO2", "-CH4OS", "-HPO3", "-H3PO4", "+H2O"),
    *("-2H2O", "-2NH3", "-H2O-NH3", "-H2O-H3PO4", "-H3PO4-NH3", "-2H3PO4", "-3H3PO4"),
)


@dataclass(frozen=True)
class Ion:
    series: str
    ordinal: int
    charge: int = 1
    loss: str = ""  # with its sign, as in mzPAF

    @property
    def name(self) -> str:
        return f"{self.series}{self.ordinal}{self.loss}" + (f"^{self.charge}" if self.charge > 1 else "")

    @cached_property
    def offset(self) -> float:
        """The neutral ion's mass beyond that of its residues."""
        return formula_mass(_SERIES_FORMULA[self.series]) + loss_mass(self.loss)

    def mz(self, peptide: Peptidoform) -> float:
        """The ion's theoretical m/z in this peptide; NaN where the peptide's masses are not known."""
        masses = peptide.site_masses()
        part = masses[: self.ordinal] if self.series in "abc" else masses[-self.ordinal :]
        return mz(sum(part) + self.offset, self.charge)


@lru_cache(maxsize=1 << 16)
def parse_ion(text: str) -> Ion:
    """Read `y7`, `b5-H2O^2`, `y5^1-H2O`, `y9++` or `b6(2+)`. Raises ValueError, saying what is wrong."""
    found = re.fullmatch(r"([abcxyz]) ?(\d{1,3})(?!\d)(.{0,60})", text.strip(), re.IGNORECASE)
    if not found:
        raise ValueError("an ion is named like y7, b5-H2O or y9^2")
    rest, charge = found[3], 1
    if written := re.search(r"\^(\d\d?)|\((\d\d?)\+\)|(\++)$", rest):
        charge = int(written[1] or written[2] or len(written[3]))
        rest = rest[: written.start()] + rest[written.end() :]
    if not int(found[2]) or not charge:
        raise ValueError("an ion's number and charge start at 1")
    if re.fullmatch(r"\+\d", rest.strip()):
        raise ValueError(f"{rest} may be a charge or a mass; write a charge as ^{rest[-1]}")
    return Ion(found[1].lower(), int(found[2]), charge, canonical_loss(rest))


def to_mzpaf(text: str) -> str:
    return parse_ion(text).name


def canonical_loss(text: str) -> str:
    """Spell a neutral loss one way: `H2O`, `-18`, `-18.011` and `1(+H2+O)` are all `-H2O`."""
    text = text.replace(" ", "").replace("H20", "H2O")  # a zero for the O is a common slip
    if text.lstrip("-").casefold() in _NO_LOSS:
        return ""
    text = re.sub(r"(\d)\(([^)]*)\)", lambda found: found[1].lstrip("1") + found[2].replace("+", ""), text)
    text = text if text[0] in "+-" else f"-{text}"
    mass = loss_mass(text)
    rounded = re.fullmatch(r"[+-]\d+(?:\.(\d+))?", text)
    tolerance = max(0.51 * 10.0 ** -len(rounded[1] or ""), 0.003) if rounded else 1e-4
    return next((usual for usual in USUAL_LOSSES if abs(loss_mass(usual) - mass) < tolerance), text)


@lru_cache(maxsize=4096)
def loss_mass(loss: str) -> float:
    """The mass that a loss or gain like `-H2O` adds to an ion: negative for a loss."""
    term = r"([+-])(?:(\d*)([A-Z][A-Za-z0-9]*)|(\d+(?:\.\d+)?))"
    try:
        if re.fullmatch(f"(?:{term})*", loss):
            return sum(
                int(f"{sign}1") * (float(number) if number else int(count or 1) * formula_mass(formula))
                for sign, count, formula, number in re.findall(term, loss)
            )
    except ValueError:
        pass
    raise ValueError(f"{loss!r} is not a neutral loss, which is written like -H2O")


def ion_mzs(site_masses: Sequence[float], ions: Iterable[Ion]) -> list[float]:
    """`Ion.mz` for many ions of one peptide."""
    sums = [0.0, *accumulate(site_masses)]
    return [
        mz((sums[ion.ordinal] if ion.series in "abc" else sums[-1] - sums[-1 - ion.ordinal]) + ion.offset, ion.charge)
        for ion in ions
    ]
