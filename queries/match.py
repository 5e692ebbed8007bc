"""Are these proteins in an unknown sample?"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ionrepo.queries.companions import MOST_TRIED, Companions
from ionrepo.queries.lookup import Protein
from ionrepo.queries.map_rules import MapOptions, seen_proteins
from ionrepo.queries.map_table import MapTable, anchor_ions
from ionrepo.schema.connections import Scan
from ionrepo.schema.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.session import Connection, column
from ionrepo.science.matching import NO_PRODUCT_MZ, Detections, Peaks, Probes, Sample, Tolerances, probes_of, q_values
from ionrepo.science.patterns import SIMILAR
from ionrepo.science.retention import align_to_consensus
from ionrepo.science.robust import robust_sd

_DECOY_MAPS, _FEWEST_DECOYS = 4000, 3  # in all, and for each map


@dataclass(frozen=True)
class _Map:
    protein: Protein
    companions: list[str]
    is_asked: bool = True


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
    if not (
        min(tolerances.ppm, tolerances.minutes, tolerances.mobility) > 0 and tolerances.ppm <= 1000 and 0 < max_q <= 1
    ):
        raise InputError("Tolerances must be above 0 (and at most 1000 ppm), and the highest q-value from 0 to 1.")
    matcher, tables = None, list[pd.DataFrame]()
    for name, detections in samples:  # read first: a bad file is reported before the maps are built
        matcher = matcher or _Matcher(scan, typed, run_ids, options)
        scan.progress(f"Matching {name}", len(tables), len(tables) + 1)
        tables.append(matcher.verdicts(name, detections, tolerances, max_q))
    return pd.concat(tables, ignore_index=True)


def _maps(scan: Scan, table: MapTable, typed: list[str], run_ids: list[int], options: MapOptions) -> list[_Map]:
    """The proteins that are asked for and have a map, and then their companions. Their maps are added to the table."""
    proteins, problems = seen_proteins(scan.db, typed, run_ids) if typed else (_all_proteins(scan.db, run_ids), [])
    table.add([tuple(own.group_ids) for own in proteins])
    mapped = [own for own in proteins if len(table.maps[tuple(own.group_ids)].rows)]
    if len(mapped) < len(proteins) and (typed or not mapped):
        unmapped = [own.name for own in proteins if own not in mapped]
        problems.append(f"No ion map of named fragments and proteotypic peptides for: {listing(unmapped)}.")
    if not mapped:
        raise NotFoundError("\n".join(problems) or "The selected runs hold no proteins.")
    for problem in problems:
        warn(problem)
    found = _companions(scan, table, mapped, run_ids, options)
    group_ids = list(dict.fromkeys(group for own in found for group in own))
    names: dict[int, str] = dict(
        scan.db.execute("SELECT id, name FROM protein_set WHERE id = ANY(%s)", [group_ids]).fetchall()
    )
    maps = [_Map(protein, [names[group] for group in own]) for protein, own in zip(mapped, found, strict=True)]
    asked = {own.name for own in mapped}
    return maps + [_Map(Protein(names[own], [own]), [], is_asked=False) for own in group_ids if names[own] not in asked]


def _companions(
    scan: Scan, table: MapTable, targets: list[Protein], run_ids: list[int], options: MapOptions
) -> list[list[int]]:
    """As `Companions.of` chooses them. Only targets that still lack some look further down their ranking."""
    found, depth = [list[int]() for _ in targets], min(4 * options.companions, MOST_TRIED)
    if not options.companions:
        return found
    ranking, lacking = Companions(scan.db, run_ids, options), list(range(len(targets)))
    while lacking:
        ranked = {}
        for done, place in enumerate(lacking):
            scan.progress("Choosing companions", done, len(lacking))
            ranked[place] = [group for group, _ in ranking.ranked(targets[place], depth)]
        table.add([(group,) for own in ranked.values() for group in own])
        for place, groups in ranked.items():
            own, maps = table.maps[tuple(targets[place].group_ids)], ((one, table.maps[one,]) for one in groups)
            fitting = [one for one, other in maps if other.is_full and own.sequences.isdisjoint(other.sequences)]
            found[place] = fitting[: options.companions]
        lacking = [p for p in lacking if len(found[p]) < options.companions and len(ranked[p]) == depth < MOST_TRIED]
        depth = min(5 * depth, MOST_TRIED)
    return found


def _all_proteins(db: Connection, run_ids: list[int]) -> list[Protein]:
    found = db.execute(
        """SELECT string_agg(accession, ';' ORDER BY accession COLLATE "C"), group_ids FROM (
               SELECT p.accession, array_agg(m.set_id ORDER BY m.set_id) AS group_ids
               FROM protein p JOIN protein_set_member m ON m.protein_id = p.id
               WHERE (SELECT true FROM protein_amount WHERE group_id = m.set_id AND run_id = ANY(%s) LIMIT 1)
               GROUP BY 1) seen
           GROUP BY group_ids ORDER BY 1""",
        [run_ids],
    )
    return [Protein(*row) for row in found]


class _Matcher:
    def __init__(self, scan: Scan, typed: list[str], run_ids: list[int], options: MapOptions) -> None:
        db, table = scan.db, MapTable(scan, run_ids, options)
        self._maps = maps = _maps(scan, table, typed, run_ids, options)
        proteins = [tuple(own.protein.group_ids) for own in maps]
        self._ions, self._is_full = table.ions(proteins), np.array([table.maps[own].is_full for own in proteins])
        self._owner = self._ions.loc[self._ions["slot"] == 0, "map"].to_numpy()
        self._n_decoys = max(_DECOY_MAPS // len(maps), _FEWEST_DECOYS)
        self._targets, self._decoys = probes_of(self._ions, self._n_decoys)
        self._anchors, _ = probes_of(anchor_ions(db, run_ids))
        genes = """SELECT (SELECT min(genes) FROM protein_group WHERE id = wanted)
                   FROM unnest(%s::int[]) WITH ORDINALITY AS u (wanted, place) ORDER BY place"""
        self._genes = column(db, genes, [[own.protein.group_ids[0] for own in maps]])

    def verdicts(self, name: str, detections: Detections, tolerances: Tolerances, max_q: float) -> pd.DataFrame:
        sample = Sample(detections, tolerances.ppm)
        has_products = not (len(detections.product_mz) and (detections.product_mz == NO_PRODUCT_MZ).all())
        if not has_products:
            warn(f"{name} names no fragments, so it is matched by its precursors alone.")
        anchors, targets, decoys = (
            own if has_products else own.without_products() for own in (self._anchors, self._targets, self._decoys)
        )
        calibrate, tolerances = _calibration(name, sample, anchors, tolerances)
        targets = calibrate(targets)
        peaks, of_decoys = sample.best_peaks(targets, tolerances), sample.best_peaks(calibrate(decoys), tolerances)
        table = self._evidence(targets, peaks, has_products)
        decoy_map = (self._owner[:, None] * self._n_decoys + np.arange(self._n_decoys)).ravel()
        decoy_scores = np.bincount(decoy_map, of_decoys.score).reshape(len(table), -1)
        is_asked = np.array([own.is_asked for own in self._maps])
        for part in filter(np.any, (is_asked, ~is_asked)):  # companions must not lend the targets their confidence
            table.loc[part, "q_value"] = q_values(table["score"].to_numpy()[part], decoy_scores[part].ravel())
        table = self._judged(table, max_q, has_products)[is_asked]
        table.insert(0, "sample", name)
        return table.sort_values(["q_value", "score"], ascending=[True, False], kind="stable")

    def _evidence(self, targets: Probes, peaks: Peaks, has_products: bool) -> pd.DataFrame:
        n_ions = np.count_nonzero(~np.isnan(targets.product_mz).all(axis=2), axis=1)
        is_found = peaks.n_ions >= np.minimum(n_ions, 2)
        probe, firsts = np.cumsum(self._ions["slot"] == 0) - 1, self._ions[self._ions["slot"] == 0]
        ions, found = [list[str]() for _ in n_ions], [list[str]() for _ in self._maps]
        if has_products:
            is_hit = peaks.intensities[probe, self._ions["slot"]] != 0
            for own, ion in zip(probe[is_hit], self._ions["ion"][is_hit].tolist(), strict=True):
                ions[own].append(ion)
        names = (firsts["peptidoform"] + "/" + firsts["charge"].astype(str)).tolist()
        for own in np.flatnonzero(peaks.n_ions):
            found[self._owner[own]].append(f"{names[own]} {','.join(ions[own])}".strip())
        precursors = pd.DataFrame(
            {
                **{"score": peaks.score, "n_peptides_found": is_found, "n_peptides": 1},
                **{"n_ions_found": peaks.n_ions * has_products, "n_ions": n_ions * has_products},
                "agreement": np.where(is_found & has_products, peaks.agreement, np.nan),
                "rt_error_min": np.where(is_found, np.abs(peaks.rt_min - targets.rt_min), np.nan),
            }
        )
        measures = dict.fromkeys(precursors, "sum") | {"agreement": "mean", "rt_error_min": "mean"}
        table = precursors.groupby(self._owner).agg(measures).reset_index(drop=True)
        table["ions_found"] = ["; ".join(own) or None for own in found]
        table.insert(0, "protein", [own.protein.name for own in self._maps])
        table.insert(1, "genes", pd.array(self._genes, "str"))
        table.insert(2, "q_value", np.nan)
        return table

    def _judged(self, table: pd.DataFrame, max_q: float, has_products: bool) -> pd.DataFrame:
        has_any = table["n_peptides_found"] > 0
        cases = {
            ("absent", "no peptide of its map was found"): ~has_any & self._is_full,
            ("undecided", "nothing was found, but its map is too small to rule it out"): ~has_any,
            ("undecided", "decoy maps score as well too often"): table["q_value"] > max_q,
            ("undecided", "the ions' ratios disagree with every pattern"): table["agreement"] <= SIMILAR,
            ("present", "ions and ratios agree" if has_products else "its precursors were identified"): has_any,
        }
        status, reason = np.array(list(cases))[np.select(list(cases.values()), range(len(cases)))].T
        present = set(table.loc[status == "present", "protein"])
        table.insert(2, "status", status)
        return table.assign(
            companions=[";".join(own.companions) or None for own in self._maps],
            n_companions=[len(own.companions) for own in self._maps],
            n_companions_present=[len(present.intersection(own.companions)) for own in self._maps],
            reason=reason,
        ).astype({"companions": "str", "ions_found": "str"})


def _calibration(
    name: str, sample: Sample, anchors: Probes, tolerances: Tolerances
) -> tuple[Callable[[Probes], Probes], Tolerances]:
    """A function that puts probes on the sample's scales of time and mobility, and the tolerances that then hold."""
    unknown = np.full(len(anchors.rt_min), np.nan)
    peaks = sample.best_peaks(replace(anchors, rt_min=unknown, mobility=unknown), tolerances)
    is_anchor = (peaks.n_ions >= anchors.product_mz.shape[1]) & (peaks.agreement > 0.8)
    alignment = align_to_consensus(peaks.rt_min[is_anchor], anchors.rt_min[is_anchor])
    if alignment is None:
        warn(
            f"{name}: retention times cannot be aligned by the {is_anchor.sum()} known precursor(s) found in it, so "
            "they are not used. The q-values allow for that."
        )
    mobility = np.column_stack([anchors.mobility, peaks.mobility])[is_anchor]
    mobility = mobility[~np.isnan(mobility).any(axis=1)]
    line = np.array([np.nan, np.nan])
    if len(mobility) >= 20 and np.ptp(mobility, axis=0).all() and np.corrcoef(mobility.T)[0, 1] > 0.8:
        line = np.polyfit(mobility[:, 0], mobility[:, 1], 1)
        spread = float(robust_sd(mobility[:, 1] - np.polyval(line, mobility[:, 0])))
        if np.isinf(tolerances.mobility):
            tolerances = replace(tolerances, mobility=max(5 * spread, 0.05 * float(np.median(mobility[:, 1]))))
    elif np.isfinite(tolerances.mobility):
        warn(f"{name}: ion mobility cannot be compared with the repository's, so it is not used.")

    def calibrate(probes: Probes) -> Probes:
        minutes = alignment.minutes(probes.rt_min) if alignment else probes.rt_min * np.nan
        return replace(probes, rt_min=minutes, mobility=np.polyval(line, probes.mobility))

    return calibrate, tolerances
