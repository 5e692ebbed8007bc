"""Reads the ion-accounting tables of Waters' PLGS. Times are in minutes, and ion mobility is in drift bins.

Versions:
- final_fragment.csv has a row per protein, match and fragment. final_peptide.csv is the same without fragments.
- Old files have the punctuation of their protein descriptions blanked, and those descriptions cut short.

Quirks:
- The run's name is only in the file's name.
- There are no q-values. Each protein has a false-positive rate, in percent.
- A match that several proteins share is repeated under each of them, with the same leID.
- Charge states are merged already, and the integer `z` is the dominant one.
- In-source fragments, and precursors that lost water or ammonia, are matches of their own.
- Only matches of the type PepFrag1 are of the first pass.
"""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import (
    LARGEST_ID,
    LARGEST_ORDINAL,
    BasisAndWarnings,
    Format,
    LookAlike,
    common_rows,
    fragment_columns,
    peak_widths,
)
from ionrepo.loaders.tables.cells import Cells, joined, mask
from ionrepo.science.arrays.codes import equals_previous
from ionrepo.science.chemistry.modifications import identify
from ionrepo.science.chemistry.notation import parse_peptide, to_proforma
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED, Peptidoform, site_names

_FIELDS = {
    "accession": ("protein.Accession",),
    "entry": ("protein.Entry",),
    "description": ("protein.Description",),
    "database": ("protein.dataBaseType",),
    "fpr": ("protein.falsePositiveRate",),
    "score": ("peptide.score",),
    "match_type": ("peptide.matchType",),
    "modifications": ("peptide.modification",),
    "sequence": ("peptide.seq",),
    "parent": ("peptide.OriginatingSeq",),
    "feature": ("precursor.leID",),
    "rt": ("precursor.retT",),
    "intensity": ("precursor.inten",),
    "charge": ("precursor.z",),
    "precursor_mz": ("precursor.mz",),
    "mobility": ("precursor.Mobility",),
    "fwhm": ("precursor.fwhm",),
    "rt_start": ("precursor.liftOffRT",),
    "rt_stop": ("precursor.touchDownRT",),
    "mass_error": ("peptidePrecursor.deltaMhpPPM",),
    "series": ("fragment.fragmentType",),
    "ordinal": ("fragment.fragInd",),
    "loss": ("Neutral.LossType",),
    "product_charge": ("product.z",),
    "product_mz": ("product.m_z",),
    "product_intensity": ("product.inten",),
}
_REQUIRED_FRAGMENT_FIELDS = ("series", "ordinal", "loss", "product_charge", "product_intensity")  # all or none
_FRAGMENT_FIELDS = (*_REQUIRED_FRAGMENT_FIELDS, "product_mz")
_DATABASES = pa.array(["regular", "random", "reverse"])
_PLACEHOLDERS = pa.array(["Accession", "Unknown", "Unknown Entry"])  # written where PLGS could not parse the FASTA
# As in Oxidation+M(3) or Phosphoryl STY(*). The letters are the residues that may carry it, and * is an unknown site.
_MODIFICATION = re.compile(r"(?P<name>.+?)(?:[+ ](?P<residues>[A-Z]+|(?i:[NC]-TERM)))?\((?P<site>\d+|\*)\)")


def _convert(cells: Cells) -> pa.Table:
    """Neighbouring rows that differ only in their fragment become one, so that a match is read only once."""
    has_fragment = mask(cells.text("series").is_valid())
    starts_match = ~_continues_match(cells, has_fragment)
    first_rows = np.flatnonzero(starts_match)
    n_rows = np.diff(first_rows, append=len(cells))
    n_fragments = np.where(has_fragment[first_rows], n_rows, 0)
    fragment_lists = _fragments(cells, has_fragment, n_fragments)
    return _convert_matches(cells.where(starts_match), n_rows, fragment_lists)


def _continues_match(cells: Cells, has_fragment: np.ndarray) -> np.ndarray:
    """Return which rows only add a fragment to the row right before them in the file."""
    follows_directly = equals_previous(cells.rows - np.arange(len(cells)))  # no blank row was left out between
    continues = has_fragment & np.roll(has_fragment, 1) & follows_directly
    for field in cells.columns.keys() - _FRAGMENT_FIELDS:
        values = cells.columns[field]
        if not pa.types.is_string(values.type):  # only rows of text are merged
            return np.zeros(len(cells), bool)
        continues[1:] &= mask(pc.equal(values[1:], values[:-1]))
    return continues


def _fragments(cells: Cells, has_fragment: np.ndarray, counts: np.ndarray) -> dict[str, pa.Array]:
    """Return the fragments of matches that have `counts` each; nothing for a final_peptide.csv."""
    if not any(field in cells for field in _REQUIRED_FRAGMENT_FIELDS):
        return {}
    cells.require(_REQUIRED_FRAGMENT_FIELDS, _FIELDS)
    products = cells.where(has_fragment, *_FRAGMENT_FIELDS)
    labels = joined(products.text("series"), products.integer("ordinal", high=LARGEST_ORDINAL))
    ions = ion_names.from_parts(products, "series", labels, products.integer("product_charge"), products.text("loss"))
    return fragment_columns(
        counts, products.number("product_intensity", required=True), ions, products.positive("product_mz")
    )


def _convert_matches(cells: Cells, n_rows: np.ndarray, fragment_lists: dict[str, pa.Array]) -> pa.Table:
    """Return a row per match. `cells` has the first of each match's `n_rows` rows."""
    match_type = cells.text("match_type", required=True)
    is_in_source = pc.equal(match_type, "InSource")
    is_precursor_loss = pc.starts_with(match_type, "NeutralLoss")
    kind_unless_in_source = pc.if_else(is_precursor_loss, "precursor_loss", None)
    precursor_loss = pc.if_else(is_precursor_loss, pc.replace_substring(match_type, "NeutralLoss_", ""), None)

    database = pc.utf8_lower(cells.text("database", required=True))
    cells.refuse("database", ~mask(pc.is_in(database, _DATABASES)), "is not Regular, Random or Reverse")
    accession = _text_unless_placeholder(cells, "accession")
    entry_name = _text_unless_placeholder(cells, "entry")
    description = _text_unless_placeholder(cells, "description")
    # A row has one protein, so a semicolon in its name must not pass for a separator.
    protein = pc.replace_substring(pc.coalesce(accession, entry_name, description), ";", ",")

    peak_width_min = peak_widths(cells)
    peptides = joined(cells.parsed("sequence", _sequence), " ", cells.text("modifications").fill_null("None"))
    return common_rows(
        cells,
        n_rows=n_rows,
        feature=cells.integer("feature", low=0, high=LARGEST_ID),
        peptidoform=cells.parsed("modifications", _peptidoform, peptides),
        charge=cells.integer("charge"),
        is_decoy=pc.not_equal(database, "regular"),
        kind=pc.if_else(is_in_source, "in_source", kind_unless_in_source),
        detail=pc.if_else(is_in_source, cells.text("parent"), precursor_loss),
        proteins=protein,
        entry_names=pc.if_else(pc.equal(entry_name, accession), None, entry_name),
        genes=cells.parsed("description", _gene, description),
        description=description,
        protein_fpr=cells.number("fpr", required=True),
        score=cells.signed("score"),
        search_pass=pc.if_else(pc.equal(match_type, "PepFrag1"), 1, 2),
        precursor_mz=cells.positive("precursor_mz"),
        mass_error_ppm=cells.signed("mass_error"),
        rt_min=cells.number("rt"),
        fwhm_min=cells.positive("fwhm"),
        peak_width_min=peak_width_min,
        ion_mobility=cells.positive("mobility"),
        ms1_intensity=cells.positive("intensity"),
        **fragment_lists,
    )


def _text_unless_placeholder(cells: Cells, field: str) -> pa.Array:
    texts = cells.text(field)
    return pc.if_else(pc.is_in(texts, _PLACEHOLDERS), None, texts)


def _gene(description: str) -> str | None:
    """Return the gene in a UniProt description. In an old file, only a PE after it shows that it was not cut short."""
    match = re.search(r"\bGN=(?P<new>\S+)|\bGN (?P<old>\S+) PE\b", description)
    if not match:
        return None
    return match["new"] or match["old"]


@lru_cache(maxsize=2**17)
def _sequence(text: str) -> str:
    """Return the bare sequence, once it has been checked. Most are bare already, and need not be parsed."""
    if text.isalpha() and to_proforma(text) == text:
        return text
    return parse_peptide(text).sequence


@lru_cache(maxsize=2**17)
def _peptidoform(peptide: str) -> str:
    """Return the ProForma for a sequence and its modifications, as in `CMK Carbamidomethyl+C(1);Oxidation M(*)`."""
    sequence, _, modification_list = peptide.partition(" ")
    if modification_list == "None":
        return sequence
    c_terminus = len(sequence) + 1
    terminal_sites = {"N-TERM": 0, "C-TERM": c_terminus}
    modifications = []
    for entry in filter(None, modification_list.split(";")):
        match = _MODIFICATION.fullmatch(entry.strip())
        if not match or (match["site"] != "*" and int(match["site"]) > c_terminus):
            raise ValueError(f"{entry!r} is not a modification of {sequence} like Oxidation+M(3)")
        residues = (match["residues"] or "").upper()
        if residues in terminal_sites:
            site = terminal_sites[residues]
        elif match["site"] == "*":
            site = UNLOCALIZED
        else:
            site = int(match["site"])
        modifications.append((site, identify(match["name"], site_names(sequence, site))))
    return Peptidoform.canonical(sequence, modifications).proforma


def _run_name(stem: str) -> str:
    """Return `day1` for `day1_IA_final_fragment`."""
    return re.split(r"_IA_final|[._]?final_(?:fragment|peptide)", stem, maxsplit=1, flags=re.IGNORECASE)[0] or stem


def _describe(present: set[str]) -> BasisAndWarnings:
    warnings = []
    if "product_intensity" not in present:
        warnings.append(
            "A final_peptide.csv has no fragments. It gives amounts, retention times and QC; for f1, f2 and "
            "ion maps, upload the run's final_fragment.csv."
        )
    return "ms1", warnings


FORMAT = Format(
    title="PLGS ion-accounting table",
    software="PLGS",
    fields=_FIELDS,
    required=(
        "accession",
        "database",
        "fpr",
        "match_type",
        "modifications",
        "sequence",
        "feature",
        "intensity",
        "charge",
    ),
    convert=_convert,
    describe=_describe,
    run_from_file_name=_run_name,
    has_rival_matches=True,
    mobility_unit="drift bins",
)

LOOK_ALIKES = (
    LookAlike(
        headers=("protein.Accession", "protein.dataBaseType"),
        explanation="is PLGS's protein table, which has no peptides. Upload the run's final_fragment.csv instead.",
        unless=("peptide.seq", "precursor.leID"),
    ),
)
