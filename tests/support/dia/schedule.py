"""When a simulated run's scans are taken, and what each of them isolates."""

import numpy as np
import pandas as pd

from ionrepo.science.arrays.codes import ranges
from ionrepo.science.chemistry.masses import PROTON
from support.dia.analytes import PRECURSOR, peptide_table, usual_mobility
from support.dia.method import (
    LOCK_MASS_FUNCTION,
    MOBILITY_RANGE,
    MS1_FUNCTION,
    MS2_FUNCTION,
    SCAN_RANGE_MZ,
    WINDOWED_SCHEMES,
)

_DDA_HALF_WINDOW_MZ = 0.8
_PRM_HALF_WINDOW_MZ = 0.7
_LOCK_MASS_EVERY_S = 30
_MEAN_CHARGE = 2.3


def schedule_scans(all_precursors, sample_precursors, gradient, method):
    """Return a row per scan, in order.

    | column | meaning |
    |---|---|
    | rt_min, cycle, slot | its time, its cycle and its place in that |
    | level, function, number_in_function | its MS level, its kind, and its number among the scans of that kind |
    | low_mz, high_mz, charge | its isolation window, and the charge that the file states, or else 0 |
    | mobility_low, mobility_high | its window of mobility |
    | first_step, end_step | the same in steps, which count down from the highest mobility, as in TIMS |
    | frame | the number of its slot within the run |
    """
    cycle_starts_min = np.arange(0, min(method.minutes, method.stop_min), method.cycle_s / 60)
    n_cycles = len(cycle_starts_min)
    if method.scheme == "dda":
        ms2_scans = _dda_windows(all_precursors, n_cycles, method)
    elif method.scheme == "prm":
        ms2_scans = _prm_windows(sample_precursors, cycle_starts_min, gradient, method)
    else:
        ms2_scans = _dia_windows(all_precursors, n_cycles, method)
    ms2_scans = ms2_scans.assign(
        level=2,
        function=MS2_FUNCTION,
        slot=ms2_scans.groupby("cycle").cumcount() + 1,
        mobility_low=MOBILITY_RANGE[0],
        mobility_high=MOBILITY_RANGE[1],
    )
    if method.mobility and method.scheme in WINDOWED_SCHEMES:
        ms2_scans = _paired_in_frames(ms2_scans, method)

    scans = pd.concat([ms2_scans, *_ms1_scans(n_cycles, method)])
    scans = scans.sort_values(["cycle", "slot", "mobility_high"], ascending=[True, True, False], ignore_index=True)
    n_slots = np.floor(scans.groupby("cycle")["slot"].transform("max")) + 1
    return scans.assign(
        rt_min=cycle_starts_min[scans["cycle"]] + (scans["slot"] + 0.1) / n_slots * method.cycle_s / 60,
        frame=scans.groupby(["cycle", "slot"]).ngroup() + 1,
        number_in_function=scans.groupby("function").cumcount() + 1,
        first_step=_steps_below_highest(scans["mobility_high"], method),
        end_step=_steps_below_highest(scans["mobility_low"], method),
    )


def is_isolated_near_apex(precursors, scans, method):
    """Return for each precursor whether an MS2 scan isolates it within an SD or a cycle of its apex."""
    ms2_scans = scans[scans["level"] == 2]
    scan_times = ms2_scans["rt_min"].to_numpy()
    reach_min = np.maximum(precursors["sd_min"], method.cycle_s / 60)
    first_scan = scan_times.searchsorted(precursors["rt_min"] - reach_min)
    n_scans = scan_times.searchsorted(precursors["rt_min"] + reach_min) - first_scan

    # A row for each pair of a precursor and a scan near its apex.
    precursor_of_pair = np.repeat(np.arange(len(precursors)), n_scans)
    precursor = precursors.iloc[precursor_of_pair].reset_index()
    scan = ms2_scans.iloc[ranges(first_scan, n_scans)].reset_index()
    is_isolated = precursor["precursor_mz"].between(scan["low_mz"], scan["high_mz"])
    if method.mobility:
        is_isolated &= precursor["ion_mobility"].between(scan["mobility_low"], scan["mobility_high"])
    return np.bincount(precursor_of_pair, is_isolated, len(precursors)) > 0


def _windows(*, cycle, low_mz, high_mz, charge):
    return pd.DataFrame({"cycle": cycle, "low_mz": low_mz, "high_mz": high_mz, "charge": charge})


def _dda_windows(precursors, n_cycles, method):
    """Pick each precursor one SD before its apex, if it is among the strongest of that cycle."""
    cycle = ((precursors["rt_min"] - precursors["sd_min"]) * 60 // method.cycle_s).astype(int)
    candidates = precursors.assign(cycle=cycle)[cycle.between(0, n_cycles - 1)]
    picked = candidates.sort_values("ms1_height", ascending=False).groupby("cycle").head(method.n_windows)
    mz = picked["precursor_mz"].to_numpy()
    return _windows(
        cycle=picked["cycle"].to_numpy(),
        low_mz=mz - _DDA_HALF_WINDOW_MZ,
        high_mz=mz + _DDA_HALF_WINDOW_MZ,
        charge=picked["charge"].to_numpy(),
    )


def _prm_windows(sample_precursors, cycle_starts_min, gradient, method):
    """Isolate each target in every cycle around its expected time."""
    if method.targets is None:
        targets = sample_precursors
        expected_min = targets["rt_min"].to_numpy()
    else:
        targets = method.targets.drop_duplicates(PRECURSOR)
        expected_min = gradient.minutes_at(targets["rt_min"])
    reach_min = max(0.04 * method.minutes, 4 * method.fwhm_s / 60)
    scheduled_min = expected_min + reach_min / 3 * np.sin(np.arange(len(targets)))  # a schedule is never quite right
    cycle, target = np.nonzero(np.abs(cycle_starts_min[:, None] - scheduled_min) < reach_min)
    charge = targets["charge"].to_numpy()
    mz = (peptide_table(targets).mass / charge + PROTON).round(4)[target]
    return _windows(
        cycle=cycle, low_mz=mz - _PRM_HALF_WINDOW_MZ, high_mz=mz + _PRM_HALF_WINDOW_MZ, charge=charge[target]
    )


def _dia_windows(precursors, n_cycles, method):
    """Step through the same windows in every cycle. Staggered ones lie half a width lower in every second cycle."""
    edges = _window_edges(precursors, method)
    cycle, window = np.indices((n_cycles, len(edges) - 1)).reshape(2, -1)
    width = (method.mz_range[1] - method.mz_range[0]) / method.n_windows
    margin = {"variable": 0.5, "overlapping": width / 4}.get(method.scheme, 0)
    shift = width / 2 * (cycle % 2) if method.scheme == "staggered" else 0
    return _windows(
        cycle=cycle, low_mz=edges[window] - margin - shift, high_mz=edges[window + 1] + margin - shift, charge=0
    )


def _window_edges(precursors, method):
    if method.scheme == "mse":
        return np.array(SCAN_RANGE_MZ)
    if method.scheme == "all-ion":
        return np.array([0, np.inf])
    edges = np.linspace(*method.mz_range, method.n_windows + 1)
    if method.scheme == "variable":  # narrow where precursors are many
        mz = precursors["precursor_mz"]
        quantiles = np.quantile(mz[mz.between(*method.mz_range)], np.linspace(0, 1, len(edges)))
        edges[1:-1] = (0.8 * quantiles + 0.2 * edges)[1:-1].round(1)
    return edges


def _paired_in_frames(scans, method):
    """Return the scans with two windows in each slot, as in diaPASEF. The one of higher m/z gets the higher mobilities."""
    lowest, highest = MOBILITY_RANGE
    n_frames = (method.n_windows + 1) // 2
    is_upper = scans["slot"] > n_frames
    scans = scans.assign(slot=scans["slot"].mask(is_upper, scans["slot"] - n_frames))

    centre_mz = (scans["low_mz"] + scans["high_mz"]) / 2
    centres_by_frame = centre_mz.groupby([scans["cycle"], scans["slot"]])
    border = usual_mobility(centres_by_frame.transform("mean"), _MEAN_CHARGE)
    border = lowest + ((border - lowest) / method.mobility_step).round() * method.mobility_step
    is_lower_of_two = ~is_upper & (centres_by_frame.transform("size") > 1)
    return scans.assign(
        mobility_low=border.where(is_upper, lowest), mobility_high=border.where(is_lower_of_two, highest)
    )


def _ms1_scans(n_cycles, method):
    """Yield the tables of the scans that isolate nothing: the survey scans, and those of the lock mass."""
    in_each_cycle = _windows(cycle=np.arange(n_cycles), low_mz=0.0, high_mz=np.inf, charge=0).assign(
        level=1, mobility_low=MOBILITY_RANGE[0], mobility_high=MOBILITY_RANGE[1]
    )
    if method.has_ms1:
        yield in_each_cycle.assign(slot=0, function=MS1_FUNCTION)
    if method.scheme == "mse":
        cycles_apart = round(_LOCK_MASS_EVERY_S / method.cycle_s)
        yield in_each_cycle[::cycles_apart].assign(slot=1.5, function=LOCK_MASS_FUNCTION)


def _steps_below_highest(mobility, method):
    return ((MOBILITY_RANGE[1] - mobility) / method.mobility_step).round().astype(int)
