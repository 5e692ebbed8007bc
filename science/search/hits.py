"""One run's candidate matches: a first pass to calibrate, then the stated precursors and the co-isolated ones."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.science.annotation.rule_based import annotate
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.confidence.fdr import q_from_decoys
from ionrepo.science.search import andromeda
from ionrepo.science.search.calibration import FEWEST_TO_CALIBRATE, Calibration
from ionrepo.science.search.precursors import Probe, probes_of
from ionrepo.science.search.spectrum_hits import Search, _of_spectrum
from ionrepo.science.spectra.scans import Scan, Tolerance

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
