"""The stoichiometry of an assembly: a complex or a pathway from the reference data."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from psycopg.types.json import Jsonb

from ionrepo.queries.amounts.stoichiometry import amounts_of, relative_amounts
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.queries.results.records import records
from ionrepo.queries.selection.groupings import AmountOptions
from ionrepo.queries.selection.lookup import NameMeaning, UnconfidentError, find_proteins, ids_matching
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing
from ionrepo.schema.runtime.messages import option, task


class _Assembly(NamedTuple):
    id: int
    title: str  # its name and identifier


def assembly_stoichiometry(
    db: Connection,
    kind: str,
    typed: str,
    reference: str | None,
    run_ids: list[int],
    options: AmountOptions,
    *,
    per_run: bool,
) -> pd.DataFrame:
    """Return the members' amounts relative to `reference`, or else to the best measured one.

    `kind` is "complex" or "pathway". The columns are those of `relative_amounts`, then `genes`, `expected_ratio`,
    `is_seen`, and one that is named as the `kind` and holds the assembly's title. Unseen members keep their rows.
    """
    assembly = _find_assembly(db, kind, typed, run_ids)
    folded = _folded_members(db, [assembly.id])
    members = frame_from_sql_file(db, "amounts/assembly_members", assembly=assembly.id, folded=folded).set_index(
        "protein"
    )
    proteins = find_proteins(db, members.index, run_ids, known=False)
    if reference:
        reference_found = find_proteins(db, [reference], run_ids)[reference]
        reference = _name_as_member(reference_found, proteins) or reference
        proteins.setdefault(reference, reference_found)

    options = options.checked(db, run_ids)
    amounts = amounts_of(db, proteins, run_ids, options)
    if not amounts["protein"].isin(members.index).any():
        raise _unmeasured_error(assembly, proteins, example_member=members.index[0])
    reference = reference or _best_measured(amounts)

    table = relative_amounts(amounts, proteins, reference, options, per_run=per_run)
    reference_copies = members["copies"].get(reference, float("nan"))
    table["genes"] = table["protein"].map(members["genes"]).astype("str")
    table["expected_ratio"] = table["protein"].map(members["copies"]) / reference_copies
    table["is_seen"] = table["molar_fraction"].notna()
    table[kind] = assembly.title
    return table


def _find_assembly(db: Connection, kind: str, typed: str, run_ids: list[int]) -> _Assembly:
    """Find an assembly by identifier or name. Where several species have the name, take the one that the runs hold."""
    assembly_ids = ids_matching(db, "assembly", ["identifier", "name"], typed.strip())
    folded = _folded_members(db, assembly_ids)
    candidates = records(db, "amounts/assemblies_seen", kind=kind, assemblies=assembly_ids, folded=folded, runs=run_ids)
    if not candidates:
        known = column(db, "SELECT name FROM assembly WHERE kind = %s", [kind])
        hint = did_you_mean(typed, known) if known else f" None is loaded yet. Load some with {task('reference_load')}."
        raise NotFoundError(f"There is no {kind} {typed!r} in the repository.{hint}")
    seen_titles = [candidate["title"] for candidate in candidates if candidate["n_members_seen"]]
    if len(seen_titles) > 1:
        raise InputError(
            f"The {kind} {typed!r} is ambiguous: {listing(seen_titles)}. "
            f"Give its identifier, or set {option('organism')}."
        )
    return _Assembly(id=candidates[0]["id"], title=candidates[0]["title"])


def _folded_members(db: Connection, assembly_ids: list[int]) -> Jsonb:
    """Map each member's name to its case-folded form in `protein_name`, which SQL's lower() would not give."""
    members = column(db, "SELECT member FROM assembly_member WHERE assembly_id = ANY(%s)", [assembly_ids])
    return Jsonb({member: member.casefold() for member in members})


def _name_as_member(reference: NameMeaning, members: Mapping[str, NameMeaning]) -> str | None:
    """Return the name under which the assembly lists the reference protein, if it does."""
    for name, member in members.items():
        if any(protein in member.proteins for protein in reference.proteins):
            return name
    return None


def _unmeasured_error(assembly: _Assembly, members: Mapping[str, NameMeaning], example_member: str) -> NotFoundError:
    problem = f"No member of {assembly.title} has an amount in the selected runs."
    unconfident = [member.why_left_out for member in members.values() if member.why_left_out]
    if unconfident:
        return UnconfidentError(" ".join([problem, *unconfident]))
    return NotFoundError(
        f"{problem} It names them as in {example_member}. If the runs were searched with other accessions, regroup "
        f"them by a FASTA that has these, with {task('refresh', fasta=None)}."
    )


def _best_measured(amounts: pd.DataFrame) -> str:
    """Return the protein with the most runs, and of those the one with the most peptides."""
    support = amounts.groupby("protein").agg(n_runs=("run_id", "nunique"), n_peptides=("n_peptides", "sum"))
    return support.sort_values(["n_runs", "n_peptides"], ascending=False, kind="stable").index[0]
