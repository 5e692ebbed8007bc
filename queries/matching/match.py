"""Are these proteins in an unknown sample?"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.match_calibration import Calibrator
from ionrepo.queries.matching.match_maps import Maps, stored_maps
from ionrepo.queries.selection.lookup import UNCONFIDENT_ADVICE
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.science.ions.patterns import SIMILAR
from ionrepo.science.matching.detections import (
    Decoys,
    Detections,
    Peaks,
    Probes,
    Sample,
    Tolerances,
    decoys_needed,
    probes_of,
    q_values,
)

_DECOY_MAPS, _FEWEST_DECOYS = 4000, 3  # at first: in all, and for each map
_MOST_DECOY_MAPS, _DECOY_MAPS_AT_ONCE = 500_000, 20_000


def match(
    scan: Scan,
    samples: Iterable[tuple[str, Detections]],
    typed: list[str],
    run_ids: list[int],
    options: MapOptions,
    tolerances: Tolerances,
    max_q: float,
) -> pd.DataFrame:
    """A row per sample and protein. Without names, every protein that has a map is tested."""
    matcher, tables = None, list[pd.DataFrame]()
    for name, detections in samples:  # read first: a bad file is reported before the maps are built
        matcher = matcher or _Matcher(scan, typed, run_ids, options)
        scan.progress(f"Matching {name}", len(tables), len(tables) + 1)
        tables.append(matcher.verdicts(name, detections, tolerances, max_q))
    return pd.concat(tables, ignore_index=True)


def require_sensible(tolerances: Tolerances, max_q: float) -> None:
    if not (
        min(tolerances.ppm, tolerances.minutes, tolerances.mobility) > 0 and tolerances.ppm <= 1000 and 0 < max_q <= 1
    ):
        raise InputError("Tolerances must be above 0 (and at most 1000 ppm), and the highest q-value from 0 to 1.")


def decoy_counts(n_maps: int, n_needed: Callable[[], int]) -> Iterator[int]:
    """How many more decoys to try for each map: at first a few, and then as long as `n_needed` is more than were."""
    most, at_once = (max(own // n_maps, _FEWEST_DECOYS) for own in (_MOST_DECOY_MAPS, _DECOY_MAPS_AT_ONCE))
    n_tried, needed = 0, max(_DECOY_MAPS // n_maps, _FEWEST_DECOYS)
    while (count := min(min(needed, most) - n_tried, at_once)) > 0:
        yield count
        n_tried, needed = n_tried + count, n_needed()


def protein_evidence(maps: Maps, precursors: pd.DataFrame, is_hit: np.ndarray | None) -> pd.DataFrame:
    """A row per map. `precursors` has score, is_found, n_ions_found, n_ions, agreement and rt_error_min.

    `is_hit` says which of a precursor's ions to name; it is None where a sample has only precursors.
    """
    probe, firsts = np.cumsum(maps.ions["slot"] == 0) - 1, maps.precursors
    owner, ions, found = (
        firsts["map"].to_numpy(),
        [list[str]() for _ in firsts.index],
        [list[str]() for _ in maps.proteins.index],
    )
    if is_hit is not None:
        is_hit = is_hit[probe, maps.ions["slot"]]
        for own, ion in zip(probe[is_hit], maps.ions["ion"][is_hit].tolist(), strict=True):
            ions[own].append(ion)
    names = (firsts["peptidoform"] + "/" + firsts["charge"].astype(str)).tolist()
    for own in range(len(names)):
        if ions[own] or (is_hit is None and precursors["is_found"].iat[own]):
            found[owner[own]].append(f"{names[own]} {','.join(ions[own])}".strip())
    measures = dict.fromkeys(("score", "n_peptides_found", "n_peptides", "n_ions_found", "n_ions"), "sum")
    means = {name: precursors[name].where(precursors["is_found"]) for name in ("agreement", "rt_error_min")}
    table = precursors.assign(n_peptides_found=precursors["is_found"], n_peptides=1, **means).groupby(owner)
    table = table.agg(measures | dict.fromkeys(means, "mean")).reset_index(drop=True)
    table["ions_found"] = ["; ".join(own) or None for own in found]
    return maps.proteins[["protein", "genes"]].assign(q_value=np.nan).join(table)


def judged(
    name: str,
    maps: Maps,
    table: pd.DataFrame,
    decoy_scores: np.ndarray,
    max_q: float,
    doubts: Mapping[str, np.ndarray],
    decoy_weight: float = 1,
) -> pd.DataFrame:
    """The asked proteins' verdicts. `doubts` are reasons, each for some maps, why finding nothing proves nothing."""
    is_asked, has_any = maps.proteins["is_asked"].to_numpy(), table["n_peptides_found"] > 0
    for part in filter(np.any, (is_asked, ~is_asked)):  # companions must not lend the targets their confidence
        table.loc[part, "q_value"] = q_values(
            table["score"].to_numpy()[part], decoy_scores[part].ravel(), weight=decoy_weight
        )
    cases = {
        **{("undecided", reason): ~has_any & holds for reason, holds in doubts.items()},
        ("absent", "no peptide of its map was found"): ~has_any & maps.proteins["is_full"],
        ("undecided", "nothing was found, but its map is too small to rule it out"): ~has_any,
        ("undecided", "decoy maps score as well too often"): table["q_value"] > max_q,
        ("undecided", "the ions' ratios disagree with every pattern"): table["agreement"] <= SIMILAR,
        ("present", "ions and ratios agree"): table["n_ions"] > 0,
        ("present", "its precursors were identified"): has_any,
    }
    status, reason = np.array(list(cases))[np.select(list(cases.values()), range(len(cases)))].T
    present, companions = set(table.loc[status == "present", "protein"]), maps.proteins["companions"]
    table.insert(2, "status", status)
    table.insert(0, "sample", name)
    table = table.assign(
        companions=[";".join(own) or None for own in companions],
        n_companions=list(map(len, companions)),
        n_companions_present=[len(present.intersection(own)) for own in companions],
        reason=reason,
    ).astype({"companions": "str", "ions_found": "str"})
    return table[is_asked].sort_values(["q_value", "score"], ascending=[True, False], kind="stable")


def warn_of_few_hits(name: str, maps: Maps, scores: np.ndarray, decoy_scores: np.ndarray, max_q: float) -> None:
    is_asked = maps.proteins["is_asked"].to_numpy()
    if decoys_needed(scores[is_asked], decoy_scores[is_asked].ravel(), max_q) > 2 * decoy_scores.shape[1]:
        warn(f"{name} has too few hits to reach a q-value of {max_q:g}. Name fewer proteins, or raise --max-q.")


class _Matcher:
    def __init__(self, scan: Scan, typed: list[str], run_ids: list[int], options: MapOptions) -> None:
        self._maps = maps = stored_maps(scan, typed, run_ids, options)
        self._targets, self._decoys = probes_of(maps.ions), Decoys(maps.ions)
        self._calibrator = Calibrator(scan.db, run_ids, maps.precursors["precursor_id"].to_numpy())
        self._anchors = probes_of(self._calibrator.anchors)

    def verdicts(self, name: str, detections: Detections, tolerances: Tolerances, max_q: float) -> pd.DataFrame:
        sample = Sample(detections, tolerances.ppm)
        if not sample.has_products:
            warn(f"{name} names no fragments, so it is matched by its precursors alone.")
        expected = self._calibrator.expected(name, sample.best_peaks(self._anchors, tolerances), tolerances)
        targets = replace(self._targets, rt_min=expected.rt_min, mobility=expected.mobility)
        table = self._evidence(targets, sample.best_peaks(targets, expected.tolerances), sample.has_products)
        scores = table["score"].to_numpy()
        decoy_scores = self._decoy_scores(sample, targets, expected.tolerances, scores, max_q)
        warn_of_few_hits(name, self._maps, scores, decoy_scores, max_q)
        listed = [
            [detections.peptides[one] for one in detections.peptides.keys() & {one.replace("I", "L") for one in own}]
            for own in self._maps.proteins["known"]
        ]
        n_listed, n_confident = (np.array(list(map(count, listed))) for count in (len, sum))
        is_named = np.array([not detections.accessions.isdisjoint(own.split(";")) for own in table["protein"]])
        doubts = {
            f"its peptides fail the sample's own study-wide q-value. {UNCONFIDENT_ADVICE}": (n_listed > 0)
            & (n_confident == 0),
            "its map was not found, but the sample's search identified peptides of it": (n_listed > 0) | is_named,
        }
        table = judged(name, self._maps, table, decoy_scores, max_q, doubts)
        return table.assign(n_peptides_identified=n_listed[table.index])

    def _decoy_scores(
        self, sample: Sample, targets: Probes, tolerances: Tolerances, scores: np.ndarray, max_q: float
    ) -> np.ndarray:
        """A row per map. The fewer hits a sample has, the more decoys it takes to show that they pass `max_q`."""
        owner, is_asked = self._maps.precursors["map"].to_numpy(), self._maps.proteins["is_asked"].to_numpy()
        found = np.zeros((len(scores), 0))

        def n_needed() -> int:
            return decoys_needed(scores[is_asked], found[is_asked].ravel(), max_q)

        for count in decoy_counts(len(scores), n_needed):
            peaks = sample.best_peaks(self._decoys.of(targets, count, seed=found.shape[1]), tolerances)
            decoy_map = (owner[:, None] * count + np.arange(count)).ravel()
            found = np.hstack([found, np.bincount(decoy_map, peaks.score).reshape(len(scores), count)])
        return found

    def _evidence(self, targets: Probes, peaks: Peaks, has_products: bool) -> pd.DataFrame:
        n_ions = np.count_nonzero(~np.isnan(targets.product_mz).all(axis=2), axis=1) * has_products
        precursors = {
            **{"score": peaks.score, "is_found": peaks.n_ions >= np.clip(n_ions, 1, 2)},
            **{"n_ions_found": peaks.n_ions * has_products, "n_ions": n_ions},
            "agreement": peaks.agreement if has_products else np.nan,
            "rt_error_min": np.abs(peaks.rt_min - targets.rt_min),
        }
        return protein_evidence(self._maps, pd.DataFrame(precursors), peaks.intensities != 0 if has_products else None)
