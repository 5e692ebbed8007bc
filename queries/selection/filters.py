"""The filters on runs, as SQL. Values of one filter are alternatives; different filters must all hold."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ionrepo.queries.selection.typed_names import visible
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import NotFoundError, did_you_mean, listing
from ionrepo.schema.terms.vocabulary import ORGANISMS, TISSUES, is_unknown_tissue

# The filters that compare text, each with its column in the table `run`.
_TEXT_COLUMNS = {
    "experiment": "experiment",
    "instrument": "instrument",
    "laboratory": "laboratory",
    "condition": "condition",
    "software": "software",
    "run": "name",
}


def as_list(given: Any) -> list[Any]:
    """Return one value, several, or None as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def condition_of(db: Connection, filters: Mapping[str, Any], *, exact: bool) -> tuple[str, list[Any]]:
    """Return the condition on the table `run` that these filters make, and its parameters.

    An organism or a tissue takes in the terms below it. `exact` is that of `stored_names`.
    """
    conditions = ["true"]
    parameters: list[Any] = []
    for name, given in filters.items():
        if name not in (*_TEXT_COLUMNS, "organism", "tissue"):
            raise TypeError(f"unexpected keyword argument {name!r}")
        if given is None:
            continue
        values = [str(value) for value in as_list(given)]
        if name == "organism":
            organism_ids = [ORGANISMS.find(db, value).id for value in values]
            conditions.append("organism_id = ANY(%s)")
            parameters.append(ORGANISMS.used_within(db, organism_ids))
        elif name == "tissue":
            tissue_ids = [TISSUES.find(db, value).id for value in values if not is_unknown_tissue(value)]
            takes_unknown = len(tissue_ids) < len(values)
            conditions.append("(tissue_id = ANY(%s) OR tissue_id IS NULL AND %s)")
            parameters += [TISSUES.used_within(db, tissue_ids), takes_unknown]
        else:
            conditions.append(f"{_TEXT_COLUMNS[name]} = ANY(%s)")
            parameters.append(stored_names(db, name, values, exact=exact))
    return " AND ".join(conditions), parameters


def stored_names(db: Connection, kind: str, typed: list[str], *, exact: bool = False) -> list[str]:
    """Return the stored runs, experiments or other names of this `kind` that the user typed.

    The exact spelling wins. Failing that, and unless `exact`, any case matches and * stands for any text.
    """
    name_column = _TEXT_COLUMNS[kind]
    known = set(column(db, f"SELECT DISTINCT {name_column} FROM run WHERE {name_column} IS NOT NULL"))
    found = []
    for text in typed:
        matches = [text] if text in known else []
        if not matches and not exact:
            pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", visible(text).casefold()))))
            matches = [name for name in known if pattern.fullmatch(name.casefold())]
        if not matches:
            hint = did_you_mean(text, known) or (f" There are: {listing(sorted(known))}." if known else "")
            raise NotFoundError(f"There is no {kind} {text!r} in the repository.{hint}")
        found += matches
    return found
