"""Simulated raw runs with a known truth: `write_run(path, ions_of(peptides(60)), scheme="staggered")`.

1. `analytes`: the sample's precursors and a background of other spectra elute as tailing peaks, on a bent gradient.
2. `schedule`: the acquisition scheme gives each scan its time and its windows.
3. `detector`: each scan counts the ions that elute and pass its window. Peaks get a mass error, merge where they are
   not resolved, and are lost below the detection limit.
4. `mzml`: the scans are written as msconvert would.

A seed always gives the same file, so the order of the random draws must not change.
"""

import numpy as np
import pandas as pd

from support.dia.analytes import FWHM_PER_SD, PRECURSOR, Analytes, Gradient, peak_area, spectra_of
from support.dia.detector import Detector
from support.dia.method import MOBILITY_RANGE, SCAN_RANGE_MZ, Method
from support.dia.mzml import Spectrum, write_spectra
from support.dia.schedule import is_isolated_near_apex, schedule_scans
from support.spectra import library_rows

__all__ = ["ions_of", "spectra_of", "write_run"]

_SCANS_AT_ONCE = 200
_TRUTH_COLUMNS = [*PRECURSOR, "precursor_mz", "rt_min", "fwhm_min", "ion_mobility", "height", "area", "is_in_range"]


def ions_of(sequences, seed=0):
    """Return a sample of the peptides of `support.spectra.library_rows`, all well above the detection limit."""
    ions = pd.DataFrame(library_rows(sequences)).rename(columns={"peptide": "peptidoform"})
    levels = np.random.default_rng(seed).lognormal(np.log(40), 0.6, len(sequences))
    peptide_of_ion, _ = pd.factorize(ions["peptidoform"])
    return ions.assign(intensity=ions["intensity"] * levels[peptide_of_ion])


def write_run(path, ions, **options):
    """Write an mzML file of these ions, and return the truth: a row per precursor. The options are those of `Method`.

    `ions` has peptidoform, charge, ion, intensity and rt_min, and may have ion_mobility and ms1_intensity. The truth
    has precursor_mz, rt_min (the apex), fwhm_min, ion_mobility, `height` and `area` (intensity x minutes) of the
    listed ions together, and `is_in_range`: whether a scan near the apex isolates it.
    """
    method = Method(**options)
    # Each part has its own stream, so that a dilution or another scheme leaves all else as it is.
    sample_random, background_random, detector_random = np.random.default_rng(method.seed).spawn(3)
    gradient = Gradient(ions["rt_min"], method, sample_random)
    sample = Analytes.of_sample(ions, gradient, method, sample_random)
    everything = sample.joined_with(Analytes.of_background(sample, method, background_random))
    scans = schedule_scans(everything.precursors, sample.precursors, gradient, method)

    n_spectra = len(scans)
    if method.mobility == "bins":
        n_spectra = int((scans["end_step"] - scans["first_step"]).sum())
    write_spectra(
        path,
        _acquire(scans, Detector(everything, method, detector_random), method),
        n_spectra=n_spectra,
        vendor=method.vendor,
        scan_range_mz=SCAN_RANGE_MZ,
        indexed=method.indexed,
    )

    truth = sample.precursors.assign(
        fwhm_min=FWHM_PER_SD * sample.precursors["sd_min"],
        area=peak_area(sample.precursors),
        is_in_range=is_isolated_near_apex(sample.precursors, scans, method),
    )
    return truth[_TRUTH_COLUMNS]


def _acquire(scans, detector, method):
    """Yield the run's spectra in order. The scans are detected a few at a time, which limits the memory."""
    for start in range(0, len(scans), _SCANS_AT_ONCE):
        part = scans[start : start + _SCANS_AT_ONCE]
        peaks = detector.detect(part)
        bounds = peaks.scan.searchsorted(np.arange(len(part) + 1))
        for position, scan in enumerate(part.itertuples()):
            of_scan = slice(bounds[position], bounds[position + 1])
            yield from _spectra_of_scan(scan, peaks.take(of_scan), method)


def _spectra_of_scan(scan, peaks, method):
    """Yield a scan's spectrum, or one for each step of mobility. Each has its vendor's kind of identifier."""
    if method.mobility == "bins":
        steps = np.arange(scan.first_step, scan.end_step + 1)
        bounds = peaks.step.searchsorted(steps)
        for position, step in enumerate(range(scan.first_step, scan.end_step)):
            of_step = peaks.take(slice(bounds[position], bounds[position + 1]))
            yield Spectrum(
                identifier=f"frame={scan.frame} scan={step + 1}",
                scan=scan,
                mz=of_step.mz,
                intensity=of_step.intensity,
                mobility=_mobility_of_step(step, method),
            )
        return

    mobility = None
    if method.mobility == "array":  # the peaks are then in the order of mobility, and not of m/z
        identifier = f"merged={scan.Index} frame={scan.frame} scanStart={scan.first_step + 1} scanEnd={scan.end_step}"
        mobility = _mobility_of_step(peaks.step, method)
    elif method.scheme == "mse":
        identifier = f"function={scan.function} process=0 scan={scan.number_in_function}"
    else:
        identifier = f"controllerType=0 controllerNumber=1 scan={scan.Index + 1}"
    yield Spectrum(identifier=identifier, scan=scan, mz=peaks.mz, intensity=peaks.intensity, mobility=mobility)


def _mobility_of_step(step, method):
    return MOBILITY_RANGE[1] - (step + 0.5) * method.mobility_step
