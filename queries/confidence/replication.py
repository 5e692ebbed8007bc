"""What do the selected runs hold, and how much of it was seen again in other runs?"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.confidence.protein_counts import ProteinCounts, protein_counts
from ionrepo.queries.ions.observations import DECOYS, MEASURED, precursor_batches, read_observations
from ionrepo.schema.connection.bulk_reading import read_arrow, sql_array_text
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.arrays.codes import groups
from ionrepo.science.ions.observations import Observations

_LEAST_RUNS = (2, 3, 5, 10)  # the table gives the share that was seen in at least so many runs
_COUNT_COLUMNS = ["n_distinct", "n_observations"]
_SHARE_COLUMNS = [f"share_{n_runs}_runs" for n_runs in _LEAST_RUNS]
_PROTEINS = "protein groups"
_SCANNED_ITEMS = ("peptides", "precursors", "fragments")
# The items that describe runs, each with its column in the table `run`.
_RUN_ITEMS = {
    "runs": "id",
    "experiments": "experiment",
    "organisms": "organism_id",
    "tissues": "tissue_id",
    "laboratories": "laboratory",
}
_N_ION_IDS = 2**15  # they are smallints

Tallies = dict[tuple[str, str], np.ndarray]  # what `_tally` returns, by item and kind


class MapIons(NamedTuple):
    """Which parts of some observations an ion map may hold by default."""

    is_plain_row: np.ndarray  # it has no variable modification
    is_map_peak: np.ndarray  # it is a seen ion of a plain row, and no loss, y-max or b-max


class _Counting(NamedTuple):
    """What the batches of one scan count."""

    source: str  # MEASURED or DECOYS
    run_ids: list[int]
    decoy_run_ids: list[int]  # the runs that export decoys
    map_ions_only: bool


def stats(scan: Scan, run_ids: list[int], *, map_ions_only: bool) -> pd.DataFrame:
    """Return how many items of each kind the runs hold, and how well they replicate.

    The columns are `item`, `kind`, `n_distinct`, `n_observations`, `share_N_runs` for N of 2, 3, 5 and 10,
    `false_share` and `note`. The first rows count the runs, their experiments and so on, and have no kind.
    """
    decoy_run_ids = column(scan.db, "SELECT id FROM run WHERE id = ANY(%s) AND has_decoys", [run_ids])
    proteins = protein_counts(scan.db, run_ids)
    tallies = _empty_tallies()
    for kind, n_runs in proteins.n_runs.items():
        tallies[_PROTEINS, kind] = _tally(n_runs)

    targets = _Counting(source=MEASURED, run_ids=run_ids, decoy_run_ids=decoy_run_ids, map_ions_only=map_ions_only)
    decoys = targets._replace(source=DECOYS, run_ids=decoy_run_ids)
    for title, counting in (("Counting targets", targets), ("Counting decoys", decoys)):
        batches = precursor_batches(scan.db, counting.run_ids, source=counting.source, order="peptidoform_id")
        for batch_tallies in scan.map(title, _tally_batch, batches, counting):
            for key, tally in batch_tallies.items():
                tallies[key] += tally

    table = _as_table(_count_run_items(scan.db, run_ids), tallies)
    _note_missing_decoys(table, n_with_decoys=len(decoy_run_ids), n_runs=len(run_ids))
    _add_false_share(table, proteins)
    return table.astype({"note": "str"})


def map_ion_masks(db: Connection, observations: Observations) -> MapIons:
    """Return a mask over the rows and one over the peaks, of what an ion map may hold by default."""
    precursor_of_row, first_rows = groups(observations["precursor_id"])
    precursors = read_arrow(
        db,
        """SELECT NOT has_variable_modification AS is_plain, length(sequence) AS length
           FROM named_precursor
           WHERE precursor_id = ANY(%s::int[])
           ORDER BY precursor_id""",
        [sql_array_text(observations["precursor_id"][first_rows])],
    )
    is_plain_row = precursors["is_plain"].to_numpy()[precursor_of_row]
    length_of_row = precursors["length"].to_numpy()[precursor_of_row]

    intact_ions = read_arrow(db, "SELECT id, ordinal FROM ion WHERE loss IS NULL")
    ordinal_of_ion = np.full(_N_ION_IDS, np.inf)  # a loss thus counts as longer than any peptide
    ordinal_of_ion[intact_ions["id"].to_numpy()] = intact_ions["ordinal"].to_numpy()
    row_of_peak = observations.row_of_peak
    is_intact_fragment = ordinal_of_ion[observations.peaks["ion_id"]] < length_of_row[row_of_peak]
    is_map_peak = observations.is_seen & is_plain_row[row_of_peak] & is_intact_fragment
    return MapIons(is_plain_row=is_plain_row, is_map_peak=is_map_peak)


def _empty_tallies() -> Tallies:
    """Return zeros in the order of the table's rows. The first release's come first, as scripts may count on that."""
    keys = [(_PROTEINS, "target")]
    keys += [(item, kind) for item in _SCANNED_ITEMS for kind in ("target", "decoy")]
    keys += [(item, kind) for item in _SCANNED_ITEMS for kind in ("confident", "target beside decoys")]
    return {key: _tally(np.zeros(0, int)) for key in keys}


def _tally(n_runs: np.ndarray) -> np.ndarray:
    """From each item's number of runs, count the items seen, their observations, and those in each `_LEAST_RUNS`."""
    n_replicated = [(n_runs >= least).sum() for least in _LEAST_RUNS]
    return np.array([np.count_nonzero(n_runs), n_runs.sum(), *n_replicated])


def _tally_batch(db: Connection, precursor_ids: np.ndarray, counting: _Counting) -> Tallies:
    """Tally the peptides, precursors and fragments of a batch, which holds all precursors of its peptidoforms."""
    further_columns = [] if counting.source == DECOYS else ["is_confident"]
    observations = read_observations(db, precursor_ids, counting.run_ids, *further_columns, source=counting.source)
    if counting.map_ions_only:
        is_counted_row, is_counted_peak = map_ion_masks(db, observations)
    else:
        is_counted_row = np.ones(len(observations.n_peaks), bool)
        is_counted_peak = observations.is_seen

    # Peptides, precursors and fragments are numbered from 0, so that `bincount` gives each one's runs.
    query = "SELECT peptidoform_id FROM precursor WHERE id = ANY(%s::int[]) ORDER BY id"
    peptide_of_precursor, _ = groups(
        read_arrow(db, query, [sql_array_text(precursor_ids)])["peptidoform_id"].to_numpy()
    )
    precursor_of_row, _ = groups(observations["precursor_id"])
    peptide_of_row = peptide_of_precursor[precursor_of_row]
    row_of_peak = observations.row_of_peak[is_counted_peak]
    fragment_of_peak, _ = groups(precursor_of_row[row_of_peak], observations.peaks["ion_id"][is_counted_peak])
    # A sighting is a peptide in one run, with however many charge states.
    sighting_of_row, first_rows = groups(peptide_of_row, observations["run_id"])
    peptide_of_sighting = peptide_of_row[first_rows]

    tallies: Tallies = {}
    for kind, is_of_kind in _rows_of_each_kind(observations, is_counted_row, counting).items():
        is_sighting_of_kind = np.bincount(sighting_of_row, is_of_kind) > 0
        tallies["peptides", kind] = _tally(np.bincount(peptide_of_sighting[is_sighting_of_kind]))
        tallies["precursors", kind] = _tally(np.bincount(precursor_of_row[is_of_kind]))
        tallies["fragments", kind] = _tally(np.bincount(fragment_of_peak[is_of_kind[row_of_peak]]))
    return tallies


def _rows_of_each_kind(
    observations: Observations, is_counted: np.ndarray, counting: _Counting
) -> dict[str, np.ndarray]:
    if counting.source == DECOYS:
        return {"decoy": is_counted}
    return {
        "target": is_counted,
        "confident": is_counted & observations["is_confident"],
        "target beside decoys": is_counted & np.isin(observations["run_id"], counting.decoy_run_ids),
    }


def _count_run_items(db: Connection, run_ids: list[int]) -> dict[str, int]:
    expressions = ", ".join(f"count(DISTINCT {name})" for name in _RUN_ITEMS.values())
    (counts,) = db.execute(f"SELECT {expressions} FROM run WHERE id = ANY(%s)", [run_ids])
    return dict(zip(_RUN_ITEMS, counts, strict=True))


def _as_table(run_items: dict[str, int], tallies: Tallies) -> pd.DataFrame:
    no_shares = [np.nan] * len(_SHARE_COLUMNS)
    rows: list[tuple[object, ...]] = [(item, None, count, np.nan, *no_shares) for item, count in run_items.items()]
    for (item, kind), tally in tallies.items():
        n_distinct, n_observations = tally[:2]
        shares = tally[2:] / n_distinct if n_distinct else no_shares
        rows.append((item, kind, n_distinct, n_observations, *shares))
    table = pd.DataFrame(rows, columns=["item", "kind", *_COUNT_COLUMNS, *_SHARE_COLUMNS])
    return table.astype(dict.fromkeys(_COUNT_COLUMNS, "Int64")).assign(false_share=np.nan, note=None)


def _note_missing_decoys(table: pd.DataFrame, *, n_with_decoys: int, n_runs: int) -> None:
    """Say in the rows that need decoys if only some runs export them. If none does, their counts are unknown."""
    needs_decoys = table["kind"].str.contains("decoy", na=False)
    if not n_with_decoys:
        table.loc[needs_decoys, _COUNT_COLUMNS] = pd.NA
        table.loc[needs_decoys, "note"] = "not exported"
    elif n_with_decoys < n_runs:
        table.loc[needs_decoys, "note"] = f"in the {n_with_decoys} of {n_runs} runs that export decoys"


def _add_false_share(table: pd.DataFrame, proteins: ProteinCounts) -> None:
    """Put the estimate into the row of the confident protein groups, with a note on those that it does not cover."""
    is_its_row = (table["item"] == _PROTEINS) & (table["kind"] == "confident")
    table.loc[is_its_row, "false_share"] = proteins.false_share
    n_uncovered = np.count_nonzero(proteins.n_runs["confident"]) - proteins.n_estimated
    if n_uncovered:
        note = f"No estimate covers {n_uncovered:,} confident groups, which have no passing q-value in these runs"
        table.loc[is_its_row, "note"] = note
