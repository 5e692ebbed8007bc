"""Simulated raw runs with a known truth: `write_run(path, ions_of(peptides(60)), scheme="staggered")`.

1. The sample's precursors and a background of other spectra elute as tailing peaks, on a gradient of the run's own.
2. Each scan takes the isotopes of all that elute and pass its window, and counts their ions.
3. Peaks get a mass error, merge where they are not resolved, and are lost below the detection limit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.science.arrays.codes import ranges
from ionrepo.science.chemistry.fragment_ion_arrays import ion_columns
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.prediction.ladders import ranges
from support.dia.mzml import write_spectra
from support.spectra import library_rows, peptides

SCHEMES = ("fixed", "variable", "overlapping", "staggered", "mse", "all-ion", "prm", "dda")
_PRECURSOR = ["peptidoform", "charge"]
_PER_ION, _SCANS_IN_AREA = 20, 3  # the intensity of one ion; a table's intensity is that of so many apex scans
_SCAN_RANGE, _MOBILITY_RANGE = (50.0, 2000.0), (0.6, 1.3)
_ONE_ION_PPM, _UNRESOLVED_PPM = 14, 20  # at a resolution of 30,000
_MOBILITY_SD, _MOBILITY_PIECES = 0.009, 4
_NOMINAL_STEP = 1.000495  # between the clusters of peptides' masses
_LOCK_MASS = 785.8426
_SCANS_AT_ONCE = 200


@dataclass(frozen=True)
class Method:
    """The options of `write_run`."""

    scheme: str = "fixed"  # "mse" is Waters', with lock-mass scans; "all-ion" has no precursor elements
    mobility: str | None = None  # "array" has a value for each peak, "bins" a spectrum for each step
    mobility_step: float = 0.025
    minutes: float = 3.0
    stop_min: float = np.inf  # where the acquisition ends early
    cycle_s: float = 2.0
    fwhm_s: float = 6.0
    mz_range: tuple[float, float] = (400, 1000)
    n_windows: int = 12
    has_ms1: bool = True
    targets: pd.DataFrame | None = None  # of PRM: peptidoform, charge and rt_min; by default the sample's
    dilution: float = 1.0  # the sample is so many times weaker, and the background is not
    ppm: float = 4.0  # the mean mass error
    drift_ppm: float = 3.0  # either way, over the run
    scatter: float = 0.004  # of a peptide's time about the gradient, as a share of the run
    ratio_sd: float = 0.2  # of ln(an ion's intensity / the table's)
    fewest_ions: int = 3  # the detection limit
    n_noise: int = 40  # peaks in a scan
    interferers_per_min: int = 100
    background: pd.DataFrame | None = None  # as `spectra_of` gives it; by default simulated
    indexed: bool = True
    seed: int = 0


def ions_of(sequences, seed=0):
    """A sample of the peptides of `support.spectra.library_rows`, all well above the detection limit."""
    ions = pd.DataFrame(library_rows(sequences)).rename(columns={"peptide": "peptidoform"})
    levels = np.random.default_rng(seed).lognormal(np.log(40), 0.6, len(sequences))
    return ions.assign(intensity=ions["intensity"] * levels[pd.factorize(ions["peptidoform"])[0]])


def spectra_of(ions):
    """Named ions as spectra: a row per peak. A `fragment_charge` of 0 would mean that its isotopes are listed."""
    spectrum = ions.groupby(_PRECURSOR, sort=False).ngroup().to_numpy()
    table = _peptides(ions.drop_duplicates(_PRECURSOR))
    (ion, names), charge = pd.factorize(ions["ion"]), ions["charge"].to_numpy()
    return pd.DataFrame(
        {
            **{"spectrum": spectrum, "precursor_mz": table.mass[spectrum] / charge + PROTON, "charge": charge},
            **{"mz": table.ion_mzs(spectrum, ion, names.tolist()), "intensity": ions["intensity"].to_numpy(float)},
            "fragment_charge": ion_columns(names.tolist())[3][ion],
        }
    )


def write_run(path, ions, **options):
    """Write an mzML file of these ions, and return the truth: a row per precursor.

    `ions` has peptidoform, charge, ion, intensity and rt_min, and may have ion_mobility and ms1_intensity. The truth
    has precursor_mz, rt_min (the apex), fwhm_min, ion_mobility, `height` and `area` (intensity x minutes) of the
    listed ions together, and `is_in_range`: whether a scan near the apex isolates it.
    """
    method = Method(**options)
    assert method.scheme in SCHEMES and method.mobility in (None, "array", "bins")
    # Streams of their own, so that a dilution or another scheme leaves all else as it is.
    of_sample, of_background, of_detector = np.random.default_rng(method.seed).spawn(3)
    gradient = _gradient(ions["rt_min"], method, of_sample)
    truth, peaks = _sample(ions, gradient, method, of_sample)
    others, other_peaks = _background(truth, method, of_background)
    analytes = pd.concat([truth, others], ignore_index=True)
    peaks = pd.concat([peaks, other_peaks.assign(spectrum=other_peaks["spectrum"] + len(truth))], ignore_index=True)
    scans = _schedule(analytes, truth, gradient, method)
    bins = _mobility_bins(scans, method)
    write_spectra(
        path,
        _spectra(scans, bins, _Source(analytes, peaks, method, of_detector), method),
        len(scans) if method.mobility != "bins" else int((bins[1] - bins[0]).sum()),
        "Bruker" if method.mobility else "Waters" if method.scheme == "mse" else "Thermo",
        _SCAN_RANGE,
        method.indexed,
    )
    reach = np.linspace(-5, 15, 201)
    width = _shape(reach, truth["tailing"].to_numpy()[:, None]).sum(axis=1) * 0.1 * truth["sd_min"]
    truth = truth.assign(fwhm_min=2.355 * truth["sd_min"], area=truth["height"] * width)
    truth["is_in_range"] = _is_in_range(truth, scans, method)
    return truth[[*_PRECURSOR, "precursor_mz", "rt_min", "fwhm_min", "ion_mobility", "height", "area", "is_in_range"]]


def _peptides(rows):
    return PeptideTable(pa.array(rows["peptidoform"].tolist(), pa.string()))


def _gradient(stored, method, random):
    """From the table's times to the run's: rising, and bent by up to a tenth of the run."""
    first, span = stored.min(), max(stored.max() - stored.min(), 1e-9)
    bow, wave = random.choice([-1, 1], 2) * random.uniform([0.05, 0.02], [0.09, 0.035])

    def minutes(times):
        share = (np.asarray(times, float) - first) / span
        return method.minutes * (0.07 + 0.86 * (share + bow * np.sin(np.pi * share) + wave * np.sin(2 * np.pi * share)))

    return minutes


def _peak_shapes(rt_min, method, random):
    sd_min = method.fwhm_s / 60 / 2.355 * (0.85 + 0.3 * rt_min / method.minutes) * random.lognormal(0, 0.2, len(rt_min))
    return {"sd_min": sd_min, "tailing": random.gamma(3, 0.15, len(rt_min)).clip(max=1.2)}


def _shape(sds, tailing):
    """The exponential-Gaussian hybrid, which is 1 at the apex."""
    return np.exp(-(sds**2) / np.maximum(2 + tailing * sds, 1e-9))


def _usual_mobility(mz, charge):
    return 0.86 + 0.0007 * (mz - 550) - 0.06 * (np.minimum(charge, 3) - 2)


def _backbone(rows, heights, random):
    """Each precursor's singly charged b and y ions, at random up to its height."""
    table = _peptides(rows)
    owner, ordinal = (
        np.repeat(np.arange(len(rows)), table.length - 1),
        ranges(np.ones_like(table.length), table.length - 1),
    )
    ions = rows[_PRECURSOR].iloc[np.tile(owner, 2)].reset_index(drop=True)
    ions["ion"] = np.char.add(np.repeat(["y", "b"], len(owner)), np.tile(ordinal, 2).astype(str))
    ions["intensity"] = np.tile(heights[owner], 2) * random.random(len(ions)) ** np.repeat([2, 5], len(owner))
    return ions[ions["ion"] != "b1"]


def _sample(ions, gradient, method, random):
    """Its precursors, and their fragments with the intensities of an apex scan."""
    ions = ions.assign(intensity=ions["intensity"] / _SCANS_IN_AREA / method.dilution)
    groups = ions.groupby(_PRECURSOR, sort=False)
    rows = ions.drop_duplicates(_PRECURSOR).reset_index(drop=True)
    given = rows.reindex(columns=["ion_mobility", "ms1_intensity"]).astype(float)
    # A table lists only the best ions. The others are there too, and weaker.
    others = _backbone(rows, groups["intensity"].min().to_numpy(), random)
    peaks = spectra_of(pd.concat([ions, others]).drop_duplicates([*_PRECURSOR, "ion"], ignore_index=True))
    tilt = random.normal(0, method.ratio_sd, len(rows))[peaks["spectrum"]]  # as from another collision energy
    peaks["intensity"] *= random.lognormal(tilt * (peaks["mz"] / peaks["precursor_mz"] - 1), method.ratio_sd)
    listed = peaks[: len(ions)].groupby("spectrum").agg({"precursor_mz": "first", "intensity": "sum"})
    form, forms = pd.factorize(rows["peptidoform"])  # a peptide's charges elute together
    rt_min = gradient(rows.groupby(form)["rt_min"].median())
    rt_min += method.scatter * method.minutes * random.standard_t(4, len(forms))
    mobility = given["ion_mobility"].fillna(_usual_mobility(listed["precursor_mz"], rows["charge"]))
    truth = rows[_PRECURSOR].assign(
        precursor_mz=listed["precursor_mz"],
        rt_min=rt_min[form],
        **{name: own[form] for name, own in _peak_shapes(rt_min, method, random).items()},
        ion_mobility=1.01 * mobility + random.normal(0.005, 0.006, len(rows)),
        height=listed["intensity"],
        ms1_height=(given["ms1_intensity"] / _SCANS_IN_AREA / method.dilution).fillna(listed["intensity"] / 2),
    )
    return truth, peaks


def _background(truth, method, random):
    """Other spectra at random times, as strong as the undiluted sample's, each use with another precursor mass."""
    count, pool = round(method.interferers_per_min * method.minutes), method.background
    if pool is None:
        rows = pd.DataFrame({"peptidoform": peptides(min(count, 2000) + 1, (method.seed, 15)), "charge": 2})
        pool = spectra_of(_backbone(rows, np.ones(len(rows)), random))
    pool = pool.sort_values(["spectrum", "intensity"], ascending=[True, False], ignore_index=True)
    _, starts, sizes = np.unique(pool["spectrum"], return_index=True, return_counts=True)
    chosen = random.integers(len(starts), size=count)
    peaks, spectrum = pool.iloc[ranges(starts[chosen], sizes[chosen])], np.repeat(np.arange(count), sizes[chosen])
    height = method.dilution * random.choice(truth["height"], count) * random.lognormal(-0.3, 0.7, count)
    is_best = ranges(np.zeros(count, int), sizes[chosen]) < 12
    scale = height / np.bincount(spectrum, peaks["intensity"] * is_best, count)
    charge, rt_min = pool["charge"].to_numpy()[starts[chosen]], random.beta(1.3, 1.3, count) * method.minutes
    near = random.choice(truth["precursor_mz"], count) + random.normal(0, 15, count)
    mz = pool["precursor_mz"].to_numpy()[starts[chosen]]
    mz = mz + np.round((near - mz) * charge) * _NOMINAL_STEP / charge
    analytes = {"charge": charge, "precursor_mz": mz, "rt_min": rt_min, **_peak_shapes(rt_min, method, random)}
    analytes |= {"ion_mobility": _usual_mobility(mz, charge) + random.normal(0, 0.035, count), "height": height}
    analytes["ms1_height"] = height * random.lognormal(-0.7, 0.7, count)
    return pd.DataFrame(analytes), peaks.assign(spectrum=spectrum, intensity=peaks["intensity"] * scale[spectrum])


def _windows(analytes, truth, gradient, method, starts):
    """A row per MS2 scan: its cycle, its window, and the charge if the file states one."""
    scheme, (low, high), cycles = method.scheme, method.mz_range, np.arange(len(starts))
    if scheme == "dda":
        cycle = ((analytes["rt_min"] - analytes["sd_min"]) * 60 // method.cycle_s).astype(int)
        picked = analytes.assign(cycle=cycle)[cycle.isin(cycles)].sort_values("ms1_height", ascending=False)
        picked = picked.groupby("cycle").head(method.n_windows)
        cycle, mz, charge = (picked[name].to_numpy() for name in ("cycle", "precursor_mz", "charge"))
        return pd.DataFrame({"cycle": cycle, "low": mz - 0.8, "high": mz + 0.8, "charge": charge})
    if scheme == "prm":
        targets = truth if method.targets is None else method.targets.drop_duplicates(_PRECURSOR)
        expected = targets["rt_min"].to_numpy() if method.targets is None else gradient(targets["rt_min"])
        half = max(0.04 * method.minutes, 4 * method.fwhm_s / 60)
        expected = expected + half / 3 * np.sin(np.arange(len(targets)))  # a schedule is never quite right
        cycle, target = np.nonzero(np.abs(starts[:, None] - expected) < half)
        charge = targets["charge"].to_numpy()
        mz = (_peptides(targets).mass / charge + PROTON).round(4)[target]
        return pd.DataFrame({"cycle": cycle, "low": mz - 0.7, "high": mz + 0.7, "charge": charge[target]})
    edges = np.linspace(low, high, method.n_windows + 1)
    if scheme == "variable":  # narrow where precursors are many
        inside = analytes["precursor_mz"][analytes["precursor_mz"].between(low, high)]
        edges[1:-1] = (0.8 * np.quantile(inside, np.linspace(0, 1, len(edges))) + 0.2 * edges)[1:-1].round(1)
    if scheme in ("mse", "all-ion"):
        edges = np.array(_SCAN_RANGE if scheme == "mse" else (0, np.inf))
    cycle, window = (own.ravel() for own in np.indices((len(cycles), len(edges) - 1)))
    step = (high - low) / method.n_windows
    margin, shift = (
        {"variable": 0.5, "overlapping": step / 4}.get(scheme, 0),
        (scheme == "staggered") * step / 2 * (cycle % 2),
    )
    lows, highs = edges[window] - margin - shift, edges[window + 1] + margin - shift
    return pd.DataFrame({"cycle": cycle, "low": lows, "high": highs, "charge": 0})


def _schedule(analytes, truth, gradient, method):
    """A row per scan, in order. With mobility, two windows share a frame and its time, as in diaPASEF."""
    starts = np.arange(0, min(method.minutes, method.stop_min), method.cycle_s / 60)
    scans = _windows(analytes, truth, gradient, method, starts).assign(level=2, function=2)
    scans["slot"] = scans.groupby("cycle").cumcount() + 1
    scans["mobility_low"], scans["mobility_high"] = bottom, top = _MOBILITY_RANGE
    if method.mobility and method.scheme in SCHEMES[:4]:
        n_frames = (method.n_windows + 1) // 2
        is_upper = scans["slot"] > n_frames
        scans["slot"] -= n_frames * is_upper
        frames = scans.assign(mz=(scans["low"] + scans["high"]) / 2).groupby(["cycle", "slot"])["mz"]
        border = _usual_mobility(frames.transform("mean"), 2.3)
        border = bottom + ((border - bottom) / method.mobility_step).round() * method.mobility_step
        scans["mobility_low"] = border.where(is_upper, bottom)
        scans["mobility_high"] = border.where(~is_upper & (frames.transform("size") > 1), top)
    whole = {"low": 0.0, "high": np.inf, "charge": 0, "level": 1, "mobility_low": bottom, "mobility_high": top}
    cycles, parts = pd.DataFrame({"cycle": np.arange(len(starts)), **whole}), [scans]
    if method.has_ms1:
        parts.append(cycles.assign(slot=0, function=1))
    if method.scheme == "mse":
        parts.append(cycles[:: round(30 / method.cycle_s)].assign(slot=1.5, function=3))
    scans = pd.concat(parts).sort_values(
        ["cycle", "slot", "mobility_high"], ascending=[True, True, False], ignore_index=True
    )
    n_slots = np.floor(scans.groupby("cycle")["slot"].transform("max")) + 1
    scans["rt_min"] = starts[scans["cycle"]] + (scans["slot"] + 0.1) / n_slots * method.cycle_s / 60
    return scans.assign(frame=scans.groupby(["cycle", "slot"]).ngroup() + 1)


def _is_in_range(truth, scans, method):
    scans = scans[scans["level"] == 2]
    reach = np.maximum(truth["sd_min"], method.cycle_s / 60)
    first, end = (scans["rt_min"].to_numpy().searchsorted(truth["rt_min"] + side * reach) for side in (-1, 1))
    owner = np.repeat(np.arange(len(truth)), end - first)
    own, near = truth.iloc[owner].reset_index(), scans.iloc[ranges(first, end - first)].reset_index()
    passes = own["precursor_mz"].between(near["low"], near["high"])
    if method.mobility:
        passes &= own["ion_mobility"].between(near["mobility_low"], near["mobility_high"])
    return np.bincount(owner, passes, len(truth)) > 0


def _isotopes(mz, charge, count):
    """The m/z and heights of averagine's first isotopes, where the first has 1."""
    steps, mean = np.arange(count), (mz * charge / 1800)[:, None]
    return mz[:, None] + steps * ISOTOPE_STEP / np.maximum(charge, 1)[:, None], mean**steps / np.cumprod(steps.clip(1))


class _Source:
    """All that elutes, and the detector that counts it."""

    def __init__(self, analytes, peaks, method, random):
        self._method, self._random = method, random
        self._of = {name: analytes[name].to_numpy() for name in analytes}
        self._envelope_mz, shares = _isotopes(self._of["precursor_mz"], self._of["charge"], 4)
        self._shares, envelopes = shares / shares.sum(axis=1, keepdims=True), shares * self._of["ms1_height"][:, None]
        mzs, heights = _isotopes(peaks["mz"].to_numpy(), peaks["fragment_charge"].to_numpy(int), 3)
        # An analyte has two spectra: 2n in MS1, and 2n + 1 in MS2, where some of the precursor survives.
        first = np.repeat(2 * np.arange(len(analytes)), 4)
        owner = np.concatenate([first, first + 1, np.repeat(2 * peaks["spectrum"].to_numpy() + 1, 3)])
        mz = np.concatenate([self._envelope_mz, self._envelope_mz, mzs], axis=None)
        surviving = envelopes * random.beta(1, 12, (len(analytes), 1))
        ions = np.concatenate([envelopes, surviving, heights * peaks[["intensity"]].to_numpy()], axis=None) / _PER_ION
        (kept,) = np.nonzero((ions > 0.2) & (mz > _SCAN_RANGE[0]) & (mz < _SCAN_RANGE[1]))
        # Strongest first, so that a scan on a peak's flank takes only the few that it might detect.
        key = 100 * owner[kept] + 50 - np.log(ions[kept])
        kept, self._key = kept[key.argsort()], np.sort(key)
        self._mz, self._ions = mz[kept], ions[kept]

    def _arriving(self, scans):
        """The scan, m/z, expected ions and mobility of each peak."""
        of, time, low, high = self._of, *(scans[name].to_numpy() for name in ("rt_min", "low", "high"))
        (near,) = np.nonzero(
            (of["rt_min"] - 5 * of["sd_min"] < time[-1]) & (of["rt_min"] + 15 * of["sd_min"] > time[0])
        )
        is_open = (scans["function"].to_numpy() != 3)[:, None]
        mz = of["precursor_mz"][near]
        scan, analyte = np.nonzero((mz > low[:, None] - 3) & (mz < high[:, None] + 1) & is_open)
        analyte = near[analyte]
        inside = np.minimum(self._envelope_mz[analyte] - low[scan, None], high[scan, None] - self._envelope_mz[analyte])
        level = (self._shares[analyte] * (0.5 + inside / 0.4).clip(0, 1)).sum(axis=1)  # a window has soft edges
        level *= _shape((time[scan] - of["rt_min"][analyte]) / of["sd_min"][analyte], of["tailing"][analyte])
        level *= self._random.lognormal(0, 0.08, len(scans))[scan]  # the spray is unsteady
        spectrum = 2 * analyte + scans["level"].to_numpy()[scan] - 1
        first = self._key.searchsorted(100 * spectrum)
        sizes = self._key.searchsorted(100 * spectrum + 50 + np.log(level.clip(1e-15) / 0.3)) - first
        pair, peak = np.repeat(np.arange(len(scan)), sizes), ranges(first, sizes)
        return scan[pair], self._mz[peak], self._ions[peak] * level[pair], of["ion_mobility"][analyte][pair]

    def _noise(self, scans):
        """The same of stray peaks, half of them where peptides' masses cluster, and of the lock mass."""
        random, scan = self._random, np.repeat(np.arange(len(scans)), self._method.n_noise)
        mz = 100 + 1500 * random.beta(1.5, 3, len(scan))
        mz[::2] = mz[::2].round() * _NOMINAL_STEP + random.normal(0, 0.05, len(mz[::2]))
        ions = self._method.fewest_ions * random.lognormal(0.4, 0.5, len(scan))
        mobility = random.uniform(*(scans[name].to_numpy()[scan] for name in ("mobility_low", "mobility_high")))
        lock = np.repeat(np.flatnonzero(scans["function"] == 3), 3)
        isotope = np.arange(len(lock)) % 3
        locked = lock, _LOCK_MASS + isotope * ISOTOPE_STEP / 2, 5000 / (1 + isotope**2), np.ones(len(lock))
        return map(np.concatenate, zip((scan, mz, ions, mobility), locked, strict=True))

    def detect(self, scans, bins):
        """Each peak's scan, step of mobility, m/z and intensity, in that order."""
        method, random = self._method, self._random
        scan, mz, ions, mobility = map(np.concatenate, zip(self._arriving(scans), self._noise(scans), strict=True))
        ions = random.poisson(ions)
        scan, mz, ions, mobility = (own[ions >= method.fewest_ions] for own in (scan, mz, ions, mobility))
        drift = method.drift_ppm * -np.cos(np.pi * scans["rt_min"].to_numpy() / method.minutes)
        ppm = (method.ppm + drift - 1.5 * (scans["level"].to_numpy() == 1))[scan]
        ppm += method.drift_ppm * ((mz - 700) / 800 + np.log10(ions / 100) / 4)
        step = np.zeros(len(scan), int)
        if method.mobility:  # an ion packet is spread over several steps
            n_pieces = np.minimum(ions // method.fewest_ions, _MOBILITY_PIECES)
            own = np.repeat(np.arange(len(scan)), n_pieces)
            step = ((_MOBILITY_RANGE[1] - random.normal(mobility[own], _MOBILITY_SD)) // method.mobility_step).astype(
                int
            )
            passes = (step >= bins[0][scan[own]]) & (step < bins[1][scan[own]])
            step, scan, mz, ppm, ions = step[passes], *(one[own[passes]] for one in (scan, mz, ppm, ions / n_pieces))
        mz = mz * (1 + (ppm + random.standard_normal(len(mz)) * np.sqrt(1.5**2 + _ONE_ION_PPM**2 / ions)) / 1e6)
        intensity = _PER_ION * ions * random.lognormal(0, 0.3 / np.sqrt(ions))
        key = 10 * (1000 * scan + step) + np.log(mz)
        order = key.argsort()
        (firsts,) = np.nonzero(np.diff(key[order], prepend=-1) > _UNRESOLVED_PPM / 1e6)
        total, moment = (np.add.reduceat(own[order], firsts) for own in (intensity, intensity * mz))
        return scan[order[firsts]], step[order[firsts]], (moment / total).astype(np.float32), total.round()


def _mobility_bins(scans, method):
    """Each scan's first step of mobility, and the one after its last. They count down from the highest, as in TIMS."""
    limits = scans[["mobility_high", "mobility_low"]].to_numpy().T
    return np.round((_MOBILITY_RANGE[1] - limits) / method.mobility_step).astype(int)


def _spectra(scans, bins, source, method):
    """As `write_spectra` takes them. Those with an array of mobilities are in its order, not in that of m/z."""
    numbers = scans.groupby("function").cumcount().to_numpy() + 1
    for start in range(0, len(scans), _SCANS_AT_ONCE):
        part = scans[start : start + _SCANS_AT_ONCE]
        owner, step, mz, intensity = source.detect(part, bins[:, start:])
        bounds = owner.searchsorted(np.arange(len(part) + 1))
        for at, scan in enumerate(part.itertuples()):
            own, (first, end) = slice(bounds[at], bounds[at + 1]), bins[:, scan.Index]
            if method.mobility == "bins":
                cuts = bounds[at] + step[own].searchsorted(np.arange(first, end + 1))
                for number, one in enumerate(map(slice, cuts[:-1], cuts[1:]), first):
                    mobility = _MOBILITY_RANGE[1] - (number + 0.5) * method.mobility_step
                    yield f"frame={scan.frame} scan={number + 1}", scan, mz[one], intensity[one], mobility
            elif method.mobility:
                name = f"merged={scan.Index} frame={scan.frame} scanStart={first + 1} scanEnd={end}"
                yield name, scan, mz[own], intensity[own], _MOBILITY_RANGE[1] - (step[own] + 0.5) * method.mobility_step
            elif method.scheme == "mse":
                yield (
                    f"function={scan.function} process=0 scan={numbers[scan.Index]}",
                    scan,
                    mz[own],
                    intensity[own],
                    None,
                )
            else:
                yield f"controllerType=0 controllerNumber=1 scan={scan.Index + 1}", scan, mz[own], intensity[own], None
