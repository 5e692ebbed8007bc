"""Reading a modified peptide from any tool's notation.

1. Split the text into residues and the brackets between them.
2. Identify each bracket's modification (see `modifications`).
3. Put each on its canonical site (see `peptidoforms`). `_(ac)AM(ox)K_` and `A[+42]M[+16]K` both become
   `[UNIMOD:1]-AM[UNIMOD:35]K`.
"""

import re
from functools import lru_cache

from ionrepo.science.chemistry.modifications import N_TERM, Modification, identify, split_summed_shift
from ionrepo.science.chemistry.peptidoforms import CHANNEL_MARK, MAX_LENGTH, UNLOCALIZED, Peptidoform, site_names

_MAX_CHARACTERS = 2000
_BRACKET = r"(?:\[[^][]+\]|\([^()]+\))"  # without another of its kind inside
_MODIFIED_RESIDUE = re.compile(rf"[A-Z]{_BRACKET}")
_SIMPLE_PEPTIDE = re.compile(rf"_?([A-Z]++(?:{_BRACKET}[A-Z]++)*)_?")  # every bracket lies between two residues
_FLANKED_PEPTIDE = re.compile(r"^[A-Z-]\.(?=[A-Z]{2}.*\.[A-Z-]$)(.*)..$")  # K.PEPTIDE.R
_SPELLED_TERMINUS = re.compile(r"^[Nn]-?term(?=[(\[])|(?P<c_term>-?[Cc]-term)(?=[(\[])")
_GLOBAL_MODIFICATION = re.compile(r"<\[(?P<tag>.+?)\]@(?P<sites>[A-Za-z,-]+)>")  # ProForma's <[Carbamidomethyl]@C>
_CLOSING_BRACKET = {"[": "]", "(": ")"}

_WrittenTag = tuple[int, str]  # a site, and the text in a bracket there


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


def to_proforma(text: str) -> str:
    """Return `parse_peptide(text).proforma`, many times quicker unless a terminus or the last residue is modified."""
    simple = _SIMPLE_PEPTIDE.fullmatch(text)
    if not simple or len(text) > MAX_LENGTH:
        return parse_peptide(text).proforma
    bare = simple[1]
    if bare.isalpha():
        return bare
    return _MODIFIED_RESIDUE.sub(lambda match: _residue_in_proforma("A" if match.start() else "", match[0]), bare)


def without_channel_marks(text: str) -> str:
    """Return a peptide's ProForma without the placeholders, such as SILAC-K-H, that stand for its channel's label."""
    peptide = parse_peptide(text)
    others = [
        (site, entry) for site, entry in peptide.modifications if not CHANNEL_MARK.fullmatch(entry.name or entry.tag)
    ]
    return Peptidoform.canonical(peptide.sequence, others).proforma


@lru_cache(maxsize=4096)
def _residue_in_proforma(before: str, text: str) -> str:
    """Return one modified residue in ProForma, by parsing it between alanines. A first residue has none `before` it."""
    return parse_peptide(f"{before}{text}A").proforma[len(before) : -1]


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
