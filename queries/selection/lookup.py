"""From what a user typed to stored proteins and peptides, or to the reason why the selected runs have none."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from ionrepo.queries.results.records import records
from ionrepo.queries.selection.selection import Selection
from ionrepo.queries.selection.typed_names import protein_readings, read_precursor, without_invisible
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.runtime.messages import advice, option

UNCONFIDENT_ADVICE = advice(f" Bring it in with {option('include_unconfident', True)}.")  # follows a sentence

_MOST_SPELLINGS_LISTED = 20


class UnconfidentError(NotFoundError):
    """What was asked for is in the selected runs, but is left out as not confident."""


class UnconfidentReason(str):
    """A message that says what is left out as not confident. Its type tells `refusal` which error to make."""


@dataclass(frozen=True)
class Protein:
    """One protein, or several that are in the same groups in every run and so have the same answers."""

    name: str  # the accessions, joined by semicolons
    group_ids: list[int]


@dataclass(frozen=True)
class NameMeaning:
    """What a name means in the selected runs."""

    proteins: list[Protein]
    left_out: list[Protein]  # as they are not confident
    why_left_out: str  # a message that says so, with their q-values; empty if none is left out


def refusal(problems: Sequence[str]) -> NotFoundError:
    """Return the error that lists these problems: an UnconfidentError if any of them is a lack of confidence."""
    message = "\n".join(problems)
    if any(isinstance(problem, UnconfidentReason) for problem in problems):
        return UnconfidentError(message)
    return NotFoundError(message)


def ids_matching(db: Connection, table: str, columns: list[str], typed: str, *, whole: bool = True) -> list[int]:
    """Return the ids of the rows in which one of the columns is `typed` in any case; without `whole`, contains it.

    Invisible characters do not count. SQL's lower() depends on the server's locale and knows no ß or µ, so it only
    sifts the ASCII texts, and Python decides.
    """
    wanted = without_invisible(typed).casefold()
    cells = ", ".join(f"({name})" for name in columns)
    rows = db.execute(
        f"""SELECT id, text FROM {table}, LATERAL (VALUES {cells}) AS cell (text)
            WHERE strpos(lower(text COLLATE "C"), %s) > 0 OR octet_length(text) > length(text)""",
        [wanted],
    )
    texts = ((row_id, without_invisible(text).casefold()) for row_id, text in rows)
    if whole:
        return [row_id for row_id, text in texts if text == wanted]
    return [row_id for row_id, text in texts if wanted in text]


def run_ids_matching(db: Connection, columns: list[str], typed: str, *, whole: bool = True) -> list[int]:
    """Return what `ids_matching` finds among the runs that the asker may see."""
    matching_ids = set(ids_matching(db, "run", columns, typed, whole=whole))
    return [run_id for run_id in Selection.visible_run_ids(db) if run_id in matching_ids]


def folded_names(db: Connection, typed: str) -> list[str]:
    """Return a case-folded name for each member of a typed protein or group: its first reading that is stored.

    A member that is not stored gets its last reading, which of a FASTA header is the accession.
    """
    members = protein_readings(typed)
    in_doubt = [name for readings in members if len(readings) > 1 for name in readings]
    stored = stored_among(db, in_doubt) if in_doubt else set()
    return [next((name for name in readings if name in stored), readings[-1]) for readings in members]


def stored_among(db: Connection, names: list[str]) -> set[str]:
    """Return those of some case-folded names that a protein has."""
    return set(column(db, "SELECT DISTINCT folded FROM protein_name WHERE folded = ANY(%s)", [names]))


def require_known(db: Connection, typed: str) -> list[str]:
    """Return the case-folded names in a typed protein or group, or raise a NotFoundError unless all are stored."""
    names = folded_names(db, typed)
    if names and set(names) <= stored_among(db, names):
        return names
    spellings = _other_spellings(db, names, run_ids=Selection.visible_run_ids(db), apart_from=[])
    hint = f" It is stored as {listing(spellings)}." if spellings else _suggest_proteins(db, ";".join(names))
    raise NotFoundError(f"There is no protein {without_invisible(typed)!r} in the repository.{hint}")


def _suggest_proteins(db: Connection, folded: str) -> str:
    """Return a sentence that suggests near names, or nothing. It compares only those that start or end alike."""
    query = "SELECT name FROM protein_name WHERE left(folded, 3) = %s OR right(folded, 4) = %s LIMIT 20000"
    return did_you_mean(folded, column(db, query, [folded[:3], folded[-4:]]))


_remembered = ContextVar[dict[object, dict[str, NameMeaning]]]("remembered")


@contextmanager
def remembering_proteins() -> Iterator[None]:
    """Look each name up only once in the block. It is for several questions that are asked within one snapshot."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


def find_proteins(
    db: Connection, typed: Iterable[str], run_ids: list[int], *, known: bool = True
) -> dict[str, NameMeaning]:
    """Return what each typed name means in these runs, by its text.

    A name is an accession, entry name, gene, UniParc identifier, checksum or FASTA header in any case, or a group of
    them. With `known`, one that is not stored is refused. It warns of what the answer will lack: other spellings, and
    unconfident proteins beside confident ones.
    """
    texts = tuple(typed)
    remembered = _remembered.get({})
    question = (texts, tuple(run_ids), known)
    if question in remembered:
        return remembered[question]
    names_in = require_known if known else folded_names
    names_by_text = {text: names_in(db, text) for text in texts}
    meanings = {text: proteins_named(db, names, run_ids) for text, names in names_by_text.items()}
    remembered[question] = meanings

    proteins = [protein for meaning in meanings.values() for protein in meaning.proteins + meaning.left_out]
    group_ids = [group_id for protein in proteins for group_id in protein.group_ids]
    for text, meaning in meanings.items():
        accessions = [accession.casefold() for protein in meaning.proteins for accession in protein.name.split(";")]
        spellings = _other_spellings(db, names_by_text[text] + accessions, run_ids=run_ids, apart_from=group_ids)
        if spellings:
            listed = listing(spellings, _MOST_SPELLINGS_LISTED)
            warn(f"{text} is also stored under other spellings, which stay apart from it: {listed}.")
        if meaning.proteins and meaning.why_left_out:
            warn(meaning.why_left_out)
    return meanings


def named_groups(found: Mapping[str, NameMeaning]) -> list[tuple[str, int]]:
    """Return the distinct pairs of a typed name and the id of one of its proteins' groups."""
    pairs = [
        (name, group_id)
        for name, meaning in found.items()
        for protein in meaning.proteins
        for group_id in protein.group_ids
    ]
    return list(dict.fromkeys(pairs))


def proteins_named(db: Connection, names: list[str], run_ids: list[int]) -> NameMeaning:
    """Return the proteins that go by any of these case-folded names in these runs. It gives no warning."""
    confident = []
    left_out = []
    reasons = []
    for row in records(db, "selection/find_proteins", names=names, runs=run_ids):
        protein = Protein(name=row["name"], group_ids=row["group_ids"])
        if row["failing_q_value"] is None:
            confident.append(protein)
        else:
            left_out.append(protein)
            reasons.append(_not_confident(protein.name, "protein", row["failing_q_value"]))
    why_left_out = UnconfidentReason(" ".join(reasons)) if reasons else ""
    return NameMeaning(proteins=confident, left_out=left_out, why_left_out=why_left_out)


def _other_spellings(db: Connection, names: list[str], *, run_ids: list[int], apart_from: list[int]) -> list[str]:
    """Return the variants of these accessions, each with its number of runs outside the groups `apart_from`."""
    rows = records(db, "selection/other_spellings", names=names, groups=apart_from, runs=run_ids)
    return [f"{row['accession']} ({row['n_runs']} run(s))" for row in rows]


def why_unconfident(db: Connection, name: str, precursor_ids: list[int], run_ids: list[int]) -> str:
    """Return the reason if the runs have these precursors and all are left out as not confident, and else nothing."""
    best_q_values = db.execute(
        """SELECT min(global_q_value), min(protein_q_value) FROM scored_observation
           WHERE precursor_id = ANY(%s) AND run_id + 0 = ANY(%s::int[])
               AND current_setting('ionrepo.include_unconfident', true) IS DISTINCT FROM 'on'
           HAVING NOT bool_or(is_confident)""",
        [precursor_ids, run_ids],
    ).fetchone()
    if not best_q_values:
        return ""
    precursor_q_value, protein_q_value = best_q_values
    if protein_q_value is None or (precursor_q_value or 0) > protein_q_value:
        return _not_confident(name, "precursor", precursor_q_value)
    return _not_confident(name, "protein", protein_q_value)


def why_no_peptides(db: Connection, protein: Protein, run_ids: list[int]) -> str:
    """Return the reason if none of a protein's precursors is confident, and else nothing."""
    precursor_ids = column(
        db,
        """SELECT DISTINCT precursor_id FROM peptide_amount JOIN named_precursor USING (peptidoform_id, channel)
           WHERE group_id = ANY(%s) AND run_id = ANY(%s)""",
        [protein.group_ids, run_ids],
    )
    return why_unconfident(db, protein.name, precursor_ids, run_ids)


def _not_confident(name: str, level: Literal["precursor", "protein"], q_value: float) -> UnconfidentReason:
    return UnconfidentReason(
        f"{name} is not confident: its best study-wide {level} q-value is {q_value:.3g}, and 0.01 is the limit."
        + UNCONFIDENT_ADVICE
    )


def find_precursors(db: Connection, typed: str) -> list[int]:
    """Return the ids of a typed peptide's precursors, or refuse it if it has none.

    A bare sequence finds all its forms. `/2` picks a charge, and `/2 heavy` a channel too.
    """
    text = without_invisible(typed)
    try:
        peptide, charge, channel = read_precursor(text)
    except ValueError as error:
        raise InputError(f"The peptide {text!r} cannot be read: {error}.") from None
    precursor_ids = column(
        db,
        """SELECT precursor_id FROM named_precursor
           WHERE sequence = %s AND peptidoform = coalesce(%s, peptidoform) AND charge = coalesce(%s, charge)
               AND channel = coalesce(%s, channel)""",
        [peptide.sequence, peptide.proforma if peptide.modifications else None, charge, channel],
    )
    if precursor_ids:
        return precursor_ids
    start = peptide.sequence[:3]
    starting_alike = column(
        db,
        "SELECT peptidoform || '/' || charge FROM named_precursor WHERE sequence BETWEEN %s AND %s LIMIT 5000",
        [start, start + "ZZZ"],
    )
    raise NotFoundError(f"There is no peptide {text!r} in the repository.{did_you_mean(text, starting_alike)}")
