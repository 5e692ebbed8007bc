"""The maps that a raw run is matched against."""

from dataclasses import dataclass

import pandas as pd

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.library_maps import named_sets, with_library_ions
from ionrepo.queries.matching.match_maps import Maps, stored_maps
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.runtime.errors import NotFoundError, collecting_warnings, listing, warn
from ionrepo.science.matching.detections import Tolerances


@dataclass(frozen=True)
class Question:
    typed: list[str]
    run_ids: list[int]
    library_ids: list[int]
    options: MapOptions
    tolerances: Tolerances
    max_q: float


def _maps(scan: Scan, question: Question, options: MapOptions, libraries: list[pd.DataFrame]) -> Maps:
    if not libraries:
        return stored_maps(scan, question.typed, question.run_ids, options)
    ions, typed = pd.concat(libraries, keys=range(len(libraries))), question.typed
    ions["entry"] = ions.groupby([ions.index.get_level_values(0), "entry"]).ngroup()
    sets = {name: set(named_sets(scan.db, name)).intersection(ions["protein_set_id"]) for name in typed}
    if typed:
        ions = ions[ions["protein_set_id"].isin(set().union(*sets.values()))]
    # What a library has of a protein need not be in any run.
    maps = None
    with collecting_warnings() as notes:
        try:
            maps = stored_maps(scan, typed, question.run_ids, options)
        except NotFoundError:
            if ions.empty or (lacking := [name for name in typed if not sets[name]]) == typed != []:
                raise
            if lacking:
                notes.append(f"Neither the runs nor the libraries have a map of: {listing(lacking)}.")
    for note in notes:
        if not any(note.startswith(f"{name} was not seen") for name in typed if sets[name]):
            warn(note)
    return with_library_ions(scan.db, maps, ions, options.peptides)
