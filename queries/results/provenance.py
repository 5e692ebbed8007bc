"""Noting what an answer rests on while it is worked out, for whoever wants its record."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from ionrepo.queries.results.records import Record, records
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import collecting_warnings, warn


@dataclass
class Provenance:
    """What one answer rests on."""

    runs: list[Record] = field(default_factory=list)  # as `sql/run_provenance.sql` describes them
    unused_runs: list[str] = field(default_factory=list)  # that the filters selected
    facts: dict[str, Any] = field(default_factory=dict)  # that only the question knows
    warnings: list[str] = field(default_factory=list)


_being_noted: ContextVar[tuple[Provenance, ...]] = ContextVar("provenance", default=())


@contextmanager
def noting() -> Iterator[Provenance]:
    """Yield the provenance of the question that is asked in the block. Its warnings are given when that ends."""
    provenance = Provenance()
    token = _being_noted.set((*_being_noted.get(), provenance))
    try:
        with collecting_warnings() as provenance.warnings:
            yield provenance
    finally:
        _being_noted.reset(token)
        for message in provenance.warnings:
            warn(message)


def is_noting() -> bool:
    """Return whether anyone wants to know what the present answer rests on."""
    return bool(_being_noted.get())


def note_runs(db: Connection, run_ids: list[int]) -> None:
    """Note the runs that the answer uses, if anyone wants to know. A later call narrows an earlier one."""
    if not is_noting():
        return
    runs = records(db, "results/run_provenance", runs=run_ids)
    names = {run["run"] for run in runs}
    for provenance in _being_noted.get():
        provenance.unused_runs += [run["run"] for run in provenance.runs if run["run"] not in names]
        provenance.runs = runs


def note_facts(**facts: Any) -> None:
    """Note what else the answer's record should say, if anyone wants to know."""
    for provenance in _being_noted.get():
        provenance.facts |= facts
