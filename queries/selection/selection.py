"""Which data an answer may use. Every question gets its runs from a `Selection`, and in no other way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from ionrepo.queries.selection.filters import condition_of
from ionrepo.schema.connection.session import ASSISTED_SOFTWARE, Connection, column
from ionrepo.schema.runtime.errors import NotFoundError
from ionrepo.schema.runtime.messages import advice, option, task


class Asker(Protocol):
    """The web's account on whose behalf a question is asked."""

    @property
    def name(self) -> str: ...

    def may(self, role: str) -> bool: ...


_asker_of_connection = WeakKeyDictionary[Connection, Asker | None]()


def set_asker(db: Connection, asker: Asker | None) -> None:
    """Say on whose behalf a connection is used from now on, for `Selection.visible_run_ids`."""
    _asker_of_connection[db] = asker


def judge_by_studies_of(db: Connection, run_ids: list[int]) -> None:
    """Until the transaction ends, let only what passes in one of these runs' studies count as confident."""
    db.execute(
        """SELECT set_config(
               'ionrepo.vouching_runs',
               CASE WHEN count(*) < (SELECT count(*) FROM run) THEN coalesce(array_agg(id), '{}')::text ELSE '' END,
               true
           )
           FROM run
           WHERE study_id IN (SELECT study_id FROM run WHERE id = ANY(%s::int[]))""",
        [run_ids],
    )


@dataclass(frozen=True)
class Selection:
    """The runs that the filters choose, and which of their values count."""

    filters: Mapping[str, Any] = field(default_factory=dict)
    include_flagged: bool = False
    include_unconfident: bool = False
    # Runs that `match` stored were found with the repository's own maps, which they would only confirm.
    include_assisted: bool = False
    exact_names: bool = False  # no patterns and no other case, as for a removal
    asker: Asker | None = None  # None for whoever connects without an account, who may do anything

    @property
    def is_filtered(self) -> bool:
        """Whether any filter is set."""
        return any(value is not None for value in self.filters.values())

    @classmethod
    def visible_run_ids(cls, db: Connection) -> list[int]:
        """Return the ids of all runs that the connection's asker may see, assisted ones too, in rising order.

        They are for what rests on the whole repository whatever was asked about, such as a run's peers. Call this
        before a scan and not in it, as a worker's connection has no asker.
        """
        return cls(include_assisted=True, asker=_asker_of_connection.get(db)).run_ids(db)

    def apply_to(self, db: Connection, run_ids: list[int]) -> None:
        """Tell the views which values of the selected runs count, until the transaction ends."""
        judge_by_studies_of(db, run_ids)
        if self.include_flagged:
            db.execute("SET LOCAL ionrepo.include_flagged = on")
        if self.include_unconfident:
            db.execute("SET LOCAL ionrepo.include_unconfident = on")

    def run_ids(self, db: Connection) -> list[int]:
        """Return the ids of the selected runs, in rising order. There may be none."""
        condition, parameters = condition_of(db, self.filters, lambda: self.visible_run_ids(db), exact=self.exact_names)
        runs = db.execute(f"SELECT id, software FROM run WHERE {condition} ORDER BY id", parameters).fetchall()
        run_ids = [run_id for run_id, software in runs if self.include_assisted or software != ASSISTED_SOFTWARE]
        if runs and not run_ids:
            raise NotFoundError(
                "The selected runs were found by `match`, with the repository's own maps, so they count for no map, "
                "spectrum or replication. Their values are in the views, and in `abundance` and `export matrix`."
            )
        return run_ids

    def required_run_ids(self, db: Connection) -> list[int]:
        """Return the ids of the selected runs, or raise a NotFoundError that says why there are none."""
        run_ids = self.run_ids(db)
        if run_ids:
            return run_ids
        if self.visible_run_ids(db):
            raise NotFoundError(f"No run matches the filters. See what there is with {task('runs')}.")
        check_location = advice(f", or check {option('db')}")
        raise NotFoundError(f"The repository is empty. Load runs with {task('upload')}{check_location}.")

    def changeable_run_ids(self, db: Connection) -> list[int]:
        """Return the ids of those selected runs that the asker may change: an uploader's own, and for an admin all."""
        run_ids = self.run_ids(db)
        if self.asker is None or self.asker.may("admin"):
            return run_ids
        query = "SELECT id FROM run WHERE id = ANY(%s) AND uploaded_by = %s ORDER BY id"
        return column(db, query, [run_ids, self.asker.name])
