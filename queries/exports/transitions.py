"""Ion maps as a library's entries, with the maps' own proteins, counts, intensities and times."""

from collections import Counter

import numpy as np
import pandas as pd

from ionrepo.queries.exports.entries import Entries, Selection, consensus, selected
from ionrepo.queries.ions.ionmap import MapIon
from ionrepo.queries.ions.observations import ion_table
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection

_PRECURSOR = ["peptidoform", "charge", "channel"]


def map_entries(db: Connection, ions: list[MapIon], run_ids: list[int], skipped: Counter[str]) -> Entries:
    """A precursor that is in several proteins' maps is one entry, which names them all."""
    numbers = dict.fromkeys(("f2_mean", "fragment_mz", "rt_std"), float)
    table = pd.DataFrame(map(vars, ions)).astype(numbers).fillna({"channel": "", "rt_scale": ""})
    table["pool"] = table.groupby(_PRECURSOR, sort=False).ngroup()
    first = table.drop_duplicates("pool").reset_index(drop=True)
    query = "SELECT precursor_id, peptidoform, charge, channel FROM named_precursor WHERE peptidoform = ANY(%s)"
    stored = first.merge(frame(db, query, [first["peptidoform"].tolist()]), on=_PRECURSOR, how="left")
    precursors, _, peptides = consensus(db, stored["precursor_id"].to_numpy(np.int32), run_ids)
    proteins = [list(dict.fromkeys(";".join(own).split(";"))) for _, own in table.groupby("pool")["protein"]]
    precursors = precursors.assign(
        proteins=[";".join(own) for own in proteins],
        genes=genes_of(db, proteins),
        is_proteotypic=first["is_proteotypic"].astype(bool),
        n_runs=first["n_runs_precursor"],
        rt=first["rt_std"],
        rt_scale=first["rt_scale"],
    )
    ion_ids = ion_table(db).reset_index().set_index("name")["id"]
    peaks = table.drop_duplicates(["pool", "ion"]).assign(ion_id=table["ion"].map(ion_ids))
    entries, left_out = selected(db, precursors, peaks, peptides, Selection(min_fragments=1, losses=True))
    skipped.update(left_out)
    return entries


def genes_of(db: Connection, proteins: list[list[str]]) -> list[str]:
    """The genes of each list of accessions, joined."""
    known = db.execute(
        """SELECT accession, name FROM protein JOIN best_protein_name ON protein_id = id
           WHERE kind = 'gene' AND accession = ANY(%s)""",
        [[accession for own in proteins for accession in own]],
    ).fetchall()
    return [";".join(sorted({gene for accession, gene in known if accession in own})) for own in proteins]
