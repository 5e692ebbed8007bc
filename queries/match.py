"""Are these proteins in an unknown sample?"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ionrepo.queries.companions import MOST_TRIED, Companions
from ionrepo.queries.lookup import UNCONFIDENT_ADVICE, Protein, why_no_peptides
from ionrepo.queries.map_rules import MapOptions, seen_proteins
from ionrepo.queries.map_table import MapTable
from ionrepo.queries.match_calibration import Calibrator
from ionrepo.schema.connections import Scan
from ionrepo.schema.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.session import Connection, column
from ionrepo.science.matching import (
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
from ionrepo.science.patterns import SIMILAR

_DECOY_MAPS, _FEWEST_DECOYS = 4000, 3  # at first: in all, and for each map
_MOST_DECOY_MAPS, _DECOY_MAPS_AT_ONCE = 500_000, 20_000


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
        reasons = {
            own.name: why_no_peptides(scan.db, own, run_ids) if typed else "" for own in proteins if own not in mapped
        }
        problems += filter(None, reasons.values())
        if unmapped := [name for name, reason in reasons.items() if not reason]:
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
               WHERE (SELECT true FROM confident_amount WHERE group_id = m.set_id AND run_id = ANY(%s) LIMIT 1)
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
        self._known = [table.maps[own].known for own in proteins]
        self._is_asked = np.array([own.is_asked for own in maps])
        self._targets, self._decoys = probes_of(self._ions), Decoys(self._ions)
        self._calibrator = Calibrator(db, run_ids, self._ions.loc[self._ions["slot"] == 0, "precursor_id"].to_numpy())
        genes = """SELECT (SELECT min(genes) FROM protein_group WHERE id = wanted)
                   FROM unnest(%s::int[]) WITH ORDINALITY AS u (wanted, place) ORDER BY place"""
        self._genes = column(db, genes, [[own.protein.group_ids[0] for own in maps]])

    def verdicts(self, name: str, detections: Detections, tolerances: Tolerances, max_q: float) -> pd.DataFrame:
        sample = Sample(detections, tolerances.ppm)
        if not (has_products := sample.has_products):
            warn(f"{name} names no fragments, so it is matched by its precursors alone.")
        expected = self._calibrator.expected(name, sample, tolerances)
        targets = replace(self._targets, rt_min=expected.rt_min, mobility=expected.mobility)
        table = self._evidence(targets, sample.best_peaks(targets, expected.tolerances), has_products)
        scores = table["score"].to_numpy()
        decoy_scores = self._decoy_scores(name, sample, targets, expected.tolerances, scores, max_q)
        # Companions must not lend the targets their confidence.
        for part in filter(np.any, (self._is_asked, ~self._is_asked)):
            table.loc[part, "q_value"] = q_values(scores[part], decoy_scores[part].ravel())
        table = self._judged(table, detections, max_q, has_products)[self._is_asked]
        table.insert(0, "sample", name)
        return table.sort_values(["q_value", "score"], ascending=[True, False], kind="stable")

    def _decoy_scores(
        self, name: str, sample: Sample, targets: Probes, tolerances: Tolerances, scores: np.ndarray, max_q: float
    ) -> np.ndarray:
        """A row per map. The fewer hits a sample has, the more decoys it takes to show that they pass `max_q`."""
        n_maps, is_asked = len(scores), self._is_asked
        most, at_once = (max(own // n_maps, _FEWEST_DECOYS) for own in (_MOST_DECOY_MAPS, _DECOY_MAPS_AT_ONCE))
        found, needed = np.zeros((n_maps, 0)), max(_DECOY_MAPS // n_maps, _FEWEST_DECOYS)
        while (count := min(min(needed, most) - found.shape[1], at_once)) > 0:
            peaks = sample.best_peaks(self._decoys.of(targets, count, seed=found.shape[1]), tolerances)
            decoy_map = (self._owner[:, None] * count + np.arange(count)).ravel()
            found = np.hstack([found, np.bincount(decoy_map, peaks.score).reshape(n_maps, count)])
            needed = decoys_needed(scores[is_asked], found[is_asked].ravel(), max_q)
        if needed > 2 * found.shape[1]:
            warn(f"{name} has too few hits to reach a q-value of {max_q:g}. Name fewer proteins, or raise --max-q.")
        return found

    def _evidence(self, targets: Probes, peaks: Peaks, has_products: bool) -> pd.DataFrame:
        n_ions = (
            np.count_nonzero(~np.isnan(targets.product_mz).all(axis=2), axis=1)
            if has_products
            else np.ones_like(self._owner)
        )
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

    def _judged(self, table: pd.DataFrame, detections: Detections, max_q: float, has_products: bool) -> pd.DataFrame:
        has_any = table["n_peptides_found"] > 0
        listed = [
            [detections.peptides[one] for one in detections.peptides.keys() & {one.replace("I", "L") for one in own}]
            for own in self._known
        ]
        n_listed, n_confident = (np.array(list(map(count, listed))) for count in (len, sum))
        is_named = np.array([not detections.accessions.isdisjoint(own.protein.name.split(";")) for own in self._maps])
        unconfident = f"its peptides fail the sample's own study-wide q-value. {UNCONFIDENT_ADVICE}"
        cases = {
            ("undecided", unconfident): ~has_any & (n_listed > 0) & (n_confident == 0),
            ("undecided", "its map was not found, but the sample's search identified peptides of it"): (
                ~has_any & ((n_listed > 0) | is_named)
            ),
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
            n_peptides_identified=n_listed,
        ).astype({"companions": "str", "ions_found": "str"})
