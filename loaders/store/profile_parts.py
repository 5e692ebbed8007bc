"""Computing a pool's profile amounts, a part of its proteins at a time. The method is in `science.amounts.profiles`.

Runs may group a protein differently, so each group goes by its lead: the member that most runs have. Channels are
fitted apart, so a protein here is a lead in one channel. A cell is a protein in one unit.

Everything is numbered in the order of its name, so that no sum depends on the database's keys.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ionrepo.schema.connection.bulk_reading import read_arrow, read_numpy, sql_array_text
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.science.amounts.group_names import lead_accessions
from ionrepo.science.amounts.profiles import fit_levels, fit_their_responses, learn_responses
from ionrepo.science.arrays.codes import encode, extremes, groups, positions_among

Columns = dict[str, np.ndarray]

_PART_PEPTIDES = 300_000  # summed over the runs
_RESPONSE_KEYS = ("channel_id", "protein_id", "peptidoform_id")
_RESPONSE_VALUES = ("log_response", "variance", "n_runs")
_ROWS_OF_PART = """
    SELECT *, array_position(%(channels)s::text[], channel) - 1 AS channel_id
    FROM {table}
    WHERE group_id = ANY(%(groups)s::int[]) AND run_id = ANY(%(runs)s::int[])"""


@dataclass(frozen=True)
class PoolRuns:
    """The runs that are read for a pool."""

    ids: np.ndarray
    unit: np.ndarray  # of each run, numbered from 0
    n_units: int
    served_ids: list[int]  # of the runs that get amounts. The others only teach
    channels: list[str]  # a column `channel_id` points into them
    stored_pool_id: int | None  # set if the pool's stored responses are used, and none are learned
    is_borrowing: bool  # whether the responses come from other studies


@dataclass(frozen=True)
class Part:
    """Some leads, with all their protein groups."""

    group_ids: np.ndarray
    lead: np.ndarray  # of each group, as a position in `lead_ids`
    lead_ids: np.ndarray  # the ids of all the pool's leads, in the order of their accessions


class FittedPart(NamedTuple):
    """What `fit_part` computes."""

    amounts: Columns  # run_id, group_id, channel_id, amount, se, n_runs
    responses: Columns | None  # if they were learned: channel_id, protein_id, peptidoform_id and _RESPONSE_VALUES
    totals: np.ndarray  # the sums of the amounts, as units x channels. Hi3 stands in where there is none


def split_into_parts(db: Connection, runs: PoolRuns) -> list[Part]:
    """Return the groups of the proteins that the served runs have, in parts that each fit in a worker's memory."""
    parameters = {"runs": runs.ids.tolist(), "served": runs.served_ids, "pool": runs.stored_pool_id}
    pool_groups = read_arrow(db, sql_file("ionrepo.loaders", "pool_groups"), parameters)
    if not len(pool_groups):
        return []
    group_ids = pool_groups["group_id"].to_numpy()
    n_peptides = pool_groups["n_peptides"].to_numpy()
    lead, accessions = encode(lead_accessions(pool_groups["name"].combine_chunks(), pool_groups["n_runs"].to_numpy()))
    lead_ids = _protein_ids(db, accessions.to_pylist())

    lead_is_served = np.bincount(lead, pool_groups["is_served"].to_numpy()) > 0
    is_wanted = lead_is_served[lead] & (n_peptides > 0)
    part_of_lead = np.cumsum(np.bincount(lead, n_peptides * is_wanted)) // _PART_PEPTIDES
    part_of_group = part_of_lead[lead]
    parts = []
    for number in np.unique(part_of_group[is_wanted]):
        is_in_part = is_wanted & (part_of_group == number)
        parts.append(Part(group_ids=group_ids[is_in_part], lead=lead[is_in_part], lead_ids=lead_ids))
    return parts


def _protein_ids(db: Connection, accessions: list[str]) -> np.ndarray:
    query = """
        SELECT id
        FROM unnest(%s::text[]) WITH ORDINALITY AS wanted (accession, place)
        JOIN protein USING (accession)
        ORDER BY place"""
    return np.array(column(db, query, [accessions]))


def fit_part(db: Connection, part: Part, runs: PoolRuns) -> FittedPart:
    """Return the profile amounts of a part's proteins, from responses that are stored or else learned here."""
    hi3_rows = _read_rows(db, part, runs, _ROWS_OF_PART.format(table="protein_amount"), "hi3")
    cell_of_hi3_row, first_hi3_row = groups(hi3_rows["cell_key"])
    cells = _take(hi3_rows, first_hi3_row)
    measured = _read_intensities(db, part, runs, cells["cell_key"])

    peptide, first_row = groups(measured["protein"], measured["peptidoform_id"])
    responses = {
        "channel_id": measured["channel_id"][first_row],
        "peptidoform_id": measured["peptidoform_id"][first_row],
        "protein_id": part.lead_ids[measured["lead"][first_row]],
    }
    if runs.stored_pool_id is None:
        responses |= _learned_responses(measured, peptide, first_row, cells)
    else:
        responses |= _stored_responses(db, responses, runs)
    has_response = ~np.isnan(responses["log_response"])

    of_cell = _amounts_of_cells(measured, peptide, responses, n_cells=len(first_hi3_row))
    has_amount = ~np.isnan(of_cell["amount"])
    if runs.is_borrowing:
        log_response = responses["log_response"][peptide]
        has_amount &= fit_their_responses(
            measured["cell"], measured["log_intensity"], log_response, np.log(of_cell["amount"])
        )
    totals = np.zeros((runs.n_units, len(runs.channels)))
    np.add.at(totals, (cells["unit"], cells["channel_id"]), np.where(has_amount, of_cell["amount"], cells["hi3"]))

    served = np.flatnonzero(has_amount[cell_of_hi3_row] & np.isin(hi3_rows["run_id"], runs.served_ids))
    amounts = {name: hi3_rows[name][served] for name in ("run_id", "group_id", "channel_id")}
    amounts |= _take(of_cell, cell_of_hi3_row[served])
    learned = _take(responses, has_response) if runs.stored_pool_id is None else None
    return FittedPart(amounts=amounts, responses=learned, totals=totals)


def _read_rows(db: Connection, part: Part, runs: PoolRuns, query: str, value_columns: str) -> Columns:
    """Return a query's keys and value columns, with each row's `unit`, `lead`, `protein` and `cell_key`."""
    parameters = {"channels": runs.channels, "groups": sql_array_text(part.group_ids), "runs": runs.ids.tolist()}
    rows = read_numpy(db, f"run_id group_id channel_id {value_columns}", query, parameters)
    rows["unit"] = runs.unit[positions_among(rows["run_id"], runs.ids)]
    rows["lead"] = part.lead[positions_among(rows["group_id"], part.group_ids)].astype(np.int64)
    rows["protein"] = rows["channel_id"] * len(part.lead_ids) + rows["lead"]
    rows["cell_key"] = rows["protein"] * len(runs.ids) + rows["unit"]
    return rows


def _read_intensities(db: Connection, part: Part, runs: PoolRuns, cell_keys: np.ndarray) -> Columns:
    """Return a row for each peptide in each cell, with `log_intensity` and `cell`, a position in `cell_keys`."""
    query = _ROWS_OF_PART.format(table="peptide_amount") + " AND segmented_intensity > 0"
    rows = _read_rows(db, part, runs, query, "peptidoform_id segmented_intensity is_second_pass")
    rows["cell"] = positions_among(rows.pop("cell_key"), cell_keys)
    ids_by_name = column(
        db,
        'SELECT id FROM peptidoform WHERE id = ANY(%s::int[]) ORDER BY proforma COLLATE "C"',
        [sql_array_text(np.unique(rows["peptidoform_id"]))],
    )
    # Each fraction shows its whole unit's peptides, so one row of each is enough.
    _, first_row = groups(rows["cell"], positions_among(rows["peptidoform_id"], np.array(ids_by_name)))
    rows = _take(rows, first_row)
    rows["log_intensity"] = np.log(rows.pop("segmented_intensity"))
    return rows


def _learned_responses(measured: Columns, peptide: np.ndarray, first_row: np.ndarray, cells: Columns) -> Columns:
    """Return _RESPONSE_VALUES for each peptide. `peptide` is that of each measured row, and `first_row` its first."""
    protein_of_cell, _ = groups(cells["protein"])
    protein = protein_of_cell[measured["cell"]]
    learned = learn_responses(
        protein, measured["cell"], peptide, measured["log_intensity"], measured["is_second_pass"] > 0
    )
    n_units_of_protein = np.bincount(protein_of_cell)
    return {
        "log_response": learned.log_response,
        "variance": learned.variance,
        "n_runs": n_units_of_protein[protein[first_row]],
    }


def _stored_responses(db: Connection, wanted: Columns, runs: PoolRuns) -> Columns:
    """Return _RESPONSE_VALUES for the wanted peptides; NaN for those that the pool does not know."""
    stored = read_numpy(
        db,
        " ".join(_RESPONSE_KEYS + _RESPONSE_VALUES),
        sql_file("ionrepo.loaders", "stored_responses"),
        {
            "pool": runs.stored_pool_id,
            "channels": runs.channels,
            "proteins": sql_array_text(np.unique(wanted["protein_id"])),
        },
    )
    key, _ = groups(*(np.concatenate([wanted[name], stored[name]]) for name in _RESPONSE_KEYS))
    n_wanted = len(wanted["protein_id"])
    stored_row = positions_among(key[:n_wanted], key[n_wanted:])
    return {name: np.append(stored[name], np.nan)[stored_row] for name in _RESPONSE_VALUES}  # the NaN is for -1


def _amounts_of_cells(measured: Columns, peptide: np.ndarray, responses: Columns, n_cells: int) -> Columns:
    """Return each cell's `amount`, `se` and `n_runs`; NaN if none of its peptides has a response."""
    has_response = ~np.isnan(responses["log_response"])[peptide]
    peptide = peptide[has_response]
    cell = measured["cell"][has_response]
    log_intensity = measured["log_intensity"][has_response]
    log_amount, log_se = fit_levels(
        cell, log_intensity, responses["log_response"][peptide], responses["variance"][peptide], n_cells
    )
    _, n_runs = extremes(cell, responses["n_runs"][peptide].astype(float), n_cells)
    amount = np.exp(log_amount)
    return {"amount": amount, "se": amount * log_se, "n_runs": n_runs}


def _take(table: Columns, which: np.ndarray) -> Columns:
    return {name: values[which] for name, values in table.items()}
