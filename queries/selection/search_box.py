"""The search box: everything that goes by a typed text."""

from typing import Any

from ionrepo.queries.results.records import Record, records
from ionrepo.queries.selection.lookup import folded_names, ids_matching, run_ids_matching, stored_among
from ionrepo.queries.selection.selection import Selection
from ionrepo.queries.selection.typed_names import read_precursor, without_invisible
from ionrepo.schema.connection.session import Connection

_MOST_PROTEIN_HITS = 50
_MOST_OTHER_HITS = 25  # of each further kind
_SHORTEST_PEPTIDE_START = 4  # fewer residues begin too many peptides, and find only a whole one


def find_anything(db: Connection, typed: str) -> list[Record]:
    """Return the proteins, peptides, complexes, pathways and runs that go by a text, in any case. Exact names lead.

    The columns are `kind`, `name`, `detail`, `is_exact` and `n_matching`. Each kind's list is cut, and `n_matching` is
    its length before that.
    """
    if not without_invisible(typed):
        return []
    return records(
        db,
        "selection/find_anything",
        **_protein_search(db, typed),
        **_peptide_search(typed),
        assemblies=ids_matching(db, "assembly", ["identifier || ' ' || name"], typed, whole=False),
        exact_assemblies=ids_matching(db, "assembly", ["identifier", "name"], typed),
        runs=run_ids_matching(db, ["name || ' ' || experiment"], typed, whole=False),
        exact_runs=run_ids_matching(db, ["name"], typed),
        visible_runs=Selection.visible_run_ids(db),
        most_proteins=_MOST_PROTEIN_HITS,
        most_others=_MOST_OTHER_HITS,
    )


def _protein_search(db: Connection, typed: str) -> dict[str, Any]:
    """Return the parameters of find_anything.sql that concern proteins."""
    names = folded_names(db, typed)
    return {
        "names": names,
        "are_all_stored": set(names) <= stored_among(db, names),
        "name_start": names[0] if len(names) == 1 else None,
        "described": ids_matching(db, "protein", ["description"], typed, whole=False),
    }


def _peptide_search(typed: str) -> dict[str, str | None]:
    """Return the parameters of find_anything.sql that concern peptides. A charge or a channel narrows nothing."""
    try:
        peptide = read_precursor(without_invisible(typed).removesuffix("/")).peptide
    except ValueError:
        return {"sequence": None, "sequence_start": None, "proforma": None}
    is_start = not peptide.modifications and len(peptide.sequence) >= _SHORTEST_PEPTIDE_START
    return {
        "sequence": peptide.sequence,
        "sequence_start": peptide.sequence if is_start else None,
        "proforma": peptide.proforma if peptide.modifications else None,
    }
