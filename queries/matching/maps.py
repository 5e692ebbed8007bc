"""The maps that a sample is matched against: those of the asked proteins, and of their companions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.ions.companions import MOST_TRIED, Companions
from ionrepo.queries.ions.map_rules import MapOptions, seen_proteins
from ionrepo.queries.ions.map_table import Groups, MapTable
from ionrepo.queries.selection.lookup import Protein, refusal, why_no_peptides
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import listing, warn

_FIRST_TRIES_PER_COMPANION = 4
_GROWTH_OF_TRIES = 5  # the factor from one round to the next


@dataclass(frozen=True)
class Maps:
    """Some proteins' ion maps."""

    # A row per map: protein, genes, companions (their names), is_asked, is_full, and known (all its peptides).
    proteins: pd.DataFrame
    # A table of maps as `map_table` describes it, in the order of `map`, which is a row of `proteins`.
    ions: pd.DataFrame

    @property
    def precursors(self) -> pd.DataFrame:
        """A row per map and precursor: that of its first ion."""
        return self.ions[self.ions["slot"] == 0].reset_index(drop=True)


def stored_maps(scan: Scan, typed: list[str], run_ids: list[int], options: MapOptions) -> Maps:
    """Return the maps of the typed proteins that have one, and then of their companions. Without names, return all."""
    table = MapTable(scan, run_ids, options)
    targets = _proteins_with_maps(scan.db, table, typed, run_ids)
    companion_ids = _companions(scan, table, targets, run_ids, options)
    distinct_ids = list(dict.fromkeys(group_id for of_target in companion_ids for group_id in of_target))
    query = "SELECT id, name FROM protein_set WHERE id = ANY(%s)"
    names: dict[int, str] = dict(scan.db.execute(query, [distinct_ids]).fetchall())
    target_names = {target.name for target in targets}
    unasked = [Protein(names[group_id], [group_id]) for group_id in distinct_ids if names[group_id] not in target_names]

    proteins = targets + unasked
    keys = [_key_of(protein) for protein in proteins]
    companion_names = [[names[group_id] for group_id in of_target] for of_target in companion_ids]
    described = {
        "protein": [protein.name for protein in proteins],
        "genes": pd.array(_genes_of(scan.db, proteins), "str"),
        "companions": companion_names + [[] for _ in unasked],
        "is_asked": np.arange(len(proteins)) < len(targets),
        "is_full": [table.maps[key].is_full for key in keys],
        "known": [table.maps[key].all_sequences for key in keys],
    }
    return Maps(proteins=pd.DataFrame(described), ions=table.ions(keys))


def _key_of(protein: Protein) -> Groups:
    return tuple(protein.group_ids)


def _proteins_with_maps(db: Connection, table: MapTable, typed: list[str], run_ids: list[int]) -> list[Protein]:
    """Add the proteins' maps to the table, and return those that have one. Warn of the others if they were typed."""
    if typed:
        proteins, problems = seen_proteins(db, typed, run_ids)
    else:
        proteins = _all_proteins(db, run_ids)
        problems = []
    table.add([_key_of(protein) for protein in proteins])
    mapped = [protein for protein in proteins if len(table.maps[_key_of(protein)].rows)]
    unmapped = [protein for protein in proteins if not len(table.maps[_key_of(protein)].rows)]
    if typed or not mapped:
        reasons = {protein.name: why_no_peptides(db, protein, run_ids) if typed else "" for protein in unmapped}
        problems += [reason for reason in reasons.values() if reason]
        without_ions = [name for name, reason in reasons.items() if not reason]
        if without_ions:
            problems.append(f"No ion map of named fragments and proteotypic peptides for: {listing(without_ions)}.")
    if not mapped:
        raise refusal(problems or ["The selected runs hold no proteins."])
    for problem in problems:
        warn(problem)
    return mapped


def _genes_of(db: Connection, proteins: list[Protein]) -> list[str | None]:
    """Return the genes of each protein's first group."""
    query = """SELECT (SELECT min(genes) FROM protein_group WHERE id = group_id)
               FROM unnest(%s::int[]) WITH ORDINALITY AS wanted (group_id, place) ORDER BY place"""
    return column(db, query, [[protein.group_ids[0] for protein in proteins]])


def _companions(
    scan: Scan, table: MapTable, targets: list[Protein], run_ids: list[int], options: MapOptions
) -> list[list[int]]:
    """Return the group ids of each target's companions, as `Companions.of` chooses them, and add their maps.

    Maps are built many at a time, so it goes in rounds. Only targets that still lack companions look further down their
    ranking in the next.
    """
    companions: list[list[int]] = [[] for _ in targets]
    if not options.companions:
        return companions
    ranking = Companions(scan.db, run_ids, options)
    n_tries = min(_FIRST_TRIES_PER_COMPANION * options.companions, MOST_TRIED)
    unfinished = list(range(len(targets)))
    while unfinished:
        tried_by_target = {}
        for n_done, target in enumerate(unfinished):
            scan.progress("Choosing companions", n_done, len(unfinished))
            tried_by_target[target] = [group_id for group_id, _ in ranking.ranked(targets[target], n_tries)]
        table.add([(group_id,) for tried in tried_by_target.values() for group_id in tried])
        unfinished = []
        for target, tried in tried_by_target.items():
            companions[target] = _fit_to_accompany(table, targets[target], tried)[: options.companions]
            has_more_to_try = len(tried) == n_tries and n_tries < MOST_TRIED
            if len(companions[target]) < options.companions and has_more_to_try:
                unfinished.append(target)
        n_tries = min(_GROWTH_OF_TRIES * n_tries, MOST_TRIED)
    return companions


def _fit_to_accompany(table: MapTable, target: Protein, group_ids: list[int]) -> list[int]:
    """Return those of the groups that have a full map, and share no peptide with the target."""
    target_sequences = table.maps[_key_of(target)].sequences_with_ions
    maps = {group_id: table.maps[(group_id,)] for group_id in group_ids}
    return [
        group_id
        for group_id, group_map in maps.items()
        if group_map.is_full and target_sequences.isdisjoint(group_map.sequences_with_ions)
    ]


def _all_proteins(db: Connection, run_ids: list[int]) -> list[Protein]:
    """Return every protein that is confident in some of these runs. Those with the same groups count as one."""
    rows = db.execute(
        """SELECT string_agg(accession, ';' ORDER BY accession COLLATE "C") AS name, group_ids FROM (
               SELECT protein.accession, array_agg(member.set_id ORDER BY member.set_id) AS group_ids
               FROM protein JOIN protein_set_member member ON member.protein_id = protein.id
               WHERE (SELECT true FROM confident_amount WHERE group_id = member.set_id AND run_id = ANY(%s) LIMIT 1)
               GROUP BY protein.accession) seen
           GROUP BY group_ids ORDER BY name""",
        [run_ids],
    )
    return [Protein(name=name, group_ids=group_ids) for name, group_ids in rows]
