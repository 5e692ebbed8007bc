"""Which runs a question is about. Values of one filter are alternatives; different filters must all hold."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ionrepo.schema.connection.session import ASSISTED, Connection, column
from ionrepo.schema.runtime.errors import NotFoundError, did_you_mean, listing
from ionrepo.schema.terms.vocabulary import ORGANISMS, TISSUES, is_unknown_tissue

_TEXT_COLUMNS = {name: name for name in ("experiment", "instrument", "laboratory", "condition", "software")}
_TEXT_COLUMNS["run"] = "name"


def as_list(given: Any) -> list[Any]:
    """Make a list of one value, of several, or of None."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def select_runs(db: Connection, filters: Mapping[str, Any]) -> list[int]:
    conditions, parameters = ["true"], list[Any]()
    for name, given in filters.items():
        if name not in (*_TEXT_COLUMNS, "organism", "tissue"):
            raise TypeError(f"unexpected keyword argument {name!r}")
        if given is None:
            continue
        values = [str(value) for value in as_list(given)]
        if name == "organism":
            conditions.append("organism_id = ANY(%s)")
            parameters.append(ORGANISMS.used_within(db, [ORGANISMS.find(db, value).id for value in values]))
        elif name == "tissue":
            terms = [TISSUES.find(db, value).id for value in values if not is_unknown_tissue(value)]
            conditions.append("(tissue_id = ANY(%s) OR tissue_id IS NULL AND %s)")
            parameters += [TISSUES.used_within(db, terms), len(terms) < len(values)]
        else:
            conditions.append(f"{_TEXT_COLUMNS[name]} = ANY(%s)")
            parameters.append(stored_names(db, name, values))
    return column(db, f"SELECT id FROM run WHERE {' AND '.join(conditions)} ORDER BY id", parameters)


def require_runs(db: Connection, filters: Mapping[str, Any]) -> list[int]:
    if run_ids := select_runs(db, filters):
        return run_ids
    if not column(db, "SELECT 1 FROM run LIMIT 1"):
        raise NotFoundError("The repository is empty. Load runs with `ionrepo upload`, or check --db.")
    raise NotFoundError("No run matches the filters. `ionrepo runs` lists what there is.")


def independent_runs(db: Connection, run_ids: list[int]) -> list[int]:
    """Without those that were found with the repository's help, which would only confirm it."""
    assisted = set(column(db, "SELECT id FROM run WHERE software = %s", [ASSISTED]))
    if run_ids and assisted.issuperset(run_ids):
        raise NotFoundError(
            "The selected runs were found by `match`, with the repository's own maps, so they count for no map, "
            "spectrum or replication. Their values are in the views, and in `abundance` and `export matrix`."
        )
    return [own for own in run_ids if own not in assisted]


def stored_names(db: Connection, kind: str, typed: list[str], *, exact: bool = False) -> list[str]:
    """Find typed names among the stored ones: the exact spelling, or else any case, with * for any text."""
    name = _TEXT_COLUMNS[kind]
    known = set(column(db, f"SELECT DISTINCT {name} FROM run WHERE {name} IS NOT NULL"))
    found = []
    for text in typed:
        matches = [text] if text in known else []
        if not matches and not exact:
            pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", text.casefold()))))
            matches = [own for own in known if pattern.fullmatch(own.casefold())]
        if not matches:
            hint = did_you_mean(text, known) or (f" There are: {listing(sorted(known))}." if known else "")
            raise NotFoundError(f"There is no {kind} {text!r} in the repository.{hint}")
        found += matches
    return found
