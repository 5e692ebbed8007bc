"""The selected runs' amounts as a matrix, and the tables that describe its rows and columns.

A unit is what makes one column in each channel: a run, or all the fractions of a sample.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.bulk_reading import read_arrow, read_numpy, sql_array_text
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.amounts.group_names import common_names
from ionrepo.science.arrays.codes import groups, positions_among

# Two sources for `matrix_of`, whose fractions must be summed. A join for the channel would take three times as long.
ALL_PRECURSOR_INTENSITIES = """
    SELECT run_id, precursor_id AS key_id, quantity AS value,
        CASE
            WHEN precursor_id IN (SELECT id FROM precursor WHERE channel <> '')
                THEN (SELECT channel FROM precursor WHERE id = precursor_id)
            ELSE ''
        END AS channel
    FROM scored_observation"""
PRECURSOR_INTENSITIES = f"""{ALL_PRECURSOR_INTENSITIES}
    WHERE current_setting('ionrepo.include_unconfident', true) = 'on' OR is_confident"""
_RUNS_AT_ONCE = 10


@dataclass(frozen=True)
class Matrix:
    """Amounts of proteins, peptides or precursors, by unit and channel."""

    rows: pd.DataFrame  # what each row is
    columns: pd.DataFrame  # unit_id and channel
    values: np.ndarray  # rows x columns; NaN for what was not seen


def described_runs(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """Return the runs' rows of the view `described_run`, in the order of their units' names and then of their own.

    The columns are `id`, `name`, `fraction`, `quantity_basis`, `unit_id`, `unit`, `organism`, `tissue`, `replicate`
    (the sample, which repeated injections share), `described` (a dictionary of all that is stated of the run), `study`,
    `mz_window` and `sheet_row`.
    """
    query = 'SELECT * FROM described_run WHERE id = ANY(%s) ORDER BY unit COLLATE "C", name COLLATE "C"'
    return frame(db, query, [run_ids])


def described_measurements(db: Connection, runs: pd.DataFrame) -> pd.DataFrame:
    """Return `described_runs` with a row for each channel that is a sample of its own, in place of its run's row.

    The further column `channel` is missing in the rows of whole runs.
    """
    query = "SELECT id, channel, organism, tissue, replicate, described FROM described_channel WHERE id = ANY(%s)"
    channels = frame(db, query, [runs["id"].tolist()])
    if channels.empty:
        return runs.assign(channel=pd.Series(None, index=runs.index, dtype="str"))
    of_channels = runs.drop(columns=channels.columns.drop(["id", "channel"])).merge(channels)
    whole_runs = runs[~runs["id"].isin(channels["id"])]
    return pd.concat([whole_runs, of_channels]).sort_values(["unit", "name", "channel"], ignore_index=True)


def described_columns(db: Connection, matrix: Matrix, runs: pd.DataFrame) -> pd.DataFrame:
    """Return a matrix's columns, each with the row of its first run, or of that run's channel if it is a sample.

    `is_channel_a_sample` says which of the two it is.
    """
    measurements = described_measurements(db, runs).dropna(subset="channel").drop_duplicates(["unit_id", "channel"])
    columns = matrix.columns.merge(runs.drop_duplicates("unit_id"), how="left").assign(is_channel_a_sample=False)
    if measurements.empty:
        return columns
    of_channels = matrix.columns.reset_index().merge(measurements).set_index("index").assign(is_channel_a_sample=True)
    return pd.concat([columns.drop(index=of_channels.index), of_channels]).sort_index()


def stated_values(runs: pd.DataFrame, grouping: str, default: str | None = None) -> pd.Series:
    """Return the level that each of the `described_runs` has in a grouping, or `default` where none is stated."""
    return runs["described"].map(lambda stated: stated.get(grouping, default))


def protein_names(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """Return, indexed by group_id, the `protein_group` that stands for a group in all these runs.

    Its `genes` and `is_contaminant` are those of the smallest group that it stands for.
    """
    seen_groups = read_arrow(
        db,
        """SELECT group_id, name, n_runs, genes, is_contaminant
           FROM (SELECT group_id, count(*) AS n_runs FROM protein_amount WHERE run_id = ANY(%s) GROUP BY 1) AS seen
           JOIN protein_group ON id = group_id
           ORDER BY cardinality(string_to_array(name, ';')), name COLLATE "C" """,
        [run_ids],
    )
    names = common_names(seen_groups["name"].combine_chunks(), seen_groups["n_runs"].to_numpy())
    table = seen_groups.append_column("protein_group", names).to_pandas().set_index("group_id")
    smallest_groups = table.drop_duplicates("protein_group").set_index("protein_group")
    return table[["protein_group"]].join(smallest_groups[["genes", "is_contaminant"]], on="protein_group")


def peptide_owner_pairs(db: Connection, run_ids: list[int], names: pd.DataFrame) -> pd.DataFrame:
    """Return `peptidoform_id` and `protein_group` for each share of a peptide in the runs, by their `protein_names`."""
    query = "SELECT DISTINCT peptidoform_id, group_id FROM peptide_amount WHERE run_id = ANY(%s) AND p1 IS NOT NULL"
    pairs = read_arrow(db, query, [run_ids]).to_pandas().join(names["protein_group"], on="group_id")
    return pairs[["peptidoform_id", "protein_group"]].drop_duplicates().sort_values("protein_group")


def joined_owners(pairs: pd.DataFrame, key: str) -> pd.DataFrame:
    """Return, indexed by the column `key`, its `protein_group`s joined with " + ", and `n_groups`."""
    table = pa.Table.from_pandas(pairs[[key, "protein_group"]].astype({"protein_group": "str"}), preserve_index=False)
    grouped = table.group_by(key, use_threads=False).aggregate([("protein_group", "list")])
    names = grouped["protein_group_list"].cast(pa.list_(pa.string()))
    owners = {key: grouped[key], "protein_group": pc.binary_join(names, " + "), "n_groups": pc.list_value_length(names)}
    return pa.table(owners).to_pandas().set_index(key)


def protein_matrix(db: Connection, runs: pd.DataFrame, value_column: str) -> Matrix:
    """Return a column of the view `proteins` as a matrix, whose rows have the columns of `protein_names`."""
    names = protein_names(db, runs["id"].tolist())
    source = f"SELECT run_id, channel, group_id AS key_id, {value_column} AS value FROM confident_amount"
    matrix = matrix_of(db, runs, source, names["protein_group"])
    return replace(matrix, rows=matrix.rows.merge(names.drop_duplicates("protein_group"), how="left"))


def matrix_of(
    db: Connection, runs: pd.DataFrame, source: str, label_of_key: pd.Series, *, summed: bool = False
) -> Matrix:
    """Return the values of the query `source`, which gives run_id, channel, key_id and value, for `described_runs`.

    Keys with one label share a row, and a unit's fractions share a column. The values in one cell are `summed`, or else
    the greatest is taken, as each fraction already holds its whole sample's amount. Of gas-phase fractions, only
    those of one m/z window are summed, and the greatest sum is taken. Keys without a label are left out, and so
    are empty rows and columns. The table of rows has one column, which is named as `label_of_key` is.
    """
    run_ids = runs["id"].to_numpy()
    channels = sorted(column(db, "SELECT DISTINCT channel FROM precursor"))
    row_of_key, labels = pd.factorize(label_of_key, sort=True)
    unit_of_run, unit_ids = pd.factorize(runs["unit_id"])
    combine = np.add if summed else np.maximum
    window_of_run = runs["mz_window"].fillna(0).to_numpy(int)

    filled_windows: dict[tuple[int, int, int], np.ndarray] = {}  # by the numbers of unit, channel and m/z window
    for start in range(0, len(run_ids), _RUNS_AT_ONCE):
        cells = _read_cells(db, source, run_ids[start : start + _RUNS_AT_ONCE], channels)
        key_of_cell = positions_among(cells["key_id"], label_of_key.index.to_numpy())
        if (key_of_cell < 0).any():
            cells = {name: values[key_of_cell >= 0] for name, values in cells.items()}
        row_of_cell = row_of_key[key_of_cell[key_of_cell >= 0]]
        run_of_cell = positions_among(cells["run_id"], run_ids)
        keys = (unit_of_run[run_of_cell], cells["channel_id"], window_of_run[run_of_cell])
        column_of_cell, first_cells = groups(*keys)
        for column_number, first_cell in enumerate(first_cells):
            unit, channel, window = (key[first_cell] for key in keys)
            column_values = filled_windows.setdefault((unit, channel, window), np.zeros(len(labels)))
            is_in_column = column_of_cell == column_number
            combine.at(column_values, row_of_cell[is_in_column], cells["value"][is_in_column])

    filled_columns: dict[tuple[int, int], np.ndarray] = {}
    while filled_windows:
        (unit, channel, _), column_values = filled_windows.popitem()
        filled_columns[unit, channel] = np.maximum(filled_columns.get((unit, channel), 0), column_values)
    column_keys = sorted(filled_columns)
    unit_numbers, channel_numbers = np.array(column_keys, int).reshape(-1, 2).T
    # Popping frees the columns once they are copied.
    values = np.array([filled_columns.pop(key) for key in column_keys]).reshape(len(column_keys), len(labels)).T
    is_seen = values.any(axis=1)
    return Matrix(
        rows=pd.DataFrame({label_of_key.name: labels[is_seen]}),
        columns=pd.DataFrame(
            {"unit_id": unit_ids[unit_numbers], "channel": np.array(channels, object)[channel_numbers]}
        ),
        values=np.where(values > 0, values, np.nan)[is_seen],
    )


def _read_cells(db: Connection, source: str, run_ids: np.ndarray, channels: list[str]) -> dict[str, np.ndarray]:
    """Return the arrays run_id, channel_id, key_id and value. A channel's id is its position in `channels`."""
    query = f"""SELECT *, array_position(%s::text[], channel) - 1 AS channel_id
                FROM ({source}) AS source
                WHERE run_id = ANY(%s::int[]) AND value IS NOT NULL"""
    return read_numpy(db, "run_id channel_id key_id value", query, [channels, sql_array_text(run_ids)])
