"""The maps that a sample is matched against: those of the asked proteins, and of their companions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.ions.companions import MOST_TRIED, Companions
from ionrepo.queries.ions.map_rules import MapOptions, seen_proteins
from ionrepo.queries.ions.map_table import MapTable
from ionrepo.queries.selection.lookup import Protein, refusal, why_no_peptides
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import listing, warn


@dataclass(frozen=True)
class Maps:
    proteins: pd.DataFrame  # a row per map: protein, genes, companions, is_asked, is_full, known (its peptides)
    ions: pd.DataFrame  # in the order of `map`; `slot` is 0 for a precursor's first

    @property
    def precursors(self) -> pd.DataFrame:
        return self.ions[self.ions["slot"] == 0].reset_index(drop=True)


def stored_maps(scan: Scan, typed: list[str], run_ids: list[int], options: MapOptions) -> Maps:
    """Of the proteins that are asked for and have a map, and then of their companions. Without names, of all."""
    table = MapTable(scan, run_ids, options)
    proteins, problems = seen_proteins(scan.db, typed, run_ids) if typed else (_all_proteins(scan.db, run_ids), [])
    table.add([tuple(own.group_ids) for own in proteins])
    mapped = [own for own in proteins if len(table.maps[tuple(own.group_ids)].rows)]
    if len(mapped) < len(proteins) and (typed or not mapped):
        reasons = {
            own.name: why_no_peptides(scan.db, own, run_ids) if typed else "" for own in proteins if own not in mapped
        }
        problems += filter(None, reasons.values())
        if unmapped := [name for name, reason in reasons.items() if not reason]:
            problems.append(f"No ion map of named fragments and proteotypic peptides for: {listing(unmapped)}.")
    if not mapped:
        raise refusal(problems or ["The selected runs hold no proteins."])
    for problem in problems:
        warn(problem)
    found = _companions(scan, table, mapped, run_ids, options)
    group_ids = list(dict.fromkeys(group for own in found for group in own))
    names: dict[int, str] = dict(
        scan.db.execute("SELECT id, name FROM protein_set WHERE id = ANY(%s)", [group_ids]).fetchall()
    )
    asked = {own.name for own in mapped}
    proteins = mapped + [Protein(names[own], [own]) for own in group_ids if names[own] not in asked]
    keys = [tuple(own.group_ids) for own in proteins]
    genes = """SELECT (SELECT min(genes) FROM protein_group WHERE id = wanted)
               FROM unnest(%s::int[]) WITH ORDINALITY AS u (wanted, place) ORDER BY place"""
    described = {
        "protein": [own.name for own in proteins],
        "genes": pd.array(column(scan.db, genes, [[own[0] for own in keys]]), "str"),
        "companions": [[names[group] for group in own] for own in found] + [[]] * (len(proteins) - len(mapped)),
        "is_asked": np.arange(len(proteins)) < len(mapped),
        "is_full": [table.maps[own].is_full for own in keys],
        "known": [table.maps[own].known for own in keys],
    }
    return Maps(pd.DataFrame(described), table.ions(keys))


def _companions(
    scan: Scan, table: MapTable, targets: list[Protein], run_ids: list[int], options: MapOptions
) -> list[list[int]]:
    """As `Companions.of` chooses them. Only targets that still lack some look further down their ranking."""
    found, depth = [list[int]() for _ in targets], min(4 * options.companions, MOST_TRIED)
    if not options.companions:
        return found
    ranking, lacking = Companions(scan.db, run_ids, options), list(range(len(targets)))
    while lacking:
        ranked = {}
        for done, place in enumerate(lacking):
            scan.progress("Choosing companions", done, len(lacking))
            ranked[place] = [group for group, _ in ranking.ranked(targets[place], depth)]
        table.add([(group,) for own in ranked.values() for group in own])
        for place, groups in ranked.items():
            own, maps = table.maps[tuple(targets[place].group_ids)], ((one, table.maps[one,]) for one in groups)
            fitting = [one for one, other in maps if other.is_full and own.sequences.isdisjoint(other.sequences)]
            found[place] = fitting[: options.companions]
        lacking = [p for p in lacking if len(found[p]) < options.companions and len(ranked[p]) == depth < MOST_TRIED]
        depth = min(5 * depth, MOST_TRIED)
    return found


def _all_proteins(db: Connection, run_ids: list[int]) -> list[Protein]:
    found = db.execute(
        """SELECT string_agg(accession, ';' ORDER BY accession COLLATE "C"), group_ids FROM (
               SELECT p.accession, array_agg(m.set_id ORDER BY m.set_id) AS group_ids
               FROM protein p JOIN protein_set_member m ON m.protein_id = p.id
               WHERE (SELECT true FROM confident_amount WHERE group_id = m.set_id AND run_id = ANY(%s) LIMIT 1)
               GROUP BY 1) seen
           GROUP BY group_ids ORDER BY 1""",
        [run_ids],
    )
    return [Protein(*row) for row in found]
