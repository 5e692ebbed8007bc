"""Which ions identify a protein or a peptide reliably?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.frames import named
from ionrepo.queries.lookup import Protein, find_precursors, find_proteins
from ionrepo.schema.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.session import Connection, column
from ionrepo.science.ion_maps import PRECURSOR, choose

COLUMNS = [
    *("protein", "protein_group", "sequence", "peptidoform", "charge", "channel", "ion"),
    *("precursor_mz", "fragment_mz", "n_runs", "n_experiments", "n_runs_precursor"),
    *("f1_mean", "f1_cv", "f1_n_runs", "f1_source", "f2_mean", "f2_cv", "p1_mean", "p1_cv"),
    *("rt_std", "rt_std_sd", "is_proteotypic", "role", "companion_of", "co_occurrence"),
]
_MOST_COMPANIONS_TRIED = 200
_NO_FRAGMENTS = "its runs name no fragments (their upload's warning says what to export)"


@dataclass(frozen=True)
class MapOptions:
    peptides: int = 3
    fragments: int = 3
    companions: int = 0
    losses: bool = False
    unfragmented: bool = False
    modified: bool = False
    exclude_unfragmented: bool = False

    def __post_init__(self) -> None:
        if min(self.peptides, self.fragments) < 1 or self.companions < 0:
            raise InputError("A map needs at least one peptide and one fragment, and no negative number of companions.")
        if self.unfragmented and self.exclude_unfragmented:
            raise InputError("Unfragmented precursor cannot be both in the map and out of the ratios.")

    def eligible(self, ions: pd.DataFrame) -> pd.DataFrame:
        return ions[
            (self.losses | ~ions["is_loss"])
            & (self.unfragmented | ~ions["is_unfragmented"])
            & (self.modified | ~ions["has_variable_modification"])
        ]


def protein_ions(db: Connection, protein: Protein, run_ids: list[int], options: MapOptions) -> pd.DataFrame:
    intact_only = options.exclude_unfragmented
    return named(db, "protein_ions", groups=protein.group_ids, runs=run_ids, intact_only=intact_only)


def protein_maps(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> pd.DataFrame:
    found = {text: find_proteins(db, text, run_ids) for text in typed}
    problems = [f"{text} was not seen in the selected runs." for text, own in found.items() if not own]
    maps = []
    for protein in {protein.name: protein for own in found.values() for protein in own}.values():
        ions = protein_ions(db, protein, run_ids, options)
        chosen = choose(options.eligible(ions), options.peptides, options.fragments)
        if chosen.empty:
            why = _NO_FRAGMENTS if ions.empty else "it has only losses, unfragmented or modified ions; ask for those"
            problems.append(f"{protein.name} has no ion map: {why}.")
            continue
        _warn_of_weak_map(protein.name, chosen, options)
        _warn_of_f1(db, protein, chosen, run_ids)
        maps.append(chosen.assign(protein=protein.name, role="target"))
        maps += _companion_maps(db, protein, set(ions["sequence"]), run_ids, options)
    return _finish(maps, problems)


def peptide_maps(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> pd.DataFrame:
    """The best fragments of each of the peptides' precursors."""
    maps, problems = [], []
    for text in dict.fromkeys(typed):
        precursors = find_precursors(db, text)
        ions = named(db, "peptide_ions", precursors=precursors, runs=run_ids, intact_only=options.exclude_unfragmented)
        # A peptide that is asked for in a modified form, or was seen in no other, keeps that form.
        eligible = options.eligible(ions.assign(has_variable_modification=False))
        plain = options.eligible(ions)
        eligible = eligible if plain.empty else plain
        if eligible.empty:
            problems.append(f"{text} has no ion map: it was not seen with named fragments in the selected runs.")
        own = [choose(ions, 1, options.fragments) for _, ions in eligible.groupby(PRECURSOR)]
        for chosen in sorted(own, key=lambda chosen: -chosen["n_runs"].mean()):
            if len(chosen) < options.fragments:
                warn(f"{chosen['peptidoform'][0]}/{chosen['charge'][0]} has only {len(chosen)} eligible fragment(s).")
            maps.append(chosen.assign(protein=chosen["protein_group"], role="target"))
    return _finish(maps, problems)


def _finish(maps: list[pd.DataFrame], problems: list[str]) -> pd.DataFrame:
    if not maps:
        raise NotFoundError("\n".join(problems))
    for problem in problems:
        warn(problem)
    table = pd.concat(maps, ignore_index=True).reindex(columns=COLUMNS).astype({"companion_of": "str"})
    return table.assign(channel=table["channel"].replace("", np.nan))


def _is_full(chosen: pd.DataFrame, options: MapOptions) -> bool:
    return len(chosen) >= options.peptides * options.fragments * max(chosen["channel"].nunique(), 1)


def _warn_of_weak_map(name: str, chosen: pd.DataFrame, options: MapOptions) -> None:
    if not _is_full(chosen, options):
        warn(
            f"{name} cannot fill a map of {options.peptides} peptides x {options.fragments} fragments: "
            f"it has {chosen['sequence'].nunique()} eligible peptide(s) and {len(chosen)} fragment(s)."
        )
    if shared := chosen.loc[~chosen["is_proteotypic"], "sequence"].unique().tolist():
        warn(f"{name}: these peptides of the map belong to other proteins too: {listing(shared)}.")


def _warn_of_f1(db: Connection, protein: Protein, chosen: pd.DataFrame, run_ids: list[int]) -> None:
    if chosen["f1_mean"].isna().all():
        return
    sources = db.execute(
        """SELECT software, instrument, count(DISTINCT experiment) FROM run
           WHERE id IN (SELECT run_id FROM peptide_amount WHERE group_id = ANY(%s) AND run_id = ANY(%s))
             AND n_fragments > 0 GROUP BY 1, 2""",
        [protein.group_ids, run_ids],
    ).fetchall()
    if len(sources) > 1:
        warn(
            f"{protein.name}: f1 cannot be pooled across instruments or software, so it is from "
            f"{listing(chosen['f1_source'].dropna().unique())} alone. Choose with --instrument or --software."
        )
    if any(instrument is None and n_experiments > 1 for _, instrument, n_experiments in sources):
        warn(
            f"{protein.name}: f1 may pool experiments with no recorded instrument; it is valid only if they share one."
        )


def _companion_maps(
    db: Connection, target: Protein, own_sequences: set[str], run_ids: list[int], options: MapOptions
) -> list[pd.DataFrame]:
    """A companion must fill a map with peptides of its own, and be no isoform of the target."""
    if not options.companions:
        return []
    maps: list[pd.DataFrame] = []
    ranked = named(db, "companions", groups=target.group_ids, runs=run_ids).head(_MOST_COMPANIONS_TRIED)
    standards = column(db, "SELECT DISTINCT lower(settings #>> '{standard,accession}') FROM run")
    for name, group_id, co_occurrence in ranked.itertuples(index=False):
        if name.lower() in standards:  # it is present because it was added
            continue
        ions = protein_ions(db, Protein(name, [group_id]), run_ids, options)
        chosen = choose(options.eligible(ions[ions["is_proteotypic"]]), options.peptides, options.fragments)
        if _is_full(chosen, options) and own_sequences.isdisjoint(ions["sequence"]):
            maps.append(
                chosen.assign(protein=name, role="companion", companion_of=target.name, co_occurrence=co_occurrence)
            )
            if len(maps) == options.companions:
                return maps
    warn(f"{target.name}: found only {len(maps)} companion(s) with a full map in more than half of its runs.")
    return maps
