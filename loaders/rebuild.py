"""The one step that rebuilds the derived data which are marked as outdated. Every writing command ends with it.

`schema/outdated.py` declares the kinds, and what each rests on. Here each kind has the function that rebuilds it.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from psycopg import errors

from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.reference.sequences import locate_new_peptides
from ionrepo.loaders.store.derive_again import DerivedRuns, Regrouping, derive_again
from ionrepo.loaders.store.keys import KnownKeys, delete_unused_names
from ionrepo.loaders.store.profiles import update_borrowed_profiles, update_profiles
from ionrepo.loaders.store.q_values import update_q_values
from ionrepo.loaders.store.realigning import ShelvedTimes, is_follower, realign
from ionrepo.loaders.store.samples import update_samples
from ionrepo.loaders.store.units import as_units, stored_runs
from ionrepo.schema import outdated
from ionrepo.schema.connection.parallel import Scan, map_connected
from ionrepo.schema.connection.session import (
    REFRESH_LOCK,
    TIMES_LOCK,
    WRITE_LOCK,
    Connection,
    column,
    trying_lock,
    writing,
    writing_runs,
)
from ionrepo.schema.runtime.files import scratch_folder, shelve
from ionrepo.schema.runtime.workers import Progress, Workers, in_packs

_PART_PRECURSORS = 100_000


@dataclass
class Rebuilding:
    """One pass over the marks."""

    db: Connection
    workers: Workers = field(default_factory=Workers)
    progress: Progress = field(default=lambda *_: None)
    study_ids: Collection[int] | None = None  # to leave the marks of other studies
    learns_responses: bool = False  # whether large studies learn their responses again too, which takes long
    regrouping: Regrouping | None = None  # the FASTA of a refresh
    share_in_fasta: dict[int, float] = field(default_factory=dict)  # found for each run by a refresh

    def run(self) -> None:
        """Rebuild each kind in turn. A rebuilt kind may mark only later ones, so one pass leaves nothing undone."""
        steps: dict[outdated.Derived, Callable[[], None]] = {
            outdated.SAMPLES: partial(self._for_each_study, outdated.SAMPLES, update_samples),
            outdated.AMOUNTS: self._sum_fractions,
            outdated.TIMES: self._refresh,
            outdated.Q_VALUES: partial(self._for_each_study, outdated.Q_VALUES, update_q_values),
            outdated.PROFILES: partial(self._for_each_study, outdated.PROFILES, self._update_profiles),
            outdated.BORROWING: partial(self._for_all, outdated.BORROWING, self._update_borrowed_profiles),
            outdated.POSITIONS: partial(self._for_all, outdated.POSITIONS, locate_new_peptides),
            outdated.NEW_POSITIONS: partial(self._for_each_study, outdated.NEW_POSITIONS, _locate_peptides_of_study),
            outdated.NAMES: partial(self._for_all, outdated.NAMES, delete_unused_names),
        }
        if self.learns_responses:
            steps[outdated.RESPONSES] = partial(self._for_each_study, outdated.RESPONSES, self._update_profiles)
        marked = self._marked_kinds()
        for kind in outdated.KINDS:
            if kind in steps and kind.name in marked:
                steps[kind]()
                marked = self._marked_kinds()

    def _marked_kinds(self) -> list[str]:
        return column(self.db, "SELECT DISTINCT kind FROM outdated")

    def _marked(self, kind: outdated.Derived, id_column: str) -> list[int]:
        """Return the studies or runs that have a mark of this kind. Those of a study that is gone are never left."""
        query = f"""SELECT DISTINCT {id_column}
                    FROM outdated
                    WHERE kind = %(kind)s
                        AND (%(studies)s::int[] IS NULL
                            OR study_id = ANY(%(studies)s)
                            OR study_id NOT IN (SELECT study_id FROM run))
                    ORDER BY 1"""
        studies = None if self.study_ids is None else list(self.study_ids)
        return column(self.db, query, {"kind": kind.name, "studies": studies})

    def _for_each_study(self, kind: outdated.Derived, update: Callable[[Connection, int], None]) -> None:
        for study_id in self._marked(kind, "study_id"):
            with writing(self.db):
                if outdated.clear(self.db, kind, study_id):  # else another writer did it while this one waited
                    update(self.db, study_id)

    def _for_all(self, kind: outdated.Derived, update: Callable[[Connection], None]) -> None:
        with writing(self.db):
            if outdated.clear(self.db, kind):
                update(self.db)

    def _update_profiles(self, db: Connection, study_id: int) -> None:
        update_profiles(Scan(db, self.workers, self.progress), study_id, must_learn=self.learns_responses)

    def _update_borrowed_profiles(self, db: Connection) -> None:
        update_borrowed_profiles(Scan(db, self.workers, self.progress))

    def _sum_fractions(self) -> None:
        run_ids = self._marked(outdated.AMOUNTS, "run_id")
        runs = stored_runs(self.db, "id = ANY(%s)", [run_ids])
        n_done = 0
        for derived in self._derive_in_parts(runs, regrouping=None):
            n_done += len(derived.run_ids)
            self.progress("Summing fractions", min(n_done, len(runs)), len(runs))

    def _refresh(self) -> None:
        """Derive all runs again and align them, unless somebody else is doing so."""
        with trying_lock(self.db, REFRESH_LOCK) as is_held, scratch_folder() as scratch:
            if not is_held or outdated.TIMES.name not in self._marked_kinds():
                return
            runs = sorted(stored_runs(self.db), key=precedence)
            shelved_times = []
            for derived in self._derive_in_parts(runs, self.regrouping):
                shelved_times.append(ShelvedTimes(run_ids=derived.run_ids, file=shelve(derived.times, scratch)))
                self.share_in_fasta.update(zip(derived.run_ids, derived.share_in_fasta, strict=True))
                self.progress("Deriving groups, amounts and quality", len(self.share_in_fasta), len(runs))
            if self.regrouping:
                with writing(self.db):
                    outdated.clear(self.db, outdated.REGROUPING)
            realign(self.db, shelved_times, runs, self.progress, self.workers)

    def _derive_in_parts(self, runs: Sequence[Run], regrouping: Regrouping | None) -> Iterator[DerivedRuns]:
        """Have the workers derive the runs again, in parts of whole units, and yield the results in order."""
        known_keys = KnownKeys()
        parts = in_packs(as_units(runs), lambda unit: sum(run["n_precursors"] for run in unit), _PART_PRECURSORS)
        names_by_part = ([run["name"] for unit in part for run in unit] for part in parts)
        calls = ((names, known_keys, regrouping) for names in names_by_part)
        return filter(None, map_connected(self.db, self.workers, _derive_part, calls))


def rebuild_unless_busy(db: Connection, study_ids: list[int], *, learns_responses: bool) -> None:
    """Rebuild what is marked for these studies and for all, if nobody is writing and this connection may write."""
    with (
        trying_lock(db, REFRESH_LOCK) as has_refresh_lock,
        trying_lock(db, TIMES_LOCK) as has_times_lock,
        trying_lock(db, WRITE_LOCK) as has_write_lock,
        suppress(errors.ReadOnlySqlTransaction, errors.InsufficientPrivilege, errors.QueryCanceled),
    ):
        if has_refresh_lock and has_times_lock and has_write_lock:
            Rebuilding(db, study_ids=study_ids, learns_responses=learns_responses).run()


def precedence(run: Run) -> tuple[bool, int, str]:
    """Return a sort key: the fullest run first, and followers last, so that they start no scale for others to join."""
    return is_follower(run), -run["n_precursors"], run["name"]


def _locate_peptides_of_study(db: Connection, _study_id: int) -> None:
    locate_new_peptides(db)  # all new peptides are searched for at once, whichever study brought them


def _derive_part(
    db: Connection, names: list[str], known_keys: KnownKeys, regrouping: Regrouping | None
) -> DerivedRuns | None:
    """Derive the runs of these names again. Return None if all of them are gone."""
    with writing_runs(db, names):
        # They are read again under their locks: some may have been removed since, or joined by further fractions.
        in_their_units = "id IN (SELECT unnest(coalesce(summed_runs, ARRAY[id])) FROM run WHERE name = ANY(%s))"
        runs = sorted(stored_runs(db, in_their_units, [names]), key=precedence)
        if not runs:
            return None
        return derive_again(db, as_units(runs), known_keys, regrouping)
