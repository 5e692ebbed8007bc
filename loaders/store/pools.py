"""Which runs share their peptides' responses, and which of them lack their profile amounts."""

import json
import zlib
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

from psycopg.rows import dict_row

from ionrepo.loaders.store.samples import Run
from ionrepo.schema.connection.session import Connection

ALWAYS_LEARNED = 500_000  # precursors. A larger pool keeps its responses until it has grown by the next factor
_GROWTH = 1.25
_MOST_LENDERS = 48  # samples of studies that lone runs learn from

Sample = list[Run]  # a run, or the fractions of one


@dataclass(frozen=True)
class Pool:
    name: str
    source: Literal["study", "instrument"]
    members: list[Sample]  # they get their amounts from it
    others: list[Sample]  # they may teach it too

    @property
    def run_ids(self) -> list[int]:
        return ids_of(self.members + self.others)

    @property
    def is_large(self) -> bool:
        return sum(run["n_precursors"] for sample in self.members + self.others for run in sample) > ALWAYS_LEARNED

    def teachers(self) -> list[Sample]:
        """Its members, and of the others first those of their organisms, in an order that mixes the studies."""
        organisms = {own[0]["organism_id"] for own in self.members}
        lenders = sorted(
            self.others, key=lambda own: (own[0]["organism_id"] not in organisms, zlib.crc32(own[0]["name"].encode()))
        )
        return self.members + lenders[:_MOST_LENDERS]


@dataclass(frozen=True)
class Task:
    pool: Pool | None  # None for runs that have nothing to learn from
    samples: list[Sample]
    stored_id: int | None = None  # of the pool, if its stored responses serve


def ids_of(samples: list[Sample]) -> list[int]:
    return sorted(run["id"] for sample in samples for run in sample)


def next_task(db: Connection) -> Task | None:
    """None when all profile amounts are in step with the runs."""
    pools, alone = _pools(db)
    stored = {name: (own, set(ids)) for name, own, ids in db.execute("SELECT name, id, run_ids FROM profile_pool")}
    served: dict[int, int | None] = dict(db.execute("SELECT DISTINCT run_id, pool_id FROM profile_total").fetchall())
    for pool in pools:
        pool_id, taught = stored.get(pool.name, (0, set()))
        now = set(pool.run_ids)
        lacking = [own for own in pool.members if any(served.get(run["id"]) != pool_id for run in own)]
        is_outgrown = len(now) >= _GROWTH * len(taught) or (now != taught and not pool.is_large)
        if is_outgrown or not taught <= now or not taught.isdisjoint(ids_of(lacking)):
            return Task(pool, pool.members)
        if lacking:
            return Task(pool, lacking, pool_id)
    lacking = [own for own in alone if any(served.get(run["id"], 0) is not None for run in own)]
    return Task(None, lacking) if lacking else None


def _pools(db: Connection) -> tuple[list[Pool], list[Sample]]:
    """Also the samples that are in none. All is in the order of the runs' names."""
    samples: dict[int, Sample] = defaultdict(list)
    with db.cursor(row_factory=dict_row) as cursor:
        for run in cursor.execute(
            """SELECT id, name, coalesce(summed_runs[1], id) AS sample_id, experiment, software, instrument,
                   quantity_basis, organism_id, n_precursors, settings
               FROM run ORDER BY name COLLATE "C" """
        ):
            samples[run["sample_id"]].append(run)

    def by(column: str) -> dict[str, list[Sample]]:
        found = defaultdict[Any, list[Sample]](list)
        for own in samples.values():
            found[own[0][column], own[0]["software"], own[0]["quantity_basis"]].append(own)
        return {json.dumps([column, *key]): own for key, own in found.items()}

    pools = [Pool(name, "study", own, []) for name, own in by("experiment").items() if len(own) > 1]
    in_studies, alone = {own[0]["id"] for pool in pools for own in pool.members}, []
    for name, own in by("instrument").items():
        if len(own) == 1:
            alone += [one for one in own if one[0]["id"] not in in_studies]
        elif lone := [one for one in own if one[0]["id"] not in in_studies]:
            pools.append(Pool(name, "instrument", lone, [one for one in own if one[0]["id"] in in_studies]))
    return pools, alone
