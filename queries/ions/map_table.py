"""Many proteins' ion maps as one table, with all that a sample is matched against.

A pool is one precursor in one map, with the runs that count for it there. A table of maps has a row per ion, with

- `map`, which numbers the maps, and `slot`, which is 0 for a precursor's best ion, 1 for its next, and so on;
- its precursor's `precursor_id`, `peptidoform`, `sequence`, `charge`, `channel`, `precursor_mz`, `rt_std`, `mobility`,
  `n_runs` and `peptide_sd`;
- its own `ion_id`, `ion`, `fragment_mz` and `f2_mean`, and its intensity in each of the columns `PATTERN_COLUMNS`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.ions.observations import BATCH_OBSERVATIONS, ion_table, open_search_run_ids, read_observations
from ionrepo.schema.connection.bulk_reading import read_arrow, sql_array_text
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.schema.runtime.workers import in_packs
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.dia.windows import is_within
from ionrepo.science.ions.map_tables import best_fragments, best_precursors, peptide_sds
from ionrepo.science.ions.observations import Observations, replicate_stacks
from ionrepo.science.ions.patterns import MIN_SUPPORT, find_patterns, may_vary
from ionrepo.science.ions.pooling import POOLED_COLUMNS, pool_observations
from ionrepo.science.matching.detections import PATTERN_COLUMNS, SHORTEST_SPECIFIC

Groups = tuple[int, ...]  # a protein, by the ids of the groups that hold it

# The columns of protein_pools.sql but for is_proteotypic, which is slow.
_QUICK_POOL_COLUMNS = (
    "map, precursor_id, peptidoform, charge, channel, sequence, length, has_variable_modification, "
    "p1s, samples, run_ids"
)
_ANCHOR_RUNS_PER_STUDY = 3
_ANCHORS_IN_ALL = 30_000  # shared out among the runs, within these limits:
_FEWEST_ANCHORS_PER_RUN = 100
_MOST_ANCHORS_PER_RUN = 600


@dataclass(frozen=True)
class MapRows:
    """Where a protein's map is in the table, and what is known of its peptides."""

    rows: np.ndarray
    is_full: bool
    sequences_with_ions: frozenset[str]  # of the protein's peptides that have fragments, shared ones too
    all_sequences: frozenset[str]


class _BuiltMaps(NamedTuple):
    """The maps of one batch of proteins. The lists have an item for each."""

    ions: pd.DataFrame
    sequences_with_ions: list[frozenset[str]]
    all_sequences: list[frozenset[str]]


class _ChosenIons(NamedTuple):
    ions: pd.DataFrame  # a table of maps
    pools: pd.DataFrame  # all that they were chosen from, with `map`, `sequence` and `has_ions`


class _Members(NamedTuple):
    """Which observations belong to which pools, as pairs. An observation can be in the pools of several maps."""

    pool: np.ndarray
    row: np.ndarray


class MapTable:
    """A growing table of maps. They hold proteotypic peptides alone: a shared one would show an absent isoform."""

    def __init__(self, scan: Scan, run_ids: list[int], options: MapOptions) -> None:
        self._scan = scan
        self._run_ids = run_ids
        self._options = options
        self._parts: list[pd.DataFrame] = []
        self._sole_sets: pd.Series | None = None  # takes a scan of the repository, which pays only for many maps
        self.maps: dict[Groups, MapRows] = {}

    def add(self, proteins: list[Groups]) -> None:
        """Build those of the proteins' maps that the table does not have yet."""
        lacking = [protein for protein in dict.fromkeys(proteins) if protein not in self.maps]
        if not lacking:
            return
        batches = _in_batches(self._scan.db, lacking)
        if len(batches) > 1 and self._sole_sets is None:
            sole_sets = read_arrow(self._scan.db, sql_file("ionrepo.queries", "ions/sole_sets"))
            self._sole_sets = sole_sets.to_pandas().set_index("precursor_id")["set_id"]
        built = self._scan.map("Building ion maps", _build_maps, batches, self._run_ids, self._options, self._sole_sets)
        for batch, maps in zip(batches, built, strict=True):
            self._append(batch, maps)

    def _append(self, proteins: list[Groups], maps: _BuiltMaps) -> None:
        rows = sum(map(len, self._parts)) + np.arange(len(maps.ions))
        self._parts.append(maps.ions)
        rows_by_map = _split_by_map(rows, maps.ions["map"], len(proteins))
        is_full = _are_full(maps.ions, len(proteins), self._options)
        for number, protein in enumerate(proteins):
            self.maps[protein] = MapRows(
                rows=rows_by_map[number],
                is_full=bool(is_full[number]),
                sequences_with_ions=maps.sequences_with_ions[number],
                all_sequences=maps.all_sequences[number],
            )

    def ions(self, proteins: list[Groups]) -> pd.DataFrame:
        """Return the table of these proteins' maps, which must have been added. `map` is a place in `proteins`."""
        rows_by_map = [self.maps[protein].rows for protein in proteins]
        table = pd.concat(self._parts).iloc[np.concatenate(rows_by_map)].reset_index(drop=True)
        n_rows = [len(rows) for rows in rows_by_map]
        return table.assign(map=np.repeat(np.arange(len(proteins)), n_rows))


def anchor_ions(db: Connection, studies: list[list[int]], n_ions: int) -> pd.DataFrame:
    """Return a table with a map for each study: its strong precursors, by which a sample is aligned to it.

    Each study is given as the ids of its runs, and each precursor gets up to `n_ions` ions.
    """
    run_ids = []
    study_of_run = []
    for study, study_run_ids in enumerate(studies):
        sampled = study_run_ids[:: math.ceil(len(study_run_ids) / _ANCHOR_RUNS_PER_STUDY)]
        run_ids += sampled
        study_of_run += [study] * len(sampled)
    n_per_run = int(np.clip(_ANCHORS_IN_ALL // len(run_ids), _FEWEST_ANCHORS_PER_RUN, _MOST_ANCHORS_PER_RUN))
    parameters = {"studies": study_of_run, "runs": run_ids, "n_per_run": n_per_run}
    pools = read_arrow(db, sql_file("ionrepo.queries", "ions/anchor_pools"), parameters)
    take_all = MapOptions(peptides=n_per_run * _ANCHOR_RUNS_PER_STUDY, fragments=n_ions, losses=True, unfragmented=True)
    return _choose_ions(db, pools, run_ids, take_all).ions


def _in_batches(db: Connection, proteins: list[Groups]) -> list[list[Groups]]:
    """Return the proteins in batches of about `BATCH_OBSERVATIONS` peptides, counted over all runs."""
    query = "SELECT group_id, sum(n_peptides) FROM protein_amount WHERE group_id = ANY(%s) GROUP BY 1"
    group_ids = [group_id for protein in proteins for group_id in protein]
    n_peptides: dict[int, int] = dict(db.execute(query, [group_ids]).fetchall())

    def size(protein: Groups) -> int:
        return sum(n_peptides.get(group_id, 0) for group_id in protein)

    return list(in_packs(proteins, size, BATCH_OBSERVATIONS, limit=None))


def _split_by_map(values: np.ndarray, map_of_value: pd.Series, n_maps: int) -> list[np.ndarray]:
    """Return each map's values. They must be in the order of their maps."""
    return np.split(values, np.searchsorted(map_of_value, range(1, n_maps)))


def _are_full(ions: pd.DataFrame, n_maps: int, options: MapOptions) -> np.ndarray:
    """Return whether each map has enough peptides with enough fragments, in each of its channels."""
    enough_fragments = min(options.fragments, options.enough_fragments or options.fragments)
    n_channels = ions.groupby("map")["channel"].nunique().reindex(range(n_maps), fill_value=1).to_numpy()
    n_ions = np.bincount(ions["map"], ions["slot"] < enough_fragments, n_maps)
    return n_ions >= n_channels * options.peptides * enough_fragments


def _build_maps(
    db: Connection, proteins: list[Groups], run_ids: list[int], options: MapOptions, sole_sets: pd.Series | None
) -> _BuiltMaps:
    ions, pools = _choose_ions(db, _protein_pools(db, proteins, run_ids, sole_sets), run_ids, options)
    sequences_by_map = _split_by_map(pools["sequence"].to_numpy(), pools["map"], len(proteins))
    has_ions_by_map = _split_by_map(pools["has_ions"].to_numpy(), pools["map"], len(proteins))
    pairs = zip(sequences_by_map, has_ions_by_map, strict=True)
    return _BuiltMaps(
        ions=ions,
        sequences_with_ions=[frozenset(sequences[has_ions]) for sequences, has_ions in pairs],
        all_sequences=[frozenset(sequences) for sequences in sequences_by_map],
    )


def _protein_pools(db: Connection, proteins: list[Groups], run_ids: list[int], sole_sets: pd.Series | None) -> pa.Table:
    """Return the rows of protein_pools.sql for these proteins. `sole_sets` is from sole_sets.sql, and only saves time.

    Asking whether a peptide is proteotypic is slow. Those of a map that have the same sole set of proteins get the same
    answer, so one of them stands for all.
    """
    query = sql_file("ionrepo.queries", "ions/protein_pools")
    parameters = {
        "maps": [number for number, protein in enumerate(proteins) for _ in protein],
        "groups": [group_id for protein in proteins for group_id in protein],
        "runs": run_ids,
    }
    if sole_sets is None:
        return read_arrow(db, query, parameters)
    pools = read_arrow(db, f"SELECT {_QUICK_POOL_COLUMNS} FROM ({query}) pools", parameters)
    stand_ins = pools.select(["map", "precursor_id"]).to_pandas()
    sole_set = sole_sets.reindex(stand_ins["precursor_id"]).to_numpy()
    # A precursor without a sole set gets a negative key that no other has, and so stands for itself.
    stand_ins["key"] = np.where(sole_set > 0, sole_set, -stand_ins["precursor_id"])
    stand_ins["precursor_id"] = stand_ins.groupby(["map", "key"])["precursor_id"].transform("first")
    answers = read_arrow(
        db,
        f"SELECT map, precursor_id, is_proteotypic FROM ({query}) pools WHERE precursor_id + 0 = ANY(%(ids)s::int[])",
        parameters | {"ids": sql_array_text(np.unique(stand_ins["precursor_id"]))},
    )
    is_proteotypic = stand_ins.merge(answers.to_pandas(), how="left")["is_proteotypic"]
    return pools.append_column("is_proteotypic", pa.array(is_proteotypic))


def _choose_ions(db: Connection, pool_rows: pa.Table, run_ids: list[int], options: MapOptions) -> _ChosenIons:
    """Pool the spectra, and choose each map's ions. `pool_rows` has the columns of protein_pools.sql."""
    pools = pool_rows.drop_columns(["run_ids", "p1s", "samples"]).to_pandas()
    p1s = pool_rows["p1s"].combine_chunks()
    samples = pool_rows["samples"].combine_chunks().flatten().to_numpy()
    pools["peptide_sd"] = peptide_sds(pools, p1s.value_parent_indices().to_numpy(), samples, p1s.flatten().to_numpy())

    precursor_ids = pools["precursor_id"].to_numpy(np.int64)
    observations = read_observations(db, precursor_ids, run_ids, *POOLED_COLUMNS, "ion_mobility")
    members = _members(observations, precursor_ids, pool_rows["run_ids"].combine_chunks())
    row_has_ions = np.bincount(observations.row_of_peak, observations.is_seen, len(observations.n_peaks)) > 0
    pools["has_ions"] = np.bincount(members.pool, row_has_ions[members.row], len(pools)) > 0

    is_eligible_pool = pools["is_proteotypic"] & (options.modified | ~pools["has_variable_modification"])
    is_eligible = is_eligible_pool.to_numpy()[members.pool]
    members = _Members(pool=members.pool[is_eligible], row=members.row[is_eligible])
    experiments = _experiment_numbers(db, observations["run_id"][members.row])
    pooled = pool_observations(observations.take(members.row), members.pool, len(pools), experiments)
    pools = pools.join(pooled.precursors)

    ions = best_fragments(_admitted_ions(db, pooled.ions, pools, options), options.fragments)
    if options.windows and len(ions):
        masses = PeptideTable(pool_rows["peptidoform"].combine_chunks()).mass
        ions = _preferring_windows(ions, pools, masses, options.windows)
    chosen = pools.loc[best_precursors(ions, pools, options.peptides)]
    mobilities = group_medians(members.pool, observations["ion_mobility"][members.row], len(pools))
    chosen["mobility"] = mobilities[chosen.index]

    ions = ions.assign(slot=ions.groupby("pool").cumcount())
    ions = ions[["pool", "slot", "ion_id", "ion", "fragment_mz", "f2_mean"]]
    ions = chosen.reset_index(names="pool").merge(ions, on="pool", how="left")
    ions[list(PATTERN_COLUMNS)] = _pattern_intensities(db, observations, ions)
    return _ChosenIons(ions=ions, pools=pools)


def _members(observations: Observations, precursor_ids: np.ndarray, run_ids: pa.ListArray) -> _Members:
    """Find each pool's observations, given its precursor and the list of its runs."""

    def pair_keys(precursor_id: np.ndarray, run_id: np.ndarray) -> pd.Index:
        return pd.Index(precursor_id.astype(np.int64) << 32 | run_id)

    pool_of_pair = run_ids.value_parent_indices().to_numpy()
    observed = pair_keys(observations["precursor_id"], observations["run_id"])
    row_of_pair = observed.get_indexer(pair_keys(precursor_ids[pool_of_pair], run_ids.flatten().to_numpy()))
    is_observed = row_of_pair >= 0
    return _Members(pool=pool_of_pair[is_observed], row=row_of_pair[is_observed])


def _experiment_numbers(db: Connection, run_ids: np.ndarray) -> np.ndarray:
    query = "SELECT id, dense_rank() OVER (ORDER BY experiment) FROM run WHERE id = ANY(%s)"
    by_run: dict[int, int] = dict(db.execute(query, [np.unique(run_ids).tolist()]).fetchall())
    return pd.Series(by_run, dtype=int)[run_ids].to_numpy()


def _admitted_ions(db: Connection, ions: pd.DataFrame, pools: pd.DataFrame, options: MapOptions) -> pd.DataFrame:
    """Return the pooled ions that a map may hold, with their names under `ion` and the `name_rank` of those."""
    names = ion_table(db).rename(columns={"name": "ion"})
    ions = ions.join(names.assign(name_rank=range(len(names))), on="ion_id")
    is_unfragmented = ions["ordinal"].to_numpy() == pools["length"].to_numpy()[ions["pool"]]
    ions = ions[(options.losses | ~ions["is_loss"]) & (options.unfragmented | ~is_unfragmented)]
    if not options.enough_fragments:
        return ions
    # In raw spectra, many peptides have the same short ions. A precursor with more than enough others does without.
    is_specific = ions["ordinal"] >= SHORTEST_SPECIFIC
    n_specific = is_specific.groupby(ions["pool"]).transform("sum")
    return ions[is_specific | (n_specific <= options.enough_fragments)]


def _preferring_windows(
    ions: pd.DataFrame, pools: pd.DataFrame, masses: np.ndarray, windows: tuple[tuple[float, float], ...]
) -> pd.DataFrame:
    """Return the ions of the pools inside the windows of m/z. A map without any such pool keeps all its ions."""
    precursor_mz = np.where(np.isnan(masses), pools["precursor_mz"], masses / pools["charge"] + PROTON)
    is_inside = is_within(precursor_mz, windows) & pools.index.isin(ions["pool"])
    map_has_one_inside = pools["map"].isin(pools["map"][is_inside]).to_numpy()
    return ions[(is_inside | ~map_has_one_inside)[ions["pool"]]]


def _pattern_intensities(db: Connection, observations: Observations, ions: pd.DataFrame) -> np.ndarray:
    """Return ions x `PATTERN_COLUMNS`: the intensity in the consensus, then in each pattern, or 0.

    The patterns are filled in only if several are confirmed.
    """
    intensities = np.zeros((len(ions), len(PATTERN_COLUMNS)))
    intensities[:, 0] = ions["f2_mean"].fillna(0)
    # Two patterns take twice the runs that confirm one. Rarer precursors get the id 0, which none has.
    frequent_ids = np.where(ions["n_runs"] >= 2 * MIN_SUPPORT, ions["precursor_id"], 0)
    frequent = observations.take(np.isin(observations["precursor_id"], frequent_ids))
    open_run_ids = open_search_run_ids(db, np.unique(frequent["run_id"]).tolist())
    for stack in replicate_stacks(frequent, open_run_ids):
        for place in np.flatnonzero(may_vary(stack.spectra)).tolist():
            precursor = stack[place]
            centres = find_patterns(precursor.spectra).centres[: len(PATTERN_COLUMNS) - 1]
            if len(centres) > 1:
                rows = np.flatnonzero(frequent_ids == precursor.precursor_id)
                ion_places = np.searchsorted(precursor.ion_ids, ions["ion_id"].to_numpy()[rows])
                intensities[rows, 1 : 1 + len(centres)] = np.nan_to_num(precursor.spectra[centres][:, ion_places]).T
    return intensities
