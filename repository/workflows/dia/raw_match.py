"""Ion maps against a raw DIA run: calibrate on strong precursors, score the maps and their decoys, and judge."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.library_maps import library_ions
from ionrepo.queries.matching.match import decoy_counts, judged, protein_evidence, warn_of_few_hits
from ionrepo.queries.matching.match_calibration import Calibrator, Expected
from ionrepo.queries.matching.match_maps import Maps
from ionrepo.schema.connection.connections import Scan
from ionrepo.science.dia.decoys import decoy_products, decoy_times
from ionrepo.science.dia.extraction_inputs import Sought
from ionrepo.science.dia.scores import learned_score, map_scores
from ionrepo.science.matching.detections import Tolerances, decoys_needed, q_values
from ionrepo.workflows.dia.raw_maps import Question, _maps
from ionrepo.workflows.dia.raw_sample import RawSample, untimed

_ALL_ANCHORS, _FEWEST_ANCHORS, _MOST_ANCHORS = 3000, 80, 500  # of all studies, and of each
_WIDEST_SHARE = 0.1  # of the run: an alignment that is good to this still helps
_SDS_SOUGHT, _SDS_COVERED = 4, 2
_WHOLE = 0.8  # of a gradient
_USUAL, _SIGN = 0.9, 0.99  # quantiles of the decoys: above which a precursor adds to its protein, and is a sign of it
_DECOY_WEIGHT = 1.5  # real peptides have relatives, so absent ones pass about so much more often than shuffled ones
_MOST_DECOY_PRECURSORS = 50_000


@dataclass(frozen=True)
class RawMatch:
    proteins: pd.DataFrame
    precursors: pd.DataFrame  # of all maps, in their order
    ions: pd.DataFrame  # the same with `area`, `is_interfered`, and the `precursor` that each belongs to
    sought: Sought


def match_raw(scan: Scan, sample: RawSample, question: Question) -> RawMatch:
    options, max_q = replace(question.options, windows=sample.windows.merged()), question.max_q
    libraries = [own for one in question.library_ids if len(own := library_ions(scan.db, one, options))]
    maps = _maps(scan, question, options, libraries)
    firsts, sought = maps.precursors, untimed(maps.ions)
    calibrator = Calibrator(scan.db, question.run_ids, firsts["precursor_id"].to_numpy(), libraries, options.fragments)
    expected, is_whole = _calibrated(sample, calibrator, question.tolerances)
    reach = np.nan_to_num(np.fmax(question.tolerances.minutes, _SDS_SOUGHT * expected.rt_sd))
    sought = sought._replace(
        rt_min=expected.rt_min,
        rt_sd=np.fmax(expected.rt_sd, sample.precision.fwhm_min / 3),
        earliest=np.fmax(expected.rt_min - reach, -np.inf),
        latest=np.fmin(expected.rt_min + reach, np.inf),
        mobility=expected.mobility,
    )
    first, last = sample.windows.times(sought.precursor_mz)
    is_sought, owner = (sought.earliest <= last) & (sought.latest >= first), firsts["map"].to_numpy()
    groups = sample.groups("Matching", sought)
    scores, decoys = _scores(sample, maps, sought, groups, is_sought, max_q / _DECOY_WEIGHT, options.peptides)

    is_asked, q_value = maps.proteins["is_asked"].to_numpy()[owner], np.ones(len(scores))
    for part in filter(np.any, (is_sought & is_asked, is_sought & ~is_asked)):
        q_value[part] = q_values(scores[part], decoys[part].ravel(), weight=_DECOY_WEIGHT)
    is_found = (q_value <= max_q) & np.isfinite(scores)
    is_sign = is_found | (scores > _quantile(decoys[is_sought], _SIGN))
    areas, n_ions = groups[list(range(sought.product_mz.shape[1]))].to_numpy(), (sought.product_mz > 0).sum(axis=1)
    is_interfered = groups[["interfered"]].to_numpy() == np.arange(areas.shape[1])
    is_hit, error = (areas > 0) & ~is_interfered & is_sign[:, None], (groups["rt_min"] - expected.rt_min).abs()
    evidence = {"score": 0, "is_found": is_sign, "n_ions_found": is_hit.sum(axis=1), "n_ions": n_ions}
    table = protein_evidence(maps, groups[["agreement"]].assign(**evidence, rt_error_min=error), is_hit)
    of_maps = _of_maps(owner, scores, decoys, is_sought, options.peptides)
    table["score"] = of_maps[:, 0]
    warn_of_few_hits(sample.name, maps, of_maps[:, 0], of_maps[:, 1:], max_q / _DECOY_WEIGHT)
    first, last = sample.windows.times(sought.precursor_mz, sought.mobility)
    is_covered = _is_covered(sample, expected, is_whole, first, last)
    proteins = judged(
        sample.name, maps, table, of_maps[:, 1:], max_q, _doubts(owner, first, is_covered, options), _DECOY_WEIGHT
    )

    seen = groups.where(pd.Series(np.isfinite(scores)), axis=0)
    precursors = maps.proteins.loc[owner, ["protein", "genes"]].reset_index(drop=True)
    precursors.insert(0, "sample", sample.name)
    precursors = precursors.join(firsts[["sequence", "peptidoform", "charge"]]).assign(
        channel=firsts["channel"].replace("", np.nan),
        status=np.select([is_found, is_covered], ["found", "not found"], "not covered"),
        q_value=np.where(is_sought, q_value, np.nan),
        score=np.where(np.isfinite(scores), scores, np.nan),
        precursor_mz=sought.precursor_mz,
        rt_min=seen["rt_min"],
        rt_expected_min=expected.rt_min,
        fwhm_min=seen["fwhm_min"],
        ion_mobility=seen["mobility"],
        area=np.where(np.isfinite(scores), np.nansum(areas * ~is_interfered, axis=1), np.nan),
        ms1_area=seen["ms1_area"].where(seen["ms1_coelution"] > 0.5),
        agreement=seen["agreement"],
        mass_error_ppm=seen["mass_error_ppm"] + sample.drift.at(seen["rt_min"].to_numpy(), seen["mean_mz"].to_numpy()),
        n_ions_found=((areas > 0) & ~is_interfered).sum(axis=1),
        n_ions=n_ions,
        protein_status=proteins["status"].reindex(owner).to_numpy(),
        source=firsts.get("source", pd.Series(np.nan, firsts.index, "str")).fillna("runs"),
    )
    probe, slot = np.cumsum(maps.ions["slot"].to_numpy() == 0) - 1, maps.ions["slot"].to_numpy()
    ions = maps.ions[["ion"]].assign(
        precursor=probe, area=areas[probe, slot], fragment_mz=sought.product_mz[probe, slot]
    )
    ions["is_interfered"] = is_interfered[probe, slot]
    precursors["interfered_ion"] = ions[ions["is_interfered"]].set_index("precursor")["ion"].astype("str")
    return RawMatch(proteins.assign(n_peptides_identified=0), precursors, ions, sought)


def _calibrated(sample: RawSample, calibrator: Calibrator, tolerances: Tolerances) -> tuple[Expected, np.ndarray]:
    """Also, for each precursor, whether the run seems to be a whole gradient that reaches to it."""
    # Each anchor is sought throughout the run, so only some of those in its windows are.
    ions = calibrator.anchors
    is_first = ions["slot"].to_numpy() == 0
    probe, study = np.cumsum(is_first) - 1, ions["map"][is_first]
    is_inside = pd.Series(np.isfinite(sample.windows.times(untimed(ions).precursor_mz)[0]), study.index)
    each = np.clip(_ALL_ANCHORS // study.nunique(), _FEWEST_ANCHORS, _MOST_ANCHORS)
    calibrator.anchors = ions[
        ((is_inside.groupby(study).cumsum() <= each) & (is_inside | ~is_inside.any())).to_numpy()[probe]
    ]
    minutes = max(tolerances.minutes, _WIDEST_SHARE * np.ptp(sample.span))
    peaks = sample.calibrate(calibrator.anchors)
    expected = calibrator.expected(sample.name, peaks, replace(tolerances, minutes=minutes))
    sample.precision = sample.precision._replace(mobility=float(expected.tolerances.mobility))
    is_beyond, share = calibrator.gradient_seen(peaks)
    return expected, ~is_beyond & (sample.span[0] < (1 - _WHOLE) * sample.span[1] and not share < _WHOLE)


def _scores(
    sample: RawSample, maps: Maps, sought: Sought, groups: pd.DataFrame, is_sought: np.ndarray, max_q: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The precursors' scores, and a row of their decoys'. A decoy has its target's window and ratios."""
    owner = maps.precursors["map"].to_numpy()
    is_asked, rows = maps.proteins["is_asked"].to_numpy(), np.flatnonzero(is_sought)
    score, scores, decoys = None, groups["score"].to_numpy(), np.zeros((len(owner), 0))

    def n_needed() -> int:
        of_maps, own = _of_maps(owner, scores, decoys, is_sought, most)[is_asked], is_sought & is_asked[owner]
        counts = [decoys_needed(of_maps[:, 0], of_maps[:, 1:].ravel(), max_q)]
        counts += [decoys_needed(scores[own], decoys[own].ravel(), max_q)] if own.any() else []
        return min(max(counts), _MOST_DECOY_PRECURSORS // len(rows))

    for count in decoy_counts(len(owner), n_needed) if len(rows) else ():
        place = (rows[:, None] * count + np.arange(count)).ravel()
        products = decoy_products(maps.ions, count, seed=decoys.shape[1])[place]
        like = sought.take(place // count)
        later = decoy_times(
            like.rt_min, like.latest - like.rt_min, *sample.windows.times(like.precursor_mz), decoys.shape[1]
        )
        moved = {name: getattr(like, name) + later for name in ("rt_min", "earliest", "latest")}
        found = sample.groups("Trying decoys in", like._replace(product_mz=products, **moved))
        if score is None:
            score = learned_score(groups.iloc[rows], found.set_axis(place // count))
            scores = score(groups)
        own = np.full((len(owner), count), -np.inf)
        own[rows] = score(found.set_axis(place // count)).reshape(-1, count)
        decoys = np.hstack([decoys, own])
    return scores, decoys if len(rows) else np.full((len(owner), 1), -np.inf)


def _quantile(decoys: np.ndarray, share: float) -> float:
    """At least 0, which is what a mere trace scores."""
    return max(float(np.quantile(decoys, share, method="lower")), 0) if decoys.size else 0


def _of_maps(owner: np.ndarray, scores: np.ndarray, decoys: np.ndarray, is_sought: np.ndarray, most: int) -> np.ndarray:
    """A row per map: its score, and then its decoy maps'."""
    return map_scores(owner, np.column_stack([scores, decoys]), _quantile(decoys[is_sought], _USUAL), most)


def _is_covered(
    sample: RawSample, expected: Expected, is_whole: np.ndarray, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Whether the run looked at each precursor when it elutes. Without a time, it must have looked all along."""
    throughout = is_whole & (last - first >= _WHOLE * np.ptp(sample.span))
    margin = _SDS_COVERED * expected.rt_sd
    on_time = (first <= expected.rt_min - margin) & (expected.rt_min + margin <= last)
    return np.where(np.isnan(expected.rt_min), throughout, on_time)


def _doubts(owner: np.ndarray, first: np.ndarray, is_covered: np.ndarray, options: MapOptions) -> dict[str, np.ndarray]:
    needed = np.minimum(np.bincount(owner), options.peptides)
    return {
        "its peptides lie outside the file's windows, in part or all": np.bincount(owner, ~np.isnan(first)) < needed,
        "its peptides may elute outside the file's times": np.bincount(owner, is_covered) < needed,
    }
