"""MaxQuant's msms.txt: DDA, a row per spectrum match. Each precursor keeps its best match in a run.

- There are no q-values, and the file need not be filtered. They are estimated from its decoys and PEPs.
- Fixed modifications are not written. One peak can carry two labels, with its whole intensity under each.
- Some versions round intensities to one significant digit.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format, LookAlike, fragments, rows
from ionrepo.loaders.tables.cells import Cells, joined, mask
from ionrepo.science.chemistry.fragment_ions import to_mzpaf
from ionrepo.science.chemistry.peptidoforms import to_proforma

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
_ENOUGH_TO_TELL = 5  # intensities, before all of them being round means anything


def _convert(cells: Cells) -> pa.Table:
    peptides = cells.parsed("peptide", _peptidoform)
    items, counts = cells.items("intensities")
    intensities = items.number("intensities")
    if _are_rounded(intensities[intensities > 0]):
        cells.warn(
            "This MaxQuant version rounded fragment intensities to one significant digit, so an f2 can be off by half."
        )
    labels = cells.parallel_items("ions", counts, "intensities")
    is_phosphorylated = np.repeat(mask(pc.match_substring(peptides, "[UNIMOD:21]")), counts)
    ions = labels.parsed("ions", _ion, joined(labels.text("ions"), " ", is_phosphorylated))
    mzs = cells.parallel_items("fragment_mzs", counts, "intensities").positive("fragment_mzs")
    ms1, pep = cells.signed("ms1"), cells.number("pep")
    return rows(
        cells,
        run=cells.name("run", required=True),
        feature=cells.rows,
        rank=pep,
        error_probability=np.where(np.isnan(pep), 1, pep),
        peptidoform=peptides,
        charge=cells.integer("charge"),
        is_decoy=cells.flag("decoy"),
        proteins=cells.text("proteins"),
        genes=cells.text("genes"),
        precursor_mz=cells.positive("precursor_mz"),
        mass_error_ppm=cells.signed("mass_error"),
        rt_min=cells.number("rt"),
        ms1_intensity=np.where(ms1 > 0, ms1, np.nan),
        **fragments(counts, intensities, ions, mzs),
    )


def _peptidoform(text: str) -> str:
    """The old code `gl` is either pyro-glutamate; the residue tells which."""
    text = re.sub(r"^_\(gl\)([QE])", lambda found: f"_{found[1]}(UniMod:{28 if found[1] == 'Q' else 27})", text)
    return to_proforma(text)


def _ion(written: str) -> str | None:
    label, _, is_phosphorylated = written.rpartition(" ")
    if "*" in label:  # a loss that belongs to a modification
        label = label.replace("*", "-H3PO4") if is_phosphorylated == "true" else ""
    try:
        return to_mzpaf(label)
    except ValueError:
        return None  # diagnostic and immonium ions, such as pY


def _are_rounded(values: np.ndarray) -> bool:
    leading = values / 10 ** np.floor(np.log10(values))
    return len(values) >= _ENOUGH_TO_TELL and bool(np.allclose(leading, leading.round(), rtol=1e-9, atol=0))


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
        headers, "is a MaxQuant table without fragments. Upload msms.txt instead.", unless=("Masses", "Intensities")
    )
    for headers in (
        ("Raw file", "Modified sequence", "MS/MS count"),
        ("Raw file", "Scan number", "Identified"),
        ("Protein IDs", "Majority protein IDs"),
    )
)
