"""From what a user typed to stored proteins and peptides."""

from dataclasses import dataclass

from ionrepo.queries.records import Record, records
from ionrepo.schema.errors import InputError, NotFoundError, did_you_mean
from ionrepo.schema.session import Connection, column, statement
from ionrepo.science.peptidoforms import parse


@dataclass(frozen=True)
class Protein:
    """One protein, or several that are in the same groups in every run and so have the same answers."""

    name: str
    group_ids: list[int]


def ids_matching(db: Connection, table: str, columns: list[str], typed: str, *, whole: bool = True) -> list[int]:
    """The ids of the rows in which one of the columns is `typed` in any case; without `whole`, contains it.

    SQL's lower() depends on the server's locale and knows no ß or µ, so it only sifts ASCII text and Python decides.
    """
    folded = typed.casefold()
    rows = db.execute(
        f"""SELECT id, text FROM {table}, LATERAL (VALUES ({"), (".join(columns)})) AS own (text)
            WHERE strpos(lower(text COLLATE "C"), %s) > 0 OR octet_length(text) > length(text)""",
        [folded],
    )
    return [row_id for row_id, text in rows if (folded == text.casefold() if whole else folded in text.casefold())]


def find_anything(db: Connection, typed: str) -> list[Record]:
    """The proteins, peptides, complexes, pathways and runs that go by a text, in any case. Exact names come first."""
    return records(
        db,
        "browse_find",
        folded=typed.casefold(),
        sequence=typed.partition("/")[0].upper(),
        described=ids_matching(db, "protein", ["description"], typed, whole=False),
        assemblies=ids_matching(db, "assembly", ["identifier || ' ' || name"], typed, whole=False),
        exact_assemblies=ids_matching(db, "assembly", ["identifier", "name"], typed),
        runs=ids_matching(db, "run", ["name || ' ' || experiment"], typed, whole=False),
        exact_runs=ids_matching(db, "run", ["name"], typed),
    )


def require_known(db: Connection, typed: str) -> list[str]:
    """Split a typed protein or group into case-folded names, and refuse it unless all of them are stored."""
    names = [part.strip().casefold() for part in typed.split(";") if part.strip()]
    known = column(db, "SELECT DISTINCT folded FROM protein_name WHERE folded = ANY(%s)", [names])
    if not names or set(names) - set(known):
        raise NotFoundError(f"There is no protein {typed!r} in the repository.{_near_proteins(db, typed)}")
    return names


def find_proteins(db: Connection, typed: str, run_ids: list[int]) -> list[Protein]:
    """Look up an accession, entry name, gene, UniParc identifier or checksum in any case. Empty if the runs lack it."""
    return proteins_named(db, require_known(db, typed), run_ids)


def proteins_named(db: Connection, names: list[str], run_ids: list[int]) -> list[Protein]:
    found = db.execute(statement("ionrepo.queries", "find_proteins"), {"names": names, "runs": run_ids})
    return [Protein(*row) for row in found]


def _near_proteins(db: Connection, typed: str) -> str:
    folded = typed.strip().casefold()
    near = column(
        db,
        "SELECT name FROM protein_name WHERE left(folded, 3) = %s OR right(folded, 4) = %s LIMIT 20000",
        [folded[:3], folded[-4:]],
    )
    return did_you_mean(typed, near)


def find_precursors(db: Connection, typed: str) -> list[int]:
    """The ids of a typed peptide's precursors. A bare sequence finds all its forms, and `/2` picks a charge."""
    text, _, charge = typed.strip().rpartition("/")
    if not (text and charge.isdigit() and len(charge) < 3):
        text, charge = typed.strip(), ""
    try:
        peptide = parse(text.upper() if text.isalpha() else text)
    except ValueError as error:
        raise InputError(f"The peptide {typed!r} cannot be read: {error}.") from None
    found = column(
        db,
        "SELECT precursor_id FROM named_precursor WHERE sequence = %s "
        "AND peptidoform = coalesce(%s, peptidoform) AND charge = coalesce(%s, charge)",
        [peptide.sequence, peptide.proforma if peptide.modifications else None, int(charge) if charge else None],
    )
    if found:
        return found
    near = column(
        db,
        "SELECT peptidoform || '/' || charge FROM named_precursor WHERE sequence BETWEEN %s AND %s LIMIT 5000",
        [peptide.sequence[:3], peptide.sequence[:3] + "ZZZ"],
    )
    raise NotFoundError(f"There is no peptide {typed!r} in the repository.{did_you_mean(typed, near)}")
