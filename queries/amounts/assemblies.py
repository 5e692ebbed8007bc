"""The stoichiometry of a complex or a pathway from the reference data."""

import pandas as pd
from psycopg.types.json import Jsonb

from ionrepo.queries.amounts.stoichiometry import amounts_of, relative_amounts
from ionrepo.queries.results.frames import frame
from ionrepo.queries.selection.groupings import AmountOptions
from ionrepo.queries.selection.lookup import find_proteins, ids_matching
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing


def assembly_stoichiometry(
    db: Connection,
    kind: str,
    typed: str,
    reference: str | None,
    run_ids: list[int],
    options: AmountOptions,
    per_run: bool,
) -> pd.DataFrame:
    """The members' amounts relative to `reference`, or else to the best measured. Unseen members keep their rows."""
    assembly_id, title = _find(db, kind, typed, run_ids)
    members = frame(
        db,
        """SELECT member AS protein, copies, (
               SELECT string_agg(DISTINCT g.name, ';') FROM protein_name n JOIN best_protein_name g USING (protein_id)
               WHERE n.folded = ANY (string_to_array(%s ->> member, ';')) AND g.kind = 'gene') AS genes
           FROM assembly_member WHERE assembly_id = %s ORDER BY member COLLATE "C" """,
        [_folded_members(db, [assembly_id]), assembly_id],
    ).set_index("protein")
    found = find_proteins(db, members.index, run_ids, known=False)
    if reference:
        given = find_proteins(db, [reference], run_ids)[reference]
        same = (name for name, own in found.items() if any(one in own.proteins for one in given.proteins))
        reference = next(same, reference)
        found.setdefault(reference, given)
    options = options.checked(db, run_ids)
    amounts = amounts_of(db, found, run_ids, options)
    if not amounts["protein"].isin(members.index).any():
        why = " ".join(own.unconfident for own in found.values() if own.unconfident) or (
            f"It names them as in {members.index[0]}. If the runs were searched with other accessions, regroup them "
            "by a FASTA that has these: `ionrepo refresh --fasta FILE`."
        )
        raise NotFoundError(f"No member of {title} has an amount in the selected runs. {why}")
    if not reference:
        support = amounts.groupby("protein").agg(runs=("run_id", "nunique"), peptides=("n_peptides", "sum"))
        reference = support.sort_values(["runs", "peptides"], ascending=False, kind="stable").index[0]
    table = relative_amounts(amounts, found, reference, options, per_run)
    return table.assign(
        genes=table["protein"].map(members["genes"]).astype("str"),
        expected_ratio=table["protein"].map(members["copies"]) / members["copies"].get(reference, float("nan")),
        is_seen=table["molar_fraction"].notna(),
        **{kind: title},
    )


def _folded_members(db: Connection, assembly_ids: list[int]) -> Jsonb:
    """Each member's name as `protein_name` folds it, which SQL's lower() would not."""
    members = column(db, "SELECT member FROM assembly_member WHERE assembly_id = ANY(%s)", [assembly_ids])
    return Jsonb({member: member.casefold() for member in members})


def _find(db: Connection, kind: str, typed: str, run_ids: list[int]) -> tuple[int, str]:
    """An assembly's id and title, by identifier or name. Of one name in several species, that which the runs hold."""
    ids = ids_matching(db, "assembly", ["identifier", "name"], typed.strip())
    found = db.execute(
        """SELECT a.id, a.name || ' (' || a.identifier || ')', (
               SELECT count(DISTINCT m.member) FROM assembly_member m
               JOIN protein_name n ON n.folded = ANY (string_to_array(%(folded)s ->> m.member, ';'))
               JOIN protein_set_member s USING (protein_id)
               WHERE m.assembly_id = a.id AND (
                   SELECT true FROM protein_amount WHERE group_id = s.set_id AND run_id = ANY(%(runs)s) LIMIT 1))
           FROM assembly a WHERE kind = %(kind)s AND id = ANY(%(ids)s)
           ORDER BY 3 DESC, 2""",
        {"kind": kind, "ids": ids, "folded": _folded_members(db, ids), "runs": run_ids},
    ).fetchall()
    if not found:
        known = column(db, "SELECT name FROM assembly WHERE kind = %s", [kind])
        advice = did_you_mean(typed, known) if known else " None is loaded yet; see `ionrepo reference --help`."
        raise NotFoundError(f"There is no {kind} {typed!r} in the repository.{advice}")
    if len(seen := [title for _, title, n_seen in found if n_seen]) > 1:
        raise InputError(f"The {kind} {typed!r} is ambiguous: {listing(seen)}. Give its identifier, or an --organism.")
    return found[0][:2]
