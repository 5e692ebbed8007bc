"""Modified peptides: read from any tool's notation, and written as one canonical ProForma string.

1. Split the text into residues and the brackets between them.
2. Identify each bracket's modification (see `modifications`).
3. Move a modification at the peptide's end to the terminus or to the residue, whichever Unimod allows.
4. Write them in the order of their sites. `_(ac)AM(ox)K_` and `A[+42]M[+16]K` both become `[UNIMOD:1]-AM[UNIMOD:35]K`.

A *site* is a number: 0 is the N-terminus, 1 to n are the residues, n + 1 is the C-terminus, and -1 is unlocalized.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ionrepo.science.chemistry import unimod_ids as ids
from ionrepo.science.chemistry.masses import WATER, residue_masses
from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, Modification, identify, split_summed_shift

MAX_LENGTH = 250  # residues
_MAX_CHARACTERS = 2000
UNLOCALIZED = -1

_ALKYLATIONS = {
    ids.CARBAMIDOMETHYL,
    ids.CARBOXYMETHYL,
    ids.METHYLTHIO,
    ids.N_ETHYLMALEIMIDE,
    ids.PROPIONAMIDE,
    ids.PYRIDYLETHYL,
}
_LABELLING_TAGS = {
    ids.DIMETHYL_2H4,
    ids.DIMETHYL_2H4_13C2,
    ids.DIMETHYL_2H6_13C2,
    ids.ITRAQ_4PLEX,
    ids.ITRAQ_4PLEX_114,
    ids.ITRAQ_4PLEX_115,
    ids.ITRAQ_8PLEX,
    ids.ITRAQ_8PLEX_13C6_15N2,
    ids.MTRAQ,
    ids.MTRAQ_13C3_15N1,
    ids.MTRAQ_13C6_15N2,
    ids.TMT,
    ids.TMT_2PLEX,
    ids.TMT_6PLEX,
    ids.TMT_PRO,
    ids.TMT_PRO_ZERO,
}
_CHANNEL_MARK = re.compile(r"(SILAC|mTRAQ|Dimethyl)(-\w-\w+)?", re.IGNORECASE)  # as DIA-NN's users name them

_BRACKET = r"(?:\[[^][]+\]|\([^()]+\))"  # without another of its kind inside
_MODIFIED_RESIDUE = re.compile(rf"[A-Z]{_BRACKET}")
_SIMPLE_PEPTIDE = re.compile(rf"_?([A-Z]++(?:{_BRACKET}[A-Z]++)*)_?")  # every bracket lies between two residues
_FLANKED_PEPTIDE = re.compile(r"^[A-Z-]\.(?=[A-Z]{2}.*\.[A-Z-]$)(.*)..$")  # K.PEPTIDE.R
_SPELLED_TERMINUS = re.compile(r"^[Nn]-?term(?=[(\[])|(?P<c_term>-?[Cc]-term)(?=[(\[])")
_GLOBAL_MODIFICATION = re.compile(r"<\[(?P<tag>.+?)\]@(?P<sites>[A-Za-z,-]+)>")  # ProForma's <[Carbamidomethyl]@C>
_CLOSING_BRACKET = {"[": "]", "(": ")"}

_WrittenTag = tuple[int, str]  # a site, and the text in a bracket there


@dataclass(frozen=True)
class Peptidoform:
    """A peptide's sequence with its modifications, which are pairs of a site and what sits there."""

    sequence: str
    modifications: tuple[tuple[int, Modification], ...] = ()

    @classmethod
    def canonical(cls, sequence: str, modifications: Iterable[tuple[int, Modification]]) -> "Peptidoform":
        """Return the peptidoform with each modification on its canonical site, and in canonical order."""
        placed = [(_canonical_site(sequence, site, entry), entry) for site, entry in modifications]
        placed.sort(key=lambda pair: (pair[0], pair[1].tag))
        return cls(sequence, tuple(placed))

    @cached_property
    def proforma(self) -> str:
        """The canonical ProForma string, such as `[UNIMOD:1]-AM[UNIMOD:35]K`."""
        if not self.modifications:
            return self.sequence
        brackets: dict[int, str] = {}
        for site, entry in self.modifications:
            brackets[site] = f"{brackets.get(site, '')}[{entry.tag}]"
        text = "".join(residue + brackets.get(site, "") for site, residue in enumerate(self.sequence, 1))
        if 0 in brackets:
            text = f"{brackets[0]}-{text}"
        if UNLOCALIZED in brackets:
            text = f"{brackets[UNLOCALIZED]}?{text}"
        c_terminus = len(self.sequence) + 1
        if c_terminus in brackets:
            text = f"{text}-{brackets[c_terminus]}"
        return text

    @cached_property
    def mass(self) -> float:
        """The neutral monoisotopic mass; NaN with an unknown residue or modification."""
        masses = residue_masses()
        of_residues = sum(masses.get(residue, math.nan) for residue in self.sequence)
        return of_residues + WATER + sum(_shift(entry) for _, entry in self.modifications)

    def site_masses(self) -> list[float]:
        """Return each residue's mass with its modifications. The termini count with the residues beside them.

        A mass that is not known is NaN, and with an unlocalized modification all are.
        """
        masses = [residue_masses().get(residue, math.nan) for residue in self.sequence]
        for site, entry in self.modifications:
            if site == UNLOCALIZED:
                return [math.nan] * len(masses)
            nearest_residue = min(max(site, 1), len(masses))
            masses[nearest_residue - 1] += _shift(entry)
        return masses

    @property
    def has_known_masses(self) -> bool:
        """Whether the mass of every residue and modification is known, and the site of every modification."""
        return not math.isnan(sum(self.site_masses()))

    @cached_property
    def has_variable_modification(self) -> bool:
        """Whether any modification is not a fixed one, in the sense of `is_fixed`."""
        is_dimethylated = any(site == 0 and entry.unimod_id == ids.DIMETHYL for site, entry in self.modifications)
        for site, entry in self.modifications:
            is_on_cysteine = site > 0 and self.sequence[site - 1 : site] == "C"
            if not is_fixed(entry, is_on_cysteine=is_on_cysteine, is_dimethylated=is_dimethylated):
                return True
        return False

    def free_sites(self, residues: str) -> list[int]:
        """Return the unmodified sites that hold one of these residues. `n` stands for the N-terminus."""
        taken = {site for site, _ in self.modifications}
        return [site for site, letter in enumerate("n" + self.sequence) if letter in residues and site not in taken]


def is_fixed(entry: Modification, *, is_on_cysteine: bool, is_dimethylated: bool) -> bool:
    """Return whether a modification is an alkylation of cysteine, a labelling tag or an isotope label.

    `is_dimethylated` says that the peptide's N-terminus is, which shows that its dimethyl groups are tags.
    """
    return (
        (entry.unimod_id in _ALKYLATIONS and is_on_cysteine)
        or entry.unimod_id in _LABELLING_TAGS
        or (entry.unimod_id == ids.DIMETHYL and is_dimethylated)
        or entry.name.startswith("Label:")
        or bool(_CHANNEL_MARK.fullmatch(entry.tag))
    )


def is_isotope_label(entry: Modification) -> bool:
    """Return whether a modification holds heavy isotopes: a SILAC label, or a heavy dimethyl or mTRAQ tag."""
    return entry.name.startswith(("Label:", "Dimethyl:", "mTRAQ:"))


def without_channel_marks(text: str) -> str:
    """Return a peptide's ProForma without the placeholders, such as SILAC-K-H, that stand for its channel's label."""
    peptide = parse_peptide(text)
    others = [
        (site, entry) for site, entry in peptide.modifications if not _CHANNEL_MARK.fullmatch(entry.name or entry.tag)
    ]
    return Peptidoform.canonical(peptide.sequence, others).proforma


def site_names(sequence: str, site: int) -> tuple[str, ...]:
    """Return the residues and termini on which a modification may sit that is written at this site.

    The first is the site as written, which is `?` if it is unlocalized.
    """
    if site == UNLOCALIZED:
        return ("?", *sorted(set(sequence)))
    if site == 0:
        return (N_TERM, sequence[0])
    if site == len(sequence) + 1:
        return (C_TERM, sequence[-1])
    names = [sequence[site - 1]]
    if site == 1:
        names.append(N_TERM)
    if site == len(sequence):
        names.append(C_TERM)
    return tuple(names)


def _shift(entry: Modification) -> float:
    return math.nan if entry.mass is None else entry.mass


def _canonical_site(sequence: str, site: int, entry: Modification) -> int:
    """Return a modification's site. At a peptide's end, tools disagree between the terminus and the residue."""
    length = len(sequence)
    for terminus, terminus_site, residue_site in ((N_TERM, 0, 1), (C_TERM, length + 1, length)):
        residue = sequence[residue_site - 1]
        if site == terminus_site and terminus not in entry.sites and residue in entry.sites:
            return residue_site  # such as pyro-glutamate
        if site == residue_site and _belongs_on_terminus(entry, terminus, residue):
            return terminus_site  # such as Skyline's N-terminal acetyl
    return site


def _belongs_on_terminus(entry: Modification, terminus: str, residue: str) -> bool:
    """Return whether a modification that is written on a peptide's first or last residue is the terminus's."""
    if terminus not in entry.sites or (terminus == N_TERM and residue == "K"):  # lysine has an amine of its own
        return False
    is_usual_only_on_terminus = terminus in entry.usual_sites and residue not in entry.usual_sites
    return residue not in entry.sites or is_usual_only_on_terminus


def to_proforma(text: str) -> str:
    """Return `parse_peptide(text).proforma`, many times quicker unless a terminus or the last residue is modified."""
    simple = _SIMPLE_PEPTIDE.fullmatch(text)
    if not simple or len(text) > MAX_LENGTH:
        return parse_peptide(text).proforma
    bare = simple[1]
    if bare.isalpha():
        return bare
    return _MODIFIED_RESIDUE.sub(lambda match: _residue_in_proforma("A" if match.start() else "", match[0]), bare)


@lru_cache(maxsize=4096)
def _residue_in_proforma(before: str, text: str) -> str:
    """Return one modified residue in ProForma, by parsing it between alanines. A first residue has none `before` it."""
    return parse_peptide(f"{before}{text}A").proforma[len(before) : -1]


@lru_cache(maxsize=1 << 18)
def parse_peptide(text: str) -> Peptidoform:
    """Return the peptide that a text names in ProForma, or as DIA-NN, Spectronaut, OpenSWATH, Skyline or MaxQuant do.

    Raise ValueError, saying what is wrong, if it names none.
    """
    if len(text) > _MAX_CHARACTERS:
        raise ValueError(f"it is longer than the limit of {_MAX_CHARACTERS} characters")
    sequence, tags = _read_notation(text)
    identified = [(site, identify(tag, site_names(sequence, site))) for site, tag in tags]
    tags_on_first_residue = [tag for site, tag in tags if site == 1]
    if tags_on_first_residue:
        identified = [(site, entry) for site, entry in identified if site != 1]
        identified += _identify_on_first_residue(sequence, tags_on_first_residue)
    return Peptidoform.canonical(sequence, [(site, entry) for site, entry in identified if entry.mass != 0])


def _identify_on_first_residue(sequence: str, tags: list[str]) -> list[tuple[int, Modification]]:
    """Return the modifications, with their sites, that the first residue's brackets stand for.

    Skyline writes the N-terminus's modification on the first residue: beside that residue's own, or added to its mass.
    """
    first, *others = [identify(tag, site_names(sequence, 1)) for tag in tags]
    if not others:
        summed = split_summed_shift(tags[0], sequence[0])
        return [(0, summed.on_terminus), (1, summed.on_residue)] if summed else [(1, first)]
    is_on_terminus = first == others[0] and N_TERM in first.sites
    return [(0 if is_on_terminus else 1, first)] + [(1, entry) for entry in others]


def _read_notation(text: str) -> tuple[str, list[_WrittenTag]]:
    """Return the residues of a written peptide, and the text of each of its modifications with its site."""
    text = text.strip().strip("_")
    global_modifications = []
    while match := _GLOBAL_MODIFICATION.match(text):
        global_modifications.append((match["tag"], match["sites"].split(",")))
        text = text[match.end() :]
    text = _SPELLED_TERMINUS.sub(lambda match: "-" if match["c_term"] else "", text)
    text = _FLANKED_PEPTIDE.sub(r"\1", text)

    sequence, tags = _scan(text)
    if len(sequence) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH} residues")
    for tag, modified_sites in global_modifications:
        tags += [(site, tag) for site, name in enumerate([N_TERM, *sequence]) if name in modified_sites]
    return sequence, tags


def _scan(text: str) -> tuple[str, list[_WrittenTag]]:
    """Read a text from left to right, and return its residues and each bracket's text with its site."""
    sequence = ""
    tags: list[_WrittenTag] = []
    is_at_c_terminus = False
    position = 0
    while position < len(text):
        residues = re.match(r"[A-Z]+", text[position:])
        if residues and not is_at_c_terminus:
            sequence += residues[0]
            position += residues.end()
            continue
        character = text[position]
        following = text[position + 1 : position + 2]
        if character in _CLOSING_BRACKET:
            end = _closing_position(text, position)
            site = len(sequence) + 1 if is_at_c_terminus else len(sequence)
            tags.append((site, text[position + 1 : end]))
            position = end
        elif not sequence and tags and character == "^" and following.isdecimal():  # a count, as in [Phospho]^2?STSK
            tags += [tags[-1]] * (int(following) - 1)
            position += 1
        elif not sequence and tags and character == "?":
            tags = [(UNLOCALIZED, tag) for _, tag in tags]
        elif not sequence and (character in "-._" or (character == "n" and following in _CLOSING_BRACKET)):
            pass  # it only marks the N-terminus
        elif sequence and character in "-.c_" and following in ("[", "(", ""):
            is_at_c_terminus = True
        else:
            raise ValueError(f"{character!r} is neither a residue nor part of a modification")
        position += 1
    if not sequence:
        raise ValueError("it has no residues")
    return sequence, tags


def _closing_position(text: str, start: int) -> int:
    """Return where the bracket closes that opens at `start`. Brackets may be nested, as in `(Oxidation (M))`."""
    opening = text[start]
    closing = _CLOSING_BRACKET[opening]
    depth = 0
    for position in range(start, len(text)):
        if text[position] == opening:
            depth += 1
        elif text[position] == closing:
            depth -= 1
            if depth == 0:
                return position
    raise ValueError("a bracket is not closed")
