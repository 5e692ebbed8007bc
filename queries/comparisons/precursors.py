"""The precursors of the compared runs, and the proteins that they are evidence for.

A precursor here is a peptidoform in one charge state, without its labels: each label channel is a column of its own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import (
    ALL_PRECURSOR_INTENSITIES,
    PRECURSOR_INTENSITIES,
    described_columns,
    joined_owners,
    matrix_of,
    peptide_owner_pairs,
    protein_names,
)
from ionrepo.schema.connection.bulk_reading import read_arrow, sql_array_text
from ionrepo.schema.connection.session import Connection
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.comparisons.summaries import Membership

# What a protein's amount can rest on, by rank.
RESTS_ON = ("unmodified peptides", "modified peptides", "shared peptides")
UNMODIFIED, MODIFIED, SHARED = range(3)

_PRECURSORS_OF_PEPTIDES = """
    SELECT precursor_id, peptidoform_id, peptidoform, sequence, charge, channel, has_variable_modification
    FROM named_precursor
    WHERE peptidoform_id IN (SELECT unnest(%s::int[]))"""


@dataclass(frozen=True)
class Precursors:
    """The intensities of a comparison, with what their rows and columns are."""

    logs: np.ndarray  # log2, precursors x columns
    rows: pd.DataFrame  # peptidoform, charge, sequence, has_variable_modification, and the columns of `joined_owners`
    columns: pd.DataFrame  # those of `described_columns`
    row_of_id: pd.Series  # by the ids of the stored precursors
    proteins: pd.DataFrame  # protein_group, genes, is_contaminant and n_peptides, in the order of their names
    has_amount: np.ndarray  # proteins x columns, even if only by precursors that are not confident
    members: Membership  # of the proteins
    n_unconfident: int  # the protein groups that the runs have, but not by any confident precursor


def read_precursors(db: Connection, runs: pd.DataFrame, confident_ids: np.ndarray | None) -> Precursors:
    """Read the confident precursors of `described_runs`. If there are `confident_ids`, those count as confident."""
    run_ids = runs["id"].tolist()
    names = protein_names(db, run_ids)
    pairs = peptide_owner_pairs(db, run_ids, names)
    keys = read_arrow(db, _PRECURSORS_OF_PEPTIDES, [sql_array_text(pairs["peptidoform_id"].unique())]).to_pandas()
    if confident_ids is not None:
        keys = keys[keys["precursor_id"].isin(confident_ids)]
    keys["peptidoform"] = _without_labels(keys)
    keys["key"] = keys.groupby(["peptidoform", "charge"]).ngroup()

    source = PRECURSOR_INTENSITIES if confident_ids is None else ALL_PRECURSOR_INTENSITIES
    matrix = matrix_of(db, runs, source, keys.set_index("precursor_id")["key"], summed=True)
    keys = keys.merge(matrix.rows.reset_index(names="row"))
    rows = keys.drop_duplicates("row").set_index("row").sort_index()
    pairs = pairs.merge(keys[["peptidoform_id", "row"]]).drop_duplicates(["row", "protein_group"])
    rows = rows[["peptidoform", "charge", "sequence", "has_variable_modification"]].join(joined_owners(pairs, "row"))

    proteins = names.drop_duplicates("protein_group").sort_values("protein_group")
    is_confident = proteins["protein_group"].isin(pairs["protein_group"].unique())
    proteins = proteins[is_confident].reset_index(drop=True)
    n_peptides = _peptide_counts(db, runs, names, matrix.columns).loc[proteins["protein_group"]].to_numpy(int)
    return Precursors(
        logs=np.log2(matrix.values),
        rows=rows.reset_index(drop=True),
        columns=described_columns(db, matrix, runs),
        row_of_id=keys.set_index("precursor_id")["row"],
        proteins=proteins.assign(n_peptides=n_peptides.max(axis=1, initial=0)),
        has_amount=n_peptides > 0,
        members=_members(pairs.join(rows.drop(columns="protein_group"), on="row"), proteins),
        n_unconfident=int((~is_confident).sum()),
    )


def _without_labels(keys: pd.DataFrame) -> pd.Series:
    peptidoforms = keys["peptidoform"]
    if (keys["channel"] == "").all():
        return peptidoforms
    modified = peptidoforms[peptidoforms.str.contains("[", regex=False)].unique()
    unlabelled = {proforma: parse_peptide(proforma).without_labels().proforma for proforma in modified}
    return peptidoforms.map(unlabelled).fillna(peptidoforms).astype("str")


def _peptide_counts(db: Connection, runs: pd.DataFrame, names: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    """Return protein groups x these columns, with the number of peptides of each stored amount, and else 0."""
    source = "SELECT run_id, channel, group_id AS key_id, n_peptides AS value FROM protein_amount"
    matrix = matrix_of(db, runs, source, names["protein_group"])
    counts = pd.DataFrame(matrix.values, matrix.rows["protein_group"], pd.MultiIndex.from_frame(matrix.columns))
    return counts.reindex(columns=pd.MultiIndex.from_frame(columns)).fillna(0)


def _members(pairs: pd.DataFrame, proteins: pd.DataFrame) -> Membership:
    """Return the precursors of each protein with their ranks, from a row per precursor and protein group.

    Shared peptides serve only a protein with at most one of its own, whose absence from a side would say little.
    """
    is_shared = pairs["n_groups"] > 1
    pairs = pairs.assign(
        owner=pd.Index(proteins["protein_group"]).get_indexer(pairs["protein_group"]),
        rank=np.select([is_shared, pairs["has_variable_modification"]], [SHARED, MODIFIED], UNMODIFIED),
    )
    n_own_peptides = pairs["sequence"].mask(is_shared).groupby(pairs["owner"]).transform("nunique")
    pairs = pairs[~is_shared | (n_own_peptides <= 1)].sort_values(["owner", "row"])
    return Membership(owner=pairs["owner"].to_numpy(), precursor=pairs["row"].to_numpy(), rank=pairs["rank"].to_numpy())
