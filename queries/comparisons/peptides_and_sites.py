"""Comparing what is smaller than a protein: precursors, peptides and modification sites."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ionrepo.queries.comparisons.channel import Channel, Tested, estimate_columns
from ionrepo.queries.comparisons.precursors import RESTS_ON, UNMODIFIED, Precursors
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import NotFoundError, warn
from ionrepo.schema.runtime.messages import task
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED
from ionrepo.science.comparisons.summaries import Membership


def compare_peptides(db: Connection, precursors: Precursors, channel: Channel, *, by_charge: bool) -> Tested:
    """Test each peptidoform, or each of its charge states. The names have its protein and its place in that."""
    keys = ["peptidoform", "charge"] if by_charge else ["peptidoform"]
    rows = precursors.rows.assign(first_residue=_starts(db, precursors.rows), rank=0)
    names, members = _owners(rows.reset_index(names="row"), keys)
    names = _with_proteins(names[["protein_group", *keys, "first_residue"]], precursors)
    return channel.test(names, members)


def compare_sites(db: Connection, precursors: Precursors, channel: Channel) -> Tested:
    """Test each modification site as it was measured, and in the `adjusted_` columns less its protein's change."""
    modified = precursors.rows[precursors.rows["has_variable_modification"]]
    if modified.empty:
        raise NotFoundError("The compared runs have no peptide with a variable modification, so there are no sites.")
    modified = modified.assign(start=_starts(db, modified))
    if modified["start"].isna().all():
        warn(
            "Without the proteins' sequences, each modified peptide stands for its sites. "
            f"Load a FASTA with {task('reference_load')}."
        )
    pairs = pd.DataFrame(
        {"row": row, "protein_group": protein_group} | site
        for row, protein_group, peptidoform, start in zip(
            modified.index, modified["protein_group"], modified["peptidoform"], modified["start"], strict=True
        )
        for site in _sites_of(peptidoform, start)
    )
    names, members = _owners(pairs, ["protein_group", "site", "modification"])
    names = names[["protein_group", "site", "modification", "position"]].astype({"position": "Int64"})
    tested = channel.test(_with_proteins(names, precursors), members)

    # A protein that rests on its modified peptides would be subtracted from itself.
    proteins = channel.proteins
    protein = pd.Index(proteins.names["protein_group"]).get_indexer(names["protein_group"])
    is_known = (proteins.results["rests_on"] == RESTS_ON[UNMODIFIED]) & (proteins.results["status"] == "tested")
    of_protein = proteins.tests.estimates.take(np.where(is_known.to_numpy()[protein], protein, -1))
    adjusted = estimate_columns(tested.tests.estimates.less(of_protein), prefix="adjusted_")
    return replace(tested, results=tested.results.assign(protein_log2_ratio=of_protein.difference, **adjusted))


def _sites_of(proforma: str, start: int | None) -> list[dict[str, object]]:
    """Return a peptide's sites. Where one cannot be placed, the whole peptide stands for all of them.

    A peptide with several has a worse rank, as its change may be that of another.
    """
    peptide = parse_peptide(proforma)
    modifications = peptide.variable_modifications
    if pd.isna(start) or any(site == UNLOCALIZED for site, _ in modifications):
        all_names = ", ".join(sorted({entry.name for _, entry in modifications}))
        return [{"site": proforma, "modification": all_names, "position": None, "rank": 0}]
    sites: list[dict[str, object]] = []
    for site, entry in modifications:
        residue = min(max(site, 1), len(peptide.sequence))
        position = int(start or 0) + residue - 1
        terminus = "" if site == residue else " (N-term)" if site == 0 else " (C-term)"
        name = f"{peptide.sequence[residue - 1]}{position}{terminus}"
        sites.append(
            {"site": name, "modification": entry.name, "position": position, "rank": int(len(modifications) > 1)}
        )
    return sites


def _starts(db: Connection, rows: pd.DataFrame) -> pd.Series:
    """Return the residue at which each row's peptide starts in its protein, where a sequence is loaded."""
    peptides = rows[["protein_group", "sequence"]]
    wanted = peptides.drop_duplicates()
    starts = frame_from_sql_file(
        db, "comparisons/peptide_starts", groups=wanted["protein_group"].tolist(), sequences=wanted["sequence"].tolist()
    )
    return peptides.merge(starts, how="left")["start"].astype("Int64").set_axis(rows.index)


def _owners(pairs: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, Membership]:
    """Return a row for each distinct value of the keys, and their precursors. The pairs have a `row` and a `rank`."""
    pairs = (
        pairs.assign(owner=pairs.groupby(keys).ngroup()).drop_duplicates(["owner", "row"]).sort_values(["owner", "row"])
    )
    members = Membership(
        owner=pairs["owner"].to_numpy(), precursor=pairs["row"].to_numpy(), rank=pairs["rank"].to_numpy()
    )
    return pairs.drop_duplicates("owner").reset_index(drop=True), members


def _with_proteins(names: pd.DataFrame, precursors: Precursors) -> pd.DataFrame:
    """Return the names with the `genes` of their protein groups. A shared peptide has none."""
    genes = precursors.proteins.set_index("protein_group")["genes"]
    names = names.copy()
    names.insert(1, "genes", names["protein_group"].map(genes).astype("str"))
    return names
