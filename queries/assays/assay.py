"""Which precursors should a targeted assay measure, and when?"""

from collections import Counter

import numpy as np
import pandas as pd

from ionrepo.queries.assays.swaps import Swaps
from ionrepo.queries.exports.entries import describe_skipped
from ionrepo.queries.exports.transitions import genes_of, map_entries
from ionrepo.queries.ions.ionmap import ExplainedMap, MapIon, explained_map, map_ion, why_no_map
from ionrepo.queries.ions.map_rules import MapOptions, protein_ions, seen_proteins, unless_empty
from ionrepo.queries.ions.theoretical_mz import with_known_masses
from ionrepo.queries.results.frames import from_records
from ionrepo.queries.results.records import Record
from ionrepo.queries.retention.times import TimeScale
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.science.assays.scheduling import most_concurrent
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.ions.ion_maps import Candidate, precursor_of

_SCHEDULE_COLUMNS = ["rt_min", "rt_source", "start_min", "end_min", "n_concurrent"]


def assay_candidates(
    db: Connection, typed: list[str], run_ids: list[int], options: MapOptions, swaps: Swaps, *, skip_unknown: bool
) -> pd.DataFrame:
    """Return a row per protein and precursor, each protein's proposed ones first.

    The columns are `protein`, `genes` and those of `_candidate_rows`. `is_chosen` marks what the exports write, and
    `choice` is proposed, added, dropped, unusable or empty. `precursor_mz` is theoretical.
    """
    proteins, problems = seen_proteins(db, typed, run_ids, skip_unknown=skip_unknown)
    rows: list[Record] = []
    chosen_ions: list[MapIon] = []
    for protein in proteins:
        ions = protein_ions(db, protein, run_ids, options)
        if not ions:
            problems.append(why_no_map(db, protein, run_ids, ions))
        proposal = explained_map(ions, options)
        chosen = swaps.applied(proposal.chosen, ions, options)
        chosen_ions += [map_ion(ion, protein.name) for candidate in chosen for ion in candidate.ions]
        rows += _candidate_rows(protein.name, proposal, chosen, options)
    table = from_records(unless_empty(rows, problems))
    swaps.require_all_applied(only_warn=skip_unknown)
    genes = _genes_by_protein(db, table["protein"].unique().tolist())
    table.insert(1, "genes", table["protein"].map(genes).astype("str"))
    return _as_exported(db, table, chosen_ions, run_ids) if chosen_ions else table


def _candidate_rows(protein: str, proposal: ExplainedMap, chosen: list[Candidate], options: MapOptions) -> list[Record]:
    chosen_precursors = {precursor_of(candidate.ions[0]) for candidate in chosen}
    rows = []
    for candidate, reason in proposal.reasons.items():
        best_ion = candidate.ions[0]
        is_chosen = precursor_of(best_ion) in chosen_precursors
        usable_ions = list(filter(options.admits_ion, candidate.ions))
        choice = _choice(is_proposed=candidate in proposal.chosen, is_chosen=is_chosen)
        peptide = with_known_masses(best_ion.peptidoform, best_ion.channel)
        rows.append(
            {
                "protein": protein,
                "sequence": best_ion.sequence,
                "peptidoform": best_ion.peptidoform,
                "charge": best_ion.charge,
                "channel": best_ion.channel or None,
                "is_chosen": is_chosen,
                "choice": choice if usable_ions else "unusable",
                "reason": reason,
                "precursor_mz": mz(peptide.mass, best_ion.charge) if peptide else None,
                "ions": " ".join(ion.ion for ion in usable_ions),
                "is_proteotypic": candidate.is_proteotypic,
                "n_runs_mean": candidate.replication,
                "f2_cv_moderated": candidate.f2_cv,
                "precursor_id": best_ion.precursor_id,
            }
        )
    return rows


def _choice(*, is_proposed: bool, is_chosen: bool) -> str:
    if is_proposed:
        return "proposed" if is_chosen else "dropped"
    return "added" if is_chosen else ""


def _genes_by_protein(db: Connection, proteins: list[str]) -> dict[str, str]:
    genes = genes_of(db, [protein.split(";") for protein in proteins])
    return dict(zip(proteins, genes, strict=True))


def _as_exported(db: Connection, table: pd.DataFrame, chosen_ions: list[MapIon], run_ids: list[int]) -> pd.DataFrame:
    """Give the chosen precursors the m/z of the exports, and mark as unusable those whose masses an export doubts."""
    skipped = Counter[str]()
    entries = map_entries(db, chosen_ions, run_ids, skipped)
    if skipped:
        warn(f"These precursors are left out: {describe_skipped(skipped)}.")
    exported_mz = table["precursor_id"].map(entries.precursors.set_index("precursor_id")["mz"])
    is_refused = table["is_chosen"] & exported_mz.isna()
    table.loc[is_refused, "is_chosen"] = False
    table.loc[is_refused, "choice"] = "unusable"
    return table.assign(precursor_mz=exported_mz.fillna(table["precursor_mz"]))


def with_schedule(db: Connection, table: pd.DataFrame, scale: TimeScale | None, *, estimate: bool) -> pd.DataFrame:
    """Return the table of `assay_candidates` with `_SCHEDULE_COLUMNS` in place of `precursor_id`.

    Times and windows are in the minutes of the scale's run, and empty without a scale. `n_concurrent` is the most
    precursors that are measured at once during a chosen one's window. `estimate` fills in times that no run measured.
    """
    # A precursor that several proteins share is measured once.
    precursors = table.groupby("precursor_id", as_index=False).agg({"sequence": "first", "is_chosen": "any"})
    if scale is None:
        precursors = precursors.reindex(columns=[*precursors, *_SCHEDULE_COLUMNS]).astype({"rt_source": "str"})
        precursors.loc[precursors["is_chosen"], "n_concurrent"] = precursors["is_chosen"].sum()
    else:
        precursors = _with_windows(db, precursors, scale, estimate=estimate)
        chosen = precursors[precursors["is_chosen"]]
        n_concurrent = most_concurrent(chosen["start_min"].to_numpy(), chosen["end_min"].to_numpy())
        precursors["n_concurrent"] = pd.Series(n_concurrent, chosen.index)
    schedule = precursors.astype({"n_concurrent": "Int64"}).set_index("precursor_id")[_SCHEDULE_COLUMNS]
    return table.join(schedule, on="precursor_id").drop(columns="precursor_id")


def _with_windows(db: Connection, precursors: pd.DataFrame, scale: TimeScale, *, estimate: bool) -> pd.DataFrame:
    """Add rt_min, rt_source, start_min and end_min. A chosen precursor without a time gets the whole run."""
    without_times = precursors.assign(rt=np.nan, rt_residual=np.nan, confidence=np.nan, rt_scale="")
    timed = scale.timed(without_times, estimate=estimate)
    half_window = timed["rt_window"] / 2
    timed["rt_min"] = timed["rt"]
    timed["start_min"] = (timed["rt_min"] - half_window).clip(lower=0)
    timed["end_min"] = np.maximum(timed["rt_min"], 0) + half_window
    is_untimed = timed["is_chosen"] & timed["rt_min"].isna()
    if is_untimed.any():
        (run_end_min,) = column(db, "SELECT max(rt_min) FROM observation WHERE run_id = %s", [scale.run_id])
        last_window_end_min = timed.loc[timed["is_chosen"], "end_min"].max()
        timed.loc[is_untimed, "start_min"] = 0
        timed.loc[is_untimed, "end_min"] = np.fmax(run_end_min, last_window_end_min)
        warn(
            f"These have no time, so they are measured throughout: {listing(timed['sequence'][is_untimed])}."
            + advice(f" Give them a rough one with {option('estimate_rt', True)}.")
        )
    return timed
