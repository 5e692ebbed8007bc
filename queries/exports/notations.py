"""Modified peptides and fragment ions, as other programs write them. Each function takes ionrepo's own name."""

import re
from collections.abc import Callable

from ionrepo.science.chemistry.fragment_ions import loss_mass, parse_ion
from ionrepo.science.chemistry.modifications import Modification
from ionrepo.science.chemistry.notation import parse_peptide

_UNIMOD_TAG = re.compile(r"\[UNIMOD:(\d+)\]")
# By Unimod number and site, where Spectronaut's name is not Unimod's with the site in brackets.
_SPECTRONAUT_NAMES = {
    (1, "N-term"): "Acetyl (Protein N-term)",
    (7, "N"): "Deamidation (NQ)",
    (7, "Q"): "Deamidation (NQ)",
    (21, "S"): "Phospho (STY)",
    (21, "T"): "Phospho (STY)",
    (21, "Y"): "Phospho (STY)",
    (121, "K"): "GlyGly (K)",
}


def diann_peptide(peptidoform: str) -> str:
    """Return a peptide as `(UniMod:1)AC(UniMod:4)K`."""
    return _with_unimod_tags(peptidoform, terminus_mark="")


def openswath_peptide(peptidoform: str) -> str:
    """Return a peptide as `.(UniMod:1)AC(UniMod:4)K`."""
    return _with_unimod_tags(peptidoform, terminus_mark=".")


def spectronaut_peptide(peptidoform: str) -> str:
    """Return a peptide as `_[Acetyl (Protein N-term)]AC[Carbamidomethyl (C)]K_`."""
    return f"_{_with_tags(peptidoform, _spectronaut_tag)}_"


def skyline_peptide(peptidoform: str) -> str:
    """Return a peptide as `A[+42.010565]C[+57.021464]K`. A terminal modification goes on the residue beside it."""
    peptide = parse_peptide(peptidoform)
    shifts = [0.0] * len(peptide.sequence)
    for site, modification in peptide.modifications:
        shifts[_nearest_residue(site, peptide.sequence)] += modification.mass or 0
    residues = zip(peptide.sequence, shifts, strict=True)
    return "".join(f"{residue}[{shift:+.6f}]" if shift else residue for residue, shift in residues)


def msp_modifications(peptidoform: str) -> str:
    """Return a peptide's modifications as `2/0,A,Acetyl/1,C,Carbamidomethyl`: their number, and then each of them."""
    peptide = parse_peptide(peptidoform)
    parts = [str(len(peptide.modifications))]
    for site, modification in peptide.modifications:
        position = _nearest_residue(site, peptide.sequence)
        name = (modification.name or modification.tag).replace(" ", "_")
        parts.append(f"{position},{peptide.sequence[position]},{name}")
    return "/".join(parts)


def skyline_ion(name: str) -> str:
    """Return an ion as `y5` or `y5 -18`, without its charge."""
    ion = parse_ion(name)
    loss = f" {loss_mass(ion.loss):+.0f}" if ion.loss else ""
    return f"{ion.series}{ion.ordinal}{loss}"


def loss_type(ion_name: str) -> str:
    """Return an ion's loss as DIA-NN and Spectronaut name it: `H2O` or `noloss`."""
    return parse_ion(ion_name).loss.removeprefix("-").replace("+", "gain ") or "noloss"


def _nearest_residue(site: int, sequence: str) -> int:
    """Return the position, from 0, of the residue at a site or beside a terminus."""
    return min(max(site, 1), len(sequence)) - 1


def _with_unimod_tags(peptidoform: str, *, terminus_mark: str) -> str:
    # Most peptides have only Unimod's modifications, and none on a terminus. Those need not be parsed.
    rewritten = _UNIMOD_TAG.sub(r"(UniMod:\1)", peptidoform) if "[" in peptidoform else peptidoform
    if "[" not in rewritten and "-" not in rewritten:
        return rewritten
    return _with_tags(peptidoform, _unimod_tag, terminus_mark=terminus_mark)


def _with_tags(peptidoform: str, tag_of: Callable[[Modification, str], str], *, terminus_mark: str = "") -> str:
    """Write each modification after its site. `terminus_mark` stands for a terminus that has one."""
    if "[" not in peptidoform:
        return peptidoform
    peptide = parse_peptide(peptidoform)
    site_names = ["N-term", *peptide.sequence, "C-term"]
    parts = ["", *peptide.sequence, ""]
    for site, modification in peptide.modifications:
        parts[site] += tag_of(modification, site_names[site])
    for terminus in (0, -1):
        if parts[terminus]:
            parts[terminus] = terminus_mark + parts[terminus]
    return "".join(parts)


def _unimod_tag(modification: Modification, site: str) -> str:
    return f"(UniMod:{modification.unimod_id})" if modification.unimod_id else f"[{modification.mass:+.6f}]"


def _spectronaut_tag(modification: Modification, site: str) -> str:
    special_name = _SPECTRONAUT_NAMES.get((modification.unimod_id or 0, site))
    if special_name:
        return f"[{special_name}]"
    return f"[{modification.name} ({site})]" if modification.name else f"[{modification.mass:+.6f}]"
