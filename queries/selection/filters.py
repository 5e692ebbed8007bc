"""The filters on runs, as SQL. Values of one filter are alternatives; different filters must all hold."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ionrepo.queries.selection.typed_names import without_invisible
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import NotFoundError, did_you_mean, listing
from ionrepo.schema.terms.vocabulary import ORGANISMS, TISSUES, is_unknown_tissue

# The filters that compare text, each with the array of its values in a row of the table `run`.
_TEXT_VALUES = {
    "study": "ARRAY[(SELECT name FROM study WHERE id = run.study_id)]",
    "experiment": "ARRAY[experiment]",
    "instrument": "ARRAY[instrument]",
    "laboratory": "ARRAY[laboratory]",
    "condition": "ARRAY(SELECT value ->> 'condition' FROM jsonb_each(channels)) || condition",
    "software": "ARRAY[software]",
    "run": "ARRAY[name]",
}


def as_list(given: Any) -> list[Any]:
    """Return one value, several, or None as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def condition_of(
    db: Connection, filters: Mapping[str, Any], among: Callable[[], list[int]], *, exact: bool
) -> tuple[str, list[Any]]:
    """Return the condition on the table `run` that these filters make, and its parameters.

    An organism or a tissue takes in the terms below it. `among` gives the runs whose names may be meant, and `exact`
    is that of `stored_names`.
    """
    conditions = ["true"]
    parameters: list[Any] = []
    for name, given in filters.items():
        if name not in (*_TEXT_VALUES, "organism", "tissue"):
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
            conditions.append(f"EXISTS (SELECT FROM unnest({_TEXT_VALUES[name]}) AS value WHERE value = ANY(%s))")
            parameters.append(stored_names(db, name, values, among(), exact=exact))
    return " AND ".join(conditions), parameters


def stored_names(db: Connection, kind: str, typed: list[str], run_ids: list[int], *, exact: bool = False) -> list[str]:
    """Return the names of this `kind`, such as studies, that these runs have and that the user typed.

    The exact spelling wins. Failing that, and unless `exact`, any case matches and * stands for any text.
    """
    known = set(column(db, f"SELECT DISTINCT unnest({_TEXT_VALUES[kind]}) FROM run WHERE id = ANY(%s)", [run_ids])) - {
        None
    }
    found = []
    for text in typed:
        matches = [text] if text in known else []
        if not matches and not exact:
            pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", without_invisible(text).casefold()))))
            matches = [name for name in sorted(known) if pattern.fullmatch(name.casefold())]
        if not matches:
            hint = did_you_mean(text, known) or (f" There are: {listing(sorted(known))}." if known else "")
            raise NotFoundError(f"There is no {kind} {text!r} in the repository.{hint}")
        found += matches
    return found
