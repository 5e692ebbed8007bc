"""Matching ion maps against one raw DIA run.

1. Take the maps' precursors that the run's windows hold.
2. Seek strong precursors throughout the run. Those found calibrate its masses, times and mobilities.
3. Seek each precursor around its expected time, and as many decoys as the q-values need.
4. Give precursors and proteins their q-values, and each protein a verdict. It is not called absent where the run did
   not look.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.calibration import Calibrator, Expected
from ionrepo.queries.matching.maps import Maps
from ionrepo.queries.matching.match import decoy_counts, judge_proteins, protein_evidence, warn_of_few_hits
from ionrepo.schema.connection.parallel import Scan
from ionrepo.science.confidence.fdr import decoys_needed, q_from_decoy_scores
from ionrepo.science.dia.decoys import decoy_products, moved_in_time
from ionrepo.science.dia.extraction_inputs import Sought
from ionrepo.science.dia.scores import decoy_quantile, learned_scorer, map_scores
from ionrepo.science.dia.windows import IsolationTimes
from ionrepo.science.matching.detections import Tolerances
from ionrepo.workflows.dia.raw_maps import ions_of_libraries, maps_to_seek
from ionrepo.workflows.dia.raw_sample import RawSample, at_any_time, ion_areas

_ANCHORS_IN_ALL = 3000
_FEWEST_ANCHORS = 80  # of each study
_MOST_ANCHORS = 500
_WORST_ALIGNMENT = 0.1  # as a share of the run: one that is good to this still helps
_SDS_SOUGHT = 4  # on either side of an expected time
_SDS_COVERED = 2
_WHOLE_GRADIENT = 0.8  # as a share
_SIGN_QUANTILE = 0.99  # of the decoys: a precursor above it is sign enough that its protein is not absent
_DECOY_WEIGHT = 1.5  # real peptides have relatives, so absent ones pass about so much more often than shuffled ones
_MOST_DECOY_PRECURSORS = 50_000
_LEAST_MS1_COELUTION = 0.5  # for an MS1 area to be given


@dataclass(frozen=True)
class RawQuestion:
    """What is asked of each raw file."""

    protein_names: list[str]  # as typed; none for all
    run_ids: list[int]
    library_ids: list[int]
    options: MapOptions
    tolerances: Tolerances
    max_q: float


@dataclass(frozen=True)
class RawMatch:
    """What was found in one run."""

    proteins: pd.DataFrame  # the verdicts on those that were asked for, the most certain first
    precursors: pd.DataFrame  # of all maps, in their order
    ions: pd.DataFrame  # ion, precursor (a row of `precursors`), area, fragment_mz and is_interfered
    sought: Sought  # an entry for each row of `precursors`


@dataclass(frozen=True)
class _Scores:
    """An entry per precursor of the maps. A score is -inf without a peak group."""

    targets: np.ndarray
    decoys: np.ndarray  # precursors x decoys of each
    map_number: np.ndarray
    is_sought: np.ndarray  # whether the run isolates it at a time when it may elute
    is_asked: np.ndarray  # whether its protein was asked for, and is not only a companion

    def of_maps(self, n_best: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each map's score, and maps x the scores of its decoy maps."""
        side_by_side = np.column_stack([self.targets, self.decoys])
        scores = map_scores(self.map_number, side_by_side, self.decoys[self.is_sought], n_best)
        return scores[:, 0], scores[:, 1:]

    def q_values(self) -> np.ndarray:
        """Return each precursor's q-value; 1 if it was not sought. Companions lend the others no confidence."""
        q_value = np.ones(len(self.targets))
        for is_in_list in (self.is_sought & self.is_asked, self.is_sought & ~self.is_asked):
            if is_in_list.any():
                decoys = self.decoys[is_in_list].ravel()
                q_value[is_in_list] = q_from_decoy_scores(self.targets[is_in_list], decoys, weight=_DECOY_WEIGHT)
        return q_value


@dataclass(frozen=True)
class _Findings:
    """What the run shows of the maps' precursors, with an entry for each."""

    peak_groups: pd.DataFrame
    areas: np.ndarray  # precursors x ions
    is_interfered: np.ndarray  # precursors x ions
    n_ions: np.ndarray  # that its map has
    expected_rt_min: np.ndarray
    scores: _Scores
    q_value: np.ndarray
    is_found: np.ndarray
    is_isolated: np.ndarray  # whether a window holds it, at its mobility
    is_covered: np.ndarray  # whether that is so when it elutes


def match_raw(scan: Scan, sample: RawSample, question: RawQuestion) -> RawMatch:
    """Calibrate the sample, and return what it has of the question's proteins. `scan` reads the repository."""
    options = replace(question.options, windows=sample.windows.mz_ranges())
    libraries = ions_of_libraries(scan.db, question.library_ids, options)
    maps = maps_to_seek(scan, question.protein_names, question.run_ids, libraries, options)

    precursor_ids = maps.precursors["precursor_id"].to_numpy()
    calibrator = Calibrator(scan.db, question.run_ids, precursor_ids, libraries, options.fragments)
    expected, is_in_gradient = _calibrate(sample, calibrator, question.tolerances)
    sought = _around_expected_times(at_any_time(maps.ions), expected, sample, question.tolerances)

    peak_groups = sample.peak_groups("Matching", sought)
    scores = _scores_against_decoys(sample, maps, sought, peak_groups, question)
    q_value = scores.q_values()
    areas = ion_areas(peak_groups)
    isolated = sample.windows.isolation_times(sought.precursor_mz, sought.mobility)
    findings = _Findings(
        peak_groups=peak_groups,
        areas=areas,
        is_interfered=peak_groups[["interfered"]].to_numpy() == np.arange(areas.shape[1]),
        n_ions=(sought.product_mz > 0).sum(axis=1),
        expected_rt_min=expected.rt_min,
        scores=scores,
        q_value=q_value,
        is_found=(q_value <= question.max_q) & np.isfinite(scores.targets),
        is_isolated=~np.isnan(isolated.first_min),
        is_covered=_is_covered(sample, expected, isolated, is_in_gradient),
    )

    proteins = _protein_table(sample.name, maps, findings, question)
    ions = _ion_table(maps, sought, findings)
    precursors = _precursor_table(sample, maps, sought, findings, proteins, ions)
    return RawMatch(proteins=proteins, precursors=precursors, ions=ions, sought=sought)


def _calibrate(sample: RawSample, calibrator: Calibrator, tolerances: Tolerances) -> tuple[Expected, np.ndarray]:
    """Calibrate the sample, and return when and at which mobility each precursor is expected in it.

    Also return, for each precursor, whether the run seems to be a whole gradient that reaches to it.
    """
    calibrator.anchors = _anchors_in_windows(calibrator.anchors, sample)
    anchor_peaks = sample.calibrate(calibrator.anchors)
    worst_alignment_min = max(tolerances.minutes, _WORST_ALIGNMENT * sample.duration_min)
    expected = calibrator.expected(sample.name, anchor_peaks, replace(tolerances, minutes=worst_alignment_min))
    sample.precision = sample.precision._replace(mobility_tolerance=float(expected.tolerances.mobility))

    is_beyond_anchors, share_seen = calibrator.gradient_seen(anchor_peaks)
    starts_early = sample.start_min < (1 - _WHOLE_GRADIENT) * sample.end_min
    is_whole_gradient = starts_early and not share_seen < _WHOLE_GRADIENT  # the share may be NaN
    return expected, ~is_beyond_anchors & is_whole_gradient


def _anchors_in_windows(anchor_ions: pd.DataFrame, sample: RawSample) -> pd.DataFrame:
    """Return each study's first anchors in the run's windows. Each is sought throughout the run, so not all can be.

    If the windows hold none, all are returned, as the calibration needs some.
    """
    is_first_ion = anchor_ions["slot"].to_numpy() == 0
    anchor_of_ion = np.cumsum(is_first_ion) - 1
    study = anchor_ions["map"][is_first_ion]
    isolated = sample.windows.isolation_times(at_any_time(anchor_ions).precursor_mz)
    is_isolated = pd.Series(np.isfinite(isolated.first_min), study.index)
    if not is_isolated.any():
        return anchor_ions
    n_per_study = np.clip(_ANCHORS_IN_ALL // study.nunique(), _FEWEST_ANCHORS, _MOST_ANCHORS)
    is_chosen = is_isolated & (is_isolated.groupby(study).cumsum() <= n_per_study)
    return anchor_ions[is_chosen.to_numpy()[anchor_of_ion]]


def _around_expected_times(untimed: Sought, expected: Expected, sample: RawSample, tolerances: Tolerances) -> Sought:
    """Return the precursors with their times and mobilities. One without an expected time is still sought at any."""
    reach_min = np.nan_to_num(np.fmax(tolerances.minutes, _SDS_SOUGHT * expected.rt_sd))
    return untimed._replace(
        rt_min=expected.rt_min,
        rt_sd=np.fmax(expected.rt_sd, sample.precision.fwhm_min / 3),
        earliest_min=np.fmax(expected.rt_min - reach_min, -np.inf),  # fmax and fmin pass over NaN
        latest_min=np.fmin(expected.rt_min + reach_min, np.inf),
        mobility=expected.mobility,
    )


def _scores_against_decoys(
    sample: RawSample, maps: Maps, sought: Sought, peak_groups: pd.DataFrame, question: RawQuestion
) -> _Scores:
    """Return the scores of the precursors and their decoys. The first decoys teach the score, and more may follow."""
    n_precursors = len(peak_groups)
    map_number = maps.precursors["map"].to_numpy()
    isolated = sample.windows.isolation_times(sought.precursor_mz)
    scores = _Scores(
        targets=peak_groups["score"].to_numpy(),
        decoys=np.zeros((n_precursors, 0)),
        map_number=map_number,
        is_sought=(sought.earliest_min <= isolated.last_min) & (sought.latest_min >= isolated.first_min),
        is_asked=maps.proteins["is_asked"].to_numpy()[map_number],
    )
    sought_rows = np.flatnonzero(scores.is_sought)
    if not len(sought_rows):
        return replace(scores, decoys=np.full((n_precursors, 1), -np.inf))

    def n_needed_so_far() -> int:
        return _n_decoys_needed(scores, maps, question)

    scorer = None
    for n_each in decoy_counts(n_precursors, n_needed_so_far):
        decoy_groups = _peak_groups_of_decoys(sample, maps, sought, sought_rows, n_each, seed=scores.decoys.shape[1])
        if scorer is None:
            scorer = learned_scorer(peak_groups.iloc[sought_rows], decoy_groups)
            scores = replace(scores, targets=scorer(peak_groups))
        new_scores = np.full((n_precursors, n_each), -np.inf)
        new_scores[sought_rows] = scorer(decoy_groups).reshape(-1, n_each)
        scores = replace(scores, decoys=np.hstack([scores.decoys, new_scores]))
    return scores


def _peak_groups_of_decoys(
    sample: RawSample, maps: Maps, sought: Sought, rows: np.ndarray, n_each: int, seed: int
) -> pd.DataFrame:
    """Return the peak groups of `n_each` decoys for each of these precursors, indexed by their target's row."""
    target_rows = rows.repeat(n_each)
    among_all_decoys = (rows[:, None] * n_each + np.arange(n_each)).ravel()
    decoys = sought.take(target_rows)._replace(product_mz=decoy_products(maps.ions, n_each, seed)[among_all_decoys])
    decoys = moved_in_time(decoys, sample.windows.isolation_times(decoys.precursor_mz), seed)
    return sample.peak_groups("Trying decoys in", decoys).set_axis(target_rows)


def _n_decoys_needed(scores: _Scores, maps: Maps, question: RawQuestion) -> int:
    """Return how many decoys each precursor needs, for the asked proteins and their precursors to be able to pass."""
    max_q = question.max_q / _DECOY_WEIGHT
    is_asked = maps.proteins["is_asked"].to_numpy()
    of_maps, of_decoy_maps = scores.of_maps(question.options.peptides)
    n_needed = decoys_needed(of_maps[is_asked], of_decoy_maps[is_asked].ravel(), max_q)
    is_listed = scores.is_sought & scores.is_asked
    if is_listed.any():
        n_needed = max(n_needed, decoys_needed(scores.targets[is_listed], scores.decoys[is_listed].ravel(), max_q))
    return min(n_needed, _MOST_DECOY_PRECURSORS // int(scores.is_sought.sum()))


def _is_covered(
    sample: RawSample, expected: Expected, isolated: IsolationTimes, is_in_gradient: np.ndarray
) -> np.ndarray:
    """Return whether the run looked at each precursor when it elutes. Without a time, it must have looked all along."""
    all_along = is_in_gradient & (isolated.last_min - isolated.first_min >= _WHOLE_GRADIENT * sample.duration_min)
    margin_min = _SDS_COVERED * expected.rt_sd
    on_time = (isolated.first_min <= expected.rt_min - margin_min) & (expected.rt_min + margin_min <= isolated.last_min)
    return np.where(np.isnan(expected.rt_min), all_along, on_time)


def _protein_table(sample_name: str, maps: Maps, findings: _Findings, question: RawQuestion) -> pd.DataFrame:
    """Return the asked proteins' verdicts, with the columns that matching a result file gives."""
    scores = findings.scores
    is_sign = findings.is_found | (scores.targets > decoy_quantile(scores.decoys[scores.is_sought], _SIGN_QUANTILE))
    is_ion_found = (findings.areas > 0) & ~findings.is_interfered & is_sign[:, None]
    precursors = findings.peak_groups[["agreement"]].assign(
        score=0,  # a map's score is no plain sum, and is set below
        is_found=is_sign,
        n_ions_found=is_ion_found.sum(axis=1),
        n_ions=findings.n_ions,
        rt_error_min=(findings.peak_groups["rt_min"] - findings.expected_rt_min).abs(),
    )
    table = protein_evidence(maps, precursors, is_ion_found)
    of_maps, of_decoy_maps = scores.of_maps(question.options.peptides)
    table["score"] = of_maps
    warn_of_few_hits(sample_name, maps, of_maps, of_decoy_maps, question.max_q / _DECOY_WEIGHT)

    n_needed = np.minimum(np.bincount(scores.map_number), question.options.peptides)
    n_isolated = np.bincount(scores.map_number, findings.is_isolated)
    n_covered = np.bincount(scores.map_number, findings.is_covered)
    doubts = {
        "its peptides lie outside the file's windows, in part or all": n_isolated < n_needed,
        "its peptides may elute outside the file's times": n_covered < n_needed,
    }
    verdicts = judge_proteins(sample_name, maps, table, of_decoy_maps, question.max_q, doubts, _DECOY_WEIGHT)
    return verdicts.assign(n_peptides_identified=0)  # raw spectra come without a search


def _ion_table(maps: Maps, sought: Sought, findings: _Findings) -> pd.DataFrame:
    slot = maps.ions["slot"].to_numpy()
    precursor = np.cumsum(slot == 0) - 1
    return maps.ions[["ion"]].assign(
        precursor=precursor,
        area=findings.areas[precursor, slot],
        fragment_mz=sought.product_mz[precursor, slot],
        is_interfered=findings.is_interfered[precursor, slot],
    )


def _precursor_table(
    sample: RawSample, maps: Maps, sought: Sought, findings: _Findings, proteins: pd.DataFrame, ions: pd.DataFrame
) -> pd.DataFrame:
    """Return a row for each precursor of the maps. One that was not found is described by its best try."""
    scores = findings.scores
    has_peak_group = np.isfinite(scores.targets)
    groups = findings.peak_groups.where(pd.Series(has_peak_group), axis=0)
    drift_ppm = sample.fragment_drift.error_ppm(groups["rt_min"].to_numpy(), groups["mean_mz"].to_numpy())
    is_clean = ~findings.is_interfered
    precursors = maps.precursors

    table = maps.proteins.loc[scores.map_number, ["protein", "genes"]].reset_index(drop=True)
    table.insert(0, "sample", sample.name)
    return table.join(precursors[["sequence", "peptidoform", "charge"]]).assign(
        channel=precursors["channel"].replace("", np.nan),
        status=np.select([findings.is_found, findings.is_covered], ["found", "not found"], "not covered"),
        q_value=np.where(scores.is_sought, findings.q_value, np.nan),
        score=np.where(has_peak_group, scores.targets, np.nan),
        precursor_mz=sought.precursor_mz,
        rt_min=groups["rt_min"],
        rt_expected_min=findings.expected_rt_min,
        fwhm_min=groups["fwhm_min"],
        ion_mobility=groups["mobility"],
        area=np.where(has_peak_group, np.nansum(findings.areas * is_clean, axis=1), np.nan),
        ms1_area=groups["ms1_area"].where(groups["ms1_coelution"] > _LEAST_MS1_COELUTION),
        agreement=groups["agreement"],
        mass_error_ppm=groups["mass_error_ppm"] + drift_ppm,  # as measured, before calibration
        n_ions_found=((findings.areas > 0) & is_clean).sum(axis=1),
        n_ions=findings.n_ions,
        protein_status=proteins["status"].reindex(scores.map_number).to_numpy(),
        source=precursors["source"].fillna("runs") if "source" in precursors else "runs",
        interfered_ion=ions[ions["is_interfered"]].set_index("precursor")["ion"].astype("str"),
    )
