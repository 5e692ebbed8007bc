"""Organisms and tissues: the starter terms, and finding a term by name, synonym or identifier.

The starter terms are those in `starter/`, which every repository knows without loading reference data.
"""

import csv
import difflib
import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, did_you_mean, listing
from ionrepo.schema.runtime.messages import task

_STARTER_PRECEDENCE = 0  # before all names from reference files, so that "mouse" and "plasma" keep their meaning
_MOST_NAMES_TO_SUGGEST_FROM = 5000
_SLIP_SIMILARITY = 0.8  # by difflib; one slip in a word of five letters


class MisspelledTermError(InputError):
    """An organism or a tissue is unknown, and is nearly a known one."""


@dataclass(frozen=True)
class Term:
    """An organism or a tissue, under its public number."""

    id: int
    name: str
    is_listed: bool = True  # False for a well-formed identifier that the repository has no entry for


def fold(name: str) -> str:
    """Return the form in which names are compared: `HEK-293` becomes `hek293`."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Vocabulary:
    """The organisms or the tissues."""

    table: str
    identifier_pattern: str  # matches a whole identifier as a user may type it, and captures the term's number
    identifier_format: str  # writes a term's number as its identifier
    advice_if_unknown: str

    def find(self, db: Connection, typed: str | int) -> Term:
        """Return the term that a user's text stands for. Raise an InputError for an unknown or ambiguous name."""
        text = str(typed).strip()
        identifier = re.fullmatch(self.identifier_pattern, text, re.IGNORECASE)
        if identifier:
            return self._by_number(db, int(identifier[1]))
        return self._by_name(db, text)

    def used_within(self, db: Connection, term_ids: list[int]) -> list[int]:
        """Return the ids of the stored runs' terms that are one of these, or a part or kind of one."""
        pairs = db.execute(
            f"""WITH RECURSIVE lineage (used, ancestor) AS (
                    SELECT {self.table}_id, {self.table}_id FROM run
                    UNION
                    SELECT used, parent_id FROM lineage JOIN {self.table}_parent ON term_id = ancestor)
                SELECT used, ancestor FROM lineage WHERE ancestor = ANY(%s)""",
            [term_ids],
        )
        starter_parents = {term.id: term.parent_ids for term in _starter_terms(self.table)}

        def starter_lineage(term_id: int) -> set[int]:
            return {term_id}.union(*map(starter_lineage, starter_parents[term_id]))

        def is_overruled(used: int, ancestor: int) -> bool:
            # Between two starter terms the starter table decides, as the full ontology files serum under plasma.
            return used in starter_parents and ancestor in starter_parents and ancestor not in starter_lineage(used)

        return [used for used, ancestor in pairs if not is_overruled(used, ancestor)]

    def _by_number(self, db: Connection, number: int) -> Term:
        names = column(db, f"SELECT name FROM {self.table} WHERE id = %s", [number])
        if names:
            return Term(number, names[0])
        return Term(number, self.identifier_format.format(number), is_listed=False)

    def _by_name(self, db: Connection, text: str) -> Term:
        matches = db.execute(
            f"""SELECT term.id, term.name
                FROM {self.table}_name AS spelling
                JOIN {self.table} AS term ON term.id = spelling.term_id
                WHERE spelling.folded = %s
                ORDER BY spelling.precedence
                FETCH FIRST 1 ROW WITH TIES""",
            [fold(text)],
        ).fetchall()
        if len(matches) > 1:
            choices = listing(f"{name} ({self.identifier_format.format(number)})" for number, name in sorted(matches))
            raise InputError(f"The {self.table} {text!r} is ambiguous: {choices}. Give its identifier.")
        if not matches:
            names = self._names_to_suggest_from(db, text)
            is_slip = difflib.get_close_matches(fold(text), map(fold, names), n=1, cutoff=_SLIP_SIMILARITY)
            # HEK293T is no slip for HEK293, nor is MCF10 for MCF7: names with digits differ by little.
            error = MisspelledTermError if is_slip and not re.search(r"\d", text) else InputError
            raise error(f"Unknown {self.table} {text!r}.{did_you_mean(text, names)} {self.advice_if_unknown}")
        number, name = matches[0]
        return Term(number, name)

    def _names_to_suggest_from(self, db: Connection, text: str) -> list[str]:
        """Return the starter names, and the others that begin as the text does. All would be too many to compare."""
        return column(
            db,
            f"""SELECT name FROM {self.table}_name
                WHERE precedence = {_STARTER_PRECEDENCE} OR left(folded, 3) = %s
                ORDER BY precedence
                LIMIT {_MOST_NAMES_TO_SUGGEST_FROM}""",
            [fold(text)[:3]],
        )


ORGANISMS = Vocabulary(
    table="organism",
    identifier_pattern=r"(?:(?:NCBITaxon|taxon|taxid|txid)[:_ ]?)?([1-9]\d{0,8})",
    identifier_format="NCBITaxon:{}",
    advice_if_unknown=(
        f"Its NCBI number works too, as in 10090. To add all names, get 'taxonomy' with {task('reference_fetch')}."
    ),
)
TISSUES = Vocabulary(
    table="tissue",
    identifier_pattern=r"BTO[:_ ]?(\d{1,7})",
    identifier_format="BTO:{:07d}",
    advice_if_unknown=(
        f"A BTO identifier or 'unknown' works too. To add all names, get 'tissues' with {task('reference_fetch')}."
    ),
)


def is_unknown_tissue(typed: str) -> bool:
    """Return whether a user's text says that the tissue is not known."""
    return fold(typed) in {"unknown", "notavailable", "notapplicable"}


def add_starter_terms(db: Connection) -> None:
    """Store the starter terms with their names and parents, beside whatever terms the repository has."""
    for table in (ORGANISMS.table, TISSUES.table):
        terms = _starter_terms(table)
        with db.cursor() as cursor:
            cursor.executemany(
                f"INSERT INTO {table} VALUES (%s, %s) ON CONFLICT (id) DO UPDATE SET name = excluded.name",
                [(term.id, term.name) for term in terms],
            )
            cursor.executemany(
                f"INSERT INTO {table}_name VALUES (%s, %s, %s, {_STARTER_PRECEDENCE}) ON CONFLICT DO NOTHING",
                [(fold(name), term.id, name) for term in terms for name in (term.name, *term.synonyms)],
            )
            cursor.executemany(
                f"INSERT INTO {table}_parent VALUES (%s, %s) ON CONFLICT DO NOTHING",
                [(term.id, parent_id) for term in terms for parent_id in term.parent_ids],
            )


class _StarterTerm(NamedTuple):
    id: int
    name: str
    parent_ids: list[int]
    synonyms: list[str]


@cache
def _starter_terms(table: str) -> list[_StarterTerm]:
    text = (files("ionrepo.schema.terms") / "starter" / f"{table}s.tsv").read_text(encoding="utf-8")
    rows = csv.reader(text.splitlines()[1:], delimiter="\t")
    return [
        _StarterTerm(
            id=_number_of(identifier),
            name=name,
            parent_ids=[_number_of(parent) for parent in parents.split("|") if parent],
            synonyms=[synonym for synonym in synonyms.split("|") if synonym],
        )
        for identifier, name, parents, synonyms in rows
    ]


def _number_of(identifier: str) -> int:
    return int(identifier.removeprefix("BTO:"))
