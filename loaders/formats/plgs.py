"""Waters PLGS ion accounting: final_fragment.csv, and final_peptide.csv, which has no fragments.

- A row is protein x match x fragment. A shared match is repeated under each protein, with one leID.
- Charge states are merged already; the integer `z` is the dominant one.
- In-source fragments and precursors that lost water or ammonia are matches of their own.
- Only PepFrag1 matches are of the first pass.
- The run's name is only in the file's name.
"""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, LookAlike, fragments, rows
from ionrepo.loaders.tables.cells import Cells, joined, mask
from ionrepo.science.arrays.codes import equals_previous
from ionrepo.science.chemistry.modifications import identify
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED, Peptidoform, parse, site_names, to_proforma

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
_FRAGMENT_FIELDS = ("series", "ordinal", "loss", "product_charge", "product_intensity")
_PLACEHOLDERS = pa.array(["Accession", "Unknown", "Unknown Entry"])  # where PLGS could not parse the FASTA


def _convert(cells: Cells) -> pa.Table:
    """Neighbouring rows that differ only in their fragment become one."""
    has_fragment = mask(cells.text("series").is_valid())
    is_further = has_fragment & np.roll(has_fragment, 1) & equals_previous(cells.rows - np.arange(len(cells)))
    for field in cells.columns.keys() - {*_FRAGMENT_FIELDS, "product_mz"}:
        values = cells.columns[field]
        is_further[1:] &= pa.types.is_string(values.type) and mask(pc.equal(values[1:], values[:-1]))
    n_rows = np.diff(first := np.flatnonzero(~is_further), append=len(cells))
    listed, cells = _fragments(cells, has_fragment, n_rows * has_fragment[first]), cells.where(~is_further)
    match_type = cells.text("match_type", required=True)
    is_in_source = pc.equal(match_type, "InSource")
    is_loss = pc.starts_with(match_type, "NeutralLoss")
    database = pc.utf8_lower(cells.text("database", required=True))
    is_known = mask(pc.is_in(database, pa.array(["regular", "random", "reverse"])))
    cells.refuse("database", ~is_known, "is not Regular, Random or Reverse")
    accession, entry, description = (_unless_placeholder(cells, f) for f in ("accession", "entry", "description"))
    width = cells.signed("rt_stop") - cells.signed("rt_start")
    written = joined(cells.parsed("sequence", _sequence), " ", cells.text("modifications").fill_null("None"))
    return rows(
        cells,
        n_rows=n_rows,
        feature=cells.integer("feature", low=0, high=2**53),
        peptidoform=cells.parsed("modifications", _peptidoform, written),
        charge=cells.integer("charge"),
        is_decoy=pc.not_equal(database, "regular"),
        kind=pc.if_else(is_in_source, "in_source", pc.if_else(is_loss, "precursor_loss", None)),
        detail=pc.if_else(
            is_in_source,
            cells.text("parent"),
            pc.if_else(is_loss, pc.replace_substring(match_type, "NeutralLoss_", ""), None),
        ),
        # One protein a row: a semicolon in its name separates nothing.
        proteins=pc.replace_substring(pc.coalesce(accession, entry, description), ";", ","),
        entry_names=pc.if_else(pc.equal(entry, accession), None, entry),
        genes=cells.parsed("description", _gene, description),
        description=description,
        protein_fpr=cells.number("fpr", required=True),
        score=cells.signed("score"),
        search_pass=pc.if_else(pc.equal(match_type, "PepFrag1"), 1, 2),
        precursor_mz=cells.positive("precursor_mz"),
        mass_error_ppm=cells.signed("mass_error"),
        rt_min=cells.number("rt"),
        fwhm_min=cells.positive("fwhm"),
        peak_width_min=np.where(width > 0, width, np.nan),
        ion_mobility=cells.positive("mobility"),
        ms1_intensity=cells.positive("intensity"),
        **listed,
    )


def _unless_placeholder(cells: Cells, field: str) -> pa.Array:
    text = cells.text(field)
    return pc.if_else(pc.is_in(text, _PLACEHOLDERS), None, text)


def _gene(description: str) -> str | None:
    """Old files have their punctuation blanked and are cut short, so only a following PE proves it whole."""
    found = re.search(r"\bGN=(\S+)|\bGN (\S+) PE\b", description)
    return (found[1] or found[2]) if found else None


@lru_cache(maxsize=1 << 17)
def _sequence(text: str) -> str:
    return text if text.isalpha() and to_proforma(text) == text else parse(text).sequence


@lru_cache(maxsize=1 << 17)
def _peptidoform(written: str) -> str:
    """From `CMK Carbamidomethyl+C(1);Oxidation M(*)`. The letters are the allowed residues; * is no known site."""
    sequence, _, listed = written.partition(" ")
    if listed == "None":
        return sequence
    modifications = []
    for entry in filter(None, listed.split(";")):
        found = re.fullmatch(r"(.+?)(?:[+ ]([A-Z]+|(?i:[NC]-TERM)))?\((\d+|\*)\)", entry.strip())
        if not found or (found[3] != "*" and int(found[3]) > len(sequence) + 1):
            raise ValueError(f"{entry!r} is not a modification of {sequence} like Oxidation+M(3)")
        site = UNLOCALIZED if found[3] == "*" else int(found[3])
        site = {"N-TERM": 0, "C-TERM": len(sequence) + 1}.get((found[2] or "").upper(), site)
        modifications.append((site, identify(found[1], site_names(sequence, site))))
    return Peptidoform.of(sequence, modifications).proforma


def _fragments(cells: Cells, has_fragment: np.ndarray, counts: np.ndarray) -> dict[str, pa.Array]:
    if not any(field in cells for field in _FRAGMENT_FIELDS):
        return {}
    cells.require(_FRAGMENT_FIELDS, _FIELDS)
    own = cells.where(has_fragment, *_FRAGMENT_FIELDS, "product_mz")
    label = joined(own.text("series"), own.integer("ordinal", high=999))
    ions = ion_names.from_parts(own, "series", label, own.integer("product_charge"), own.text("loss"))
    return fragments(counts, own.number("product_intensity", required=True), ions, own.positive("product_mz"))


def _run_name(stem: str) -> str:
    return re.split(r"_IA_final|[._]?final_(?:fragment|peptide)", stem, maxsplit=1, flags=re.IGNORECASE)[0] or stem


def _describe(present: set[str]) -> tuple[str, list[str]]:
    warning = (
        "A final_peptide.csv has no fragments. It gives amounts, retention times and QC; for f1, f2 and "
        "ion maps, upload the run's final_fragment.csv."
    )
    return "ms1", [] if "product_intensity" in present else [warning]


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
        ("protein.Accession", "protein.dataBaseType"),
        "is PLGS's protein table, which has no peptides. Upload the run's final_fragment.csv instead.",
        unless=("peptide.seq", "precursor.leID"),
    ),
)
