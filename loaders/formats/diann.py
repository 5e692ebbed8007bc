"""DIA-NN's main report: TSV of 1.7 to 1.9, and Parquet of 1.9 and 2.x. A row per run and precursor.

- The TSV lists fragments in `;` lists, and names them only with --report-lib-info. Parquet has columns
  Fr.0.* to Fr.11.*, only with --export-quant. Names are never taken from a library by position: the orders differ.
- `y4-unknown` is a plain y4. A loss may stand before or after the charge.
- 0 in Ms1.Area and IM means "not measured". Precursor.Quantity is made from fragments, and is not MS1.
- Q.Value is that of a precursor's best channel. A channel's own is Channel.Q.Value, and the worse of the two counts.
- Genes and Protein.Names describe Protein.Group, and are sorted apart from it.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format, LookAlike, fragments, rows
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.cells import ROUNDED, Cells, mask, matches
from ionrepo.science.arrays.codes import equals_previous
from ionrepo.science.chemistry.fragment_ions import to_mzpaf
from ionrepo.science.chemistry.peptidoforms import MAX_LENGTH, to_proforma

_SLOTS = range(48)  # 12 by default, but a library may bring more
_CHANNEL = r"\(\w+-[A-Zn]-(?P<channel>\w+)\)"  # before 2.0, it was written into the label: K(SILAC-K-H)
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
    "quantity": ("Fragment.Quant.Raw", "Fr.0.Quantity", "Precursor.Quantity"),
    "precursor_quantity": ("Precursor.Quantity",),
    "intensities": ("Fragment.Quant.Raw",),
    "ions": ("Fragment.Info",),
    **{f"intensity {slot}": (f"Fr.{slot}.Quantity",) for slot in _SLOTS},
    **{f"ion {slot}": (f"Fr.{slot}.Id",) for slot in _SLOTS},
}


def _convert(cells: Cells) -> pa.Table:
    runs, paths = cells.text("run", required=True), cells.text("path")
    if "path" in cells:  # the early layout has no other name, and a spreadsheet may have rounded one made of digits
        needs_path = (cells.headers["run"] == cells.headers["path"]) | matches(runs, ROUNDED)
        of_paths = cells.parsed("path", run_of_path, paths)
        runs = pc.coalesce(pc.if_else(needs_path, of_paths, None), runs)
        paths = pc.if_else(pc.equal(of_paths, runs), paths, None)  # a run that the user renamed is one run
    written = cells.text("peptide", required=True)
    channel = pc.coalesce(cells.name("channel"), pc.struct_field(pc.extract_regex(written, _CHANNEL), "channel"))
    width = cells.signed("rt_stop") - cells.signed("rt_start")
    return rows(
        cells,
        run=cells.holding("run", runs).name("run", required=True),
        run_path=paths,
        feature=cells.rows,
        peptidoform=_peptidoforms(cells, written),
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
        peak_width_min=np.where(width > 0, width, np.nan),
        ion_mobility=cells.positive("mobility", high=_HIGHEST_MOBILITY),
        ms1_intensity=cells.positive("ms1"),
        precursor_quantity=cells.positive("precursor_quantity"),
        **(_listed_fragments(cells) if "intensities" in cells else _slotted_fragments(cells)),
    )


def _peptidoforms(cells: Cells, written: pa.Array) -> pa.Array:
    """Most are ProForma but for their brackets, which is quicker to mend in all at once than to parse."""
    is_usual = pc.and_(
        pc.match_substring_regex(written, _USUAL_PEPTIDE), pc.less_equal(pc.utf8_length(written), MAX_LENGTH)
    )
    mended = pc.replace_substring(pc.replace_substring(written, "(UniMod:", "[UNIMOD:"), ")", "]")
    return pc.if_else(is_usual, mended, cells.parsed("peptide", to_proforma, pc.if_else(is_usual, None, written)))


def _listed_fragments(cells: Cells) -> dict[str, pa.Array]:
    items, counts = cells.items("intensities")
    if "ions" not in cells:
        return fragments(counts, items.number("intensities"))
    # A precursor has the same names and m/z in every run, so each list is read once.
    code = cells.text("ions").dictionary_encode("encode").indices.to_numpy()
    is_first = ~equals_previous(np.maximum.accumulate(code))
    names, lengths = cells.where(is_first, "ions").items("ions")
    cells.refuse("ions", lengths[code] != counts, f"does not have as many items as {cells.headers['intensities']!r}")
    place = np.repeat(np.cumsum(lengths)[code] - np.cumsum(counts), counts) + np.arange(len(items))
    return fragments(counts, items.number("intensities"), *(own.take(place) for own in _ions(names, "ions")))


def _slotted_fragments(cells: Cells) -> dict[str, pa.Array]:
    slots = [slot for slot in _SLOTS if f"intensity {slot}" in cells]
    if not slots:
        return {}
    intensities = np.column_stack([cells.number(f"intensity {slot}") for slot in slots])
    names, mzs = zip(*(_ions(cells, f"ion {slot}") for slot in slots), strict=True)
    is_used = np.column_stack([mask(name.is_valid()) for name in names]) | (intensities > 0)
    ions = pa.concat_arrays(names).take(np.arange(is_used.size, dtype=np.int32).reshape(len(slots), -1).T[is_used])
    return fragments(is_used.sum(axis=1), intensities[is_used], ions, np.column_stack(mzs)[is_used])


def _ions(cells: Cells, field: str) -> tuple[pa.Array, np.ndarray]:
    """Names and m/z from `y7^1/601.34`. An unused slot is empty or starts with -1."""
    text = cells.text(field)
    if (is_unused := pc.starts_with(text, "-1")).true_count:
        text = pc.if_else(is_unused, None, text)
    parts = pc.split_pattern(text, "/", max_splits=1)
    first, count = parts.offsets.to_numpy()[:-1], np.diff(parts.offsets.to_numpy())
    name, mz = (parts.values.take(pa.array(first + place, mask=count <= place)) for place in (0, 1))
    return cells.parsed(field, to_mzpaf, name), cells.holding(field, mz).positive(field)


def _describe(present: set[str]) -> tuple[str, list[str]]:
    lost = "It gives amounts, retention times and QC, but no f1, f2 or ion maps. For those, rerun DIA-NN with"
    if "intensities" in present:
        warning = f"This report does not name its fragments. {lost} --report-lib-info (2.x: --export-quant)."
        return "fragment_sum", [] if "ions" in present else [warning]
    if "intensity 0" in present:
        warning = f"This report does not name its fragments. {lost} --export-quant, and keep the Fr.N.Id columns."
        return "fragment_sum", [] if "ion 0" in present else [warning]
    return "precursor_quantity", [
        f"This report has no fragments, so its amounts come from Precursor.Quantity. {lost} --export-quant "
        "(before 1.9: --report-lib-info)."
    ]


FORMAT = Format(
    title="DIA-NN report",
    software="DIA-NN",
    fields=_FIELDS,
    required=("run", "peptide", "charge", "proteins", "q_value", "quantity"),
    convert=_convert,
    describe=_describe,
    mobility_unit="1/K0 (Vs/cm2)",
)

_MAIN_REPORT = "Upload the main report (report.tsv or report.parquet) instead."
LOOK_ALIKES = (
    LookAlike(("File.Name", "Precursors.Identified"), f"is DIA-NN's table of run statistics. {_MAIN_REPORT}"),
    LookAlike(
        ("Protein.Group", "Protein.Names", "Genes"),
        f"is a DIA-NN quantity matrix, which has no fragment measurements. {_MAIN_REPORT}",
        unless=("Run", "File.Name", "Precursor.Quantity", "Fragment.Quant.Raw"),
    ),
)
