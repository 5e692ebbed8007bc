"""Correcting stored runs' metadata, and removing runs and libraries. Callers have the write lock to themselves."""

from collections.abc import Callable

from ionrepo.loaders.metadata.run_matching import match_runs
from ionrepo.loaders.metadata.terms import Metadata, SheetRow, Terms
from ionrepo.loaders.store.copying import update_row
from ionrepo.loaders.store.derive_again import update_sums
from ionrepo.loaders.store.keys import sweep
from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.loaders.store.qc_log import notes_following_instruments, warn_of_lost_guides
from ionrepo.loaders.store.rows import delete_libraries, delete_runs
from ionrepo.loaders.store.studies import update_studies
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn

_CLEARABLE = ("laboratory", "instrument", "condition", "sample", "fraction", "acquired_at")


def edit_runs(
    db: Connection,
    run_ids: list[int],
    metadata: Metadata,
    sheet: list[SheetRow],
    clear: list[str],
    require_owner: Callable[[Connection, list[int]], None],
) -> list[int]:
    """Change runs' metadata, and return which: with a sheet, those that it names. `require_owner` may refuse them."""
    stored = {
        name: (run_id, own)
        for name, run_id, own in db.execute("SELECT name, id, attributes FROM run WHERE id = ANY(%s)", [run_ids])
    }
    matched, unused = match_runs(list(stored), sheet)
    if sheet and not matched:
        raise NotFoundError(f"The sample sheet names no stored run: {listing(row.run for row in unused)}.")
    if unused:
        warn(f"These rows of the sample sheet match no stored run: {listing(row.run for row in unused)}.")
    for name in clear:
        if name not in _CLEARABLE and not any(name in own for _, own in stored.values()):
            raise InputError(
                f"{name!r} cannot be cleared. These can: {', '.join(_CLEARABLE)}, and a sheet's further columns."
            )
    terms, changed = Terms(db), {name: stored[name][0] for name in (matched if sheet else stored)}
    require_owner(db, list(changed.values()))
    with notes_following_instruments(db):
        for name in changed:
            run_id, attributes = stored[name]
            values = terms.columns_for_run(metadata, matched.get(name))
            attributes = {
                key: value for key, value in (attributes | values.get("attributes", {})).items() if key not in clear
            }
            terms.store_unlisted()
            values |= {"attributes": attributes, **{column: None for column in clear if column in _CLEARABLE}}
            update_row(db, "run", run_id, values)
    update_sums(db)
    update_studies(db)
    update_profiles(db)
    return list(changed.values())


def remove_runs(db: Connection, run_ids: list[int]) -> None:
    warn_of_lost_guides(db, run_ids)
    delete_runs(db, run_ids)
    update_sums(db)
    update_studies(db)
    update_profiles(db)
    sweep(db)


def remove_libraries(db: Connection, library_ids: list[int]) -> None:
    delete_libraries(db, library_ids)
    sweep(db)
