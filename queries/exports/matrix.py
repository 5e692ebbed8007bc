"""Proteins, peptides or precursors by runs, with a table of the runs: for R, Perseus and spreadsheets."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import Matrix, described_runs, matrix_of, protein_matrix, protein_names
from ionrepo.queries.selection.groupings import Method, warn_if_awaiting
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn

Level = Literal["proteins", "peptides", "precursors"]
Unit = Literal["amount", "fraction", "fmol"]
_VALUES = {
    "hi3": {"amount": "hi3", "fraction": "molar_fraction", "fmol": "amount_fmol"},
    "profile": {"amount": "profile_amount", "fraction": "profile_fraction", "fmol": "profile_fmol"},
}
_PEPTIDES = "SELECT run_id, channel, peptidoform_id AS key_id, intensity AS value FROM confident_peptide_amount"
_PRECURSORS = """SELECT run_id, channel, precursor_id AS key_id, quantity AS value
                 FROM scored_observation JOIN precursor p ON p.id = precursor_id
                 WHERE current_setting('ionrepo.include_unconfident', true) = 'on' OR is_confident"""


def matrix_tables(
    db: Connection, run_ids: list[int], level: Level, method: Method, unit: Unit
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The matrix, and a row for each of its columns of numbers."""
    for what, value, kind in (("level", level, Level), ("method", method, Method), ("unit", unit, Unit)):
        if value not in get_args(kind):
            raise InputError(f"The {what} is one of {', '.join(get_args(kind))}, not {value!r}.")
    if level != "proteins" and unit != "amount":
        raise InputError(f"Only proteins have a {unit}. Peptides and precursors are written as intensities.")
    runs = described_runs(db, run_ids)
    if level == "proteins" and method == "profile":
        warn_if_awaiting(db, run_ids)
    matrix = protein_matrix(db, runs, _VALUES[method][unit]) if level == "proteins" else _of_peptides(db, runs, level)
    if not matrix.values.size:
        why = " Amounts in fmol need a --standard at upload." * (unit == "fmol")
        raise NotFoundError(f"The selected runs have no {level} with such a value.{why}")
    samples = _sample_table(matrix, runs)
    if left_out := runs.loc[~runs["unit_id"].isin(matrix.columns["unit_id"]), "name"].tolist():
        warn(f"These runs have no such values, and no column: {listing(left_out)}.")
    if unit == "amount" and len(samples[["software", "instrument", "quantity_basis"]].drop_duplicates()) > 1:
        warn("The runs differ in software or instrument, so their intensities are on different scales.")
    return pd.concat([matrix.rows, pd.DataFrame(matrix.values, columns=samples["column"].tolist())], axis=1), samples


def _of_peptides(db: Connection, runs: pd.DataFrame, level: Level) -> Matrix:
    run_ids, is_precursor = runs["id"].tolist(), level == "precursors"
    keys = read_arrow(
        db,
        f"""SELECT DISTINCT {"precursor_id" if is_precursor else "peptidoform_id"} AS key_id, peptidoform_id, sequence,
                peptidoform{", charge" * is_precursor}
            FROM named_precursor WHERE precursor_id IN (SELECT precursor_id FROM observation WHERE run_id = ANY(%s))""",
        [run_ids],
    ).to_pandas()
    keys["row"] = keys.groupby(["peptidoform", *["charge"] * is_precursor]).ngroup()
    source, row = _PRECURSORS if is_precursor else _PEPTIDES, keys.set_index("key_id")["row"]
    found = matrix_of(db, runs, source, row, summed=is_precursor)
    rows = found.rows.merge(keys.drop_duplicates("row")).join(peptide_owners(db, run_ids), on="peptidoform_id")
    rows["n_groups"] = rows["n_groups"].fillna(0).astype(int)
    return Matrix(rows.drop(columns=["row", "key_id", "peptidoform_id"]), found.columns, found.values)


def peptide_owners(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """By peptidoform_id, the protein groups that have a share of it in any of the runs, and their number."""
    query = "SELECT DISTINCT peptidoform_id, group_id FROM peptide_amount WHERE run_id = ANY(%s) AND p1 IS NOT NULL"
    pairs = read_arrow(db, query, [run_ids]).to_pandas().join(protein_names(db, run_ids), on="group_id")
    pairs = pairs.drop_duplicates(["peptidoform_id", "protein_group"]).sort_values("protein_group")
    owners = pairs.groupby("peptidoform_id")["protein_group"].agg(protein_group="first", n_groups="size")
    shared = pairs[pairs.duplicated("peptidoform_id", keep=False)].groupby("peptidoform_id")["protein_group"]
    owners.loc[owners["n_groups"] > 1, "protein_group"] = shared.agg(" + ".join)
    return owners


def _sample_table(matrix: Matrix, runs: pd.DataFrame) -> pd.DataFrame:
    members = runs.groupby("unit_id")["name"].agg(";".join).rename("runs")
    own = matrix.columns.merge(runs.drop_duplicates("unit_id"), how="left").join(members, on="unit_id")
    name = own["unit"] + np.where(own["channel"] == "", "", " (" + own["channel"] + ")")
    # Two experiments' fractionated samples may share a name, and a run may be named as a column is.
    while (is_taken := name.duplicated() | name.isin(matrix.rows.columns)).any():
        name = name.mask(is_taken, name + "_")
    usual = ["condition", "sample", "experiment", "organism", "tissue", "laboratory", "instrument", "software"]
    said = pd.DataFrame(own["described"].tolist())
    said = said.reindex(columns=[*usual, *sorted(said.columns.difference(usual))])
    table = pd.DataFrame({"column": name, "runs": own["runs"], "channel": own["channel"].replace("", None)})
    table = table.assign(replicate=own["replicate"], quantity_basis=own["quantity_basis"])
    return table.join(said.rename(columns={name: f"{name}_of_sheet" for name in table}))
