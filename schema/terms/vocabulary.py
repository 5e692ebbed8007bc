"""Organisms and tissues: the starter terms, and finding a term by name, synonym or identifier."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, did_you_mean, listing


@dataclass(frozen=True)
class Term:
    id: int
    name: str
    is_listed: bool = True  # False for a well-formed identifier that the repository has no entry for


def fold(name: str) -> str:
    """The form in which names are compared: `HEK-293` is `hek293`."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Vocabulary:
    table: str
    identifier: str  # matches the whole text, and captures the term's number
    label: str
    advice: str

    def find(self, db: Connection, typed: str | int) -> Term:
        text = str(typed).strip()
        if found := re.fullmatch(self.identifier, text, re.IGNORECASE):
            number = int(found[1])
            names = column(db, f"SELECT name FROM {self.table} WHERE id = %s", [number])
            return Term(number, names[0]) if names else Term(number, self.label.format(number), False)
        matches = db.execute(
            f"SELECT t.id, t.name FROM {self.table}_name n JOIN {self.table} t ON t.id = n.term_id "
            "WHERE n.folded = %s ORDER BY n.precedence FETCH FIRST 1 ROW WITH TIES",
            [fold(text)],
        ).fetchall()
        if len(matches) > 1:
            choices = listing(f"{name} ({self.label.format(number)})" for number, name in sorted(matches))
            raise InputError(f"The {self.table} {text!r} is ambiguous: {choices}. Give its identifier.")
        if not matches:
            near = column(
                db,
                f"SELECT name FROM {self.table}_name WHERE precedence = 0 OR left(folded, 3) = %s "
                "ORDER BY precedence LIMIT 5000",
                [fold(text)[:3]],
            )
            raise InputError(f"Unknown {self.table} {text!r}.{did_you_mean(text, near)} {self.advice}")
        return Term(*matches[0])

    def used_within(self, db: Connection, term_ids: list[int]) -> list[int]:
        """The terms of stored runs that are one of these, or a part or kind of one."""
        pairs = db.execute(
            f"""WITH RECURSIVE lineage (used, ancestor) AS (
                    SELECT {self.table}_id, {self.table}_id FROM run
                    UNION
                    SELECT used, parent_id FROM lineage JOIN {self.table}_parent ON term_id = ancestor)
                SELECT used, ancestor FROM lineage WHERE ancestor = ANY(%s)""",
            [term_ids],
        )
        # Between two starter terms the starter table decides: the full ontology files serum under plasma.
        parents = {term.id: term.parents for term in _starter(self.table)}

        def lineage(term: int) -> set[int]:
            return {term}.union(*map(lineage, parents[term]))

        return [used for used, ancestor in pairs if not {used, ancestor} <= parents.keys() or ancestor in lineage(used)]


ORGANISMS = Vocabulary(
    "organism",
    r"(?:(?:NCBITaxon|taxon|taxid|txid)[:_ ]?)?([1-9]\d{0,8})",
    "NCBITaxon:{}",
    "Its NCBI number works too, as in 10090; `ionrepo reference fetch taxonomy` adds all names.",
)
TISSUES = Vocabulary(
    "tissue",
    r"BTO[:_ ]?(\d{1,7})",
    "BTO:{:07d}",
    "A BTO identifier or 'unknown' works too; `ionrepo reference fetch tissues` adds all names.",
)


def is_unknown_tissue(typed: str) -> bool:
    return fold(typed) in {"unknown", "notavailable", "notapplicable"}


class _StarterTerm(NamedTuple):
    id: int
    name: str
    parents: list[int]
    synonyms: list[str]


@cache
def _starter(table: str) -> list[_StarterTerm]:
    text = (files("ionrepo.schema.terms") / "starter" / f"{table}s.tsv").read_text(encoding="utf-8")
    return [
        _StarterTerm(_number(term), name, [_number(p) for p in parents.split("|") if p], synonyms.split("|"))
        for term, name, parents, synonyms in csv.reader(text.splitlines()[1:], delimiter="\t")
    ]


def add_starter_terms(db: Connection) -> None:
    for table in ("organism", "tissue"):
        terms = [(term.id, term.name) for term in _starter(table)]
        names = [(fold(name), t.id, name) for t in _starter(table) for name in [t.name, *t.synonyms] if name]
        parents = [(term.id, parent) for term in _starter(table) for parent in term.parents]
        with db.cursor() as cursor:
            cursor.executemany(
                f"INSERT INTO {table} VALUES (%s, %s) ON CONFLICT (id) DO UPDATE SET name = excluded.name",
                terms,
            )
            cursor.executemany(f"INSERT INTO {table}_name VALUES (%s, %s, %s, 0) ON CONFLICT DO NOTHING", names)
            cursor.executemany(f"INSERT INTO {table}_parent VALUES (%s, %s) ON CONFLICT DO NOTHING", parents)


def _number(identifier: str) -> int:
    return int(identifier.removeprefix("BTO:"))
