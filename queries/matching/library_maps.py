"""Reference libraries' spectra as ion maps, beside those of the runs."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.ions.observations import ion_table
from ionrepo.queries.matching.maps import Maps
from ionrepo.queries.selection.lookup import folded_names
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.matching.detections import PATTERN_COLUMNS, SHORTEST_SPECIFIC

_FEWEST_IONS = 3  # of a spectrum that is used

# One spectrum of each precursor: a measured one if there is any, and then the strongest.
_LIBRARY_SPECTRA = """
    SELECT DISTINCT ON (md5(peptidoform), charge, channel) precursor_id, peptidoform, sequence, charge, channel,
        coalesce(protein_set.name, sequence) AS protein, protein_set_id, precursor_mz, library_rt AS rt_std,
        ion_mobility AS mobility, ion_ids, intensities, mzs
    FROM reference_spectrum
    JOIN named_precursor USING (precursor_id)
    LEFT JOIN protein_set ON protein_set.id = protein_set_id
    WHERE library_id = %s
    ORDER BY md5(peptidoform), charge, channel, is_predicted, fragment_sum DESC"""
# The columns of that which hold a list with an item for each ion, and what one item is called.
_ION_COLUMNS = {"ion_ids": "ion_id", "intensities": "consensus", "mzs": "fragment_mz"}


def library_ions(db: Connection, library_id: int, options: MapOptions) -> pd.DataFrame:
    """Return the strongest ions of each of a library's precursors, as a table of maps that still lacks `map`.

    It has `entry`, which numbers the spectra, `protein` and `protein_set_id`, and the library's own time under rt_std.
    """
    spectra = read_arrow(db, _LIBRARY_SPECTRA, [library_id])
    entries = spectra.drop_columns(list(_ION_COLUMNS)).to_pandas()
    ions = pd.DataFrame({item: pc.list_flatten(spectra[name]).to_numpy() for name, item in _ION_COLUMNS.items()})
    ions["entry"] = pc.list_parent_indices(spectra["ion_ids"].combine_chunks()).to_numpy()
    ions = ions.join(ion_table(db).rename(columns={"name": "ion"}), on="ion_id", how="inner")
    is_unfragmented = ions["ordinal"] == entries["sequence"].str.len().to_numpy()[ions["entry"]]
    ions = ions[(ions["consensus"] > 0) & ~ions["is_loss"] & ~is_unfragmented]
    # Many peptides have the same short fragments, so those come last.
    is_short = ions["ordinal"] < SHORTEST_SPECIFIC
    ions = ions.iloc[np.lexsort((-ions["consensus"], is_short, ions["entry"]))]
    no_further_patterns = dict.fromkeys(PATTERN_COLUMNS[1:], 0.0)
    ions = ions.assign(slot=ions.groupby("entry").cumcount(), **no_further_patterns)
    has_enough = ions.groupby("entry")["slot"].transform("size") >= _FEWEST_IONS
    ions = ions[has_enough & (ions["slot"] < options.fragments)]
    return ions.join(entries, on="entry").astype({"consensus": float, "fragment_mz": float})


def named_sets(db: Connection, typed: str) -> list[int]:
    """Return the ids of the sets of proteins in which every member goes by this name, or by one of a typed group's."""
    return column(
        db,
        """WITH named AS (SELECT protein_id FROM protein_name WHERE folded = ANY(%s))
           SELECT set_id FROM protein_set_member
           WHERE set_id IN (SELECT set_id FROM protein_set_member JOIN named USING (protein_id))
           GROUP BY set_id HAVING bool_and(protein_id IN (TABLE named))""",
        [folded_names(db, typed)],
    )


def with_library_ions(db: Connection, maps: Maps | None, ions: pd.DataFrame, n_peptides: int) -> Maps:
    """Return the runs' maps with the libraries' precursors that they lack, in their proteins' maps or in new ones.

    `ions` are from `library_ions`, and get "library" as their `source`. A map is full with `n_peptides` peptides.
    """
    # A precursor that several libraries have comes from the first.
    ions = ions.drop_duplicates(["precursor_id", "slot"]).reset_index(drop=True)
    ions = ions[ions["entry"] == ions.groupby("precursor_id")["entry"].transform("first")]
    if maps:
        ions = ions[~ions["precursor_id"].isin(maps.ions["precursor_id"])]
        new_proteins = _proteins_of(db, ions, apart_from=maps.proteins["protein"].tolist())
        proteins = pd.concat([maps.proteins, new_proteins], ignore_index=True)
    else:
        proteins = _proteins_of(db, ions, apart_from=[])
    ions = ions.assign(map=pd.Index(proteins["protein"]).get_indexer(ions["protein"]), source="library")
    if maps:
        ions = pd.concat([maps.ions, ions])
    ions = ions.sort_values("map", kind="stable", ignore_index=True)
    with_enough_ions = ions[ions["slot"] == _FEWEST_IONS - 1]
    n_sequences = with_enough_ions.groupby("map")["sequence"].nunique().reindex(proteins.index)
    proteins["is_full"] |= n_sequences >= n_peptides
    return Maps(proteins=proteins, ions=ions)


def _proteins_of(db: Connection, ions: pd.DataFrame, *, apart_from: list[str]) -> pd.DataFrame:
    """Return rows of `Maps.proteins` for the proteins of some library ions. None is marked as full yet."""
    proteins = ions.groupby("protein").agg(set_id=("protein_set_id", "first"), known=("sequence", frozenset))
    proteins = proteins.drop(apart_from, errors="ignore").reset_index()
    set_ids = proteins.pop("set_id")
    query = "SELECT id, genes FROM protein_group WHERE id = ANY(%s)"
    genes: dict[int, str | None] = dict(db.execute(query, [set_ids.dropna().astype(int).tolist()]).fetchall())
    return proteins.assign(
        genes=set_ids.map(genes).astype("str"), companions=[[] for _ in proteins.index], is_asked=True, is_full=False
    )
