"""Ion maps as the arrays that a sample is matched against."""

from dataclasses import replace

import numpy as np

from ionrepo.queries.arrays import arrays
from ionrepo.queries.replicates import replicates
from ionrepo.schema.session import Connection
from ionrepo.science.ion_maps import Candidate
from ionrepo.science.ions import ion_mzs, parse_ion
from ionrepo.science.masses import mz
from ionrepo.science.matching import Probes, decoy_shifts, identity_of
from ionrepo.science.patterns import MIN_SUPPORT, find_patterns
from ionrepo.science.peptidoforms import parse
from ionrepo.science.robust import group_medians

_MOST_PATTERNS = 4
_BATCH = 500


def probes_of(db: Connection, candidates: list[Candidate], run_ids: list[int]) -> Probes:
    """Their `rt_min` is standardized time, until a sample's alignment converts it."""
    width = max(len(own.ions) for own in candidates)
    precursor_mz, product_mz = np.full((len(candidates), 2), np.nan), np.full((len(candidates), width, 2), np.nan)
    patterns = np.zeros((len(candidates), 1 + _MOST_PATTERNS, width))
    for row, candidate in enumerate(candidates):
        first, used = candidate.ions[0], slice(len(candidate.ions))
        peptide = parse(first.peptidoform)
        precursor_mz[row] = mz(peptide.mass, first.charge), first.precursor_mz
        product_mz[row, used, 0] = ion_mzs(peptide.site_masses(), [parse_ion(own.ion) for own in candidate.ions])
        product_mz[row, used, 1] = [own.fragment_mz for own in candidate.ions]
        patterns[row, 0, used] = [own.f2_mean or 0 for own in candidate.ions]
    _add_patterns(db, candidates, run_ids, patterns)
    firsts = [own.ions[0] for own in candidates]
    return Probes(
        precursor_mz,
        product_mz,
        patterns,
        np.array([own.rt_std for own in firsts], float),
        _mobilities(db, [own.precursor_id for own in firsts], run_ids),
        np.array([identity_of(own.peptidoform, own.charge) for own in firsts]),
    )


def decoys_of(probes: Probes, candidates: list[Candidate], count: int) -> Probes:
    """`count` for each probe, side by side, with its time, mobility and patterns."""
    random = np.random.default_rng(0)
    decoys = Probes(*(np.repeat(values, count, axis=0) for values in vars(probes).values()))
    for row, candidate in enumerate(candidates):
        first, own = candidate.ions[0], slice(row * count, (row + 1) * count)
        masses = np.nan_to_num(parse(first.peptidoform).site_masses(), nan=100).tolist()
        mass, products = decoy_shifts(random, masses, [parse_ion(ion.ion) for ion in candidate.ions], count)
        decoys.precursor_mz[own] += mass[:, None] / first.charge
        decoys.product_mz[own, : len(candidate.ions)] += products[:, :, None]
    return replace(decoys, identity=np.full(len(decoys.identity), -1))


def _add_patterns(db: Connection, candidates: list[Candidate], run_ids: list[int], patterns: np.ndarray) -> None:
    """Beside the consensus, each of several confirmed patterns."""
    rows_of: dict[int, list[int]] = {}
    for row, candidate in enumerate(candidates):
        if candidate.ions[0].n_runs_precursor >= 2 * MIN_SUPPORT:
            rows_of.setdefault(candidate.ions[0].precursor_id, []).append(row)
    wanted = list(rows_of)
    for start in range(0, len(wanted), _BATCH):
        for own in replicates(db, wanted[start : start + _BATCH], run_ids):
            if len(centres := find_patterns(own.spectra).centres[:_MOST_PATTERNS]) > 1:
                for row in rows_of[own.precursor_id]:
                    places = np.searchsorted(own.ion_ids, [ion.ion_id for ion in candidates[row].ions])
                    patterns[row, 1 : 1 + len(centres), : len(places)] = np.nan_to_num(own.spectra[centres][:, places])


def _mobilities(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> np.ndarray:
    """In the unit that most of the runs use."""
    found = arrays(
        db,
        "precursor_id ion_mobility",
        """SELECT precursor_id, ion_mobility FROM observation
           WHERE precursor_id = ANY(%(precursors)s) AND run_id + 0 = ANY (ARRAY(
               SELECT id FROM run WHERE id = ANY(%(runs)s) AND mobility_unit = (
                   SELECT mode() WITHIN GROUP (ORDER BY mobility_unit) FROM run WHERE id = ANY(%(runs)s))))""",
        {"precursors": precursor_ids, "runs": run_ids},
    )
    distinct, place = np.unique(precursor_ids, return_inverse=True)
    return group_medians(np.searchsorted(distinct, found["precursor_id"]), found["ion_mobility"], len(distinct))[place]
