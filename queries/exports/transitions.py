"""Ion maps as a library's entries, with the maps' own proteins, counts, intensities and times."""

from collections import Counter

import numpy as np
import pandas as pd

from ionrepo.queries.exports.consensus import read_consensus
from ionrepo.queries.exports.entries import Entries, EntryRules, select_entries
from ionrepo.queries.ions.ionmap import MapIon
from ionrepo.queries.ions.observations import ion_table
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection

_PRECURSOR = ["peptidoform", "charge", "channel"]


def map_entries(db: Connection, ions: list[MapIon], run_ids: list[int], skipped: Counter[str]) -> Entries:
    """Return the rows of some ion maps as entries, and add to `skipped` how many precursors make none, by reason.

    A precursor that is in several proteins' maps is one entry, which names them all.
    """
    rows = pd.DataFrame(map(vars, ions)).astype({"f2_mean": float, "fragment_mz": float, "rt_std": float})
    rows = rows.fillna({"channel": "", "rt_scale": ""})
    rows["pool"] = rows.groupby(_PRECURSOR, sort=False).ngroup()
    first_rows = rows.drop_duplicates("pool").reset_index(drop=True)
    accessions = [list(dict.fromkeys(";".join(names).split(";"))) for _, names in rows.groupby("pool")["protein"]]

    # The runs give what a map lacks, such as mobility and q-value. The rest is the map's.
    consensus = read_consensus(db, _precursor_ids(db, first_rows), run_ids)
    precursors = consensus.precursors.assign(
        proteins=[";".join(of_precursor) for of_precursor in accessions],
        genes=genes_of(db, accessions),
        is_proteotypic=first_rows["is_proteotypic"].astype(bool),
        n_runs=first_rows["n_runs_precursor"],
        rt=first_rows["rt_std"],
        rt_scale=first_rows["rt_scale"],
    )
    ion_ids = ion_table(db).reset_index().set_index("name")["id"]
    distinct_ions = rows.drop_duplicates(["pool", "ion"]).assign(ion_id=rows["ion"].map(ion_ids))
    as_mapped = consensus._replace(precursors=precursors, ions=distinct_ions)
    selected = select_entries(db, as_mapped, EntryRules(min_fragments=1, losses=True))
    skipped.update(selected.skipped)
    return selected.entries


def _precursor_ids(db: Connection, precursors: pd.DataFrame) -> np.ndarray:
    query = "SELECT precursor_id, peptidoform, charge, channel FROM named_precursor WHERE peptidoform = ANY(%s)"
    stored = frame(db, query, [precursors["peptidoform"].tolist()])
    return precursors.merge(stored, on=_PRECURSOR, how="left")["precursor_id"].to_numpy(np.int32)


def genes_of(db: Connection, groups: list[list[str]]) -> list[str]:
    """Return the genes of each list of accessions, sorted and joined by semicolons."""
    genes = db.execute(
        """SELECT accession, name FROM protein JOIN best_protein_name ON protein_id = id
           WHERE kind = 'gene' AND accession = ANY(%s)""",
        [[accession for group in groups for accession in group]],
    ).fetchall()
    return [";".join(sorted({gene for accession, gene in genes if accession in group})) for group in groups]
