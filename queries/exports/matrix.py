"""Proteins, peptides or precursors by runs, with a table of the runs: for R, Perseus and spreadsheets."""

from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import (
    PRECURSOR_INTENSITIES,
    Matrix,
    described_columns,
    described_runs,
    joined_owners,
    matrix_of,
    peptide_owner_pairs,
    protein_matrix,
    protein_names,
)
from ionrepo.queries.confidence.pooled import pooled_proteins, warn_of_false_share
from ionrepo.queries.selection.groupings import Method, warn_of_borrowing
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.runtime.messages import task

Level = Literal["proteins", "peptides", "precursors"]
Unit = Literal["amount", "fraction", "fmol"]
# The column of the view `proteins`, by method and unit.
_PROTEIN_COLUMNS = {
    "hi3": {"amount": "hi3", "fraction": "molar_fraction", "fmol": "amount_fmol"},
    "profile": {"amount": "profile_amount", "fraction": "profile_fraction", "fmol": "profile_fmol"},
}
# The sample table has these columns even if nothing is stated in them.
_USUAL_COLUMNS = ["condition", "sample", "experiment", "organism", "tissue", "laboratory", "instrument", "software"]


class MatrixTables(NamedTuple):
    """The two tables of an exported matrix."""

    matrix: pd.DataFrame  # the columns that describe a row, and then a column of numbers per run and channel
    samples: pd.DataFrame  # a row for each of those columns of numbers, which its `column` names


class _IntensityRows(NamedTuple):
    """How a matrix of peptides or of precursors is read."""

    key_column: str
    name_columns: list[str]  # keys that agree in these share a row
    source: str  # for `matrix_of`
    sums_fractions: bool  # a stored peptide amount already holds all of its sample's fractions


_INTENSITY_ROWS = {
    "peptides": _IntensityRows(
        key_column="peptidoform_id",
        name_columns=["peptidoform"],
        source="SELECT run_id, channel, peptidoform_id AS key_id, intensity AS value FROM confident_peptide_amount",
        sums_fractions=False,
    ),
    "precursors": _IntensityRows(
        key_column="precursor_id",
        name_columns=["peptidoform", "charge"],
        source=PRECURSOR_INTENSITIES,
        sums_fractions=True,
    ),
}


def matrix_tables(
    db: Connection, run_ids: list[int], level: Level, method: Method, unit: Unit, *, pooled_fdr: bool = False
) -> MatrixTables:
    """Return the runs' matrix at this level, and its sample table. `method` and `unit` choose a protein's amount.

    With `pooled_fdr`, it has only the rows of proteins that hold 1% over all the runs' studies.
    """
    _check_options(level, method, unit)
    runs = described_runs(db, run_ids)
    if level == "proteins":
        if method == "profile":
            warn_of_borrowing(db, run_ids)
        matrix = protein_matrix(db, runs, _PROTEIN_COLUMNS[method][unit])
    else:
        matrix = _intensity_matrix(db, runs, _INTENSITY_ROWS[level])
    if pooled_fdr:
        matrix = _holding_pooled_fdr(db, matrix, run_ids)
    else:
        warn_of_false_share(db, run_ids)
    if not matrix.values.size:
        message = f"The selected runs have no {level} with such a value."
        if unit == "fmol":
            message += f" Amounts in fmol need a spiked standard, which is named with {task('upload', standard=None)}."
        raise NotFoundError(message)

    runs_of_unit = runs.groupby("unit_id")["name"].agg(";".join).rename("runs")
    columns = described_columns(db, matrix, runs).join(runs_of_unit, on="unit_id")
    samples = sample_table(columns, reserved=matrix.rows.columns)
    runs_left_out = runs.loc[~runs["unit_id"].isin(matrix.columns["unit_id"]), "name"].tolist()
    if runs_left_out:
        warn(f"These runs have no such values, and no column: {listing(runs_left_out)}.")
    n_scales = len(samples[["software", "instrument", "quantity_basis"]].drop_duplicates())
    if unit == "amount" and n_scales > 1:
        warn("The runs differ in software or instrument, so their intensities are on different scales.")
    numbers = pd.DataFrame(matrix.values, columns=samples["column"].tolist())
    return MatrixTables(matrix=pd.concat([matrix.rows, numbers], axis=1), samples=samples)


def peptide_owners(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """Return, indexed by peptidoform_id, the protein groups that have a share of it in any of the runs.

    `protein_group` joins their names with " + ", and `n_groups` counts them.
    """
    return joined_owners(peptide_owner_pairs(db, run_ids, protein_names(db, run_ids)), "peptidoform_id")


def _check_options(level: Level, method: Method, unit: Unit) -> None:
    for name, value, choices in (("level", level, Level), ("method", method, Method), ("unit", unit, Unit)):
        if value not in get_args(choices):
            raise InputError(f"The {name} is one of {', '.join(get_args(choices))}, not {value!r}.")
    if level != "proteins" and unit != "amount":
        raise InputError(f"Only proteins have a {unit}. Peptides and precursors are written as intensities.")


def _holding_pooled_fdr(db: Connection, matrix: Matrix, run_ids: list[int]) -> Matrix:
    """Return the matrix with only the rows of which some protein group holds 1% over all the runs' studies."""
    names = protein_names(db, run_ids)["protein_group"]
    groups_of_row = matrix.rows["protein_group"].str.split(" + ", regex=False).explode()
    names = names[names.isin(groups_of_row)]
    pooled = pooled_proteins(db, run_ids)
    # A name stands for several groups, and one that has a q-value is enough.
    judged_names = names[names.index.isin(pooled.q_value.index)]
    names = pd.concat([judged_names, names[~names.isin(judged_names)].drop_duplicates()])
    is_kept = groups_of_row.isin(names[pooled.holding_fdr(names.index)]).groupby(level=0).any().to_numpy()
    return replace(matrix, rows=matrix.rows[is_kept].reset_index(drop=True), values=matrix.values[is_kept])


def _intensity_matrix(db: Connection, runs: pd.DataFrame, kind: _IntensityRows) -> Matrix:
    """Return a matrix whose rows have `sequence`, the columns that name them, and those of `peptide_owners`."""
    run_ids = runs["id"].tolist()
    keys = read_arrow(
        db,
        f"""SELECT DISTINCT {kind.key_column} AS key_id, peptidoform_id, sequence, {", ".join(kind.name_columns)}
            FROM named_precursor
            WHERE precursor_id IN (SELECT precursor_id FROM observation WHERE run_id = ANY(%s))""",
        [run_ids],
    ).to_pandas()
    keys["row"] = keys.groupby(kind.name_columns).ngroup()
    matrix = matrix_of(db, runs, kind.source, keys.set_index("key_id")["row"], summed=kind.sums_fractions)
    rows = matrix.rows.merge(keys.drop_duplicates("row")).join(peptide_owners(db, run_ids), on="peptidoform_id")
    rows["n_groups"] = rows["n_groups"].fillna(0).astype(int)
    return replace(matrix, rows=rows.drop(columns=["row", "key_id", "peptidoform_id"]))


def sample_table(columns: pd.DataFrame, reserved: pd.Index) -> pd.DataFrame:
    """Return a row for each of the `described_columns`, which also have their `runs`, with all that is stated of it.

    Its `column` is a name that is none of the `reserved` ones.
    """
    table = pd.DataFrame(
        {
            "column": _column_names(columns, reserved),
            "runs": columns["runs"],
            "channel": columns["channel"].replace("", None),
            "replicate": columns["replicate"],
            "quantity_basis": columns["quantity_basis"],
        }
    )
    stated = pd.DataFrame(columns["described"].tolist())
    further_columns = sorted(stated.columns.difference([*_USUAL_COLUMNS, "study"]))
    stated = stated.reindex(columns=[*_USUAL_COLUMNS, *further_columns, "study"])
    # A sheet may have a column that is named as one of the table's is.
    return table.join(stated.rename(columns={name: f"{name}_of_sheet" for name in table}))


def _column_names(columns: pd.DataFrame, reserved: pd.Index) -> pd.Series:
    """Name each column for its run or sample and its channel, and add underscores until the names are unique.

    Two studies' fractionated samples may share a name, and a run may have one of the `reserved` names.
    """
    names = columns["unit"] + np.where(columns["channel"] == "", "", " (" + columns["channel"] + ")")
    while (is_taken := names.duplicated() | names.isin(reserved)).any():
        names = names.mask(is_taken, names + "_")
    return names
