"""Reference libraries' spectra as ion maps, beside those of the runs."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.ions.observations import ion_table
from ionrepo.queries.matching.match_maps import Maps
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.matching.detections import PATTERNS, SHORTEST_SPECIFIC

_FEWEST_IONS = 3


def library_ions(db: Connection, library_id: int, options: MapOptions) -> pd.DataFrame:
    """As a table of maps without `map`: each precursor's strongest ions, its `protein`, and its time under rt_std."""
    found = read_arrow(
        db,
        """SELECT DISTINCT ON (md5(peptidoform), charge, channel) precursor_id, peptidoform, sequence, charge, channel,
               coalesce(s.name, sequence) AS protein, protein_set_id, precursor_mz, library_rt AS rt_std,
               ion_mobility AS mobility, ion_ids, intensities, mzs
           FROM reference_spectrum JOIN named_precursor USING (precursor_id)
           LEFT JOIN protein_set s ON s.id = protein_set_id
           WHERE library_id = %s ORDER BY md5(peptidoform), charge, channel, is_predicted, fragment_sum DESC""",
        [library_id],
    )
    lists = {"ion_id": "ion_ids", "consensus": "intensities", "fragment_mz": "mzs"}
    ions = pd.DataFrame({name: pc.list_flatten(found[own]).to_numpy() for name, own in lists.items()})
    ions["entry"] = pc.list_parent_indices(found["ion_ids"].combine_chunks()).to_numpy()
    entries = found.drop_columns(list(lists.values())).to_pandas()
    ions = ions.join(ion_table(db).rename(columns={"name": "ion"}), on="ion_id", how="inner")
    is_whole = ions["ordinal"] == entries["sequence"].str.len().to_numpy()[ions["entry"]]
    ions = ions[(ions["consensus"] > 0) & ~ions["is_loss"] & ~is_whole]
    # Many peptides have the same short fragments, so those come last.
    ions = ions.iloc[np.lexsort((-ions["consensus"], ions["ordinal"] < SHORTEST_SPECIFIC, ions["entry"]))]
    ions = ions.assign(slot=ions.groupby("entry").cumcount(), **dict.fromkeys(PATTERNS[1:], 0.0))
    is_kept = (ions["slot"] < options.fragments) & (ions.groupby("entry")["slot"].transform("size") >= _FEWEST_IONS)
    return ions[is_kept].join(entries, on="entry").astype({"consensus": float, "fragment_mz": float})


def named_sets(db: Connection, typed: str) -> list[int]:
    """The sets of proteins in which every member goes by this name, or by one of a group's."""
    return column(
        db,
        """WITH named AS (SELECT protein_id FROM protein_name WHERE folded = ANY(%s))
           SELECT set_id FROM protein_set_member
           WHERE set_id IN (SELECT set_id FROM protein_set_member JOIN named USING (protein_id))
           GROUP BY 1 HAVING bool_and(protein_id IN (TABLE named))""",
        [[part.strip().casefold() for part in typed.split(";")]],
    )


def with_library_ions(db: Connection, maps: Maps | None, ions: pd.DataFrame, n_peptides: int) -> Maps:
    """The precursors that the maps lack are added to their proteins' maps, or make new ones."""
    ions = ions.drop_duplicates(["precursor_id", "slot"]).reset_index(drop=True)
    ions = ions[ions["entry"] == ions.groupby("precursor_id")["entry"].transform("first")]
    if maps:
        ions = ions[~ions["precursor_id"].isin(maps.ions["precursor_id"])]
    new = ions.groupby("protein").agg(set_id=("protein_set_id", "first"), known=("sequence", frozenset))
    new = new.drop(maps.proteins["protein"] if maps else [], errors="ignore").reset_index()
    query = "SELECT id, genes FROM protein_group WHERE id = ANY(%s)"
    genes: dict[int, str | None] = dict(db.execute(query, [new["set_id"].dropna().astype(int).tolist()]).fetchall())
    new = new.assign(genes=new.pop("set_id").map(genes).astype("str"), companions=[[]] * len(new), is_asked=True)
    proteins = pd.concat([*([maps.proteins] if maps else []), new.assign(is_full=False)], ignore_index=True)
    ions = ions.assign(map=pd.Index(proteins["protein"]).get_indexer(ions["protein"]), source="library")
    ions = pd.concat([*([maps.ions] if maps else []), ions]).sort_values("map", kind="stable", ignore_index=True)
    proteins["is_full"] |= (
        ions[ions["slot"] == _FEWEST_IONS - 1].groupby("map")["sequence"].nunique().reindex(proteins.index)
        >= n_peptides
    )
    return Maps(proteins, ions)
