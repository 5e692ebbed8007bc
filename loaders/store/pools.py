"""Which runs share their peptides' responses, and which of them lack their profile amounts.

A peptide's response is its usual intensity relative to its protein. It is learned from a pool of units, all of one
software and one kind of intensity. Two or more such units of a study are a pool. A unit that is alone in its study
borrows: such units are pooled by instrument, and may learn from that instrument's studies too.
"""

import json
import zlib
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, NamedTuple

from psycopg.rows import dict_row

from ionrepo.loaders.store.units import Unit
from ionrepo.schema.connection.session import Connection, column

# A pool of up to this many precursors learns its responses again at every change. A larger one stores them, and may
# keep them until its number of runs has grown by the factor.
ALWAYS_LEARNED = 500_000
_GROWTH_FACTOR = 1.25
_MAX_LENDERS = 48  # units of studies that lone runs learn from

_RUNS_QUERY = """
    SELECT id, name, coalesce(summed_runs[1], id) AS unit_id, study_id, software, instrument, quantity_basis,
        organism_id, n_precursors, settings
    FROM run
    WHERE %(study)s::int IS NULL OR study_id = %(study)s
    ORDER BY name COLLATE "C"
"""
_ANY_LONE_UNIT = """
    SELECT true
    FROM run
    GROUP BY study_id, software, quantity_basis
    HAVING count(DISTINCT coalesce(summed_runs[1], id)) = 1
    LIMIT 1"""


@dataclass(frozen=True)
class Pool:
    """Units that share their peptides' responses."""

    name: str  # what they have in common; its stored row is found by it
    source: Literal["study", "instrument"]
    members: list[Unit]  # they get their amounts from it
    lenders: list[Unit]  # they may teach it too, but get their amounts from their own studies

    @property
    def run_ids(self) -> list[int]:
        """The ids of its members' and lenders' runs, in order."""
        return run_ids_of(self.members + self.lenders)

    @property
    def is_large(self) -> bool:
        """Whether its responses are stored and kept for new runs."""
        return sum(run["n_precursors"] for unit in self.members + self.lenders for run in unit) > ALWAYS_LEARNED

    def teachers(self) -> list[Unit]:
        """Return the units to learn from: its members, and some lenders, first those of the members' organisms."""
        organisms = {unit[0]["organism_id"] for unit in self.members}

        def precedence(unit: Unit) -> tuple[bool, int]:
            is_other_organism = unit[0]["organism_id"] not in organisms
            return is_other_organism, zlib.crc32(unit[0]["name"].encode())  # the checksum mixes the studies

        return self.members + sorted(self.lenders, key=precedence)[:_MAX_LENDERS]


@dataclass(frozen=True)
class PoolTask:
    """Units that are to get their profile amounts from one pool."""

    pool: Pool | None  # None for units that have nothing to learn from
    units: list[Unit]
    stored_pool_id: int | None = None  # set if the pool's stored responses serve, and need not be learned


class _StoredPool(NamedTuple):
    id: int
    run_ids: set[int]  # that it had when its responses were learned


_NOT_STORED = _StoredPool(id=0, run_ids=set())


def run_ids_of(units: list[Unit]) -> list[int]:
    """Return the ids of the units' runs, in order."""
    return sorted(run["id"] for unit in units for run in unit)


def study_tasks(db: Connection, study_id: int, *, must_learn: bool) -> list[PoolTask]:
    """Return what is due in a study's pools. With `must_learn`, no stored responses serve runs that came after them."""
    return _tasks(db, _study_pools(_stored_units(db, study_id)), [], must_learn=must_learn)


def borrowing_tasks(db: Connection) -> list[PoolTask]:
    """Return what is due for the units that are alone in their studies."""
    if not column(db, _ANY_LONE_UNIT):
        return []
    units = _stored_units(db)
    in_studies = {unit[0]["id"] for pool in _study_pools(units) for unit in pool.members}
    pools = []
    unpooled = []
    for name, of_instrument in _alike_in("instrument", units).items():
        lone = [unit for unit in of_instrument if unit[0]["id"] not in in_studies]
        if len(of_instrument) == 1:
            unpooled += lone
        elif lone:
            lenders = [unit for unit in of_instrument if unit[0]["id"] in in_studies]
            pools.append(Pool(name=name, source="instrument", members=lone, lenders=lenders))
    return _tasks(db, pools, unpooled, must_learn=False)


def has_older_responses(db: Connection, study_id: int) -> bool:
    """Return whether some of a study's runs have their amounts from responses that were learned without them."""
    query = """SELECT true
               FROM run
               JOIN profile_total ON run_id = run.id
               JOIN profile_pool AS pool ON pool.id = pool_id
               WHERE study_id = %s AND source = 'study' AND run.id <> ALL(pool.run_ids)
               LIMIT 1"""
    return bool(column(db, query, [study_id]))


def _tasks(db: Connection, pools: list[Pool], unpooled: list[Unit], *, must_learn: bool) -> list[PoolTask]:
    """Return a task for each pool whose units' profile amounts are out of step, and one for such unpooled units."""
    query = "SELECT name, id, run_ids FROM profile_pool WHERE name = ANY(%s)"
    stored_pools = {
        name: _StoredPool(id=pool_id, run_ids=set(run_ids))
        for name, pool_id, run_ids in db.execute(query, [[pool.name for pool in pools]])
    }
    # For each run that has been served, its pool's id; None if it was found to have no pool.
    query = "SELECT DISTINCT run_id, pool_id FROM profile_total WHERE run_id = ANY(%s::int[])"
    members = [unit for pool in pools for unit in pool.members]
    served_by: dict[int, int | None] = dict(db.execute(query, [run_ids_of(members + unpooled)]).fetchall())

    def not_served_by(pool_id: int | None, units: list[Unit]) -> list[Unit]:
        return [
            unit for unit in units if any(run["id"] not in served_by or served_by[run["id"]] != pool_id for run in unit)
        ]

    tasks = []
    for pool in pools:
        stored = stored_pools.get(pool.name, _NOT_STORED)
        waiting = not_served_by(stored.id, pool.members)
        if _must_learn(pool, stored.run_ids, waiting) or (must_learn and stored.run_ids != set(pool.run_ids)):
            tasks.append(PoolTask(pool=pool, units=pool.members))
        elif waiting:
            tasks.append(PoolTask(pool=pool, units=waiting, stored_pool_id=stored.id))
    waiting = not_served_by(None, unpooled)
    return [*tasks, PoolTask(pool=None, units=waiting)] if waiting else tasks


def _must_learn(pool: Pool, learned_from: set[int], waiting: list[Unit]) -> bool:
    """Return whether the pool's responses must be learned anew. `learned_from` has the runs that it had last time."""
    run_ids = set(pool.run_ids)
    has_lost_runs = not learned_from <= run_ids
    # A run that it had, and that lacks its amounts, has been derived again since.
    has_changed_runs = not learned_from.isdisjoint(run_ids_of(waiting))
    is_outgrown = len(run_ids) >= _GROWTH_FACTOR * len(learned_from)
    is_small_and_changed = run_ids != learned_from and not pool.is_large
    return has_lost_runs or has_changed_runs or is_outgrown or is_small_and_changed


def _stored_units(db: Connection, study_id: int | None = None) -> list[Unit]:
    """Return a study's units, or all, as they are summed at present, in the order of their runs' names."""
    units: dict[int, Unit] = defaultdict(list)
    with db.cursor(row_factory=dict_row) as cursor:
        for run in cursor.execute(_RUNS_QUERY, {"study": study_id}):
            units[run["unit_id"]].append(run)
    return list(units.values())


def _study_pools(units: list[Unit]) -> list[Pool]:
    return [
        Pool(name=name, source="study", members=members, lenders=[])
        for name, members in _alike_in("study_id", units).items()
        if len(members) > 1
    ]


def _alike_in(column: str, units: list[Unit]) -> dict[str, list[Unit]]:
    """Return the units that agree in this column, software and kind of intensity, by the name of such a pool."""
    units_by_key = defaultdict(list)
    for unit in units:
        run = unit[0]
        units_by_key[column, run[column], run["software"], run["quantity_basis"]].append(unit)
    return {json.dumps(key): alike for key, alike in units_by_key.items()}
