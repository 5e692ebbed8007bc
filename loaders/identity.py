"""Which precursor a row is: its modifications checked against its mass, and its label channel."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from ionrepo.schema.errors import listing, warn
from ionrepo.science.mass_check import check_masses
from ionrepo.science.peptidoforms import parse

UNEXPLAINED = "unexplained"
_CHANNELS = {"h": "heavy", "heavy": "heavy", "m": "medium", "medium": "medium", "l": "", "light": "", "none": ""}


def mapped(values: pd.Series, function: Callable[[str], str | None]) -> pd.Series:
    """`function` applied once to each distinct text."""
    codes, distinct = pd.factorize(values)
    return pd.Series(pd.array([*map(function, distinct.tolist()), None], dtype="str")[codes], index=values.index)


def with_proven_modifications(rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """Also counts the precursors that gained each modification, and those whose mass stays unexplained."""
    # Tools shift the masses of decoys, and side matches do not have the mass of their sequence.
    is_checked = rows["precursor_mz"].notna() & ~rows["is_decoy"] & (rows["kind"] == "intact")
    checked = rows.loc[is_checked, ["peptidoform", "charge", "precursor_mz"]]
    if checked.empty:
        return rows, {}
    number = checked.groupby(["peptidoform", "charge", "precursor_mz"], sort=False).ngroup().to_numpy()
    distinct = checked.iloc[np.unique(number, return_index=True)[1]]
    peptides = [parse(text) for text in distinct["peptidoform"].tolist()]
    result = check_masses(peptides, distinct["charge"].to_numpy(), distinct["precursor_mz"].to_numpy())
    counts = Counter(filter(None, result.added))
    if counts:
        rows = rows.copy(deep=False)
        rows.loc[checked.index, "peptidoform"] = pd.array([p.proforma for p in result.peptides], dtype="str")[number]
    counts[UNEXPLAINED] = int(result.is_unexplained.sum())
    return rows, dict(+counts)


def warn_of_masses(counts: Counter[str]) -> None:
    if unexplained := counts[UNEXPLAINED]:
        warn(f"{unexplained:,} precursor(s) have an m/z that their peptide does not explain. It is stored as reported.")
    if added := [f"{name} in {count:,}" for name, count in counts.most_common() if name != UNEXPLAINED]:
        warn(f"The masses prove modifications that the file does not write, and they were added: {listing(added)}.")


def channels(rows: pd.DataFrame) -> pd.Series:
    """As the file names them, with light as none. An isotope label in the sequence makes a channel too."""
    written = mapped(rows["channel"].fillna(""), lambda name: _CHANNELS.get(name.casefold(), name))
    modified = rows["peptidoform"].where(rows["peptidoform"].str.contains("[", regex=False))
    labels = mapped(modified, lambda text: " ".join(parse(text).isotope_labels) or None)
    if labels.isna().all():
        return written
    # In a triple label, 15N marks heavy SILAC and 2H(6) heavy dimethyl; the lesser label is then medium.
    is_heaviest = labels.str.contains(r"15N|2H\(6\)").fillna(False).astype(bool)
    by_label = np.where(is_heaviest | ~is_heaviest.any(), "heavy", "medium")
    return written.where((written != "") | labels.isna(), by_label)
