"""From one run's rows to its measurements: filtered, each counted once, in an order that the file does not decide."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.loaders import proteins
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.fragments import Fragments, collect_fragments
from ionrepo.loaders.identity import channels, mapped, with_proven_modifications
from ionrepo.loaders.settings import Settings
from ionrepo.schema.errors import InputError, listing
from ionrepo.science.peptidoforms import parse

_LISTS = ["ions", "intensities", "mzs"]
_PRECURSOR = ["is_decoy", "kind", "peptidoform", "charge", "channel"]
_MEASURED = [
    *("precursor_mz", "mass_error_ppm", "rt_min", "fwhm_min", "peak_width_min", "ion_mobility"),
    *("ms1_intensity", "precursor_quantity"),
]


@dataclass
class Measurements:
    precursors: pd.DataFrame
    fragments: Fragments  # its parents are positions in `precursors`
    annotations: proteins.Annotations
    dropped: Counter[str]
    mass_check: dict[str, int]
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def is_target(self) -> np.ndarray:
        return (~self.precursors["is_decoy"] & (self.precursors["kind"] == "intact")).to_numpy()

    def sha256(self) -> str:
        """Equal for equal content, whatever the file's row order, packing or encoding."""
        digest = hashlib.sha256()
        for name in [*_PRECURSOR, "proteins"]:
            digest.update("\n".join(self.precursors[name].fillna("").astype(str).tolist()).encode())
        numbers = self.precursors[[*_MEASURED, "q_value", "fragment_sum"]].to_numpy(np.float32)
        for values in (numbers, self.fragments.intensity, self.fragments.mz):
            digest.update(np.nan_to_num(values, nan=-1).astype("<f4").tobytes())
        digest.update(self.fragments.parent.astype("<i8").tobytes())
        digest.update("\n".join(self.fragments.ion_names()).encode())
        return digest.hexdigest()


def assemble(
    table: pa.Table, source: str, kind: Format, basis: str, settings: Settings, *, is_scored: bool = False
) -> Measurements:
    """`is_scored` says that the file has q-values, so that a row without one was not identified."""
    dropped = Counter[str]()
    flags = {name: table[name].fill_null(False).to_numpy() for name in ("is_decoy", "needs_no_q_value")}
    rows = table.drop_columns([*_LISTS, *flags]).to_pandas()
    rows = rows.assign(**flags, kind=rows["kind"].fillna("intact"), feature=rows["feature"].fillna(-1))
    rows, mass_check = with_proven_modifications(_passing(rows, settings, is_scored, dropped))
    rows = _one_peptide_per_feature(rows.assign(channel=channels(rows)), dropped)
    groups = rows.groupby([*_PRECURSOR, "feature"], sort=True)
    owner = groups.ngroup().to_numpy()
    precursors = _merge_rows(rows, owner, source, kind)

    lists = table.select(_LISTS).take(rows.index.to_numpy())
    fragments, warnings = collect_fragments(lists, owner, rows["row"].to_numpy(), source, kind, dropped)
    sequences = mapped(precursors["peptidoform"], lambda text: parse(text).sequence)
    total, unfragmented = fragments.sums(sequences.str.len().to_numpy())
    precursors = precursors.assign(
        sequence=sequences, fragment_sum=np.where(total > 0, total, np.nan), unfragmented_sum=unfragmented
    )
    precursors["quantity"] = precursors["ms1_intensity" if basis == "ms1" else basis]

    order = _best_features(precursors, np.bincount(owner), dropped)
    fragments = fragments.of_parents(order, len(precursors)).without_unnamed_spectra()
    dropped["fragments without signal"] += int((fragments.intensity == 0).sum())
    precursors = precursors.iloc[order].reset_index(drop=True)
    annotations = proteins.annotations(rows)
    if annotations.dated_genes:
        warnings.append(
            f"A spreadsheet has turned gene names into dates ({listing(sorted(annotations.dated_genes), 3)}). They "
            "are left out; upload the tool's own file, or a FASTA, to get them."
        )
    return Measurements(precursors, fragments, annotations, +dropped, mass_check, warnings)


def _passing(rows: pd.DataFrame, settings: Settings, is_scored: bool, dropped: Counter[str]) -> pd.DataFrame:
    dropped.update(rows["dropped"].value_counts().to_dict())
    keep = rows["dropped"].isna()
    q_value = rows["q_value"].astype(np.float32)  # Parquet's 0.01 is a four-byte one
    for reason, fails in {
        f"q-value above {settings.max_q:g}": q_value > np.float32(settings.max_q),
        "no q-value": q_value.isna() & ~rows["needs_no_q_value"] & (is_scored and settings.max_q < 1),
        f"protein false-positive rate above {settings.max_fpr:g}%": rows["protein_fpr"] > settings.max_fpr,
    }.items():
        dropped[reason] += int((keep & fails).sum())
        keep &= ~fails
    return rows if keep.all() else rows[keep]


def _one_peptide_per_feature(rows: pd.DataFrame, dropped: Counter[str]) -> pd.DataFrame:
    """A feature is one measurement. Sequences that differ only by I and L both own it, under the first's name."""
    if rows["feature"].is_unique or rows["feature"].max() < 0:
        return rows
    shared = rows[(rows["feature"] >= 0) & rows.duplicated(["is_decoy", "feature"], keep=False)]
    claims = shared.drop_duplicates([*_PRECURSOR, "feature"])
    if not claims.duplicated(["is_decoy", "feature"]).any():
        return rows
    ranked = claims.assign(is_side=claims["kind"] != "intact").sort_values(["is_side", *_PRECURSOR])
    winners = ranked.drop_duplicates(["is_decoy", "feature"])[[*_PRECURSOR, "feature"]]
    winner = shared[["is_decoy", "feature"]].merge(winners, how="left").set_axis(shared.index)
    agrees = (winner["kind"] == shared["kind"]) & (
        winner["peptidoform"].str.replace("I", "L") == shared["peptidoform"].str.replace("I", "L")
    )
    dropped["feature matched to another peptide too"] += int((~agrees).sum())
    rows = rows.copy()
    rows.loc[shared.index, _PRECURSOR] = winner[_PRECURSOR]
    return rows.drop(shared.index[~agrees])


def _merge_rows(rows: pd.DataFrame, owner: np.ndarray, source: str, kind: Format) -> pd.DataFrame:
    """A row per measurement, in the order of `owner`."""
    first = np.unique(owner, return_index=True)[1]
    sets = mapped(rows["proteins"], proteins.set_name)
    merged = rows[[*_PRECURSOR, "detail", "rank", "q_value", *_MEASURED]].assign(proteins=sets)
    merged = merged.iloc[first].reset_index(drop=True)
    if len(merged) == len(rows):
        return merged
    groups = rows.groupby(owner)
    if kind.repeated_ion == "refuse":
        differs = rows["ms1_intensity"] > groups["ms1_intensity"].transform("min") * 1.001
        if differs.any():
            row = rows[differs].iloc[0]
            raise InputError(
                f"{source}, row {row['row']}, column 'ms1_intensity': {row['peptidoform']}/{row['charge']} has "
                "another value in another row of this run. A precursor has one MS1 intensity per run."
            )
    merged[_MEASURED] = groups[_MEASURED].median()  # a time, for one, may differ from fragment to fragment
    if rows["ms1_isotope"].notna().any():
        isotopes = rows["ms1_intensity"].groupby([owner, rows["ms1_isotope"]]).max()
        merged["ms1_intensity"] = isotopes.groupby(level=0).sum(min_count=1)
    merged[["rank", "q_value"]] = groups[["rank", "q_value"]].min()
    listed = pd.DataFrame({"owner": owner, "proteins": sets.array}).dropna().drop_duplicates()
    is_several = listed.duplicated("owner", keep=False)
    united = listed[is_several].groupby("owner")["proteins"].agg(lambda names: proteins.set_name(";".join(names)))
    merged["proteins"] = pd.concat([listed[~is_several].set_index("owner")["proteins"], united.astype("str")])
    return merged


def _best_features(precursors: pd.DataFrame, n_rows: np.ndarray, dropped: Counter[str]) -> np.ndarray:
    """The positions to keep: what has signal, and one feature of each intact precursor."""
    has_signal = precursors[["quantity", "fragment_sum", "ms1_intensity"]].notna().any(axis=1).to_numpy()
    dropped["precursor without signal"] += int(n_rows[~has_signal].sum())
    ranked = precursors[has_signal]
    if not ranked.duplicated(_PRECURSOR).any():
        return ranked.index.to_numpy()
    ranked = ranked.assign(weakness=-ranked["quantity"], faintness=-ranked["fragment_sum"])
    ranked = ranked.sort_values([*_PRECURSOR, "rank", "q_value", "weakness", "faintness", *_MEASURED, "proteins"])
    is_repeat = ranked.duplicated(_PRECURSOR) & (ranked["kind"] == "intact")
    dropped["further match of the same precursor"] += int(n_rows[ranked.index[is_repeat]].sum())
    return ranked.index[~is_repeat].to_numpy()
