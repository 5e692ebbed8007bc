"""Which precursors should a targeted assay measure, and when?"""

from collections import Counter

import numpy as np
import pandas as pd

from ionrepo.queries.assays.swaps import Swaps
from ionrepo.queries.exports.transitions import genes_of, map_entries
from ionrepo.queries.ions.ionmap import MapIon, map_ion, reasons, why_no_map, with_known_masses
from ionrepo.queries.ions.map_rules import MapOptions, protein_ions, seen_proteins, unless_empty
from ionrepo.queries.results.frames import from_records
from ionrepo.queries.results.records import Record
from ionrepo.queries.retention.times import TimeScale
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.science.assays.scheduling import most_concurrent
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.ions.ion_maps import precursor_of

_TIMES = ["rt_min", "rt_source", "start_min", "end_min", "n_concurrent"]


def candidates(
    db: Connection, typed: list[str], run_ids: list[int], options: MapOptions, swaps: Swaps, skip_unknown: bool
) -> pd.DataFrame:
    """A row per protein and precursor, the proposed ones first. `is_chosen` marks those that the exports write."""
    proteins, problems = seen_proteins(db, typed, run_ids, skip_unknown=skip_unknown)
    rows, chosen_ions = list[Record](), list[MapIon]()
    for protein in proteins:
        if not (ions := protein_ions(db, protein, run_ids, options)):
            problems.append(why_no_map(db, protein, run_ids, ions))
        proposed, explained = reasons(ions, options)
        chosen = {precursor_of(own.ions[0]): own for own in swaps.applied(proposed, ions, options)}
        chosen_ions += [map_ion(ion, protein.name) for own in chosen.values() for ion in own.ions]
        for own, reason in explained:
            first, is_chosen = own.ions[0], precursor_of(own.ions[0]) in chosen
            choice = (("", "added"), ("dropped", "proposed"))[own in proposed][is_chosen]
            usable = list(filter(options.admits_ion, own.ions))
            precursor_mz = mz(peptide.mass, first.charge) if (peptide := with_known_masses(first)) else None
            rows.append(
                {"protein": protein.name, "sequence": first.sequence, "peptidoform": first.peptidoform}
                | {"charge": first.charge, "channel": first.channel or None, "is_chosen": is_chosen}
                | {"choice": choice if usable else "unusable", "reason": reason}
                | {"precursor_mz": precursor_mz, "ions": " ".join(ion.ion for ion in usable)}
                | {"is_proteotypic": own.is_proteotypic, "n_runs_mean": own.replication}
                | {"f2_cv_moderated": own.f2_cv, "precursor_id": first.precursor_id}
            )
    table = from_records(unless_empty(rows, problems))
    swaps.require_all_applied(only_warn=skip_unknown)
    table.insert(1, "genes", table["protein"].map(_genes(db, table["protein"].unique().tolist())).astype("str"))
    return _as_exported(db, table, chosen_ions, run_ids) if chosen_ions else table


def _genes(db: Connection, proteins: list[str]) -> dict[str, str]:
    return dict(zip(proteins, genes_of(db, [own.split(";") for own in proteins]), strict=True))


def _as_exported(db: Connection, table: pd.DataFrame, ions: list[MapIon], run_ids: list[int]) -> pd.DataFrame:
    """Take out the chosen precursors that an export refuses, as their masses are in doubt."""
    entries = map_entries(db, ions, run_ids, skipped := Counter[str]())
    mzs = table["precursor_id"].map(entries.precursors.set_index("precursor_id")["mz"])
    if skipped:
        warn(f"These precursors are left out: {listing(f'{n:,} with {why}' for why, n in skipped.most_common())}.")
    table.loc[table["is_chosen"] & mzs.isna(), ["is_chosen", "choice"]] = False, "unusable"
    return table.assign(precursor_mz=mzs.fillna(table["precursor_mz"]))


def scheduled(db: Connection, table: pd.DataFrame, scale: TimeScale | None, estimate: bool) -> pd.DataFrame:
    """Add each precursor's time and window in the minutes of a run, and how many are measured with a chosen one."""
    own = table.groupby("precursor_id", as_index=False).agg({"sequence": "first", "is_chosen": "any"})
    if scale is None:
        own = own.reindex(columns=[*own, *_TIMES]).astype({"rt_source": "str"})
        own.loc[own["is_chosen"], "n_concurrent"] = own["is_chosen"].sum()
    else:
        own = scale.timed(own.assign(rt=np.nan, rt_residual=np.nan, confidence=np.nan, rt_scale=""), estimate)
        own = own.assign(rt_min=own["rt"], start_min=(own["rt"] - own["rt_window"] / 2).clip(lower=0))
        own["end_min"] = np.maximum(own["rt"], 0) + own["rt_window"] / 2
        if (is_untimed := own["is_chosen"] & own["rt"].isna()).any():
            last = column(db, "SELECT max(rt_min) FROM observation WHERE run_id = %s", [scale.run_id])[0]
            own.loc[is_untimed, ["start_min", "end_min"]] = 0, np.fmax(last, own["end_min"][own["is_chosen"]].max())
            untimed = listing(own["sequence"][is_untimed])
            warn(f"These have no time, so they are measured throughout: {untimed}. --estimate-rt gives a rough one.")
        windows = own.loc[own["is_chosen"], ["start_min", "end_min"]]
        own["n_concurrent"] = pd.Series(most_concurrent(*windows.to_numpy().T), windows.index)
    own = own.astype({"n_concurrent": "Int64"}).set_index("precursor_id")
    return table.join(own[_TIMES], on="precursor_id").drop(columns="precursor_id")
