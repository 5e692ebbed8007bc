"""Reads MaxQuant's msms.txt: DDA, with a row per spectrum match. Times are in minutes.

Versions:
- Old ones write modifications as two-letter codes, `_(ac)AM(ox)K_`, and new ones by name, `_AM(Oxidation (M))K_`.
- Some, such as 2.0.3.0, round fragment intensities to one significant digit. That gets a warning.

Quirks:
- There are no q-values, and the file need not be filtered. They are estimated later, from its decoys and PEPs.
- A precursor may be matched several times in a run, and keeps the match with the lowest PEP.
- Fixed modifications are not written.
- One peak can carry two labels, with its whole intensity under each.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format, LookAlike, common_rows, fragment_columns
from ionrepo.loaders.tables.cells import Cells, joined, mask, positive_or_nan
from ionrepo.science.chemistry.fragment_ions import to_mzpaf
from ionrepo.science.chemistry.notation import to_proforma

_FIELDS = {
    "run": ("Raw file",),
    "peptide": ("Modified sequence",),
    "charge": ("Charge",),
    "proteins": ("Proteins",),
    "genes": ("Gene names",),
    "decoy": ("Reverse", "Decoy"),
    "pep": ("PEP",),
    "precursor_mz": ("m/z",),
    "mass_error": ("Mass error [ppm]",),
    "rt": ("Retention time",),
    "ms1": ("Precursor Intensity",),
    "ions": ("Matches",),
    "intensities": ("Intensities",),
    "fragment_mzs": ("Masses",),
}
_FEWEST_TO_TELL_ROUNDING = 5  # fewer intensities may all be round by chance
_PHOSPHORYLATION = "[UNIMOD:21]"
_PYRO_GLU_BY_RESIDUE = {"Q": "UniMod:28", "E": "UniMod:27"}


def _convert(cells: Cells) -> pa.Table:
    peptidoforms = cells.parsed("peptide", _peptidoform)
    fragment_lists = _fragments(cells, peptidoforms)
    ms1_intensity = positive_or_nan(cells.signed("ms1"))
    pep = cells.number("pep")
    return common_rows(
        cells,
        run=cells.name("run", required=True),
        feature=cells.rows,
        rank=pep,
        error_probability=np.where(np.isnan(pep), 1, pep),
        peptidoform=peptidoforms,
        charge=cells.integer("charge"),
        is_decoy=cells.flag("decoy"),
        proteins=cells.text("proteins"),
        genes=cells.text("genes"),
        precursor_mz=cells.positive("precursor_mz"),
        mass_error_ppm=cells.signed("mass_error"),
        rt_min=cells.number("rt"),
        ms1_intensity=ms1_intensity,
        **fragment_lists,
    )


def _peptidoform(text: str) -> str:
    """Return a peptide in ProForma. The old code `gl` stands for both kinds of pyro-glutamate, by its residue."""

    def spelled_out(match: re.Match[str]) -> str:
        residue = match[1]
        return f"_{residue}({_PYRO_GLU_BY_RESIDUE[residue]})"

    return to_proforma(re.sub(r"^_\(gl\)([QE])", spelled_out, text))


def _fragments(cells: Cells, peptidoforms: pa.Array) -> dict[str, pa.Array]:
    """Return the fragments, from three parallel `;` lists."""
    intensity_items, counts = cells.items("intensities")
    intensities = intensity_items.number("intensities")
    if _have_one_significant_digit(intensities[intensities > 0]):
        cells.warn(
            "This MaxQuant version rounded fragment intensities to one significant digit, so an f2 can be off by half."
        )
    labels = cells.parallel_items("ions", counts, "intensities")
    is_phosphorylated = np.repeat(mask(pc.match_substring(peptidoforms, _PHOSPHORYLATION)), counts)
    ions = labels.parsed("ions", _ion_name, joined(labels.text("ions"), " ", is_phosphorylated))
    mzs = cells.parallel_items("fragment_mzs", counts, "intensities").positive("fragment_mzs")
    return fragment_columns(counts, intensities, ions, mzs)


def _ion_name(label_and_flag: str) -> str | None:
    """Return the name for a text like `y7* true`: MaxQuant's label, and whether the peptide is phosphorylated."""
    label, _, is_phosphorylated = label_and_flag.rpartition(" ")
    if "*" in label:  # a loss from a modification, which is known only for phosphate
        if is_phosphorylated != "true":
            return None
        label = label.replace("*", "-H3PO4")
    try:
        return to_mzpaf(label)
    except ValueError:
        return None  # diagnostic and immonium ions, such as pY


def _have_one_significant_digit(intensities: np.ndarray) -> bool:
    if len(intensities) < _FEWEST_TO_TELL_ROUNDING:
        return False
    mantissas = intensities / 10 ** np.floor(np.log10(intensities))
    return bool(np.allclose(mantissas, mantissas.round(), rtol=1e-9, atol=0))


FORMAT = Format(
    title="MaxQuant msms.txt",
    software="MaxQuant",
    fields=_FIELDS,
    required=("run", "peptide", "charge", "proteins", "pep", "ions", "intensities", "fragment_mzs"),
    convert=_convert,
    describe=lambda _: ("ms1", []),
    acquisition="DDA",
    has_rival_matches=True,
    has_shared_peaks=True,
)

LOOK_ALIKES = tuple(
    LookAlike(
        headers=headers,
        explanation="is a MaxQuant table without fragments. Upload msms.txt instead.",
        unless=("Masses", "Intensities"),
    )
    for headers in (
        ("Raw file", "Modified sequence", "MS/MS count"),  # evidence.txt
        ("Raw file", "Scan number", "Identified"),  # msmsScans.txt
        ("Protein IDs", "Majority protein IDs"),  # proteinGroups.txt
    )
)
