"""Modified peptides: read from any tool's notation, written as one canonical ProForma string."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ionrepo.science.chemistry.masses import WATER, residue_masses
from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, Modification, as_sum, identify

MAX_LENGTH = 250
_MAX_NOTATION = 2000
UNLOCALIZED = -1  # the other sites: 0 is the N-terminus, 1..n the residues, n + 1 the C-terminus

_ALKYLATIONS = {4, 6, 24, 31, 39, 108}  # fixed on cysteine
_TAGS = {199, 214, 330, 510, 532, 533, 730, 731, 737, 738, 739, 888, 889, 1302, 2016, 2017}  # TMT, iTRAQ, ...
DIMETHYL = 36  # a tag when it is on the N-terminus too
_CHANNEL_LABEL = re.compile(r"(SILAC|mTRAQ|Dimethyl)(-\w-\w+)?", re.IGNORECASE)  # as DIA-NN's users name them
_MODIFIED = re.compile(r"[A-Z](?:\[[^][]+\]|\([^()]+\))")
_SIMPLE = re.compile(r"_?([A-Z]++(?:(?:\[[^][]+\]|\([^()]+\))[A-Z]++)*)_?")


@dataclass(frozen=True)
class Peptidoform:
    sequence: str
    modifications: tuple[tuple[int, Modification], ...] = ()

    @classmethod
    def of(cls, sequence: str, modifications: Iterable[tuple[int, Modification]]) -> "Peptidoform":
        """With each modification on its canonical site, and in canonical order."""
        placed = ((_canonical_site(sequence, site, entry), entry) for site, entry in modifications)
        return cls(sequence, tuple(sorted(placed, key=lambda pair: (pair[0], pair[1].tag))))

    @cached_property
    def proforma(self) -> str:
        if not self.modifications:
            return self.sequence
        tags: dict[int, str] = {}
        for site, entry in self.modifications:
            tags[site] = f"{tags.get(site, '')}[{entry.tag}]"
        end = len(self.sequence) + 1
        return (
            (f"{tags[UNLOCALIZED]}?" if UNLOCALIZED in tags else "")
            + (f"{tags[0]}-" if 0 in tags else "")
            + "".join(residue + tags.get(site, "") for site, residue in enumerate(self.sequence, 1))
            + (f"-{tags[end]}" if end in tags else "")
        )

    @cached_property
    def mass(self) -> float:
        """Neutral and monoisotopic; NaN with an unknown residue or modification."""
        masses = residue_masses()
        residues = sum(masses.get(residue, float("nan")) for residue in self.sequence)
        return residues + WATER + sum(_mass(entry) for _, entry in self.modifications)

    def site_masses(self) -> list[float]:
        """Each residue with its modifications; the termini count with the residues beside them."""
        masses = [residue_masses().get(residue, float("nan")) for residue in self.sequence]
        for site, entry in self.modifications:
            if site == UNLOCALIZED:
                return [float("nan")] * len(masses)
            masses[min(max(site, 1), len(masses)) - 1] += _mass(entry)
        return masses

    @property
    def has_known_masses(self) -> bool:
        """Of every residue and modification, and the site of each."""
        return not math.isnan(sum(self.site_masses()))

    @cached_property
    def has_variable_modification(self) -> bool:
        is_dimethylated = any(site == 0 and entry.unimod_id == DIMETHYL for site, entry in self.modifications)
        return not all(
            is_fixed(entry, site > 0 and self.sequence[site - 1 : site] == "C", is_dimethylated)
            for site, entry in self.modifications
        )

    def free_sites(self, residues: str) -> list[int]:
        """The unmodified sites among these residues; `n` stands for the N-terminus."""
        taken = {site for site, _ in self.modifications}
        return [site for site, letter in enumerate("n" + self.sequence) if letter in residues and site not in taken]


def is_fixed(entry: Modification, is_on_cysteine: bool, is_dimethylated: bool) -> bool:
    """Whether it is an alkylation, a tag or a label. `is_dimethylated` speaks of the peptide's N-terminus."""
    return (
        (entry.unimod_id in _ALKYLATIONS and is_on_cysteine)
        or entry.unimod_id in _TAGS
        or (entry.unimod_id == DIMETHYL and is_dimethylated)
        or entry.name.startswith("Label:")
        or bool(_CHANNEL_LABEL.fullmatch(entry.tag))
    )


def is_isotope_label(entry: Modification) -> bool:
    return entry.name.startswith(("Label:", "Dimethyl:", "mTRAQ:"))


def without_channel_marks(text: str) -> str:
    """Without the placeholders, such as SILAC-K-H, that stand for whatever label the row's channel has."""
    peptide = parse(text)
    kept = [
        (site, entry) for site, entry in peptide.modifications if not _CHANNEL_LABEL.fullmatch(entry.name or entry.tag)
    ]
    return Peptidoform.of(peptide.sequence, kept).proforma


def _mass(entry: Modification) -> float:
    return float("nan") if entry.mass is None else entry.mass


def _canonical_site(sequence: str, site: int, entry: Modification) -> int:
    """Tools disagree on whether a modification at a peptide's end is on the terminus or on the residue."""
    last = len(sequence)
    for terminus, name, beside in ((0, N_TERM, 1), (last + 1, C_TERM, last)):
        residue = sequence[beside - 1]
        if site == terminus and name not in entry.sites and residue in entry.sites:
            return beside  # pyro-glutamate
        is_unlikely = residue not in entry.sites or (name in entry.usual_sites and residue not in entry.usual_sites)
        if site == beside and name in entry.sites and is_unlikely and (name, residue) != (N_TERM, "K"):
            return terminus  # Skyline's N-terminal acetyl
    return site


def site_names(sequence: str, site: int) -> tuple[str, ...]:
    """What a modification written at this site may sit on."""
    last = len(sequence)
    if site == UNLOCALIZED:
        return ("?", *sorted(set(sequence)))
    if site in (0, last + 1):
        return (N_TERM, sequence[0]) if site == 0 else (C_TERM, sequence[-1])
    return (sequence[site - 1], *[N_TERM] * (site == 1), *[C_TERM] * (site == last))


@lru_cache(maxsize=1 << 18)
def parse(text: str) -> Peptidoform:
    """Read ProForma, or the notation of DIA-NN, Spectronaut, OpenSWATH, Skyline or MaxQuant.

    Raises ValueError, saying what is wrong.
    """
    if len(text) > _MAX_NOTATION:
        raise ValueError(f"it is longer than the limit of {_MAX_NOTATION} characters")
    rest, everywhere = _global_modifications(text.strip().strip("_"))
    rest = re.sub(r"^[Nn]-?term(?=[(\[])|(-?[Cc]-term)(?=[(\[])", lambda found: "-" * bool(found[1]), rest)
    rest = re.sub(r"^[A-Z-]\.(?=[A-Z]{2}.*\.[A-Z-]$)(.*)..$", r"\1", rest)  # flanking residues: K.PEPTIDE.R
    sequence, written = _scan(rest)
    if len(sequence) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH} residues")
    for tag, targets in everywhere:
        written += [(site, tag) for site, name in enumerate([N_TERM, *sequence]) if name in targets]
    found = [(site, identify(tag, site_names(sequence, site))) for site, tag in written]
    if first := [(tag, entry) for (site, tag), (_, entry) in zip(written, found, strict=True) if site == 1]:
        found = [pair for pair in found if pair[0] != 1] + _off_the_terminus(sequence[0], first)
    return Peptidoform.of(sequence, [(site, entry) for site, entry in found if entry.mass != 0])


def _off_the_terminus(residue: str, written: list[tuple[str, Modification]]) -> list[tuple[int, Modification]]:
    """Skyline writes the N-terminus's modification on the first residue: beside its own, or added to its mass."""
    (tag, entry), *others = written
    if others and entry == others[0][1] and N_TERM in entry.sites:
        return [(0, entry), *((1, own) for _, own in others)]
    if not others and (parts := as_sum(tag, residue)):
        return list(enumerate(parts))
    return [(1, own) for _, own in written]


def _global_modifications(text: str) -> tuple[str, list[tuple[str, list[str]]]]:
    rules = []
    while found := re.match(r"<\[(.+?)\]@([A-Za-z,-]+)>", text):
        rules.append((found[1], found[2].split(",")))
        text = text[found.end() :]
    return text, rules


def _scan(text: str) -> tuple[str, list[tuple[int, str]]]:
    """The residues, and each bracket's text with its site."""
    sequence, written = "", list[tuple[int, str]]()
    position, is_past_end = 0, False
    while position < len(text):
        letter, rest = text[position], text[position + 1 :]
        if (residues := re.match(r"[A-Z]+", text[position:])) and not is_past_end:
            sequence += residues[0]
            position += residues.end()
            continue
        if letter in "[(":
            end = _closing(text, position)
            written.append((len(sequence) + is_past_end, text[position + 1 : end]))
            position = end
        elif not sequence and written and letter == "^" and (count := re.match(r"\d", rest)):
            written += [written[-1]] * (int(count[0]) - 1)
            position += 1
        elif not sequence and written and letter == "?":
            written = [(UNLOCALIZED, tag) for _, tag in written]
        elif sequence and letter in "-.c_" and rest[:1] in ("[", "(", ""):
            is_past_end = True
        elif sequence or not (letter in "-._" or (letter == "n" and rest[:1] in ("[", "("))):
            raise ValueError(f"{letter!r} is neither a residue nor part of a modification")
        position += 1
    if not sequence:
        raise ValueError("it has no residues")
    return sequence, written


def _closing(text: str, start: int) -> int:
    opening, closing = text[start], "])"["[(".index(text[start])]
    depth = 0
    for position in range(start, len(text)):
        depth += (text[position] == opening) - (text[position] == closing)
        if depth == 0:
            return position
    raise ValueError("a bracket is not closed")


def to_proforma(text: str) -> str:
    """As `parse(text).proforma`, but many times quicker where no modification is on a terminus or the last residue."""
    if (found := _SIMPLE.fullmatch(text)) and len(text) <= MAX_LENGTH:
        bare = found[1]
        return bare if bare.isalpha() else _MODIFIED.sub(lambda own: _modified_residue(own[0], own.start() > 0), bare)
    return parse(text).proforma


@lru_cache(maxsize=4096)
def _modified_residue(text: str, is_inner: bool) -> str:
    return parse(f"{'A' * is_inner}{text}A").proforma[is_inner:-1]
