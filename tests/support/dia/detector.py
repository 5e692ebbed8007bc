"""The simulated detector, which counts the ions that reach each scan and reports them as centroided peaks."""

from typing import NamedTuple

import numpy as np

from ionrepo.science.arrays.codes import ranges
from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from support.dia.analytes import NOMINAL_STEP_DA, SDS_AFTER_APEX, SDS_BEFORE_APEX, peak_shape
from support.dia.method import LOCK_MASS_FUNCTION, MOBILITY_RANGE, SCAN_RANGE_MZ

_INTENSITY_PER_ION = 20
_PRECURSOR_ISOTOPES = 4
_FRAGMENT_ISOTOPES = 3
_FEWEST_IONS_AT_APEX = 0.2  # a weaker peak is never tried
_FEWEST_IONS_IN_SCAN = 0.3  # a weaker peak is not tried in that scan
_WINDOW_EDGE_MZ = 0.4  # over this width, a window's transmission falls from all to nothing
_LOCK_MASS_MZ = 785.8426
_LOCK_MASS_ISOTOPES = 3

# At a resolution of 30,000.
_ONE_ION_SD_PPM = 14
_LEAST_SD_PPM = 1.5
_UNRESOLVED_PPM = 20

_MOBILITY_SD = 0.009
_MOST_MOBILITY_PIECES = 4


class Peaks(NamedTuple):
    """Detected peaks, in the order of their scan, step and m/z."""

    scan: np.ndarray  # its position among the scans that were detected together
    step: np.ndarray  # of mobility; 0 in a run without
    mz: np.ndarray
    intensity: np.ndarray

    def take(self, positions):
        return Peaks._make(column[positions] for column in self)


class _Packets(NamedTuple):
    """Packets of ions that arrive at the detector, each of one species in one scan."""

    scan: np.ndarray
    mz: np.ndarray
    n_ions: np.ndarray
    mobility: np.ndarray

    def take(self, positions):
        return _Packets._make(column[positions] for column in self)

    @classmethod
    def joined(cls, *parts):
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def _isotopes(mz, charge, count):
    """Return the m/z and the heights of averagine's first isotopes, as ions x isotopes. The first has the height 1."""
    isotope = np.arange(count)
    mean_heavy_atoms = (mz * charge / 1800)[:, None]
    factorials = np.cumprod(isotope.clip(1))
    mzs = mz[:, None] + isotope * ISOTOPE_STEP / np.maximum(charge, 1)[:, None]
    return mzs, mean_heavy_atoms**isotope / factorials


def _strength_key(spectrum, log_n_ions):
    """Return a number that sorts peaks by their spectrum, and within it from the strongest to the weakest."""
    return 100 * spectrum + 50 - log_n_ions


class Detector:
    """Holds the spectra of all that elutes, and measures them in the scans that it is given.

    Analyte n has two spectra: number 2n in MS1, and 2n + 1 in MS2, where some of the precursor survives.
    """

    def __init__(self, analytes, method, random):
        self._method = method
        self._random = random
        precursors = {name: column.to_numpy() for name, column in analytes.precursors.items()}
        fragments = analytes.fragments
        n_analytes = len(analytes.precursors)
        self._precursors = precursors

        self._envelope_mz, heights = _isotopes(precursors["precursor_mz"], precursors["charge"], _PRECURSOR_ISOTOPES)
        self._envelope_shares = heights / heights.sum(axis=1, keepdims=True)
        in_ms1 = heights * precursors["ms1_height"][:, None]
        surviving = in_ms1 * random.beta(1, 12, (n_analytes, 1))
        fragment_mz, fragment_heights = _isotopes(
            fragments["mz"].to_numpy(), fragments["fragment_charge"].to_numpy(int), _FRAGMENT_ISOTOPES
        )
        fragmented = fragment_heights * fragments[["intensity"]].to_numpy()

        ms1_spectrum = np.repeat(2 * np.arange(n_analytes), _PRECURSOR_ISOTOPES)
        fragment_spectrum = np.repeat(2 * fragments["spectrum"].to_numpy() + 1, _FRAGMENT_ISOTOPES)
        spectrum = np.concatenate([ms1_spectrum, ms1_spectrum + 1, fragment_spectrum])
        mz = np.concatenate([self._envelope_mz, self._envelope_mz, fragment_mz], axis=None)
        n_ions = np.concatenate([in_ms1, surviving, fragmented], axis=None) / _INTENSITY_PER_ION

        # Strongest first, so that a scan on a peak's flank takes only the few that it might detect.
        detectable = np.flatnonzero((n_ions > _FEWEST_IONS_AT_APEX) & (mz > SCAN_RANGE_MZ[0]) & (mz < SCAN_RANGE_MZ[1]))
        keys = _strength_key(spectrum[detectable], np.log(n_ions[detectable]))
        order = keys.argsort()
        self._peak_keys = keys[order]
        self._peak_mz = mz[detectable[order]]
        self._peak_ions_at_apex = n_ions[detectable[order]]

    def detect(self, scans):
        """Return the `Peaks` of these rows of the schedule."""
        method = self._method
        expected = _Packets.joined(self._analyte_packets(scans), self._noise_packets(scans), _lock_mass_packets(scans))
        packets = expected._replace(n_ions=self._random.poisson(expected.n_ions))
        packets = packets.take(packets.n_ions >= method.fewest_ions)

        error_ppm = self._systematic_error_ppm(packets, scans)
        step = np.zeros(len(packets.scan), int)
        if method.mobility:
            n_pieces = np.minimum(packets.n_ions // method.fewest_ions, _MOST_MOBILITY_PIECES)
            packet_of_piece, step = self._spread_over_steps(packets, n_pieces, scans)
            packets = packets._replace(n_ions=packets.n_ions / n_pieces).take(packet_of_piece)
            error_ppm = error_ppm[packet_of_piece]

        sd_ppm = np.sqrt(_LEAST_SD_PPM**2 + _ONE_ION_SD_PPM**2 / packets.n_ions)
        error_ppm = error_ppm + self._random.standard_normal(len(sd_ppm)) * sd_ppm
        mz = packets.mz * (1 + error_ppm / 1e6)
        gain = self._random.lognormal(0, 0.3 / np.sqrt(packets.n_ions))
        intensity = _INTENSITY_PER_ION * packets.n_ions * gain
        return _merge_unresolved(Peaks(scan=packets.scan, step=step, mz=mz, intensity=intensity))

    def _analyte_packets(self, scans):
        """Return the ions that are expected from the analytes."""
        scan, analyte = self._pairs_in_reach(scans)
        share_of_apex = self._transmission(scans, scan, analyte)
        precursors = self._precursors
        minutes_from_apex = scans["rt_min"].to_numpy()[scan] - precursors["rt_min"][analyte]
        share_of_apex *= peak_shape(minutes_from_apex / precursors["sd_min"][analyte], precursors["tailing"][analyte])
        share_of_apex *= self._random.lognormal(0, 0.08, len(scans))[scan]  # the spray is unsteady

        spectrum = 2 * analyte + scans["level"].to_numpy()[scan] - 1
        log_fewest_at_apex = -np.log(share_of_apex.clip(1e-15) / _FEWEST_IONS_IN_SCAN)
        first_peak = self._peak_keys.searchsorted(_strength_key(spectrum, 50))  # more ions than any peak has
        n_peaks = self._peak_keys.searchsorted(_strength_key(spectrum, log_fewest_at_apex)) - first_peak
        pair = np.repeat(np.arange(len(scan)), n_peaks)
        peak = ranges(first_peak, n_peaks)
        return _Packets(
            scan=scan[pair],
            mz=self._peak_mz[peak],
            n_ions=self._peak_ions_at_apex[peak] * share_of_apex[pair],
            mobility=precursors["ion_mobility"][analyte][pair],
        )

    def _pairs_in_reach(self, scans):
        """Return the scan and the analyte of each pair in which an isotope of the analyte may elute and be isolated."""
        precursors = self._precursors
        starts_min = precursors["rt_min"] - SDS_BEFORE_APEX * precursors["sd_min"]
        ends_min = precursors["rt_min"] + SDS_AFTER_APEX * precursors["sd_min"]
        eluting = np.flatnonzero((starts_min < scans["rt_min"].iloc[-1]) & (ends_min > scans["rt_min"].iloc[0]))
        mz = precursors["precursor_mz"][eluting]
        is_near_window = (mz > scans[["low_mz"]].to_numpy() - 3) & (mz < scans[["high_mz"]].to_numpy() + 1)
        takes_sample = scans[["function"]].to_numpy() != LOCK_MASS_FUNCTION
        scan, among_eluting = np.nonzero(is_near_window & takes_sample)
        return scan, eluting[among_eluting]

    def _transmission(self, scans, scan, analyte):
        """Return for each pair the share of the analyte's isotopes that passes the scan's window, whose edges are soft."""
        envelope_mz = self._envelope_mz[analyte]
        above_low_edge = envelope_mz - scans["low_mz"].to_numpy()[scan, None]
        below_high_edge = scans["high_mz"].to_numpy()[scan, None] - envelope_mz
        passing = (0.5 + np.minimum(above_low_edge, below_high_edge) / _WINDOW_EDGE_MZ).clip(0, 1)
        return (self._envelope_shares[analyte] * passing).sum(axis=1)

    def _noise_packets(self, scans):
        """Return the ions that are expected as stray peaks. Half of them lie where peptides' masses cluster."""
        random = self._random
        scan = np.repeat(np.arange(len(scans)), self._method.n_noise)
        mz = 100 + 1500 * random.beta(1.5, 3, len(scan))
        mz[::2] = mz[::2].round() * NOMINAL_STEP_DA + random.normal(0, 0.05, len(mz[::2]))
        n_ions = self._method.fewest_ions * random.lognormal(0.4, 0.5, len(scan))
        mobility = random.uniform(scans["mobility_low"].to_numpy()[scan], scans["mobility_high"].to_numpy()[scan])
        return _Packets(scan=scan, mz=mz, n_ions=n_ions, mobility=mobility)

    def _systematic_error_ppm(self, packets, scans):
        """Return each packet's mass error, which depends on the time, the MS level, the m/z and the number of ions."""
        method = self._method
        drift_ppm = method.drift_ppm * -np.cos(np.pi * scans["rt_min"].to_numpy() / method.minutes)
        level_ppm = np.where(scans["level"] == 1, -1.5, 0)
        of_scan = method.ppm + drift_ppm + level_ppm
        of_packet = method.drift_ppm * ((packets.mz - 700) / 800 + np.log10(packets.n_ions / 100) / 4)
        return of_scan[packets.scan] + of_packet

    def _spread_over_steps(self, packets, n_pieces, scans):
        """Split the packets over steps of mobility. Return the packet and the step of each piece that its scan takes."""
        packet = np.repeat(np.arange(len(packets.scan)), n_pieces)
        mobility = self._random.normal(packets.mobility[packet], _MOBILITY_SD)
        step = ((MOBILITY_RANGE[1] - mobility) // self._method.mobility_step).astype(int)
        scan = packets.scan[packet]
        is_taken = (step >= scans["first_step"].to_numpy()[scan]) & (step < scans["end_step"].to_numpy()[scan])
        return packet[is_taken], step[is_taken]


def _lock_mass_packets(scans):
    """Return the ions that are expected from the doubly charged lock mass."""
    scan = np.repeat(np.flatnonzero(scans["function"] == LOCK_MASS_FUNCTION), _LOCK_MASS_ISOTOPES)
    isotope = np.arange(len(scan)) % _LOCK_MASS_ISOTOPES
    return _Packets(
        scan=scan,
        mz=_LOCK_MASS_MZ + isotope * ISOTOPE_STEP / 2,
        n_ions=5000 / (1 + isotope**2),
        mobility=np.ones(len(scan)),
    )


def _merge_unresolved(peaks):
    """Return the peaks in order, with one centroid for those of a scan and step that lie too close to be resolved."""
    # Within a scan and step, keys differ by the relative difference in m/z. Between them, they differ by far more.
    keys = 10 * (1000 * peaks.scan + peaks.step) + np.log(peaks.mz)
    order = keys.argsort()
    peaks = peaks.take(order)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1) > _UNRESOLVED_PPM / 1e6)
    intensity = np.add.reduceat(peaks.intensity, firsts)
    mz = np.add.reduceat(peaks.intensity * peaks.mz, firsts) / intensity
    return Peaks(
        scan=peaks.scan[firsts], step=peaks.step[firsts], mz=mz.astype(np.float32), intensity=intensity.round()
    )
