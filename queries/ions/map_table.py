"""Many proteins' ion maps as one table, with all that a sample is matched against."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.ions.observations import BATCH_OBSERVATIONS, ion_table, open_runs, read_observations
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.scan import as_array, read_arrow
from ionrepo.schema.connection.session import Connection, statement
from ionrepo.schema.runtime.workers import packed
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.dia.windows import is_within
from ionrepo.science.ions.map_tables import best_fragments, best_precursors, peptide_sds
from ionrepo.science.ions.observations import Observations, stacks
from ionrepo.science.ions.patterns import MIN_SUPPORT, find_patterns, may_vary
from ionrepo.science.ions.pooling import POOLED_COLUMNS, pool
from ionrepo.science.matching.detections import PATTERNS, SHORTEST_SPECIFIC

Groups = tuple[int, ...]  # a protein, by the groups that hold it
_POOL_COLUMNS = (
    "map, precursor_id, peptidoform, charge, channel, sequence, length, has_variable_modification, "
    "p1s, samples, run_ids"
)
_ANCHOR_RUNS = 3  # of each study
_FEWEST_ANCHORS, _MOST_ANCHORS, _ALL_ANCHORS = 100, 600, 30_000  # of each run, and of all


@dataclass(frozen=True)
class MapRows:
    rows: np.ndarray  # of the table
    is_full: bool
    sequences: frozenset[str]  # of the protein's peptides that have fragments, shared ones too
    known: frozenset[str]  # of all its peptides


class MapTable:
    """From proteotypic peptides alone: a shared one would show an absent isoform as present."""

    def __init__(self, scan: Scan, run_ids: list[int], options: MapOptions) -> None:
        self._scan, self._run_ids, self._options = scan, run_ids, options
        self._parts: list[pd.DataFrame] = []
        self._sole_sets: pd.Series | None = None  # a scan of the repository, which pays only for many maps
        self.maps: dict[Groups, MapRows] = {}

    def add(self, proteins: list[Groups]) -> None:
        """Build the maps that it does not have yet."""
        if not (wanted := [own for own in dict.fromkeys(proteins) if own not in self.maps]):
            return
        query = "SELECT group_id, sum(n_peptides) FROM protein_amount WHERE group_id = ANY(%s) GROUP BY 1"
        sizes: dict[int, int] = dict(
            self._scan.db.execute(query, [[group for own in wanted for group in own]]).fetchall()
        )
        batches = list(
            packed(wanted, lambda own: sum(sizes.get(one, 0) for one in own), BATCH_OBSERVATIONS, limit=None)
        )
        if len(batches) > 1 and self._sole_sets is None:
            found = read_arrow(self._scan.db, statement("ionrepo.queries", "ions/sole_sets"))
            self._sole_sets = found.to_pandas().set_index("precursor_id")["set_id"]
        built = self._scan.map("Building ion maps", _of_batch, batches, self._run_ids, self._options, self._sole_sets)
        enough = min(self._options.fragments, self._options.enough_fragments or self._options.fragments)
        for batch, (ions, sequences) in zip(batches, built, strict=True):
            rows = sum(map(len, self._parts)) + np.arange(len(ions))
            self._parts.append(ions)
            n_channels = ions.groupby("map")["channel"].nunique().reindex(range(len(batch)), fill_value=1)
            needed = (n_channels * self._options.peptides * enough).tolist()
            held = np.bincount(ions["map"], ions["slot"] < enough, len(batch))
            for number, own in enumerate(np.split(rows, np.searchsorted(ions["map"], range(1, len(batch))))):
                self.maps[batch[number]] = MapRows(own, bool(held[number] >= needed[number]), *sequences[number])

    def ions(self, proteins: list[Groups]) -> pd.DataFrame:
        """A row per ion of these proteins' maps, which `map` numbers. `slot` is 0 for a precursor's first."""
        rows = [self.maps[own].rows for own in proteins]
        table = pd.concat(self._parts).iloc[np.concatenate(rows)].reset_index(drop=True)
        return table.assign(map=np.repeat(np.arange(len(rows)), list(map(len, rows))))


def anchor_ions(db: Connection, studies: list[list[int]], n_ions: int) -> pd.DataFrame:
    """Each study's strong precursors, by which a sample is aligned to it. `map` numbers the studies, given as runs."""
    some = [(number, run) for number, own in enumerate(studies) for run in own[:: -(-len(own) // _ANCHOR_RUNS)]]
    numbers, run_ids = map(list, zip(*some, strict=True))
    each = int(np.clip(_ALL_ANCHORS // len(some), _FEWEST_ANCHORS, _MOST_ANCHORS))
    everything = MapOptions(each * _ANCHOR_RUNS, n_ions, losses=True, unfragmented=True)
    pools = read_arrow(
        db, statement("ionrepo.queries", "ions/anchor_pools"), {"studies": numbers, "runs": run_ids, "each": each}
    )
    return _chosen_ions(db, pools, run_ids, everything)[0]


def _of_batch(
    db: Connection, proteins: list[Groups], run_ids: list[int], options: MapOptions, sole_sets: pd.Series | None
) -> tuple[pd.DataFrame, list[tuple[frozenset[str], frozenset[str]]]]:
    ions, pools = _chosen_ions(db, _protein_pools(db, proteins, run_ids, sole_sets), run_ids, options)
    starts = np.searchsorted(pools["map"], range(1, len(proteins)))
    sequences, has_ions = (np.split(pools[name].to_numpy(), starts) for name in ("sequence", "has_ions"))
    return ions, [(frozenset(own[seen]), frozenset(own)) for own, seen in zip(sequences, has_ions, strict=True)]


def _protein_pools(db: Connection, proteins: list[Groups], run_ids: list[int], sole_sets: pd.Series | None) -> pa.Table:
    """Asking whether a peptide is proteotypic is slow, so one is asked for all of a map that have the same sole set."""
    maps, group_ids = zip(*((number, group) for number, own in enumerate(proteins) for group in own), strict=True)
    query, asked = (
        statement("ionrepo.queries", "ions/protein_pools"),
        {"maps": [*maps], "groups": [*group_ids], "runs": run_ids},
    )
    if sole_sets is None:
        return read_arrow(db, query, asked)
    pools = read_arrow(db, f"SELECT {_POOL_COLUMNS} FROM ({query}) pools", asked)
    keys = pools.select(["map", "precursor_id"]).to_pandas()
    keys["kind"] = np.where((own := sole_sets.reindex(keys["precursor_id"]).to_numpy()) > 0, own, -keys["precursor_id"])
    keys["precursor_id"] = keys.groupby(["map", "kind"])["precursor_id"].transform("first")
    answers = read_arrow(
        db,
        f"SELECT map, precursor_id, is_proteotypic FROM ({query}) pools WHERE precursor_id + 0 = ANY(%(ids)s::int[])",
        asked | {"ids": as_array(np.unique(keys["precursor_id"]))},
    )
    return pools.append_column(
        "is_proteotypic", pa.array(keys.merge(answers.to_pandas(), how="left")["is_proteotypic"])
    )


def _chosen_ions(
    db: Connection, listed: pa.Table, run_ids: list[int], options: MapOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The maps' ions, and all pools. `listed` has a row per pool, with its runs, and its peptide's p1 by sample."""
    runs, p1s, samples = (listed[name].combine_chunks() for name in ("run_ids", "p1s", "samples"))
    pools = listed.drop_columns(["run_ids", "p1s", "samples"]).to_pandas()
    pools["peptide_sd"] = peptide_sds(
        pools, *(own.to_numpy() for own in (p1s.value_parent_indices(), samples.flatten(), p1s.flatten()))
    )
    precursor_id = pools["precursor_id"].to_numpy(np.int64)
    found = read_observations(db, precursor_id, run_ids, *POOLED_COLUMNS, "ion_mobility")
    owner = runs.value_parent_indices().to_numpy()
    stored = pd.Index(found["precursor_id"].astype(np.int64) << 32 | found["run_id"])
    row = stored.get_indexer(pd.Index(precursor_id[owner] << 32 | runs.flatten().to_numpy()))
    owner, row = owner[row >= 0], row[row >= 0]
    has_ions = np.bincount(found.row_of_peak, found.is_seen, len(stored)) > 0
    pools["has_ions"] = np.bincount(owner, has_ions[row], len(pools)) > 0

    is_eligible = pools["is_proteotypic"] & (options.modified | ~pools["has_variable_modification"])
    owner, row = (own[is_eligible.to_numpy()[owner]] for own in (owner, row))
    experiments = pd.Series(dict(db.execute("SELECT id, dense_rank() OVER (ORDER BY experiment) FROM run").fetchall()))
    pooled = pool(found.take(row), owner, len(pools), experiments[found["run_id"][row]].to_numpy())
    known = ion_table(db).rename(columns={"name": "ion"})
    ions = pooled.ions.join(known.assign(name_rank=range(len(known))), on="ion_id")
    is_whole = ions["ordinal"].to_numpy() == pools["length"].to_numpy()[ions["pool"]]
    ions = ions[(options.losses | ~ions["is_loss"]) & (options.unfragmented | ~is_whole)]
    if options.enough_fragments:  # in raw spectra, many peptides have the same short ions
        is_specific = ions["ordinal"] >= SHORTEST_SPECIFIC
        ions = ions[is_specific | (is_specific.groupby(ions["pool"]).transform("sum") <= options.enough_fragments)]
    ions = best_fragments(ions, options.fragments)
    pools = pools.join(pooled.precursors)
    if options.windows and len(ions):
        mass = PeptideTable(listed["peptidoform"].combine_chunks()).mass
        is_inside = is_within(
            np.where(np.isnan(mass), pools["precursor_mz"], mass / pools["charge"] + PROTON), options.windows
        )
        is_inside &= pools.index.isin(ions["pool"])
        ions = ions[(is_inside | ~pools["map"].isin(pools["map"][is_inside]).to_numpy())[ions["pool"]]]
    chosen = pools.loc[best_precursors(ions, pools, options.peptides)]
    chosen["mobility"] = group_medians(owner, found["ion_mobility"][row], len(pools))[chosen.index]
    ions = ions.assign(slot=ions.groupby("pool").cumcount())[
        ["pool", "slot", "ion_id", "ion", "fragment_mz", "f2_mean"]
    ]
    ions = chosen.reset_index(names="pool").merge(ions, on="pool", how="left")
    ions[list(PATTERNS)] = _patterns(db, found, ions)
    return ions, pools


def _patterns(db: Connection, found: Observations, ions: pd.DataFrame) -> np.ndarray:
    """Each ion's intensity in the consensus, and then in each of several confirmed patterns."""
    patterns = np.zeros((len(ions), len(PATTERNS)))
    patterns[:, 0] = ions["f2_mean"].fillna(0)
    frequent = np.where(ions["n_runs"] >= 2 * MIN_SUPPORT, ions["precursor_id"], 0)
    for stack in stacks(found.take(np.isin(found["precursor_id"], frequent)), open_runs(db)):
        for own in map(stack.__getitem__, np.flatnonzero(may_vary(stack.spectra)).tolist()):
            if len(centres := find_patterns(own.spectra).centres[: len(PATTERNS) - 1]) > 1:
                rows = np.flatnonzero(frequent == own.precursor_id)
                places = np.searchsorted(own.ion_ids, ions["ion_id"].to_numpy()[rows])
                patterns[rows, 1 : 1 + len(centres)] = np.nan_to_num(own.spectra[centres][:, places]).T
    return patterns
