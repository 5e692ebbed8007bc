"""From what a user typed to stored proteins and peptides."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from ionrepo.queries.results.records import Record, records
from ionrepo.schema.connection.session import Connection, column, statement
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.science.chemistry.peptidoforms import parse

UNCONFIDENT_ADVICE = "--include-unconfident brings it in."


class UnconfidentError(NotFoundError):
    """What was asked for is in the selected runs, but is left out as not confident."""


class UnconfidentReason(str):
    """A message that says what is left out as not confident. Its type tells `refusal` which error to make."""


def refusal(problems: Sequence[str]) -> NotFoundError:
    """Return the error that lists these problems: an UnconfidentError if any of them is a lack of confidence."""
    message = "\n".join(problems)
    if any(isinstance(problem, UnconfidentReason) for problem in problems):
        return UnconfidentError(message)
    return NotFoundError(message)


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
        "selection/find_anything",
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
    names = _names(typed)
    known = column(db, "SELECT DISTINCT folded FROM protein_name WHERE folded = ANY(%s)", [names])
    if not names or set(names) - set(known):
        others = _other_spellings(db, names, [], column(db, "SELECT id FROM run"))
        advice = f" It is stored as {listing(others)}." if others else _near_proteins(db, typed)
        raise NotFoundError(f"There is no protein {typed!r} in the repository.{advice}")
    return names


def _names(typed: str) -> list[str]:
    return [part.strip().casefold() for part in typed.split(";") if part.strip()]


@dataclass(frozen=True)
class Found:
    """What a name means in the selected runs."""

    proteins: list[Protein]
    left_out: list[Protein]  # as they are not confident
    unconfident: str  # says so, with their q-values; empty if there are none


_REMEMBERED = ContextVar[dict[object, dict[str, Found]]]("remembered")


@contextmanager
def remembering_proteins() -> Iterator[None]:
    """Look each name up only once, for several questions that are asked within one snapshot."""
    token = _REMEMBERED.set({})
    try:
        yield
    finally:
        _REMEMBERED.reset(token)


def find_proteins(db: Connection, typed: Iterable[str], run_ids: list[int], *, known: bool = True) -> dict[str, Found]:
    """Look up accessions, entry names, genes, UniParc identifiers or checksums in any case.

    It warns of what the answer will lack: other spellings, and unconfident proteins beside confident ones.
    With `known`, a name that is not stored is refused.
    """
    remembered, key = _REMEMBERED.get({}), (typed := tuple(typed), tuple(run_ids), known)
    if key in remembered:
        return remembered[key]
    found = {text: proteins_named(db, require_known(db, text) if known else _names(text), run_ids) for text in typed}
    remembered[key] = found
    groups = [group for own in found.values() for one in own.proteins + own.left_out for group in one.group_ids]
    for text, own in found.items():
        names = _names(";".join([text, *(protein.name for protein in own.proteins)]))
        if others := _other_spellings(db, names, groups, run_ids):
            warn(f"{text} is also stored under other spellings, which stay apart from it: {listing(others, 20)}.")
        if own.proteins and own.unconfident:
            warn(own.unconfident)
    return found


def named_groups(found: Mapping[str, Found]) -> list[tuple[str, int]]:
    """Each name with each of its proteins' groups, once."""
    pairs = ((name, group) for name, own in found.items() for protein in own.proteins for group in protein.group_ids)
    return list(dict.fromkeys(pairs))


def proteins_named(db: Connection, names: list[str], run_ids: list[int]) -> Found:
    rows = db.execute(
        statement("ionrepo.queries", "selection/find_proteins"), {"names": names, "runs": run_ids}
    ).fetchall()
    reasons = [_not_confident(name, "protein", q_value) for name, _, q_value in rows if q_value is not None]
    return Found(
        [Protein(name, groups) for name, groups, q_value in rows if q_value is None],
        [Protein(name, groups) for name, groups, q_value in rows if q_value is not None],
        UnconfidentReason(" ".join(reasons)) if reasons else "",
    )


def _other_spellings(db: Connection, names: list[str], group_ids: list[int], run_ids: list[int]) -> list[str]:
    asked = {"names": names, "groups": group_ids, "runs": run_ids}
    return [f"{row['accession']} ({row['n_runs']} run(s))" for row in records(db, "selection/other_spellings", **asked)]


def why_unconfident(db: Connection, name: str, precursor_ids: list[int], run_ids: list[int]) -> str:
    """The reason, if the runs have these precursors and all are left out as not confident; else empty."""
    found = db.execute(
        """SELECT min(global_q_value), min(protein_q_value) FROM scored_observation
           WHERE precursor_id = ANY(%s) AND run_id + 0 = ANY(%s::int[])
               AND current_setting('ionrepo.include_unconfident', true) IS DISTINCT FROM 'on'
           HAVING NOT bool_or(is_confident)""",
        [precursor_ids, run_ids],
    ).fetchone()
    if not found:
        return ""
    precursor_q, protein_q = found
    if protein_q is None or (precursor_q or 0) > protein_q:
        return _not_confident(name, "precursor", precursor_q)
    return _not_confident(name, "protein", protein_q)


def why_no_peptides(db: Connection, protein: Protein, run_ids: list[int]) -> str:
    """The reason, if none of a protein's precursors is confident; else empty."""
    precursor_ids = column(
        db,
        """SELECT DISTINCT precursor_id FROM peptide_amount JOIN named_precursor USING (peptidoform_id, channel)
           WHERE group_id = ANY(%s) AND run_id = ANY(%s)""",
        [protein.group_ids, run_ids],
    )
    return why_unconfident(db, protein.name, precursor_ids, run_ids)


def _not_confident(name: str, level: str, q_value: float) -> UnconfidentReason:
    return UnconfidentReason(
        f"{name} is not confident: its best study-wide {level} q-value is {q_value:.3g}, and 0.01 is the limit. "
        f"{UNCONFIDENT_ADVICE}"
    )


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
