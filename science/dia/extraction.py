"""Extracting a precursor's chromatograms from DIA scans, and finding its best peak group. The method is ionrepo's own.

1. Extract each fragment's chromatogram from the scans that isolate the precursor, around its expected time.
2. Wherever three ions peak together is a candidate peak group.
3. An ion counts by how well it elutes with the others (Pearson's r), in how many scans, and how near its m/z is:

       weight = r^2 x (1 - 0.6^scans) x min(m/z / 400, 1) x (0.4 + 0.6 accuracy)

4. Compare the ions' heights with the best known pattern, by the spectral angle of their square roots. If the highest
   ion is four times above its ratio, it is interfered with, and the angle is the mean of that with and without it.
5. Compare the group's elution with a Gaussian (shape), its time with the expected one (lateness), and its fragments
   with the precursor's MS1 trace (with_ms1), whose isotopes must fit too. The best candidate has the highest

       score = (1 + sum of the weights) x angle + shape / 2 - lateness / 2 + 1.5 x with_ms1 x isotopes

The functions are compiled. They share one file because Numba renews a function's cache only when that function's own
file changes, and would otherwise go on using an outdated helper.
"""

import numpy as np
from numba import njit

from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from ionrepo.science.dia.extraction_inputs import PIVOT_MZ, SURVEY_WINDOW, Precision, Scans, Sought
from ionrepo.science.spectra.scans import MASS_PER_HEAVY_ATOM

COLUMNS: list[str] = []  # the names of what `best_groups` measures of a peak group


def _new_column(name: str) -> int:
    COLUMNS.append(name)
    return len(COLUMNS) - 1


SCORE = _new_column("score")
_RT = _new_column("rt_min")
_FWHM = _new_column("fwhm_min")
_MOBILITY = _new_column("mobility")
_AGREEMENT = _new_column("agreement")  # the cosine with the best pattern, without an interfered ion
_MASS_ERROR = _new_column("mass_error_ppm")  # of the fragments, after calibration
_MEAN_MZ = _new_column("mean_mz")  # at which that error holds
_N_IONS = _new_column("n_ions")  # that elute with the others
_MS1_AREA = _new_column("ms1_area")
_MS1_ERROR = _new_column("ms1_error_ppm")
_INTERFERED = _new_column("interfered")  # that ion's number, or -1
_EVIDENCE = _new_column("evidence")  # the sum of the ions' weights
_COELUTION = _new_column("coelution")  # the ions' mean r
_ANGLE = _new_column("angle")
_SHAPE = _new_column("shape")
_ACCURACY = _new_column("accuracy")  # the ions' mean
_PERSISTENCE = _new_column("persistence")  # the ions' mean of 1 - 0.6^scans
_LATENESS = _new_column("lateness")  # ln(1 + z^2 / 3), for an apex z SDs before or after its expected time
_LOG_HEIGHT = _new_column("log_height")  # the ions' mean
_CONTRAST = _new_column("contrast")  # the share of the ions' signal around the group that lies within it
_MS1_COELUTION = _new_column("ms1_coelution")  # the r of the precursor with the fragments' profile
_ISOTOPES = _new_column("isotopes")  # the fourth power of their cosine with averagine's
_CLEAN_ANGLE = _new_column("clean_angle")  # without an interfered ion
_NET_ANGLE = _new_column("net_angle")  # of the heights above a steady background
_THIRD_BEST = _new_column("third_best")  # of the ions' weights
_MS1_ACCURACY = _new_column("ms1_accuracy")
_MS1_SHAPE = _new_column("ms1_shape")
_WITH_MS1 = _new_column("with_ms1")  # the fragments' mean r^2 with the precursor
_FIRST_AREA = len(COLUMNS)  # each ion's area follows, in intensity times seconds
WEIGHABLE_COLUMNS = ["score", *COLUMNS[_EVIDENCE:]]  # those that a learned score may weigh

# The layers of extracted chromatograms.
INTENSITY = 0
_INTENSITY_X_ERROR = 1
_INTENSITY_X_MOBILITY = 2

PEAK_REACH_FWHM = 1.5  # of a peak group, on either side of its apex
MARGIN_FWHM = 3.0  # of the scans that are needed on either side
_SD_PER_FWHM = 1 / 2.3548
_AREA_PER_FWHM = 1.0645  # of a Gaussian of height 1
_SMOOTHING_SD_FWHM = 0.25
_SMOOTHING_REACH_SDS = 2.5
_IONS_FOR_APEX = 3
_SPECIFIC_MZ = 400.0  # below it, many peptides have the same fragment
_INTERFERED_FOLD = 4.0  # an ion is interfered with if it is so far above its ratio,
_INTERFERED_SHARE = 0.3  # and so much of the sum
_TELLING_IONS = 6  # with fewer, ratios agree by chance more easily, so means count the missing ones as 0
_MS1_WEIGHT = 1.5
_UNTIMED_LATENESS = 1.0  # of a precursor that has no expected time
_N_MS1_TRACES = 4  # one isotope step below the precursor, and then its first three isotopes
_MONOISOTOPIC = 1
_TINY = 1e-300  # keeps a divisor from being 0


@njit(cache=True, nogil=True)
def best_groups(scans: Scans, sought: Sought, precision: Precision) -> np.ndarray:
    """Return a row per precursor: `COLUMNS`, and then its ions' areas. Without any peak group, its score is -inf.

    It is quickest with the precursors in order of m/z, as neighbours read the same scans.
    """
    best = np.full((len(sought.charge), _FIRST_AREA + sought.product_mz.shape[1]), np.nan)
    group = np.zeros(best.shape[1])
    margin_min = MARGIN_FWHM * precision.fwhm_min
    for precursor in range(len(best)):
        best[precursor, SCORE] = -np.inf
        precursor_mz = sought.precursor_mz[precursor]
        charge = sought.charge[precursor]
        mobility = sought.mobility[precursor]
        earliest_min = sought.earliest_min[precursor]
        latest_min = sought.latest_min[precursor]
        mzs = sought.product_mz[precursor]
        while len(mzs) and not mzs[-1] > 0:  # drop the NaN that fill the row up
            mzs = mzs[:-1]
        times, extracted = chromatograms(
            scans, precursor_mz, earliest_min - margin_min, latest_min + margin_min, mzs, mobility, precision
        )
        for apex in _apexes(times, extracted[INTENSITY], precision.fwhm_min):
            if not earliest_min <= times[apex] < latest_min:
                continue
            _measure_fragments(group, times, extracted, apex, mzs, sought.patterns[precursor], precision)
            sds_late = (times[apex] - sought.rt_min[precursor]) / sought.rt_sd[precursor]
            group[_LATENESS] = _UNTIMED_LATENESS if np.isnan(sds_late) else np.log1p(sds_late**2 / 3)
            angle = (group[_ANGLE] + group[_CLEAN_ANGLE]) / 2
            group[SCORE] = (group[_EVIDENCE] + 1) * angle + 0.5 * group[_SHAPE] - 0.5 * group[_LATENESS]
            if group[SCORE] + _MS1_WEIGHT > best[precursor, SCORE]:  # else even a perfect MS1 trace cannot win
                _measure_ms1(group, scans, times, extracted[INTENSITY], precursor_mz, charge, mobility, precision)
                group[SCORE] += _MS1_WEIGHT * group[_WITH_MS1] * group[_ISOTOPES]
            if group[SCORE] > best[precursor, SCORE]:
                for column in range(len(group)):
                    best[precursor, column] = group[column]
    return best


@njit(cache=True, nogil=True)
def chromatograms(
    scans: Scans,
    isolated_mz: float,
    since_min: float,
    until_min: float,
    mzs: np.ndarray,
    mobility: float,
    precision: Precision,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the scans that isolate an m/z (SURVEY_WINDOW for MS1), and what they have of `mzs`.

    The latter is 3 x ions x times: the intensity, and its products with the mass error in ppm and with the mobility.
    """
    first_scan = _first_from(scans.rt_min, since_min)
    end_scan = _first_from(scans.rt_min, until_min)
    isolating = np.empty(max(end_scan - first_scan, 0), np.int64)
    n_isolating = 0
    for scan in range(first_scan, end_scan):
        # Each scan is written, and the next overwrites it unless it isolates the m/z. That spares a branch.
        isolating[n_isolating] = scan
        n_isolating += scans.low[scan] <= isolated_mz <= scans.high[scan]

    times = np.empty(n_isolating)
    extracted = np.zeros((3, len(mzs), n_isolating))
    has_mobility = len(scans.mobility) > 0
    slope_ppm = precision.slope_ppm if isolated_mz > 0 else 0.0  # it is known only for fragments
    point = -1
    for scan in isolating[:n_isolating]:
        if point < 0 or scans.rt_min[scan] > times[point]:  # the scans of one frame make one point
            point += 1
            times[point] = scans.rt_min[scan]
        for ion in range(len(mzs)):
            shift_ppm = scans.shift_ppm[scan] + slope_ppm * (mzs[ion] - PIVOT_MZ)
            expected_mz = mzs[ion] * (1 + shift_ppm * 1e-6)
            tolerance_mz = expected_mz * precision.tolerance_ppm * 1e-6
            peak = _first_from(scans.mz, expected_mz - tolerance_mz, scans.start[scan], scans.stop[scan])
            while peak < scans.stop[scan] and scans.mz[peak] <= expected_mz + tolerance_mz:
                peak_mobility = scans.mobility[peak] if has_mobility else np.nan
                is_too_far = abs(peak_mobility - mobility) > precision.mobility_tolerance  # False if one is unknown
                if not is_too_far:
                    intensity = scans.intensity[peak]
                    extracted[INTENSITY, ion, point] += intensity
                    extracted[_INTENSITY_X_ERROR, ion, point] += intensity * (scans.mz[peak] / expected_mz - 1) * 1e6
                    extracted[_INTENSITY_X_MOBILITY, ion, point] += intensity * peak_mobility
                peak += 1
    return times[: point + 1], extracted[:, :, : point + 1].copy()


@njit(cache=True, nogil=True)
def _apexes(times: np.ndarray, traces: np.ndarray, fwhm_min: float) -> list[int]:
    """Return the points at which several ions peak together.

    These are the maxima of the product of the smoothed traces. Unlike a sum, that is not ruled by one strong stranger.
    """
    n_needed = min(len(traces), _IONS_FOR_APEX)
    n_with_signal = 0
    weakest = np.inf
    for trace in traces:
        n_with_signal += trace.any()
        for intensity in trace:
            weakest = min(weakest, intensity) if intensity > 0 else weakest
    if n_with_signal < n_needed or n_needed < 2 or len(times) < 3:
        return [0][:0]  # an empty list whose type Numba can tell

    product = np.ones(len(times))
    n_ions = np.zeros(len(times))
    for trace in _smoothed(times, traces, _SMOOTHING_SD_FWHM * fwhm_min):
        for point in range(len(times)):
            product[point] *= 1 + trace[point] / weakest
            n_ions[point] += trace[point] > 0
    last = len(times) - 1
    return [
        point
        for point in range(len(times))
        if n_ions[point] >= n_needed
        and (point == 0 or product[point] > product[point - 1])
        and product[point] >= product[min(point + 1, last)]
    ]


@njit(cache=True, nogil=True)
def _smoothed(times: np.ndarray, traces: np.ndarray, sd_min: float) -> np.ndarray:
    """Return the traces smoothed by a Gaussian: over time and not scans, as overlapping windows sample unevenly."""
    smoothed = traces.copy()
    total_weight = np.ones(len(times))
    for point in range(len(times)):
        later = point + 1
        while later < len(times) and times[later] - times[point] < _SMOOTHING_REACH_SDS * sd_min:
            weight = _gaussian(times[later] - times[point], sd_min)
            total_weight[point] += weight
            total_weight[later] += weight
            for ion in range(len(traces)):
                smoothed[ion, point] += weight * traces[ion, later]
                smoothed[ion, later] += weight * traces[ion, point]
            later += 1
    for ion in range(len(traces)):
        for point in range(len(times)):
            smoothed[ion, point] /= total_weight[point]
    return smoothed


@njit(cache=True, nogil=True)
def _measure_fragments(
    group: np.ndarray,
    all_times: np.ndarray,
    extracted: np.ndarray,
    apex: int,
    mzs: np.ndarray,
    patterns: np.ndarray,
    precision: Precision,
) -> None:
    """Clear `group`, and fill in what the fragments say of the peak group at `apex`."""
    group[:] = 0
    n_ions = len(mzs)
    first, end = _points_around(all_times, all_times[apex], PEAK_REACH_FWHM * precision.fwhm_min)
    times = all_times[first:end]
    traces = extracted[INTENSITY, :, first:end]
    bell = _ideal_peak(times, all_times[apex], precision.fwhm_min)
    mean_of_bell = bell.mean()

    heights = np.zeros(n_ions)
    net_heights = np.zeros(n_ions)  # above a steady background
    scales = np.zeros(n_ions)  # that bring each trace to a norm of 1
    profile = np.zeros(len(times))  # the sum of the scaled traces
    for ion in range(n_ions):
        sum_of_squares = 0.0
        for point in range(len(times)):
            intensity = traces[ion, point]
            heights[ion] += bell[point] * intensity
            net_heights[ion] += (bell[point] - mean_of_bell) * intensity
            sum_of_squares += intensity**2
            group[_FIRST_AREA + ion] += 60 * _width_min(times, point) * intensity
        net_heights[ion] = max(net_heights[ion], 0)
        scales[ion] = 1 / np.sqrt(sum_of_squares) if sum_of_squares > 0 else 0
        for point in range(len(times)):
            profile[point] += traces[ion, point] * scales[ion]
        if heights[ion] > 0:
            twice_as_wide = extracted[INTENSITY, ion, max(2 * first - apex, 0) : 2 * end - apex]
            group[_CONTRAST] += traces[ion].sum() / twice_as_wide.sum() / n_ions
            group[_LOG_HEIGHT] += np.log1p(heights[ion]) / n_ions

    _weigh_ions(group, extracted[:, :, first:end], mzs, heights, scales, profile, bell, precision.sd_ppm)
    _compare_with_patterns(group, heights, net_heights, patterns)
    _measure_profile(group, times, profile, bell, all_times[apex])


@njit(cache=True, nogil=True)
def _weigh_ions(
    group: np.ndarray,
    extracted: np.ndarray,
    mzs: np.ndarray,
    heights: np.ndarray,
    scales: np.ndarray,
    profile: np.ndarray,
    bell: np.ndarray,
    sd_ppm: float,
) -> None:
    """Fill in the ions' weights of step 3 and their parts, and the ions' mean mass error, mobility and m/z."""
    n_for_means = max(len(mzs), _TELLING_IONS)
    weights = np.zeros(len(mzs))
    profile_of_others = np.empty(len(bell))
    total_mean_weight = _TINY
    for ion in range(len(mzs)):
        if not heights[ion] > 0:
            continue
        trace = extracted[INTENSITY, ion]
        error_sum = mobility_sum = n_scans = 0.0
        for point in range(len(bell)):
            profile_of_others[point] = profile[point] - trace[point] * scales[ion]
            error_sum += bell[point] * extracted[_INTENSITY_X_ERROR, ion, point]
            mobility_sum += bell[point] * extracted[_INTENSITY_X_MOBILITY, ion, point]
            n_scans += trace[point] > 0 and bell[point] > 0.05
        coelution = _correlation(trace, profile_of_others)
        persistence = 1 - 0.6**n_scans
        accuracy = _gaussian(error_sum / heights[ion], 1.5 * sd_ppm)
        credibility = coelution**2 * persistence * min(mzs[ion] / _SPECIFIC_MZ, 1)
        weights[ion] = credibility * (0.4 + 0.6 * accuracy)
        group[_EVIDENCE] += weights[ion]
        group[_COELUTION] += coelution / n_for_means
        group[_ACCURACY] += accuracy / n_for_means
        group[_PERSISTENCE] += persistence / n_for_means
        group[_N_IONS] += coelution > 0.5

        mean_weight = credibility + 1e-6  # without the accuracy, which would draw the mean error towards 0
        total_mean_weight += mean_weight
        group[_MASS_ERROR] += mean_weight * error_sum / heights[ion]
        group[_MOBILITY] += mean_weight * mobility_sum / heights[ion]
        group[_MEAN_MZ] += mean_weight * mzs[ion]
    for column in (_MASS_ERROR, _MOBILITY, _MEAN_MZ):
        group[column] /= total_mean_weight
    for _ in range(2):
        weights[weights.argmax()] = 0
    group[_THIRD_BEST] = weights.max()


@njit(cache=True, nogil=True)
def _compare_with_patterns(
    group: np.ndarray, heights: np.ndarray, net_heights: np.ndarray, patterns: np.ndarray
) -> None:
    """Fill in the three angles, each with its best pattern, and the agreement and the interfered ion."""
    n_ions = len(heights)
    group[_INTERFERED] = -1
    for pattern in patterns:
        measured = heights.copy()
        expected = pattern[:n_ions].copy()
        group[_ANGLE] = max(group[_ANGLE], _spectral_angle(measured, expected))
        group[_NET_ANGLE] = max(group[_NET_ANGLE], _spectral_angle(net_heights, expected))
        interfered = _interfered_ion(heights, pattern)
        if interfered >= 0:
            measured[interfered] = expected[interfered] = 0
        clean_angle = _spectral_angle(measured, expected)
        if clean_angle > group[_CLEAN_ANGLE]:
            group[_CLEAN_ANGLE] = clean_angle
            group[_AGREEMENT] = _cosine(measured, expected, of_roots=False)
            group[_INTERFERED] = interfered
    discount_for_few_ions = min(np.sqrt((n_ions - 1) / (_TELLING_IONS - 1)), 1)
    for column in (_ANGLE, _CLEAN_ANGLE, _NET_ANGLE):
        group[column] *= discount_for_few_ions


@njit(cache=True, nogil=True)
def _interfered_ion(heights: np.ndarray, pattern: np.ndarray) -> int:
    """Return the highest ion, if it is interfered with and three others are left to judge by; else -1."""
    highest = n_with_signal = 0
    total_height = total_expected = 0.0
    for ion in range(len(heights)):
        if heights[ion] > heights[highest]:
            highest = ion
        n_with_signal += heights[ion] > 0
        total_height += heights[ion]
        total_expected += pattern[ion]
    others_height = total_height - heights[highest]
    others_expected = total_expected - pattern[highest]
    # Its ratio to the others against the expected ratio, multiplied out, as either may be 0.
    is_far_above = heights[highest] * others_expected > _INTERFERED_FOLD * pattern[highest] * others_height
    if n_with_signal > 3 and is_far_above and heights[highest] > _INTERFERED_SHARE * total_height:
        return highest
    return -1


@njit(cache=True, nogil=True)
def _measure_profile(
    group: np.ndarray, times: np.ndarray, profile: np.ndarray, bell: np.ndarray, apex_min: float
) -> None:
    """Fill in the time, the width and the shape of the fragments' common profile."""
    area = weighted_time = 0.0
    total_weight = _TINY
    for point in range(len(times)):
        area += profile[point] * _width_min(times, point)
        weighted_time += times[point] * bell[point] * profile[point] ** 2
        total_weight += bell[point] * profile[point] ** 2
    has_signal = total_weight > 1e-200
    group[_RT] = weighted_time / total_weight if has_signal else apex_min
    group[_FWHM] = area / max(profile.max(), _TINY) / _AREA_PER_FWHM
    group[_SHAPE] = _correlation(profile, bell)


@njit(cache=True, nogil=True)
def _measure_ms1(
    group: np.ndarray,
    scans: Scans,
    fragment_times: np.ndarray,
    fragment_traces: np.ndarray,
    precursor_mz: float,
    charge: int,
    mobility: float,
    precision: Precision,
) -> None:
    """Fill in what MS1 says: whether the precursor elutes with its fragments, and has its isotopes and none below."""
    mzs = np.empty(_N_MS1_TRACES)
    for isotope in range(_N_MS1_TRACES):
        mzs[isotope] = precursor_mz + (isotope - _MONOISOTOPIC) * ISOTOPE_STEP / charge
    rt_min = group[_RT]
    margin_min = MARGIN_FWHM * precision.fwhm_min
    all_times, extracted = chromatograms(
        scans, SURVEY_WINDOW, rt_min - margin_min, rt_min + margin_min, mzs, mobility, precision
    )
    first, end = _points_around(all_times, rt_min, PEAK_REACH_FWHM * precision.fwhm_min)
    times = all_times[first:end]
    precursor_trace = extracted[INTENSITY, _MONOISOTOPIC, first:end]
    fragments = _interpolated(fragment_times, fragment_traces, times)

    profile = np.zeros(len(times))  # the sum of the fragments, each divided by its area
    heights = np.zeros(_N_MS1_TRACES)
    area = error_sum = 0.0
    for point in range(len(times)):
        for ion in range(len(fragments)):
            if group[_FIRST_AREA + ion] > 0:
                profile[point] += fragments[ion, point] / group[_FIRST_AREA + ion]
        for isotope in range(_N_MS1_TRACES):
            heights[isotope] += extracted[INTENSITY, isotope, first + point] * profile[point]
        error_sum += extracted[_INTENSITY_X_ERROR, _MONOISOTOPIC, first + point] * profile[point]
        area += 60 * _width_min(times, point) * precursor_trace[point]
    if not (heights[_MONOISOTOPIC] > 0 and area > 0):
        group[_MS1_AREA] = group[_MS1_ERROR] = np.nan
        return

    n_heavy_atoms = precursor_mz * charge / MASS_PER_HEAVY_ATOM
    averagine = np.zeros(_N_MS1_TRACES)  # by Poisson's law
    averagine[_MONOISOTOPIC] = 1
    averagine[_MONOISOTOPIC + 1] = n_heavy_atoms
    averagine[_MONOISOTOPIC + 2] = n_heavy_atoms**2 / 2
    group[_ISOTOPES] = _cosine(heights, averagine, of_roots=False) ** 4
    group[_MS1_AREA] = area
    group[_MS1_ERROR] = error_sum / heights[_MONOISOTOPIC]
    group[_MS1_ACCURACY] = _gaussian(group[_MS1_ERROR], precision.sd_ppm)
    group[_MS1_COELUTION] = _correlation(precursor_trace, profile)
    group[_MS1_SHAPE] = _correlation(precursor_trace, _ideal_peak(times, rt_min, precision.fwhm_min))
    for fragment in fragments:
        group[_WITH_MS1] += _correlation(precursor_trace, fragment) ** 2 / max(len(fragments), _TELLING_IONS)


@njit(cache=True, nogil=True)
def _interpolated(times: np.ndarray, traces: np.ndarray, new_times: np.ndarray) -> np.ndarray:
    """Return ions x new times: the traces, linear between their points and level beyond them."""
    new_traces = np.empty((len(traces), len(new_times)))
    for point in range(len(new_times)):
        after = min(max(_first_from(times, new_times[point]), 1), len(times) - 1)
        share = (new_times[point] - times[after - 1]) / (times[after] - times[after - 1])
        share = min(max(share, 0.0), 1.0)
        for ion in range(len(traces)):
            new_traces[ion, point] = traces[ion, after - 1] * (1 - share) + traces[ion, after] * share
    return new_traces


@njit(cache=True, nogil=True)
def _first_from(ascending: np.ndarray, value: float, start: int = 0, stop: int = -1) -> int:
    """Return what `np.searchsorted` does, within a stretch. This compiles sooner, and has no branch to mispredict."""
    position = start
    n_possible = (len(ascending) if stop < 0 else stop) - start + 1
    while n_possible > 1:
        half = n_possible >> 1
        position += half * (ascending[position + half - 1] < value)
        n_possible -= half
    return position


@njit(cache=True, nogil=True)
def _points_around(times: np.ndarray, centre_min: float, reach_min: float) -> tuple[int, int]:
    """Return the start and end of the points within reach, and at least of the two nearest on either side."""
    centre = _first_from(times, centre_min)
    start = min(_first_from(times, centre_min - reach_min), centre - 2)
    end = max(_first_from(times, centre_min + reach_min), centre + 3)
    return max(start, 0), min(end, len(times))


@njit(cache=True, nogil=True, inline="always")
def _width_min(times: np.ndarray, point: int) -> float:
    """Return the time that a point stands for in the trapezoid rule."""
    return (times[min(point + 1, len(times) - 1)] - times[max(point - 1, 0)]) / 2


@njit(cache=True, nogil=True, inline="always")
def _gaussian(distance: float, sd: float) -> float:
    return np.exp(-0.5 * (distance / sd) ** 2)


@njit(cache=True, nogil=True)
def _ideal_peak(times: np.ndarray, apex_min: float, fwhm_min: float) -> np.ndarray:
    """Return a Gaussian of height 1 at these times."""
    bell = np.empty(len(times))
    for point in range(len(times)):
        bell[point] = _gaussian(times[point] - apex_min, _SD_PER_FWHM * fwhm_min)
    return bell


@njit(cache=True, nogil=True)
def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    """Return Pearson's r, or 0 where that is negative or undefined."""
    n = len(x)
    sum_x = sum_y = sum_xx = sum_yy = sum_xy = 0.0
    for point in range(n):
        sum_x += x[point]
        sum_y += y[point]
        sum_xx += x[point] ** 2
        sum_yy += y[point] ** 2
        sum_xy += x[point] * y[point]
    covariance = sum_xy * n - sum_x * sum_y
    product_of_variances = (sum_xx * n - sum_x * sum_x) * (sum_yy * n - sum_y * sum_y)
    if product_of_variances > 1e-9 * sum_xx * sum_yy:
        return min(max(covariance, 0.0) / np.sqrt(product_of_variances), 1.0)
    return 0.0


@njit(cache=True, nogil=True)
def _cosine(one: np.ndarray, other: np.ndarray, of_roots: bool) -> float:
    """Return the cosine of two spectra, or of their square roots; 0 if they share no ion."""
    sum_xx = sum_yy = sum_xy = 0.0
    for ion in range(len(one)):
        x = np.sqrt(one[ion]) if of_roots else one[ion]
        y = np.sqrt(other[ion]) if of_roots else other[ion]
        sum_xx += x * x
        sum_yy += y * y
        sum_xy += x * y
    return min(sum_xy / np.sqrt(sum_xx * sum_yy), 1.0) if sum_xy > 0 else 0.0


@njit(cache=True, nogil=True)
def _spectral_angle(one: np.ndarray, other: np.ndarray) -> float:
    """Return the spectral angle of the square roots: from 0, to 1 for equal ratios."""
    return 1 - np.arccos(_cosine(one, other, of_roots=True)) * 2 / np.pi
