"""Which reference libraries the filters select."""

from collections.abc import Mapping
from typing import Any

from ionrepo.queries.selection.filters import as_list
from ionrepo.queries.selection.lookup import ids_matching
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.terms.vocabulary import ORGANISMS


def select_libraries(db: Connection, filters: Mapping[str, Any]) -> list[int]:
    """Return the ids of the libraries that the filters select, by name.

    A library has only an organism and an instrument to match, so any other filter selects none.
    """
    wanted = {name: list(map(str, as_list(values))) for name, values in filters.items() if values is not None}
    if wanted.keys() - {"organism", "instrument"}:
        return []
    organism_ids = [ORGANISMS.find(db, organism).id for organism in wanted.get("organism", [])]
    of_instruments = []
    for instrument in wanted.get("instrument", []):
        of_instruments += ids_matching(db, "library", ["instrument"], instrument)
    return column(
        db,
        """SELECT id FROM library
           WHERE (%(any_organism)s OR organism_id = ANY(%(organisms)s))
             AND (%(any_instrument)s OR id = ANY(%(of_instruments)s))
           ORDER BY name""",
        {
            "any_organism": "organism" not in wanted,
            "organisms": organism_ids + ORGANISMS.used_within(db, organism_ids),  # the latter are only the runs'
            "any_instrument": "instrument" not in wanted,
            "of_instruments": of_instruments,
        },
    )
