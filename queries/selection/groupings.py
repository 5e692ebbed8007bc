"""By which column runs are grouped, and by which method their amounts are taken.

A grouping is a column of the runs or of their sample sheets, such as `condition`. Its values are its levels.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal, get_args

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.runtime.messages import option, task

Method = Literal["hi3", "profile"]
MOST_FOLD_BETWEEN_METHODS = 1.5  # a greater difference between Hi3 and the profile amount is pointed out
_BUILT_IN = ("tissue", "condition", "experiment", "organism", "instrument", "laboratory", "software", "sample", "study")
_ACROSS_STUDIES = set(_BUILT_IN) - {"condition", "sample"}
# A hyphen is a minus sign only where it starts a word: in "-2 h", but not in "THP-1".
_NUMBER = re.compile(r"((?:(?<![^\s(])-)?\d+(?:\.\d+)?)")


@dataclass(frozen=True)
class AmountOptions:
    """The method of an answer's amounts, and the grouping that it summarizes them by."""

    method: Method = "hi3"
    by: str = "tissue"
    pool_studies: bool = False  # even for a grouping that `is_within_studies`

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"The method is hi3 or profile, not {self.method!r}.")

    def checked(self, db: Connection, run_ids: list[int]) -> "AmountOptions":
        """Return these options with `by` as the runs spell it."""
        if self.by == "tissue":  # every run has one, if only "unknown"
            return self
        return replace(self, by=find_grouping(db, self.by, run_ids))

    def sql_parameters(self) -> dict[str, Any]:
        """Return the options as the parameters `by`, `by_study` and `is_profile` of the SQL on amounts."""
        by_study = is_within_studies(self.by) and not self.pool_studies
        return {"by": self.by, "by_study": by_study, "is_profile": self.method == "profile"}

    def heading(self, other_columns: Iterable[str]) -> str:
        """Return the name of an answer's column of levels: `by`, or by_NAME if another column has that name."""
        return f"by_{self.by}" if self.by in other_columns else self.by


def groupings(db: Connection, run_ids: list[int]) -> dict[str, list[str]]:
    """Return each grouping that is stated for these runs, with its levels in order. Built-in ones come first."""
    stated = _stated_levels(db, run_ids)
    return {by: ordered_levels(db, run_ids, by, levels) for by, levels in stated.items()}


def ordered_levels(db: Connection, run_ids: list[int], by: str, levels: Iterable[str]) -> list[str]:
    """Return these levels of the runs' grouping `by`, each once, in the order in which every answer shows them.

    That is the order of a study's sample sheet if it has them all, and else the natural one.
    """
    in_natural_order = sorted(set(levels), key=natural_key)
    if len(in_natural_order) < 2:
        return in_natural_order
    first_rows_by_study = db.execute(
        """SELECT jsonb_object_agg(level, first_row)
           FROM (
               SELECT study, described ->> %(by)s AS level, min(sheet_row) AS first_row
               FROM described_measurement
               WHERE id = ANY(%(runs)s) AND sheet_row IS NOT NULL AND described ->> %(by)s = ANY(%(levels)s)
               GROUP BY study, level
           ) AS listed
           GROUP BY study
           ORDER BY count(*) DESC, study COLLATE "C"
           LIMIT 1""",
        {"by": by, "runs": run_ids, "levels": in_natural_order},
    ).fetchone()
    first_rows = first_rows_by_study[0] if first_rows_by_study else {}
    if not first_rows.keys() >= set(in_natural_order) - {"unknown"}:
        return in_natural_order
    return sorted(in_natural_order, key=lambda level: first_rows.get(level, math.inf))


def level_ranks(
    db: Connection, run_ids: list[int], by: str, studies_and_levels: Iterable[tuple[str | None, str]]
) -> dict[tuple[str | None, str], int]:
    """Return the place of each pair of a study and a level. A study is None where all are pooled."""
    levels_of_study = defaultdict(list)
    for study, level in studies_and_levels:
        levels_of_study[study].append(level)
    if all(len(set(levels)) == 1 for levels in levels_of_study.values()):  # as for a study per point in time
        pairs = [(study, levels[0]) for study, levels in levels_of_study.items()]
        pairs.sort(key=lambda pair: (natural_key(pair[1]), natural_key(pair[0] or "")))
        return {pair: rank for rank, pair in enumerate(pairs)}
    in_order = []
    for study in sorted(levels_of_study, key=lambda study: natural_key(study or "")):
        query = "SELECT id FROM described_run WHERE id = ANY(%s) AND study = %s"
        of_study = column(db, query, [run_ids, study]) if study else run_ids
        in_order += [(study, level) for level in ordered_levels(db, of_study, by, levels_of_study[study])]
    return {pair: rank for rank, pair in enumerate(in_order)}


def natural_key(text: str) -> tuple[list[str | Decimal], str]:
    """Return a key that sorts the numbers in texts by value, and the rest in any case: 0.25 h, 0.5 h, 2 h, 12 h."""
    pieces = _NUMBER.split(text.casefold())  # texts and numbers alternate, so like is always compared with like
    return [Decimal(piece) if place % 2 else piece for place, piece in enumerate(pieces)], text


def _stated_levels(db: Connection, run_ids: list[int]) -> dict[str, list[str]]:
    stated = db.execute(
        """SELECT key, array_agg(DISTINCT value)
           FROM described_measurement, jsonb_each_text(described)
           WHERE id = ANY(%s)
           GROUP BY key
           ORDER BY array_position(%s::text[], key), key""",
        [run_ids, list(_BUILT_IN)],
    )
    return dict(stated.fetchall())


def find_grouping(db: Connection, typed: str, run_ids: list[int]) -> str:
    """Return the grouping that was typed in any case, as the runs spell it. Raise a NotFoundError if they lack it."""
    known = list(_stated_levels(db, run_ids))
    if typed in known:
        return typed
    folded = typed.strip().casefold()
    for name in known:
        if name.casefold() == folded:
            return name
    if folded in _BUILT_IN:
        editing = task("edit", **{folded: None})
        raise NotFoundError(f"No selected run has a stated {folded}. Give it with {editing}.")
    raise NotFoundError(
        f"The selected runs have no column {typed!r}.{did_you_mean(typed, known)} They have: {listing(known, 30)}."
    )


def is_within_studies(by: str) -> bool:
    """Return whether a grouping's levels mean something only within a study, as `control` and `batch 1` do."""
    return by not in _ACROSS_STUDIES


def warn_of_borrowing(db: Connection, run_ids: list[int]) -> None:
    """Say which of the runs have their profile amounts from responses that other studies' runs have taught."""
    query = """SELECT DISTINCT run.name COLLATE "C", software, instrument
               FROM run
               JOIN profile_total ON run_id = run.id
               JOIN profile_pool ON profile_pool.id = pool_id
               WHERE run.id = ANY(%s) AND source = 'instrument'
               ORDER BY 1"""
    borrowers = db.execute(query, [run_ids]).fetchall()
    if borrowers:
        lenders = {f"{software} on {instrument or 'no stated instrument'}" for _, software, instrument in borrowers}
        warn(
            f"{listing(name for name, _, _ in borrowers)}: alone in its study, so its profile amounts borrow the "
            f"peptides' responses from other runs of {listing(sorted(lenders))}, and change with those."
        )


def warn_of_method(method: Method, quantity: str, *, differing: Iterable[str], only_hi3: Iterable[str]) -> None:
    """Warn of the proteins whose `quantity`, "amount" or "ratio", is doubtful by this method in some run.

    For Hi3 they are those `differing` from their profile amounts. For profile amounts they are those with `only_hi3`.
    """
    proteins = list(dict.fromkeys(differing if method == "hi3" else only_hi3))
    if not proteins:
        return
    if method == "hi3":
        warn(
            f"{listing(proteins)}: in some runs the {quantity} by Hi3 is more than {MOST_FOLD_BETWEEN_METHODS} times "
            "off that by the peptides' profile, as after a stray or missing peptide. "
            f"Compare with {option('method', 'profile')}."
        )
    else:
        warn(f"{listing(proteins)}: in some runs the amount is Hi3, as no other run tells the peptides' responses.")
