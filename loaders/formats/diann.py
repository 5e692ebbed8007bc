"""Reads DIA-NN's main report, which has a row per run and precursor. Times are in minutes.

Versions:
- 1.7 to 1.9 write TSV. Fragment intensities are a `;` list, and are named only with DIA-NN's --report-lib-info.
  The early layout of 1.7 has no column Run, only the path in File.Name.
- 1.9 and 2.x write Parquet. Fragments are in the columns Fr.0.* to Fr.11.*, and only with --export-quant.
- Before 2.0, a channel is written into the peptide's label, as in K(SILAC-K-H). Later, it has a column.

Quirks:
- Fragments' names are never taken from a library by position, because the library's order differs.
- `y4-unknown` is a plain y4. A loss may stand before or after the charge.
- 0 in Ms1.Area and IM means "not measured". Precursor.Quantity is made from fragments, and is not MS1.
- Q.Value is that of a precursor's best channel. A channel's own is Channel.Q.Value, and the worse of the two counts.
- Genes and Protein.Names describe Protein.Group, but are sorted apart from it.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import (
    INVERSE_K0,
    BasisAndWarnings,
    Format,
    LookAlike,
    common_rows,
    fragment_columns,
    peak_widths,
)
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.cells import ROUNDED_NAME, Cells, mask, matches
from ionrepo.science.arrays.codes import equals_previous
from ionrepo.science.chemistry.fragment_ions import to_mzpaf
from ionrepo.science.chemistry.notation import to_proforma
from ionrepo.science.chemistry.peptidoforms import MAX_LENGTH

_SLOTS = range(48)  # the N in Fr.N.Quantity; there are 12 by default, but a library may bring more
_CHANNEL_IN_LABEL = r"\(\w+-[A-Zn]-(?P<channel>\w+)\)"
_USUAL_PEPTIDE = r"^[A-Z]{2,}(\(UniMod:[1-9]\d{0,3}\)[A-Z]+)*$"  # with no modification at its ends
_HIGHEST_MOBILITY = 100  # 1/K0 lies below 2, and a drift time below this

_FIELDS = {
    "run": ("Run", "File.Name"),
    "path": ("File.Name",),
    "peptide": ("Modified.Sequence",),
    "charge": ("Precursor.Charge",),
    "channel": ("Channel",),
    "proteins": ("Protein.Ids", "Protein.Group"),
    "group": ("Protein.Group",),
    "entry_names": ("Protein.Names",),
    "genes": ("Genes",),
    "description": ("First.Protein.Description",),
    "q_value": ("Q.Value",),
    "global_q_value": ("Global.Q.Value",),
    "protein_q_value": ("Global.PG.Q.Value",),
    "channel_q_value": ("Channel.Q.Value",),
    "decoy": ("Decoy",),
    "rt": ("RT",),
    "rt_start": ("RT.Start",),
    "rt_stop": ("RT.Stop",),
    "fwhm": ("FWHM",),
    "mobility": ("IM",),
    "ms1": ("Ms1.Area",),
    "precursor_mz": ("Precursor.Mz",),
    # A report must have one of these. They are read under the fields that follow.
    "quantity": ("Fragment.Quant.Raw", "Fr.0.Quantity", "Precursor.Quantity"),
    "precursor_quantity": ("Precursor.Quantity",),
    "intensities": ("Fragment.Quant.Raw",),
    "ions": ("Fragment.Info",),
    **{f"intensity {slot}": (f"Fr.{slot}.Quantity",) for slot in _SLOTS},
    **{f"ion {slot}": (f"Fr.{slot}.Id",) for slot in _SLOTS},
}


def _convert(cells: Cells) -> pa.Table:
    runs, paths = _runs_and_paths(cells)
    peptides = cells.text("peptide", required=True)
    labelled_channel = pc.struct_field(pc.extract_regex(peptides, _CHANNEL_IN_LABEL), "channel")
    channel = pc.coalesce(cells.name("channel"), labelled_channel)
    peak_width_min = peak_widths(cells)
    read_fragments = _listed_fragments if "intensities" in cells else _slotted_fragments
    return common_rows(
        cells,
        run=cells.with_values("run", runs).name("run", required=True),
        run_path=paths,
        feature=cells.rows,
        peptidoform=_peptidoforms(cells, peptides),
        charge=cells.integer("charge"),
        channel=channel,
        is_decoy=cells.flag("decoy"),
        proteins=pc.coalesce(cells.text("proteins"), cells.text("group")),
        named_proteins=cells.text("group"),
        genes=cells.text("genes"),
        entry_names=cells.text("entry_names"),
        description=cells.text("description"),
        q_value=np.maximum(cells.number("q_value"), np.nan_to_num(cells.number("channel_q_value"))),
        global_q_value=cells.number("global_q_value"),
        protein_q_value=cells.number("protein_q_value"),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.number("rt"),
        fwhm_min=cells.positive("fwhm"),
        peak_width_min=peak_width_min,
        ion_mobility=cells.positive("mobility", high=_HIGHEST_MOBILITY),
        ms1_intensity=cells.positive("ms1"),
        precursor_quantity=cells.positive("precursor_quantity"),
        **read_fragments(cells),
    )


def _runs_and_paths(cells: Cells) -> tuple[pa.Array, pa.Array]:
    """Return each row's run, and then the path that tells runs of one name apart."""
    runs = cells.text("run", required=True)
    paths = cells.text("path")
    if "path" not in cells:
        return runs, paths
    # The path names the run in the early layout, and where a spreadsheet has rounded a name made of digits.
    is_early_layout = cells.headers["run"] == cells.headers["path"]
    is_named_by_path = is_early_layout | matches(runs, ROUNDED_NAME)
    names_in_paths = cells.parsed("path", run_of_path, paths)
    runs = pc.coalesce(pc.if_else(is_named_by_path, names_in_paths, None), runs)
    # A run that the user renamed is one run, whatever its paths.
    return runs, pc.if_else(pc.equal(names_in_paths, runs), paths, None)


def _peptidoforms(cells: Cells, peptides: pa.Array) -> pa.Array:
    """Return the peptides in ProForma. Most need only other brackets, which is quicker than parsing each."""
    is_short_enough = pc.less_equal(pc.utf8_length(peptides), MAX_LENGTH)
    is_usual = pc.and_(pc.match_substring_regex(peptides, _USUAL_PEPTIDE), is_short_enough)
    rebracketed = pc.replace_substring(pc.replace_substring(peptides, "(UniMod:", "[UNIMOD:"), ")", "]")
    parsed = cells.parsed("peptide", to_proforma, pc.if_else(is_usual, None, peptides))
    return pc.if_else(is_usual, rebracketed, parsed)


def _listed_fragments(cells: Cells) -> dict[str, pa.Array]:
    """Return the fragments of a TSV report, from its `;` lists."""
    intensity_items, counts = cells.items("intensities")
    if "ions" not in cells:
        return fragment_columns(counts, intensity_items.number("intensities"))

    # A precursor has the same names and m/z in every run, so each distinct list of them is read only once.
    # The lists are numbered as they first occur, so a row brings a new one where the highest number so far rises.
    list_of_row = cells.text("ions").dictionary_encode(null_encoding="encode").indices.to_numpy()
    brings_new_list = ~equals_previous(np.maximum.accumulate(list_of_row))
    ion_items, list_lengths = cells.where(brings_new_list, "ions").items("ions")
    problem = f"does not have as many items as {cells.headers['intensities']!r}"
    cells.refuse("ions", list_lengths[list_of_row] != counts, problem)

    # For each row, how far its list's place among `ion_items` lies from its own among `intensity_items`.
    shift = np.cumsum(list_lengths)[list_of_row] - np.cumsum(counts)
    ion_item_of_fragment = np.repeat(shift, counts) + np.arange(len(intensity_items))
    intensities = intensity_items.number("intensities")
    ions, mzs = _ions_and_mzs(ion_items, "ions")
    return fragment_columns(counts, intensities, ions.take(ion_item_of_fragment), mzs.take(ion_item_of_fragment))


def _slotted_fragments(cells: Cells) -> dict[str, pa.Array]:
    """Return the fragments of a Parquet report, from its numbered columns; nothing if it has none."""
    slots = [slot for slot in _SLOTS if f"intensity {slot}" in cells]
    if not slots:
        return {}
    intensities = np.column_stack([cells.number(f"intensity {slot}") for slot in slots])  # rows by slots
    ions_by_slot, mzs_by_slot = zip(*(_ions_and_mzs(cells, f"ion {slot}") for slot in slots), strict=True)
    is_named = np.column_stack([mask(ions.is_valid()) for ions in ions_by_slot])
    is_used = is_named | (intensities > 0)

    # The names are joined slot after slot, and are needed row after row.
    place_in_joined = np.arange(is_used.size, dtype=np.int32).reshape(len(slots), -1).T
    ions = pa.concat_arrays(ions_by_slot).take(place_in_joined[is_used])
    return fragment_columns(is_used.sum(axis=1), intensities[is_used], ions, np.column_stack(mzs_by_slot)[is_used])


def _ions_and_mzs(cells: Cells, field: str) -> tuple[pa.Array, np.ndarray]:
    """Return the names and m/z in cells like `y7^1/601.34`. An unused slot is empty or starts with -1."""
    texts = cells.text(field)
    is_unused = pc.starts_with(texts, "-1")
    if is_unused.true_count:
        texts = pc.if_else(is_unused, None, texts)
    parts = pc.split_pattern(texts, "/", max_splits=1)
    offsets = parts.offsets.to_numpy()
    starts = offsets[:-1]
    n_parts = np.diff(offsets)
    names = parts.values.take(pa.array(starts, mask=n_parts < 1))
    mzs = parts.values.take(pa.array(starts + 1, mask=n_parts < 2))
    return cells.parsed(field, to_mzpaf, names), cells.with_values(field, mzs).positive(field)


def _describe(present: set[str]) -> BasisAndWarnings:
    limitation = "It gives amounts, retention times and QC, but no f1, f2 or ion maps. For those, rerun DIA-NN with"
    if "intensities" in present:
        has_names = "ions" in present
        remedy = "--report-lib-info (2.x: --export-quant)"
    elif "intensity 0" in present:
        has_names = "ion 0" in present
        remedy = "--export-quant, and keep the Fr.N.Id columns"
    else:
        warning = (
            f"This report has no fragments, so its amounts come from Precursor.Quantity. {limitation} --export-quant "
            "(before 1.9: --report-lib-info)."
        )
        return "precursor_quantity", [warning]
    warnings = [] if has_names else [f"This report does not name its fragments. {limitation} {remedy}."]
    return "fragment_sum", warnings


FORMAT = Format(
    title="DIA-NN report",
    software="DIA-NN",
    fields=_FIELDS,
    required=("run", "peptide", "charge", "proteins", "q_value", "quantity"),
    convert=_convert,
    describe=_describe,
    mobility_unit=INVERSE_K0,
)

_UPLOAD_MAIN_REPORT = "Upload the main report (report.tsv or report.parquet) instead."
LOOK_ALIKES = (
    LookAlike(
        headers=("File.Name", "Precursors.Identified"),
        explanation=f"is DIA-NN's table of run statistics. {_UPLOAD_MAIN_REPORT}",
    ),
    LookAlike(
        headers=("Protein.Group", "Protein.Names", "Genes"),
        explanation=f"is a DIA-NN quantity matrix, which has no fragment measurements. {_UPLOAD_MAIN_REPORT}",
        unless=("Run", "File.Name", "Precursor.Quantity", "Fragment.Quant.Raw"),
    ),
)
