"""A user's own SQL: one statement that reads, in a read-only transaction that is always rolled back."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import psycopg

from ionrepo.queries.results.frames import from_cursor
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, did_you_mean

_COMMENTS = re.compile(r"(\s|\(|--[^\n]*\n|/\*.*?\*/)*", re.DOTALL)
_READS = ("select", "with", "table", "values", "explain", "show")
_ONLY_READS = "`ionrepo sql` is read-only, and takes one SELECT statement."


def run_sql(db: Connection, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None) -> pd.DataFrame:
    lead = _COMMENTS.match(query)
    if not query[lead.end() if lead else 0 :].lower().startswith(_READS):
        raise InputError(_ONLY_READS)
    try:
        # A pipeline uses the extended protocol, in which the server refuses a second statement.
        with db.transaction(force_rollback=True):
            db.execute("SET TRANSACTION READ ONLY; SET LOCAL search_path = ionrepo, public")
            with db.pipeline():
                cursor = db.execute(query, parameters)
            return from_cursor(cursor)
    except psycopg.errors.ReadOnlySqlTransaction:
        raise InputError(_ONLY_READS) from None
    except (psycopg.ProgrammingError, psycopg.DataError, psycopg.NotSupportedError) as error:
        if "multiple commands" in str(error):
            raise InputError(_ONLY_READS) from None
        raise InputError(f"The query failed: {str(error).strip()}{_near_names(db, error)}") from None


def _near_names(db: Connection, error: psycopg.Error) -> str:
    if not isinstance(error, psycopg.errors.UndefinedTable):
        return ""
    views = column(db, "SELECT viewname FROM pg_views WHERE schemaname = 'ionrepo' ORDER BY 1")
    typed = re.search(r'"(?:\w+\.)?(.*?)"', str(error))
    return f"\nThe views are {', '.join(views)}.{did_you_mean(typed[1] if typed else '', views)}"
