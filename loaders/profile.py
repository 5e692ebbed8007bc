"""What is measured of a run's quality when it is uploaded."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.science import chromatography
from ionrepo.science.amounts import TOP
from ionrepo.science.peptidoforms import parse
from ionrepo.science.robust import group_medians, robust_sd

_PANEL_PRECURSORS, _PANEL_GROUPS = 100, 25


@dataclass(frozen=True)
class Profile:
    metrics: dict[str, Any]
    precursors: pd.DataFrame  # the panel: peptidoform, charge, channel
    groups: pd.Series


def profile_of(targets: pd.DataFrame, amounts: pd.DataFrame) -> Profile:
    sequences = targets["sequence"].drop_duplicates()
    missed = sequences.str.replace("[KR]P", "P", regex=True).str[:-1].str.count("[KR]").to_numpy(int)
    metrics: dict[str, Any] = {
        "charge_counts": np.bincount(np.minimum(targets["charge"].to_numpy(int), 4), minlength=5)[1:].tolist(),
        "missed_cleavage_counts": np.bincount(np.minimum(missed, 2), minlength=3).tolist(),
    }
    if len(errors := targets["mass_error_ppm"].dropna().to_numpy()) > 1:
        measures = {"mean": errors.mean(), "sd": errors.std(ddof=1), "median": np.median(errors)}
        measures["spread"] = robust_sd(errors - measures["median"])
        metrics |= {f"mass_error_{name}_ppm": float(value) for name, value in measures.items()}
    precursors = targets[["peptidoform", "charge", "channel"]]
    groups = amounts.loc[amounts["n_peptides"] >= TOP, "group"].drop_duplicates()
    return Profile(
        metrics,
        precursors.iloc[_panel(precursors["peptidoform"], _PANEL_PRECURSORS)],
        groups.iloc[_panel(groups, _PANEL_GROUPS)],
    )


def _panel(names: pd.Series, size: int) -> np.ndarray:
    """Those with the lowest hashes: a fair sample, which similar runs largely share."""
    return np.argsort(pd.util.hash_array(names.to_numpy(object), categorize=False), kind="stable")[:size]


def chromatography_of(targets: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, float | None]]:
    """Each timed peptide's sequence, rt_min and is_plain, in the order of their hashes; and the run's metrics."""
    peptide, names = pd.factorize(targets["peptidoform"], sort=True)
    parsed = [parse(text) for text in names.tolist()]
    is_plain = np.array([not own.has_variable_modification for own in parsed], bool)
    rt_min, widths = group_medians(peptide, targets["rt_min"].to_numpy(float), len(names)), []
    for values in (targets[name].to_numpy(float) for name in ("fwhm_min", "peak_width_min")):
        total, count = (np.bincount(peptide, own, len(names)) for own in (np.nan_to_num(values), ~np.isnan(values)))
        widths.append(total / np.where(count > 0, count, np.nan))
    metrics = chromatography.measure(*(values[is_plain] for values in (rt_min, *widths)))
    times = pd.DataFrame({"sequence": [own.sequence for own in parsed], "rt_min": rt_min, "is_plain": is_plain}, names)
    times = times[~np.isnan(rt_min)]
    return times.iloc[_panel(times.index.to_series(), len(times))], asdict(metrics)
