"""Finding each run's row in a sample sheet."""

from collections import defaultdict

from ionrepo.loaders.formats.run_names import path_key
from ionrepo.loaders.metadata.terms import SheetRow
from ionrepo.schema.runtime.errors import InputError, listing


def match_runs(names: list[str], rows: list[SheetRow]) -> tuple[dict[str, SheetRow], list[SheetRow]]:
    """Each run's row, and the rows that name no run. Folders and endings count only to tell runs apart."""
    by_key = defaultdict(list)
    for name in names:
        by_key[path_key(name)[-1]].append(name)
    matched: dict[str, SheetRow] = {}
    unused, collisions = [], []
    for row in rows:
        key = path_key(row.run)
        candidates = by_key.get(key[-1], [])
        if len(candidates) > 1:
            by_folder = [name for name in candidates if key[-len(path_key(name)) :] == path_key(name)]
            candidates = [row.run] if row.run in candidates else by_folder or candidates
        if not candidates:
            unused.append(row)
        elif len(candidates) > 1:
            collisions.append(f"  {row.place}: {row.run} could be any of {listing(candidates)}")
        elif (other := matched.setdefault(candidates[0], row)).metadata != row.metadata:
            collisions.append(f"  {row.place} and {other.place} say different things of {candidates[0]}")
    if collisions:
        raise InputError("\n".join(["Run names collide in the sample sheet. Nothing was stored.", *collisions[:20]]))
    return matched, unused
