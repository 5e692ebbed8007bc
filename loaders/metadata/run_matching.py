"""Finding each run's row in a sample sheet."""

from collections import defaultdict

from ionrepo.loaders.formats.run_names import path_key
from ionrepo.loaders.metadata.terms import SheetRow
from ionrepo.schema.runtime.errors import InputError, listing

_MAX_COLLISIONS_SHOWN = 20


def match_runs(run_names: list[str], rows: list[SheetRow]) -> tuple[dict[str, SheetRow], list[SheetRow]]:
    """Return the row of each run that has one, and the rows that name no run.

    Folders and endings count only to tell runs apart. Raises InputError if a row fits several runs, or if two rows
    disagree about one.
    """
    runs_by_base_name = defaultdict(list)
    for name in run_names:
        runs_by_base_name[path_key(name)[-1]].append(name)

    row_of_run: dict[str, SheetRow] = {}
    unused_rows = []
    collisions = []
    for row in rows:
        candidates = runs_by_base_name.get(path_key(row.run)[-1], [])
        if len(candidates) > 1:
            candidates = _narrowed_by_folder(row.run, candidates)
        if not candidates:
            unused_rows.append(row)
        elif len(candidates) > 1:
            collisions.append(f"  {row.place}: {row.run} could be any of {listing(candidates)}")
        else:
            first_row = row_of_run.setdefault(candidates[0], row)
            if first_row.metadata != row.metadata or first_row.channels != row.channels:
                collisions.append(f"  {row.place} and {first_row.place} say different things of {candidates[0]}")
    if collisions:
        heading = "Run names collide in the sample sheet. Nothing was stored."
        raise InputError("\n".join([heading, *collisions[:_MAX_COLLISIONS_SHOWN]]))
    return row_of_run, unused_rows


def _narrowed_by_folder(written: str, candidates: list[str]) -> list[str]:
    """Return the run with just this name; else the runs with whose names the written path ends; else all."""
    if written in candidates:
        return [written]
    path = path_key(written)
    in_that_folder = [name for name in candidates if path[-len(path_key(name)) :] == path_key(name)]
    return in_that_folder or candidates
