"""The selected runs' amounts as a matrix, and the table that describes its columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.scan import arrays, as_array, read_arrow
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.amounts.group_names import common_names
from ionrepo.science.arrays.codes import groups, places

_RUNS_AT_ONCE = 50


@dataclass(frozen=True)
class Matrix:
    rows: pd.DataFrame
    columns: pd.DataFrame  # unit_id and channel
    values: np.ndarray  # NaN for what was not seen


def described_runs(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """A row per run, in the order of their names. `described` holds all that is known of it."""
    return frame(
        db, 'SELECT * FROM described_run WHERE id = ANY(%s) ORDER BY unit COLLATE "C", name COLLATE "C"', [run_ids]
    )


def protein_names(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """By group_id, the `protein_group` that stands for it in all these runs, with its `genes` and `is_contaminant`."""
    found = read_arrow(
        db,
        """SELECT group_id, name, n_runs, genes, is_contaminant FROM (
               SELECT group_id, count(*) AS n_runs FROM protein_amount WHERE run_id = ANY(%s) GROUP BY 1) seen
           JOIN protein_group ON id = group_id ORDER BY cardinality(string_to_array(name, ';')), name COLLATE "C" """,
        [run_ids],
    )
    common = common_names(found["name"].combine_chunks(), found["n_runs"].to_numpy())
    table = found.append_column("protein_group", common).to_pandas().set_index("group_id")
    return table[["protein_group"]].join(
        table.drop_duplicates("protein_group").set_index("protein_group")[["genes", "is_contaminant"]],
        on="protein_group",
    )


def protein_matrix(db: Connection, runs: pd.DataFrame, value: str) -> Matrix:
    """`value` is a column of the view `proteins`."""
    names = protein_names(db, runs["id"].tolist())
    found = matrix_of(
        db,
        runs,
        f"SELECT run_id, channel, group_id AS key_id, {value} AS value FROM confident_amount",
        names["protein_group"],
    )
    rows = found.rows.merge(names.drop_duplicates("protein_group"), how="left")
    return Matrix(rows, found.columns, found.values)


def matrix_of(db: Connection, runs: pd.DataFrame, source: str, label: pd.Series, *, summed: bool = False) -> Matrix:
    """`source` gives run_id, channel, key_id and value. Keys with one `label` share a row, and fractions a column.

    Fractions each show their sample's value, unless they are to be `summed`. Empty rows and columns are left out.
    """
    run_ids = runs["id"].to_numpy()
    channels = sorted(column(db, "SELECT DISTINCT channel FROM precursor"))
    (row_of_key, labels), (unit_of_run, units) = pd.factorize(label, sort=True), pd.factorize(runs["unit_id"])
    columns: dict[tuple[int, int], np.ndarray] = {}
    for start in range(0, len(run_ids), _RUNS_AT_ONCE):
        found = arrays(
            db,
            "run_id channel_id key_id value",
            f"""SELECT *, array_position(%s::text[], channel) - 1 AS channel_id FROM ({source}) source
                WHERE run_id = ANY(%s::int[]) AND value IS NOT NULL""",
            [channels, as_array(run_ids[start : start + _RUNS_AT_ONCE])],
        )
        row, unit = (
            row_of_key[places(found["key_id"], label.index.to_numpy())],
            unit_of_run[places(found["run_id"], run_ids)],
        )
        place, first = groups(unit, found["channel_id"])
        for number, one in enumerate(first):
            own, is_its = (
                columns.setdefault((unit[one], found["channel_id"][one]), np.zeros(len(labels))),
                place == number,
            )
            (np.add if summed else np.maximum).at(own, row[is_its], found["value"][is_its])
    keys = np.array(sorted(columns), int).reshape(-1, 2)
    values = np.array([columns.pop(tuple(key)) for key in keys]).reshape(len(keys), len(labels)).T
    is_seen = values.any(axis=1)
    described = pd.DataFrame({"unit_id": units[keys[:, 0]], "channel": np.array(channels, object)[keys[:, 1]]})
    return Matrix(pd.DataFrame({label.name: labels[is_seen]}), described, np.where(values > 0, values, np.nan)[is_seen])
