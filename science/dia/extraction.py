"""The compiled loops that extract a precursor's chromatograms from DIA scans, and find its best peak group.

A fragment counts by how well it elutes with the others, in how many scans, and how near its m/z is. A peak group scores
their sum, weighted by the agreement of their ratios with the best pattern, plus its shape, its time and its isotopes.
"""

import numpy as np
from numba import njit

from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from ionrepo.science.dia.extraction_inputs import PIVOT_MZ, Precision, Scans, Sought
from ionrepo.science.spectra.scans import MASS_PER_HEAVY_ATOM

# The columns of `best_groups`. Those from `evidence` on can be weighed anew; each ion's area follows them.
COLUMNS = (
    *("score", "rt_min", "fwhm_min", "mobility", "agreement", "mass_error_ppm", "mean_mz", "n_ions"),
    *("ms1_area", "ms1_error_ppm", "interfered"),
    *("evidence", "coelution", "angle", "shape", "accuracy", "persistence", "lateness", "log_height", "contrast"),
    *("ms1_coelution", "isotopes", "clean_angle", "net_angle", "third_best", "ms1_accuracy", "ms1_shape", "with_ms1"),
)
_SCORE, _RT, _FWHM, _MOBILITY, _AGREEMENT, _ERROR, _MEAN_MZ, _N_IONS, _MS1_AREA, _MS1_ERROR, _INTERFERED = range(11)
_EVIDENCE, _COELUTION, _ANGLE, _SHAPE, _ACCURACY, _PERSISTENCE, _LATENESS, _HEIGHT, _CONTRAST = range(11, 20)
_MS1_COELUTION, _ISOTOPES, _CLEAN_ANGLE, _NET_ANGLE, _THIRD_BEST, _MS1_ACCURACY, _MS1_SHAPE, _WITH_MS1, _AREAS = range(
    20, 29
)
REACH = 1.5  # of a peak group, in FWHM on either side
MARGIN = 3.0  # of scans that are needed around an apex, in FWHM
_SD_PER_FWHM = 1 / 2.3548
_SMOOTHING = 0.25  # the kernel's SD, in FWHM
_SPECIFIC_MZ = 400.0  # below it, many peptides have the same fragment
_STRAY_FOLD, _STRAY_SHARE = 4.0, 0.3  # an ion is another's if it is so far above its ratio, and so much of the sum
_SURVEY_WEIGHT = 1.5
_TELLING_IONS = 6  # with fewer, ratios agree by chance more easily
_UNTIMED = 1.0  # the lateness of a precursor that has no expected time


@njit(cache=True, nogil=True)
def _first_from(ascending: np.ndarray, value: float, first: int = 0, last: int = -1) -> int:
    """As `np.searchsorted`, within a stretch. It compiles sooner, and has no branch to mispredict."""
    left = (len(ascending) if last < 0 else last) - first + 1
    while left > 1:
        half = left >> 1
        first, left = first + half * (ascending[first + half - 1] < value), left - half
    return first


@njit(cache=True, nogil=True)
def chromatograms(
    scans: Scans, isolated: float, since: float, until: float, mzs: np.ndarray, mobility: float, precision: Precision
) -> tuple[np.ndarray, np.ndarray]:
    """The times of the scans that isolate an m/z (-1 for surveys), and what they have of `mzs`.

    That is ions x times, thrice: the intensity, and its products with the mass error and the mobility.
    """
    first, last = _first_from(scans.rt_min, since), _first_from(scans.rt_min, until)
    rows, count = np.empty(max(last - first, 0), np.int64), 0
    for row in range(first, last):
        rows[count] = row
        count += scans.low[row] <= isolated <= scans.high[row]
    times, found, point = np.empty(count), np.zeros((3, len(mzs), count)), -1
    has_mobility, slope = len(scans.mobility) > 0, precision.slope_ppm if isolated > 0 else 0.0
    for row in rows[:count]:
        if point < 0 or scans.rt_min[row] > times[point]:  # one frame may have several scans
            point += 1
            times[point] = scans.rt_min[row]
        for ion in range(len(mzs)):
            wanted = mzs[ion] * (1 + (scans.shift_ppm[row] + slope * (mzs[ion] - PIVOT_MZ)) * 1e-6)
            reach = wanted * precision.ppm * 1e-6
            peak = _first_from(scans.mz, wanted - reach, scans.start[row], scans.stop[row])
            while peak < scans.stop[row] and scans.mz[peak] <= wanted + reach:
                drift = scans.mobility[peak] if has_mobility else np.nan
                if not abs(drift - mobility) > precision.mobility:
                    found[0, ion, point] += scans.intensity[peak]
                    found[1, ion, point] += scans.intensity[peak] * (scans.mz[peak] / wanted - 1) * 1e6
                    found[2, ion, point] += scans.intensity[peak] * drift
                peak += 1
    return times[: point + 1], found[:, :, : point + 1].copy()


@njit(cache=True, nogil=True)
def best_groups(scans: Scans, sought: Sought, precision: Precision) -> np.ndarray:
    """A row per precursor: `COLUMNS`, then its ions' areas. Without any peak group, its score is -inf.

    It is quickest in the order of m/z, as neighbours read the same scans.
    """
    best = np.full((len(sought.charge), _AREAS + sought.product_mz.shape[1]), np.nan)
    margin = MARGIN * precision.fwhm_min
    for number in range(len(best)):
        mzs, mobility = sought.product_mz[number], sought.mobility[number]
        while len(mzs) and not mzs[-1] > 0:
            mzs = mzs[:-1]
        earliest, latest = sought.earliest[number], sought.latest[number]
        isolated = sought.precursor_mz[number]
        times, found = chromatograms(scans, isolated, earliest - margin, latest + margin, mzs, mobility, precision)
        own, best[number, _SCORE] = np.zeros(best.shape[1]), -np.inf
        for apex in _apexes(times, found[0], precision.fwhm_min):
            if earliest <= times[apex] < latest:
                _describe(own, times, found, apex, mzs, sought.patterns[number], precision)
                off = (times[apex] - sought.rt_min[number]) / sought.rt_sd[number]
                own[_LATENESS] = _UNTIMED if np.isnan(off) else np.log1p(off**2 / 3)
                angle = (own[_ANGLE] + own[_CLEAN_ANGLE]) / 2
                own[_SCORE] = (own[_EVIDENCE] + 1) * angle + 0.5 * own[_SHAPE] - 0.5 * own[_LATENESS]
                if own[_SCORE] + _SURVEY_WEIGHT > best[number, _SCORE]:
                    _add_survey(own, scans, times, found[0], isolated, sought.charge[number], mobility, precision)
                    own[_SCORE] += _SURVEY_WEIGHT * own[_WITH_MS1] * own[_ISOTOPES]
                if own[_SCORE] > best[number, _SCORE]:
                    for column in range(len(own)):
                        best[number, column] = own[column]
    return best


@njit(cache=True, nogil=True)
def _smoothed(times: np.ndarray, traces: np.ndarray, sd: float) -> np.ndarray:
    """By time and not by scan, as overlapping windows sample a precursor unevenly."""
    smooth, total = traces.copy(), np.ones(len(times))
    for one in range(len(times)):
        other = one + 1
        while other < len(times) and times[other] - times[one] < 2.5 * sd:
            weight = np.exp(-0.5 * ((times[other] - times[one]) / sd) ** 2)
            total[one] += weight
            total[other] += weight
            for ion in range(len(traces)):
                smooth[ion, one] += weight * traces[ion, other]
                smooth[ion, other] += weight * traces[ion, one]
            other += 1
    for ion in range(len(traces)):
        for at in range(len(times)):
            smooth[ion, at] /= total[at]
    return smooth


@njit(cache=True, nogil=True)
def _apexes(times: np.ndarray, traces: np.ndarray, fwhm: float) -> list[int]:
    """Where several ions peak together. On a logarithmic scale, one strong stranger cannot hide that."""
    floor, needed, n_seen = np.inf, min(len(traces), 3), 0
    for trace in traces:
        n_seen += trace.any()
        for value in trace:
            floor = min(floor, value) if value > 0 else floor
    if n_seen < needed or needed < 2 or len(times) < 3:
        return [0][:0]
    smooth, height, count = _smoothed(times, traces, _SMOOTHING * fwhm), np.ones(len(times)), np.zeros(len(times))
    for trace in smooth:
        for at in range(len(times)):
            height[at] *= 1 + trace[at] / floor
            count[at] += trace[at] > 0
    last = len(times) - 1
    return [
        at
        for at in range(len(times))
        if count[at] >= needed and (at == 0 or height[at] > height[at - 1]) and height[at] >= height[min(at + 1, last)]
    ]


@njit(cache=True, nogil=True)
def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Pearson's, or 0 where that is negative or undefined."""
    a = b = aa = bb = ab = 0.0
    for at in range(len(one)):
        a, b, aa, bb, ab = a + one[at], b + other[at], aa + one[at] ** 2, bb + other[at] ** 2, ab + one[at] * other[at]
    spread = (aa * len(one) - a * a) * (bb * len(one) - b * b)
    return min(max(ab * len(one) - a * b, 0.0) / np.sqrt(spread), 1.0) if spread > 1e-9 * aa * bb else 0.0


@njit(cache=True, nogil=True)
def _cosine(one: np.ndarray, other: np.ndarray, power: float) -> float:
    aa = bb = ab = 0.0
    for at in range(len(one)):
        a, b = (one[at], other[at]) if power == 1 else (np.sqrt(one[at]), np.sqrt(other[at]))
        aa, bb, ab = aa + a * a, bb + b * b, ab + a * b
    return min(ab / np.sqrt(aa * bb), 1.0) if ab > 0 else 0.0


@njit(cache=True, nogil=True)
def _angle(one: np.ndarray, other: np.ndarray) -> float:
    """The spectral angle of the square roots, from 0 to 1 for equal ratios."""
    return 1 - np.arccos(_cosine(one, other, 0.5)) * 2 / np.pi


@njit(cache=True, nogil=True)
def _stray(heights: np.ndarray, pattern: np.ndarray) -> int:
    """The highest ion, if it is interfered with and three others are left to judge by; else -1."""
    top = n_seen = 0
    total = expected = 0.0
    for ion in range(len(heights)):
        top = ion if heights[ion] > heights[top] else top
        n_seen, total, expected = n_seen + (heights[ion] > 0), total + heights[ion], expected + pattern[ion]
    is_far_above = heights[top] * (expected - pattern[top]) > _STRAY_FOLD * pattern[top] * (total - heights[top])
    return top if n_seen > 3 and is_far_above and heights[top] > _STRAY_SHARE * total else -1


@njit(cache=True, nogil=True)
def _around(times: np.ndarray, centre: float, reach: float) -> tuple[int, int]:
    """The points within reach, and at least the two nearest on either side."""
    first, at, last = _first_from(times, centre - reach), _first_from(times, centre), _first_from(times, centre + reach)
    return max(min(first, at - 2), 0), min(max(last, at + 3), len(times))


@njit(cache=True, nogil=True)
def _describe(
    row: np.ndarray,
    all_times: np.ndarray,
    found: np.ndarray,
    apex: int,
    mzs: np.ndarray,
    patterns: np.ndarray,
    precision: Precision,
) -> None:
    """Fill in what the fragments say of the peak group at `apex`."""
    first, last = _around(all_times, all_times[apex], REACH * precision.fwhm_min)
    times, traces, n_ions = all_times[first:last], found[0, :, first:last], len(mzs)
    bell = np.empty(len(times))
    for at in range(len(times)):
        bell[at] = np.exp(-0.5 * ((times[at] - all_times[apex]) / (_SD_PER_FWHM * precision.fwhm_min)) ** 2)
    heights, norms, profile, others = np.zeros(n_ions), np.zeros(n_ions), np.zeros(len(times)), np.empty(len(times))
    for ion in range(n_ions):
        for at in range(len(times)):
            heights[ion] += bell[at] * traces[ion, at]
            norms[ion] += traces[ion, at] ** 2
        norms[ion] = 1 / np.sqrt(norms[ion]) if norms[ion] > 0 else 0
        for at in range(len(times)):
            profile[at] += traces[ion, at] * norms[ion]
    net, weights, mean_bell = np.zeros(n_ions), np.zeros(n_ions), bell.mean()
    row[:], total, peaks = 0, 1e-300, 1e-300
    for ion in range(n_ions):
        error = drift = n_points = 0.0
        for at in range(len(times)):
            others[at] = profile[at] - traces[ion, at] * norms[ion]
            net[ion] += (bell[at] - mean_bell) * traces[ion, at]  # above a steady background
            error += bell[at] * found[1, ion, first + at]
            drift += bell[at] * found[2, ion, first + at]
            n_points += traces[ion, at] > 0 and bell[at] > 0.05
            step = times[min(at + 1, len(times) - 1)] - times[max(at - 1, 0)]
            row[_AREAS + ion] += 30 * step * traces[ion, at]  # by the trapezoid rule, in seconds
        net[ion] = max(net[ion], 0)
        if heights[ion] > 0:
            together, persistence = _correlation(traces[ion], others), 1 - 0.6**n_points
            accuracy = np.exp(-0.5 * (error / heights[ion] / (1.5 * precision.ppm_sd)) ** 2)
            weight = together**2 * persistence * min(mzs[ion] / _SPECIFIC_MZ, 1)
            weights[ion] = weight * (0.4 + 0.6 * accuracy)
            row[_EVIDENCE] += weights[ion]
            row[_COELUTION] += together / max(n_ions, _TELLING_IONS)
            row[_ACCURACY] += accuracy / max(n_ions, _TELLING_IONS)
            row[_PERSISTENCE] += persistence / max(n_ions, _TELLING_IONS)
            row[_N_IONS] += together > 0.5
            row[_ERROR] += (weight + 1e-6) * error / heights[ion]
            row[_MOBILITY] += (weight + 1e-6) * drift / heights[ion]
            row[_MEAN_MZ] += (weight + 1e-6) * mzs[ion]
            row[_HEIGHT] += np.log1p(heights[ion]) / n_ions
            total += weight + 1e-6
            row[_CONTRAST] += (
                traces[ion].sum() / found[0, ion, max(2 * first - apex, 0) : 2 * last - apex].sum() / n_ions
            )
    for column in (_ERROR, _MOBILITY, _MEAN_MZ):
        row[column] /= total
    for _ in range(3):
        row[_THIRD_BEST] = weights.max()
        weights[weights.argmax()] = 0
    row[_INTERFERED] = -1
    for pattern in patterns:
        stray, clean, expected = _stray(heights, pattern), heights.copy(), pattern[:n_ions].copy()
        row[_ANGLE] = max(row[_ANGLE], _angle(clean, expected))
        row[_NET_ANGLE] = max(row[_NET_ANGLE], _angle(net, expected))
        if stray >= 0:
            clean[stray] = expected[stray] = 0
        angle = _angle(clean, expected)
        if angle > row[_CLEAN_ANGLE]:
            row[_CLEAN_ANGLE], row[_AGREEMENT], row[_INTERFERED] = angle, _cosine(clean, expected, 1.0), stray
    for column in (_ANGLE, _CLEAN_ANGLE, _NET_ANGLE):
        row[column] *= min(np.sqrt((n_ions - 1) / (_TELLING_IONS - 1)), 1)
    area = 0.0
    for at in range(len(times)):
        area += profile[at] * (times[min(at + 1, len(times) - 1)] - times[max(at - 1, 0)]) / 2
        row[_RT] += times[at] * bell[at] * profile[at] ** 2
        peaks += bell[at] * profile[at] ** 2
    row[_RT] = row[_RT] / peaks if peaks > 1e-200 else all_times[apex]
    row[_FWHM], row[_SHAPE] = area / max(profile.max(), 1e-300) / 1.0645, _correlation(profile, bell)


@njit(cache=True, nogil=True)
def _add_survey(
    row: np.ndarray,
    scans: Scans,
    fragment_times: np.ndarray,
    fragments: np.ndarray,
    precursor_mz: float,
    charge: int,
    mobility: float,
    precision: Precision,
) -> None:
    """Fill in what MS1 says: whether the precursor elutes with its fragments, and has its isotopes and none below."""
    mzs, heights, expected, margin = np.empty(4), np.zeros(4), np.zeros(4), MARGIN * precision.fwhm_min
    heavy = precursor_mz * charge / MASS_PER_HEAVY_ATOM
    for place in range(4):
        mzs[place] = precursor_mz + (place - 1) * ISOTOPE_STEP / charge
    expected[1], expected[2], expected[3] = 1, heavy, heavy**2 / 2
    times, found = chromatograms(scans, -1.0, row[_RT] - margin, row[_RT] + margin, mzs, mobility, precision)
    first, last = _around(times, row[_RT], REACH * precision.fwhm_min)
    profile, bell, area, error = np.zeros(last - first), np.empty(last - first), 0.0, 0.0
    resampled = np.empty((len(fragments), last - first))
    for at in range(first, last):
        after = min(max(_first_from(fragment_times, times[at]), 1), len(fragment_times) - 1)
        share = (times[at] - fragment_times[after - 1]) / (fragment_times[after] - fragment_times[after - 1])
        share = min(max(share, 0.0), 1.0)
        for ion in range(len(fragments)):
            between = fragments[ion, after - 1] * (1 - share) + fragments[ion, after] * share
            resampled[ion, at - first] = between
            profile[at - first] += between / row[_AREAS + ion] if row[_AREAS + ion] > 0 else 0
        bell[at - first] = np.exp(-0.5 * ((times[at] - row[_RT]) / (_SD_PER_FWHM * precision.fwhm_min)) ** 2)
        for place in range(4):
            heights[place] += found[0, place, at] * profile[at - first]
        error += found[1, 1, at] * profile[at - first]
        area += 30 * (times[min(at + 1, last - 1)] - times[max(at - 1, first)]) * found[0, 1, at]
    row[_MS1_AREA] = row[_MS1_ERROR] = np.nan
    if heights[1] > 0 and area > 0:
        row[_MS1_COELUTION], row[_ISOTOPES] = (
            _correlation(found[0, 1, first:last], profile),
            _cosine(heights, expected, 1.0) ** 4,
        )
        row[_MS1_AREA], row[_MS1_ERROR] = area, error / heights[1]
        row[_MS1_ACCURACY] = np.exp(-0.5 * (row[_MS1_ERROR] / precision.ppm_sd) ** 2)
        row[_MS1_SHAPE] = _correlation(found[0, 1, first:last], bell)
        for trace in resampled:
            row[_WITH_MS1] += _correlation(found[0, 1, first:last], trace) ** 2 / max(len(fragments), _TELLING_IONS)
