"""The maps that a raw run is matched against: those of the stored runs, completed by the libraries' spectra."""

import pandas as pd

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.library_maps import library_ions, named_sets, with_library_ions
from ionrepo.queries.matching.maps import Maps, stored_maps
from ionrepo.queries.selection.lookup import find_proteins
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import NotFoundError, collecting_warnings, listing, warn


def ions_of_libraries(db: Connection, library_ids: list[int], options: MapOptions) -> list[pd.DataFrame]:
    """Return the table of `library_ions` for each library that has any."""
    tables = (library_ions(db, library_id, options) for library_id in library_ids)
    return [ions for ions in tables if len(ions)]


def maps_to_seek(
    scan: Scan, typed: list[str], run_ids: list[int], libraries: list[pd.DataFrame], options: MapOptions
) -> Maps:
    """Return the maps of the typed proteins, or of all. Raise a NotFoundError if there is none."""
    if not libraries:
        return stored_maps(scan, typed, run_ids, options)
    ions = pd.concat(libraries, keys=range(len(libraries)))
    library_of_ion = ions.index.get_level_values(0)
    ions["entry"] = ions.groupby([library_of_ion, "entry"]).ngroup()  # each library numbers its own from 0
    set_ids_by_name = {name: set(named_sets(scan.db, name)).intersection(ions["protein_set_id"]) for name in typed}
    if typed:
        ions = ions[ions["protein_set_id"].isin(set().union(*set_ids_by_name.values()))]
    if ions.empty:
        maps_of_runs: Maps | None = stored_maps(scan, typed, run_ids, options)
    else:
        in_libraries = {name for name, set_ids in set_ids_by_name.items() if set_ids}
        maps_of_runs = _optional_maps_of_runs(scan, typed, in_libraries, run_ids, options)
    return with_library_ions(scan.db, maps_of_runs, ions, options.peptides)


def _optional_maps_of_runs(
    scan: Scan, typed: list[str], in_libraries: set[str], run_ids: list[int], options: MapOptions
) -> Maps | None:
    """Return the runs' maps, or None if they have none. That the runs lack what a library has deserves no warning."""
    with collecting_warnings() as warnings:  # which keeps each once, though the names are looked up twice
        in_runs = find_proteins(scan.db, typed, run_ids)
        only_in_libraries = {name for name in in_libraries if not (in_runs[name].proteins or in_runs[name].left_out)}
        names = [name for name in typed if name not in only_in_libraries]
        try:
            maps = None if typed and not names else stored_maps(scan, names, run_ids, options)
        except NotFoundError:
            maps = None
            nowhere = [name for name in typed if name not in in_libraries]
            if nowhere:
                warn(f"Neither the runs nor the libraries have a map of: {listing(nowhere)}.")
    for warning in warnings:
        warn(warning)
    return maps
