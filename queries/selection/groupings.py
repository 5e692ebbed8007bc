"""By what runs are grouped, and by which method their amounts are taken."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, get_args

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn

Method = Literal["hi3", "profile"]
MOST_APART = 1.5  # between Hi3 and the profile amount, before it is pointed out
_BUILT_IN = ("tissue", "condition", "experiment", "organism", "instrument", "laboratory", "software", "sample")


@dataclass(frozen=True)
class AmountOptions:
    method: Method = "hi3"
    by: str = "tissue"

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"The method is hi3 or profile, not {self.method!r}.")

    def checked(self, db: Connection, run_ids: list[int]) -> "AmountOptions":
        """With `by` as the runs spell it."""
        if self.method == "profile":
            warn_if_awaiting(db, run_ids)
        return AmountOptions(self.method, self.by if self.by == "tissue" else find_grouping(db, self.by, run_ids))

    def parameters(self) -> dict[str, Any]:
        return {"by": self.by, "is_profile": self.method == "profile"}

    def heading(self, taken: Iterable[str]) -> str:
        """The name of the answer's column for `by`. A sheet may have used one of the answer's own."""
        return f"by_{self.by}" if self.by in taken else self.by


def groupings(db: Connection, run_ids: list[int]) -> dict[str, list[str]]:
    """What is stated of these runs: each column with its values, the usual ones first."""
    found = db.execute(
        """SELECT key, array_agg(DISTINCT value) FROM described_run, jsonb_each_text(described)
           WHERE id = ANY(%s) GROUP BY 1 ORDER BY array_position(%s::text[], key), 1""",
        [run_ids, list(_BUILT_IN)],
    )
    return dict(found.fetchall())


def find_grouping(db: Connection, typed: str, run_ids: list[int]) -> str:
    """A column of the runs or of their sample sheets, in any case."""
    known = list(groupings(db, run_ids))
    if found := [typed] * (typed in known) or [name for name in known if name.casefold() == typed.strip().casefold()]:
        return found[0]
    if (name := typed.strip().casefold()) in _BUILT_IN:
        raise NotFoundError(f"No selected run has a stated {name}. Give it with `ionrepo edit RUN --{name} NAME`.")
    raise NotFoundError(
        f"The selected runs have no column {typed!r}.{did_you_mean(typed, known)} They have: {listing(known, 30)}."
    )


def warn_if_awaiting(db: Connection, run_ids: list[int]) -> None:
    query = "SELECT name FROM run WHERE id = ANY(%s) AND id NOT IN (SELECT run_id FROM profile_total) ORDER BY 1"
    if names := column(db, query, [run_ids]):
        warn(f"These runs have no profile amounts yet, so Hi3 stands in: {listing(names)}. Run `ionrepo refresh`.")


def warn_of_method(method: Method, differing: Iterable[str], by_hi3: Iterable[str], what: str) -> None:
    """Name the proteins whose `what` depends on the method in some run, or whose profile amount is only Hi3."""
    if method == "hi3" and (names := list(dict.fromkeys(differing))):
        warn(
            f"{listing(names)}: in some runs the {what} by Hi3 is more than {MOST_APART} times off that by the "
            "peptides' profile, as after a stray or missing peptide. Compare with --method profile."
        )
    if method == "profile" and (names := list(dict.fromkeys(by_hi3))):
        warn(f"{listing(names)}: in some runs the amount is Hi3, as no other run tells the peptides' responses.")
