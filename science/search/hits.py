"""One run's candidate matches: a first pass to calibrate, then the stated precursors and the co-isolated ones."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.science.annotation.rule_based import annotate
from ionrepo.science.annotation.rules import Rules
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.confidence.fdr import q_from_decoys
from ionrepo.science.search import andromeda
from ionrepo.science.search.candidates import KNOWN, Candidates, decoy_of
from ionrepo.science.search.precursors import FEWEST_TO_CALIBRATE, Calibration, Probe, probes_of
from ionrepo.science.spectra.scans import Scan, Tolerance, intensity_ranks, matching_peaks

_REJECTED_SD = 3.89  # DeMix rejects a precursor error of p < 0.0001
_FIRST_PASS = 5000  # spectra
_CHUNK = 100
_COLUMNS = [
    *(
        "spectrum",
        "slot",
        "measured_mz",
        "charge",
        "isotope",
        "feature",
        "target",
        "peptidoform",
        "sequence",
        "is_decoy",
    ),
    *("is_known", "mass", "n_variable", "andromeda_score", "delta_score", "n_tried", "mass_error_ppm", "s1", "s2"),
    *("n_ions", "longest_y", "intensity_share", "fragment_error", "peaks", "ladder", "errors"),
]


@dataclass(frozen=True)
class Search:
    candidates: Candidates
    rules: Rules
    precursor: Tolerance  # of the neutral mass
    tolerance: Tolerance
    chimeric: str  # clone, subtract or off
    shift: Tolerance  # of all precursors after calibration, as a control


def find_hits(
    scans: list[Scan], features: pd.DataFrame, search: Search, report: Callable[[str], None]
) -> tuple[pd.DataFrame, Calibration | None]:
    """Search a run: a row for each of a probe's best candidates. A decoy's `target` is what it was made from."""
    probes = probes_of(scans, features, search.chimeric != "off")
    rough, every = Calibration(math.inf), -(-len(scans) // _FIRST_PASS)
    sample = [own for own in probes if not own.slot and own.spectrum % every == 0]
    tried = _hits(scans, sample, search, rough, lambda text: report(f"calibrating, {text}"))
    if len(sure := confident(tried)) < FEWEST_TO_CALIBRATE:  # in a short run, one decoy spoils 1%
        sure = confident(tried, 0.05)
    errors = np.concatenate([np.empty(0), *sure["errors"]])
    fitted = Calibration.fit(
        np.array([scans[at].rt_min for at in sure["spectrum"]]), sure["mass_error_ppm"].to_numpy(), errors
    )
    calibration = fitted or rough
    if search.shift != Tolerance():
        probes = [own._replace(mz=float(own.mz + search.shift.at(np.array(own.mz)))) for own in probes]
    if search.chimeric == "subtract":
        first = _hits(scans, [own for own in probes if not own.slot], search, calibration, report)
        left = list(scans)
        for hit in confident(first).itertuples():
            scan = scans[hit.spectrum]
            named = [
                label.peak
                for label in annotate(scan, parse(hit.peptidoform), hit.charge, search.rules, search.tolerance)
            ]
            intensity = scan.intensity.copy()
            intensity[named] = 0  # the peaks keep their numbers
            left[hit.spectrum] = replace(scan, intensity=intensity)
        second = _hits(left, [own for own in probes if own.slot], search, calibration, report)
        hits = pd.concat([first, second], ignore_index=True) if len(second) else first
    else:
        hits = _hits(scans, probes, search, calibration, report)
    hits = _with_ions_of_their_own(hits).drop(columns=["peaks", "errors"])
    described = features.reindex(hits["feature"])
    return hits.assign(
        scan=[scans[at].number for at in hits["spectrum"]],
        rt_min=[scans[at].rt_min for at in hits["spectrum"]],
        ms1_intensity=described["area"].to_numpy(),
        apex_min=described["rt_min"].to_numpy(),
    ), fitted


def confident(hits: pd.DataFrame, max_q: float = 0.01) -> pd.DataFrame:
    """The targets for stated precursors that pass, by the Andromeda score alone."""
    ranked = hits[hits["slot"] == 0].sort_values(["andromeda_score", "is_decoy"], ascending=False, kind="stable")
    best = ranked.drop_duplicates([name for name in ("run", "spectrum") if name in hits])
    is_decoy = best["is_decoy"].to_numpy(bool)
    return best[~is_decoy & (q_from_decoys(best["andromeda_score"].to_numpy(float), is_decoy) <= max_q)]


def _hits(
    scans: Sequence[Scan], probes: list[Probe], search: Search, calibration: Calibration, report: Callable[[str], None]
) -> pd.DataFrame:
    grouped = [(scans[number], list(own)) for number, own in groupby(probes, lambda own: own.spectrum)]
    table, rows = andromeda.score_table(), list[tuple[Any, ...]]()

    def chunk(start: int) -> list[tuple[Any, ...]]:
        return [
            row for own in grouped[start : start + _CHUNK] for row in _of_spectrum(*own, search, calibration, table)
        ]

    with ThreadPoolExecutor(os.cpu_count()) as threads:  # the compiled loop releases the interpreter's lock
        for done, found in enumerate(threads.map(chunk, range(0, len(grouped), _CHUNK))):
            report(f"{done * _CHUNK:,} of {len(grouped):,} spectra")
            rows += found
    return pd.DataFrame(rows, columns=_COLUMNS)


def ranked_peaks(scan: Scan, tolerance: Tolerance) -> tuple[andromeda.Peaks, np.ndarray]:
    """Rank a scan's peaks for scoring, without isotope peaks and subtracted ones. Also returns their places in it."""
    is_kept = scan.intensity > 0
    for charge in (1, 2) if tolerance.ppm else ():
        heavier, lighter = matching_peaks(scan, scan.mz - ISOTOPE_STEP / charge, tolerance)
        is_kept[heavier[scan.intensity[heavier] < scan.intensity[lighter]]] = False
    kept = np.flatnonzero(is_kept)
    mz = scan.mz[kept]
    first_from = mz.searchsorted(np.arange(mz.max(initial=0) + 2))
    return andromeda.Peaks(
        mz, intensity_ranks(mz, scan.intensity[kept]), first_from, tolerance.ppm / 1e6, float(tolerance.daltons)
    ), kept


def _of_spectrum(
    scan: Scan, probes: list[Probe], search: Search, calibration: Calibration, table: np.ndarray
) -> Iterable[tuple[Any, ...]]:
    (peaks, kept), index = ranked_peaks(scan, search.tolerance), search.candidates.index
    heights = np.append(scan.intensity[kept], 0)
    for probe in probes if len(kept) else ():
        mz, best = calibration.corrected(probe.mz, scan.rt_min), andromeda.Best.empty()
        allowed_ppm = search.precursor.ppm + 1e6 * search.precursor.daltons / (mz * probe.charge)
        spread = min(calibration.spread, allowed_ppm / _REJECTED_SD)
        width = _REJECTED_SD * spread / 1e6
        low, high = ((mz * (1 + side * width) - PROTON) * probe.charge for side in (-1, 1))
        n_tried = andromeda.search(index, peaks, low, high, probe.charge, table, best)
        scores, identities = best.score.tolist(), best.identity.tolist()
        for place, (score, (number, combination, is_decoy, *sites)) in enumerate(zip(scores, identities, strict=True)):
            if not score or score < max(scores) / 2:
                continue
            target = search.candidates.peptide(number, combination, sites)
            peptide, masses = decoy_of(target) if is_decoy else target, best.sites[place, : len(target.sequence)]
            found, errors = andromeda.ladder_peaks(peaks, masses, probe.charge)
            matched, mass = np.unique(found[found >= 0]), masses.sum() + WATER
            ppm = 1e6 * (mz / (mass / probe.charge + PROTON) - 1)
            offsets = np.abs(errors - calibration.fragment_error) / calibration.fragment_spread
            is_near = offsets[:, :2] <= 2
            # Another placing of the same peptide's modifications is no rival.
            rival = max(
                (own for own, other in zip(scores, identities, strict=True) if other[:3] != identities[place][:3]),
                default=0,
            )
            yield (
                *(*probe, target.proforma, peptide.proforma, peptide.sequence, bool(is_decoy)),
                *(index.origin[number] == KNOWN, mass, len(target.modifications) * target.has_variable_modification),
                *(score, score - rival, n_tried, ppm, math.erfc(abs(ppm) / spread / math.sqrt(2))),
                *(
                    is_near.sum() + is_near.all(axis=1).sum(),
                    len(matched),
                    _longest_run(found[:, 1::2].max(axis=1) >= 0),
                ),
                *(heights[matched].sum() / heights.sum(), np.minimum(offsets[found >= 0], 4).mean()),
                *(kept[matched], heights[found].astype(np.float32), errors[found >= 0]),
            )


def _longest_run(is_found: np.ndarray) -> int:
    return max(map(len, is_found.tobytes().split(b"\0")))


def _with_ions_of_their_own(hits: pd.DataFrame) -> pd.DataFrame:
    """Keep the matches with ions that no better match of another precursor in their spectrum explains.

    Without this, a relative of the first peptide would be found again and again, and no decoy would show it.
    """
    hits = hits.sort_values(["spectrum", "andromeda_score", "slot"], ascending=[True, False, True], ignore_index=True)
    n_own = []
    for _, rows in groupby(zip(hits["spectrum"], hits["slot"], hits["peaks"], strict=True), lambda row: row[0]):
        taken: dict[int, set[int]] = {}
        for _, slot, peaks in rows:
            own = set(peaks.tolist()).difference(*(used for other, used in taken.items() if other != slot))
            n_own.append(len(own))
            taken.setdefault(slot, own)
    return hits.assign(n_own_ions=n_own).query(f"n_own_ions >= {andromeda.FEWEST_IONS}")
