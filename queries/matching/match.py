"""Are these proteins in an unknown sample?

`match` answers for a list of detections. The steps from evidence to verdicts serve the match of raw spectra too.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.calibration import Calibrator
from ionrepo.queries.matching.maps import Maps, stored_maps
from ionrepo.queries.matching.sample_warnings import one_warning_per_kind, warn_of_sample
from ionrepo.queries.selection.lookup import UNCONFIDENT_ADVICE
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.messages import PYTHON_WORDING, advice, in_words, option
from ionrepo.science.confidence.fdr import decoys_needed, q_from_decoy_scores
from ionrepo.science.ions.patterns import MIN_SIMILARITY
from ionrepo.science.matching.decoy_peptides import Decoys
from ionrepo.science.matching.detections import Detections, Peaks, Probes, Sample, Tolerances, probes_of

# Numbers of decoy maps, which are shared out among the maps.
_DECOY_MAPS = 4000  # at first
_MOST_DECOY_MAPS = 500_000
_DECOY_MAPS_AT_ONCE = 20_000
_FEWEST_DECOYS_PER_MAP = 3

_WIDEST_PPM = 1000
_IONS_TO_BE_FOUND = 2  # a precursor is found with so many of its ions, or with its only one

# Reasons go into a table, where no interface can word them.
_UNCONFIDENT_IN_SAMPLE = in_words(
    f"its peptides fail the sample's own study-wide q-value.{UNCONFIDENT_ADVICE}", PYTHON_WORDING
)
_IDENTIFIED_IN_SAMPLE = "its map was not found, but the sample's search identified peptides of it"


class _Rule(NamedTuple):
    """A verdict, and the maps that it applies to."""

    status: str
    reason: str
    applies: pd.Series


def match(
    scan: Scan,
    samples: Iterable[tuple[str, Detections]],
    typed: list[str],
    run_ids: list[int],
    options: MapOptions,
    tolerances: Tolerances,
    max_q: float,
) -> pd.DataFrame:
    """Return a row per sample and protein, with the columns of `judge_proteins` and `n_peptides_identified`.

    `samples` has each one's name and detections. If no proteins are typed, every one that has a map is tested.
    """
    matcher = None
    tables: list[pd.DataFrame] = []
    with one_warning_per_kind():
        for name, detections in samples:
            # The maps are built once the first sample has been read, so that a bad file is reported without that wait.
            matcher = matcher or _Matcher(scan, typed, run_ids, options)
            scan.progress(f"Matching {name}", len(tables), len(tables) + 1)
            tables.append(matcher.verdicts(name, detections, tolerances, max_q))
    return pd.concat(tables, ignore_index=True)


def require_sensible(tolerances: Tolerances, max_q: float) -> None:
    """Raise an InputError unless the tolerances and the highest q-value are possible ones."""
    are_positive = min(tolerances.ppm, tolerances.minutes, tolerances.mobility) > 0
    if not (are_positive and tolerances.ppm <= _WIDEST_PPM and 0 < max_q <= 1):
        raise InputError(
            f"Tolerances must be above 0 (and at most {_WIDEST_PPM} ppm), and the highest q-value from 0 to 1."
        )


def decoy_counts(n_maps: int, n_needed: Callable[[], int]) -> Iterator[int]:
    """Yield, round by round, how many more decoys to try for each map.

    The first round has a few. After each, `n_needed` says how many a map needs in all, given what was found so far.
    """

    def per_map(n_decoy_maps: int) -> int:
        return max(n_decoy_maps // n_maps, _FEWEST_DECOYS_PER_MAP)

    n_tried = 0
    n_wanted = per_map(_DECOY_MAPS)
    while (n_lacking := min(n_wanted, per_map(_MOST_DECOY_MAPS)) - n_tried) > 0:
        count = min(n_lacking, per_map(_DECOY_MAPS_AT_ONCE))
        yield count
        n_tried += count
        n_wanted = n_needed()


def protein_evidence(maps: Maps, precursors: pd.DataFrame, is_hit: np.ndarray | None) -> pd.DataFrame:
    """Sum up the precursors' evidence, and return a row per map.

    `precursors` has a row for each of `maps.precursors`, with score, is_found, n_ions_found, n_ions, agreement and
    rt_error_min. `is_hit` is precursors x slots, and says which ions to name; it is None where a sample has only
    precursors. The result has protein, genes, an empty q_value, the columns below, and ions_found.
    """
    is_found = precursors["is_found"]
    of_found = precursors.assign(
        agreement=precursors["agreement"].where(is_found), rt_error_min=precursors["rt_error_min"].where(is_found)
    )
    by_map = of_found.groupby(maps.precursors["map"].to_numpy())
    table = by_map.agg(
        score=("score", "sum"),
        n_peptides_found=("is_found", "sum"),
        n_peptides=("is_found", "size"),
        n_ions_found=("n_ions_found", "sum"),
        n_ions=("n_ions", "sum"),
        agreement=("agreement", "mean"),
        rt_error_min=("rt_error_min", "mean"),
    ).reset_index(drop=True)
    table["ions_found"] = _list_hits(maps, is_found.to_numpy(), is_hit)
    return maps.proteins[["protein", "genes"]].assign(q_value=np.nan).join(table)


def _list_hits(maps: Maps, is_found: np.ndarray, is_hit: np.ndarray | None) -> list[str | None]:
    """Return for each map a text such as `PEPTIDEK/2 y3,y4; SAMPLER/2 y5`, or None if nothing was found."""
    precursors = maps.precursors
    ions_by_precursor: list[list[str]] = [[] for _ in precursors.index]
    if is_hit is not None:
        precursor_of_ion = np.cumsum(maps.ions["slot"] == 0) - 1
        is_ion_hit = is_hit[precursor_of_ion, maps.ions["slot"]]
        for precursor, ion in zip(precursor_of_ion[is_ion_hit], maps.ions["ion"][is_ion_hit].tolist(), strict=True):
            ions_by_precursor[precursor].append(ion)
    names = (precursors["peptidoform"] + "/" + precursors["charge"].astype(str)).tolist()
    map_of_precursor = precursors["map"].to_numpy()
    hits_by_map: list[list[str]] = [[] for _ in maps.proteins.index]
    for precursor, ions in enumerate(ions_by_precursor):
        if ions:
            hits_by_map[map_of_precursor[precursor]].append(f"{names[precursor]} {','.join(ions)}")
        elif is_hit is None and is_found[precursor]:
            hits_by_map[map_of_precursor[precursor]].append(names[precursor])
    return ["; ".join(hits) or None for hits in hits_by_map]


def judge_proteins(
    name: str,
    maps: Maps,
    table: pd.DataFrame,
    decoy_scores: np.ndarray,
    max_q: float,
    doubts: Mapping[str, np.ndarray],
    decoy_weight: float = 1,
) -> pd.DataFrame:
    """Return the verdicts on the asked proteins in the sample `name`, the surest first and indexed by their maps.

    `table` is from `protein_evidence`. It gets its q-values, and the columns sample, status, companions, n_companions,
    n_companions_present and reason. `decoy_scores` is maps x decoys. `doubts` are reasons why finding nothing proves
    nothing, each with the maps that it holds for.
    """
    is_asked = maps.proteins["is_asked"].to_numpy()
    for is_in_set in (is_asked, ~is_asked):  # companions must not lend the targets their confidence
        if is_in_set.any():
            scores = table["score"].to_numpy()[is_in_set]
            table.loc[is_in_set, "q_value"] = q_from_decoy_scores(
                scores, decoy_scores[is_in_set].ravel(), weight=decoy_weight
            )
    rules = _verdict_rules(maps, table, max_q, doubts)
    first_rule = np.select([rule.applies for rule in rules], range(len(rules)))
    status = np.array([rule.status for rule in rules])[first_rule]
    reason = np.array([rule.reason for rule in rules])[first_rule]
    present = set(table.loc[status == "present", "protein"])
    companions = maps.proteins["companions"]
    table.insert(2, "status", status)
    table.insert(0, "sample", name)
    table = table.assign(
        companions=[";".join(names) or None for names in companions],
        n_companions=[len(names) for names in companions],
        n_companions_present=[len(present.intersection(names)) for names in companions],
        reason=reason,
    ).astype({"companions": "str", "ions_found": "str"})
    return table[is_asked].sort_values(["q_value", "score"], ascending=[True, False], kind="stable")


def _verdict_rules(maps: Maps, table: pd.DataFrame, max_q: float, doubts: Mapping[str, np.ndarray]) -> list[_Rule]:
    """Return the rules in order. A map gets the verdict of the first that applies to it."""
    has_peptide = table["n_peptides_found"] > 0
    doubted = [_Rule("undecided", reason, ~has_peptide & holds) for reason, holds in doubts.items()]
    return [
        *doubted,
        _Rule("absent", "no peptide of its map was found", ~has_peptide & maps.proteins["is_full"]),
        _Rule("undecided", "nothing was found, but its map is too small to rule it out", ~has_peptide),
        _Rule("undecided", "decoy maps score as well too often", table["q_value"] > max_q),
        _Rule("undecided", "the ions' ratios disagree with every pattern", table["agreement"] <= MIN_SIMILARITY),
        _Rule("present", "ions and ratios agree", table["n_ions"] > 0),
        _Rule("present", "its precursors were identified", has_peptide),
    ]


def warn_of_few_hits(name: str, maps: Maps, scores: np.ndarray, decoy_scores: np.ndarray, max_q: float) -> None:
    """Warn if a sample has so few hits that reaching `max_q` would take over twice the decoys that were tried."""
    n_tried = decoy_scores.shape[1]
    if _n_decoys_needed(maps, scores, decoy_scores, max_q) > 2 * n_tried:
        remedy = "Name fewer proteins" + advice(f", or raise {option('max_q')}")
        problem = f"too few hits to reach a q-value of {max_q:g}. {remedy}."
        warn_of_sample(name, alone=f"{name} has {problem}", together=f"There are {problem}")


def _n_decoys_needed(maps: Maps, scores: np.ndarray, decoy_scores: np.ndarray, max_q: float) -> int:
    """Return how many decoys each map needs, for the asked proteins' hits to be able to pass `max_q`."""
    is_asked = maps.proteins["is_asked"].to_numpy()
    return decoys_needed(scores[is_asked], decoy_scores[is_asked].ravel(), max_q)


class _Matcher:
    """Builds the maps once, and then judges any number of samples."""

    def __init__(self, scan: Scan, typed: list[str], run_ids: list[int], options: MapOptions) -> None:
        self._maps = stored_maps(scan, typed, run_ids, options)
        self._targets = probes_of(self._maps.ions)
        self._decoys = Decoys(self._maps.ions)
        self._calibrator = Calibrator(scan.db, run_ids, self._maps.precursors["precursor_id"].to_numpy())
        self._anchors = probes_of(self._calibrator.anchors)

    def verdicts(self, name: str, detections: Detections, tolerances: Tolerances, max_q: float) -> pd.DataFrame:
        sample = Sample(detections, tolerances.ppm)
        if not sample.has_products:
            warn_of_sample(
                name,
                alone=f"{name} names no fragments, so it is matched by its precursors alone.",
                together="Runs that name no fragments are matched by their precursors alone.",
            )
        expected = self._calibrator.expected(name, sample.best_peaks(self._anchors, tolerances), tolerances)
        targets = replace(self._targets, rt_min=expected.rt_min, mobility=expected.mobility)
        peaks = sample.best_peaks(targets, expected.tolerances)
        evidence = self._evidence(targets, peaks, has_products=sample.has_products)
        scores = evidence["score"].to_numpy()
        decoy_scores = self._decoy_scores(sample, targets, expected.tolerances, scores, max_q)
        warn_of_few_hits(name, self._maps, scores, decoy_scores, max_q)

        confidences = [_identified_peptides(detections, sequences) for sequences in self._maps.proteins["known"]]
        n_identified = np.array([len(of_protein) for of_protein in confidences])
        n_confident = np.array([sum(of_protein) for of_protein in confidences])
        is_named = np.array([not detections.accessions.isdisjoint(group.split(";")) for group in evidence["protein"]])
        doubts = {
            _UNCONFIDENT_IN_SAMPLE: (n_identified > 0) & (n_confident == 0),
            _IDENTIFIED_IN_SAMPLE: (n_identified > 0) | is_named,
        }
        table = judge_proteins(name, self._maps, evidence, decoy_scores, max_q, doubts)
        return table.assign(n_peptides_identified=n_identified[table.index])

    def _decoy_scores(
        self, sample: Sample, targets: Probes, tolerances: Tolerances, scores: np.ndarray, max_q: float
    ) -> np.ndarray:
        """Return maps x decoys. The fewer hits a sample has, the more decoys it takes to show that they pass."""
        map_of_precursor = self._maps.precursors["map"].to_numpy()
        n_maps = len(scores)
        decoy_scores = np.zeros((n_maps, 0))

        def n_needed() -> int:
            return _n_decoys_needed(self._maps, scores, decoy_scores, max_q)

        for count in decoy_counts(n_maps, n_needed):
            n_tried = decoy_scores.shape[1]
            peaks = sample.best_peaks(self._decoys.make(targets, count, seed=n_tried), tolerances)
            decoy_map = (map_of_precursor[:, None] * count + np.arange(count)).ravel()
            new_scores = np.bincount(decoy_map, peaks.score).reshape(n_maps, count)
            decoy_scores = np.hstack([decoy_scores, new_scores])
        return decoy_scores

    def _evidence(self, targets: Probes, peaks: Peaks, *, has_products: bool) -> pd.DataFrame:
        precursors = pd.DataFrame({"score": peaks.score, "rt_error_min": np.abs(peaks.rt_min - targets.rt_min)})
        if not has_products:  # a precursor is then a single detection
            precursors = precursors.assign(is_found=peaks.n_ions >= 1, n_ions_found=0, n_ions=0, agreement=np.nan)
            return protein_evidence(self._maps, precursors, is_hit=None)
        n_ions = np.count_nonzero(~np.isnan(targets.product_mz).all(axis=2), axis=1)
        precursors = precursors.assign(
            is_found=peaks.n_ions >= np.clip(n_ions, 1, _IONS_TO_BE_FOUND),
            n_ions_found=peaks.n_ions,
            n_ions=n_ions,
            agreement=peaks.agreement,
        )
        return protein_evidence(self._maps, precursors, is_hit=peaks.intensities != 0)


def _identified_peptides(detections: Detections, sequences: frozenset[str]) -> list[bool]:
    """Return, for each of these peptides that the sample's own search identified, whether it is confident there."""
    with_leucine = {sequence.replace("I", "L") for sequence in sequences}
    return [detections.peptides[sequence] for sequence in detections.peptides.keys() & with_leucine]
