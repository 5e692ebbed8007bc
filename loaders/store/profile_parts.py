"""Profile amounts of a part of a pool's proteins."""

from dataclasses import dataclass

import numpy as np

from ionrepo.schema.connection.scan import arrays, as_array
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.amounts.profiles import learn_responses, levels
from ionrepo.science.arrays.codes import extremes, groups, places

Columns = dict[str, np.ndarray]
_OF_PART = """SELECT *, array_position(%(channels)s::text[], channel) - 1 AS channel_id FROM {}
              WHERE group_id = ANY(%(groups)s::int[]) AND run_id = ANY(%(runs)s::int[])"""


@dataclass(frozen=True)
class Part:
    """Some protein groups, in the order of their leads' accessions."""

    group_ids: np.ndarray
    lead: np.ndarray  # a position in `lead_ids`
    lead_ids: np.ndarray


@dataclass(frozen=True)
class PoolRuns:
    """Samples and channels are numbered in the order of their names, so that no sum depends on a key."""

    ids: np.ndarray
    sample: np.ndarray
    served_ids: list[int]
    channels: list[str]
    stored_pool_id: int | None


def fit_part(db: Connection, part: Part, runs: PoolRuns) -> tuple[Columns, Columns | None, np.ndarray]:
    """The rows of profile_amount, any responses that were learned, and each sample's and channel's sum."""
    asked = {"channels": runs.channels, "groups": as_array(part.group_ids), "runs": runs.ids.tolist()}
    proteins = arrays(db, "run_id group_id channel_id hi3", _OF_PART.format("protein_amount"), asked)
    rows = arrays(
        db,
        "run_id group_id channel_id peptidoform_id segmented_intensity is_second_pass",
        _OF_PART.format("peptide_amount") + " AND segmented_intensity > 0",
        asked,
    )
    for table in (proteins, rows):
        table["sample"] = runs.sample[places(table["run_id"], runs.ids)]
        table["lead"] = part.lead[places(table["group_id"], part.group_ids)].astype(np.int64)
        table["protein"] = table["channel_id"] * len(part.lead_ids) + table["lead"]
        table["cell"] = table["protein"] * len(runs.ids) + table["sample"]
    cell_of_amount, first = groups(proteins["cell"])
    cells = {name: values[first] for name, values in proteins.items()}
    rows["cell"] = places(rows["cell"], cells["cell"])
    in_order = 'SELECT id FROM peptidoform WHERE id = ANY(%s::int[]) ORDER BY proforma COLLATE "C"'
    form_ids = column(db, in_order, [as_array(np.unique(rows["peptidoform_id"]))])
    form = places(rows["peptidoform_id"], np.array(form_ids))
    once = groups(rows["cell"], form)[1]  # each fraction shows its whole sample's peptides
    rows = {name: values[once] for name, values in rows.items()}
    cell, observed = rows["cell"], np.log(rows["segmented_intensity"])

    peptide, first = groups(rows["protein"], rows["peptidoform_id"])
    responses = {name: rows[name][first] for name in ("channel_id", "peptidoform_id")}
    responses["protein_id"] = part.lead_ids[rows["lead"][first]]
    if runs.stored_pool_id is None:
        protein = groups(cells["protein"])[0]
        learned = learn_responses(protein[cell], cell, peptide, observed, rows["is_second_pass"] > 0)
        responses |= {"log_response": learned.log_response, "variance": learned.variance}
        responses["n_runs"] = np.bincount(protein)[protein[cell[first]]]
    else:
        responses |= _stored_responses(db, responses, runs)
    is_known = ~np.isnan(responses["log_response"])
    own, cell, observed = (values[is_known[peptide]] for values in (peptide, cell, observed))
    level, se = levels(cell, observed, responses["log_response"][own], responses["variance"][own], len(cells["cell"]))
    n_runs = extremes(cell, responses["n_runs"][own].astype(float), len(level))[1]

    amount, totals = np.exp(level), np.zeros((runs.sample.max() + 1, len(runs.channels)))
    np.add.at(totals, (cells["sample"], cells["channel_id"]), np.where(np.isnan(amount), cells["hi3"], amount))
    kept = np.flatnonzero(~np.isnan(amount[cell_of_amount]) & np.isin(proteins["run_id"], runs.served_ids))
    amounts = {name: proteins[name][kept] for name in ("run_id", "group_id", "channel_id")}
    of_cells = {"amount": amount, "se": amount * se, "n_runs": n_runs}
    amounts |= {name: values[cell_of_amount[kept]] for name, values in of_cells.items()}
    return amounts, None if runs.stored_pool_id else {name: own[is_known] for name, own in responses.items()}, totals


def _stored_responses(db: Connection, wanted: Columns, runs: PoolRuns) -> Columns:
    """NaN for the peptides that the pool does not know."""
    keys, values = ("channel_id", "protein_id", "peptidoform_id"), ("log_response", "variance", "n_runs")
    stored = arrays(
        db,
        " ".join(keys + values),
        """SELECT array_position(%(channels)s::text[], channel) - 1 AS channel_id, u.*
           FROM peptide_response r, unnest(r.protein_id, r.peptidoform_id, r.log_response, r.variance, r.n_runs)
               AS u (protein_id, peptidoform_id, log_response, variance, n_runs)
           WHERE pool_id = %(pool)s AND channel = ANY(%(channels)s) AND u.protein_id = ANY(%(proteins)s::int[])""",
        {"pool": runs.stored_pool_id, "channels": runs.channels, "proteins": as_array(np.unique(wanted["protein_id"]))},
    )
    key, n_wanted = groups(*(np.concatenate([wanted[name], stored[name]]) for name in keys))[0], len(wanted[keys[0]])
    place = places(key[:n_wanted], key[n_wanted:])
    return {name: np.append(stored[name], np.nan)[place] for name in values}
