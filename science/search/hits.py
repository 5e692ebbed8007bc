"""One run's candidate matches, or hits, in two passes, as in DeMix (Zhang et al., Mol. Cell. Proteomics 2014).

1. Search up to 5,000 spectra for their stated precursors, and calibrate the masses on the confident matches.
2. Search every spectrum for its stated precursor, and for those that were isolated with it:
   - `clone` searches the spectrum as it is for each;
   - `subtract` first takes out the peaks of a confident first match, as Andromeda does for its second peptides (Cox et
     al., J. Proteome Res. 2011);
   - `off` searches for none of the others.
3. Keep the hits that have three peaks which no better hit for another precursor of their spectrum explains.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np
import pandas as pd

from ionrepo.science.annotation.rule_based import annotate
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.confidence.fdr import q_from_decoys
from ionrepo.science.search import andromeda
from ionrepo.science.search.calibration import FEWEST_TO_CALIBRATE, Calibration
from ionrepo.science.search.precursors import STATED_SLOT, Probe, probes_of
from ionrepo.science.search.spectrum_hits import Hit, Search, SpectrumSearch
from ionrepo.science.spectra.scans import Scan, Tolerance

Report = Callable[[str], None]  # takes a few words on how far a search has come

_FIRST_PASS_SPECTRA = 5000
_SHORT_RUN_Q = 0.05  # for calibrating a run in which one decoy spoils 1%
_SPECTRA_PER_TASK = 100
_UNCALIBRATED = Calibration(sd_ppm=math.inf)


def find_hits(
    scans: list[Scan], features: pd.DataFrame, search: Search, report: Report
) -> tuple[pd.DataFrame, Calibration | None]:
    """Search a run. Return its hits, and its calibration, which is None if too few matches were confident.

    The hits have the columns of `Hit`, but for `peaks` and `ion_errors`. They also have n_own_ions (of step 3), scan,
    rt_min, and the feature's ms1_intensity and apex_min. `features` is the table of `find_features`.
    """
    probes = probes_of(scans, features, with_clones=search.chimeric != "off")
    fitted = _calibration_by_first_pass(scans, probes, search, report)
    calibration = fitted or _UNCALIBRATED
    if search.shift != Tolerance():
        probes = [probe._replace(mz=float(probe.mz + search.shift.at(np.array(probe.mz)))) for probe in probes]
    if search.chimeric == "subtract":
        hits = _hits_by_subtraction(scans, probes, search, calibration, report)
    else:
        hits = _hits_of_probes(scans, probes, search, calibration, report)
    hits = _with_ions_of_their_own(hits).drop(columns=["peaks", "ion_errors"])
    feature_of_hit = features.reindex(hits["feature"])
    hits = hits.assign(
        scan=[scans[spectrum].number for spectrum in hits["spectrum"]],
        rt_min=[scans[spectrum].rt_min for spectrum in hits["spectrum"]],
        ms1_intensity=feature_of_hit["area"].to_numpy(),
        apex_min=feature_of_hit["rt_min"].to_numpy(),
    )
    return hits, fitted


def confident_hits(hits: pd.DataFrame, max_q: float = 0.01) -> pd.DataFrame:
    """Return each spectrum's best hit for its stated precursor, if it is a target and passes by its Andromeda score.

    A tie goes to the decoy. The hits may be of one run, or have a column `run`.
    """
    stated = hits[hits["slot"] == STATED_SLOT]
    ranked = stated.sort_values(["andromeda_score", "is_decoy"], ascending=False, kind="stable")
    best = ranked.drop_duplicates(["run", "spectrum"] if "run" in hits else ["spectrum"])
    is_decoy = best["is_decoy"].to_numpy(bool)
    q_value = q_from_decoys(best["andromeda_score"].to_numpy(float), is_decoy)
    return best[~is_decoy & (q_value <= max_q)]


def _calibration_by_first_pass(
    scans: list[Scan], probes: list[Probe], search: Search, report: Report
) -> Calibration | None:
    step = math.ceil(len(scans) / _FIRST_PASS_SPECTRA)
    sample = [probe for probe in probes if probe.slot == STATED_SLOT and probe.spectrum % step == 0]
    hits = _hits_of_probes(scans, sample, search, _UNCALIBRATED, lambda text: report(f"calibrating, {text}"))
    confident = confident_hits(hits)
    if len(confident) < FEWEST_TO_CALIBRATE:
        confident = confident_hits(hits, max_q=_SHORT_RUN_Q)
    return Calibration.fit(
        rt_min=np.array([scans[spectrum].rt_min for spectrum in confident["spectrum"]]),
        error_ppm=confident["mass_error_ppm"].to_numpy(),
        fragment_errors=np.concatenate([np.empty(0), *confident["ion_errors"]]),
    )


def _hits_by_subtraction(
    scans: list[Scan], probes: list[Probe], search: Search, calibration: Calibration, report: Report
) -> pd.DataFrame:
    """Search for the stated precursors, and then for the others in what the confident matches leave."""
    stated_probes = [probe for probe in probes if probe.slot == STATED_SLOT]
    other_probes = [probe for probe in probes if probe.slot != STATED_SLOT]
    first_hits = _hits_of_probes(scans, stated_probes, search, calibration, report)
    remainders = list(scans)
    for hit in confident_hits(first_hits).itertuples():
        scan = scans[hit.spectrum]
        labels = annotate(scan, parse_peptide(hit.peptidoform), hit.charge, search.rules, search.fragment_tolerance)
        intensity = scan.intensity.copy()
        intensity[[label.peak for label in labels]] = 0  # so the other peaks keep their positions
        remainders[hit.spectrum] = replace(scan, intensity=intensity)
    second_hits = _hits_of_probes(remainders, other_probes, search, calibration, report)
    return pd.concat([first_hits, second_hits], ignore_index=True) if len(second_hits) else first_hits


def _hits_of_probes(
    scans: Sequence[Scan], probes: list[Probe], search: Search, calibration: Calibration, report: Report
) -> pd.DataFrame:
    """Return a row per `Hit`. Threads share the spectra out, as the compiled loop releases the interpreter's lock."""
    spectra = [(scans[spectrum], list(group)) for spectrum, group in groupby(probes, attrgetter("spectrum"))]
    score_table = andromeda.score_table()

    def hits_of_task(start: int) -> list[Hit]:
        hits: list[Hit] = []
        for scan, its_probes in spectra[start : start + _SPECTRA_PER_TASK]:
            spectrum_search = SpectrumSearch(scan, search, calibration, score_table)
            for probe in its_probes:
                hits += spectrum_search.hits(probe)
        return hits

    rows = []
    starts = range(0, len(spectra), _SPECTRA_PER_TASK)
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for start, hits in zip(starts, threads.map(hits_of_task, starts), strict=True):
            report(f"{start:,} of {len(spectra):,} spectra")
            rows += hits
    return pd.DataFrame(rows, columns=list(Hit._fields))


def _with_ions_of_their_own(hits: pd.DataFrame) -> pd.DataFrame:
    """Keep the hits with enough peaks that no better hit for another precursor of their spectrum explains.

    Without this, a relative of the first peptide would be found again and again, and no decoy would show it.
    """
    hits = hits.sort_values(["spectrum", "andromeda_score", "slot"], ascending=[True, False, True], ignore_index=True)
    n_own_ions = []
    current_spectrum = None
    claimed_by_slot: dict[int, set[int]] = {}  # the peaks of each precursor's best hit
    for spectrum, slot, peaks in zip(hits["spectrum"], hits["slot"], hits["peaks"], strict=True):
        if spectrum != current_spectrum:
            current_spectrum = spectrum
            claimed_by_slot = {}
        unclaimed = set(peaks.tolist())
        for other_slot, claimed in claimed_by_slot.items():
            if other_slot != slot:
                unclaimed -= claimed
        n_own_ions.append(len(unclaimed))
        claimed_by_slot.setdefault(slot, unclaimed)
    hits = hits.assign(n_own_ions=n_own_ions)
    return hits[hits["n_own_ions"] >= andromeda.FEWEST_IONS]
