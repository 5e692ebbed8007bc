"""By which column runs are grouped, and by which method their amounts are taken.

A grouping is a column of the runs or of their sample sheets, such as `condition`. Its values are its levels.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal, get_args

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.runtime.messages import option, task

Method = Literal["hi3", "profile"]
MOST_FOLD_BETWEEN_METHODS = 1.5  # a greater difference between Hi3 and the profile amount is pointed out
_BUILT_IN = ("tissue", "condition", "experiment", "organism", "instrument", "laboratory", "software", "sample")
# A hyphen is a minus sign only where it starts a word: in "-2 h", but not in "THP-1".
_NUMBER = re.compile(r"((?:(?<![^\s(])-)?\d+(?:\.\d+)?)")


@dataclass(frozen=True)
class AmountOptions:
    """The method of an answer's amounts, and the grouping that it summarizes them by."""

    method: Method = "hi3"
    by: str = "tissue"

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"The method is hi3 or profile, not {self.method!r}.")

    def checked(self, db: Connection, run_ids: list[int]) -> "AmountOptions":
        """Return these options with `by` as the runs spell it. Warn of runs that lack the method's amounts."""
        if self.method == "profile":
            warn_of_missing_profiles(db, run_ids)
        if self.by == "tissue":  # every run has one, if only "unknown"
            return self
        return replace(self, by=find_grouping(db, self.by, run_ids))

    def sql_parameters(self) -> dict[str, Any]:
        """Return the options as the parameters `by` and `is_profile` of the SQL on amounts."""
        return {"by": self.by, "is_profile": self.method == "profile"}

    def heading(self, other_columns: Iterable[str]) -> str:
        """Return the name of an answer's column of levels: `by`, or by_NAME if another column has that name."""
        return f"by_{self.by}" if self.by in other_columns else self.by


def groupings(db: Connection, run_ids: list[int]) -> dict[str, list[str]]:
    """Return each grouping that is stated for these runs, with its levels in order. Built-in ones come first."""
    stated = _stated_levels(db, run_ids)
    return {by: ordered_levels(db, run_ids, by, levels) for by, levels in stated.items()}


def ordered_levels(db: Connection, run_ids: list[int], by: str, levels: Iterable[str]) -> list[str]:
    """Return these levels of the runs' grouping `by`, each once, in the order in which every answer shows them."""
    return sorted(set(levels), key=natural_key)


def natural_key(text: str) -> tuple[list[str | Decimal], str]:
    """Return a key that sorts the numbers in texts by value, and the rest in any case: 0.25 h, 0.5 h, 2 h, 12 h."""
    pieces = _NUMBER.split(text.casefold())  # texts and numbers alternate, so like is always compared with like
    return [Decimal(piece) if place % 2 else piece for place, piece in enumerate(pieces)], text


def _stated_levels(db: Connection, run_ids: list[int]) -> dict[str, list[str]]:
    stated = db.execute(
        """SELECT key, array_agg(DISTINCT value)
           FROM described_run, jsonb_each_text(described)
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


def warn_of_missing_profiles(db: Connection, run_ids: list[int]) -> None:
    """Warn of those of the runs whose profile amounts have not been computed yet."""
    query = "SELECT name FROM run WHERE id = ANY(%s) AND id NOT IN (SELECT run_id FROM profile_total) ORDER BY name"
    run_names = column(db, query, [run_ids])
    if run_names:
        warn(
            f"These runs have no profile amounts yet, so Hi3 stands in: {listing(run_names)}. "
            f"Compute them with {task('refresh')}."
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
