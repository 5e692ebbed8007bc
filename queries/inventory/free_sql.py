"""A user's own SQL: one statement that reads, in a read-only transaction that is always rolled back."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import psycopg

from ionrepo.queries.results.frames import from_cursor
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, did_you_mean

# What may stand before a statement's first word: white space, brackets and comments.
_PREAMBLE = re.compile(r"\A(\s|\(|--[^\n]*\n|/\*.*?\*/)*", re.DOTALL)
_READING_WORDS = ("select", "with", "table", "values", "explain", "show")
_QUOTED_TABLE = re.compile(r'"(?:\w+\.)?(.*?)"')  # without its schema
_ONLY_READS = "SQL is read-only here, and takes one SELECT statement."


def run_sql(db: Connection, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None) -> pd.DataFrame:
    """Return the rows of a user's query. Raise an InputError if it is faulty, writes, or has several statements."""
    if not _PREAMBLE.sub("", query).lower().startswith(_READING_WORDS):
        raise InputError(_ONLY_READS)
    try:
        with db.transaction(force_rollback=True):
            db.execute("SET TRANSACTION READ ONLY; SET LOCAL search_path = ionrepo, public")
            # A pipeline uses the extended protocol, in which the server refuses a second statement.
            with db.pipeline():
                cursor = db.execute(query, parameters)
            return from_cursor(cursor)
    except psycopg.errors.ReadOnlySqlTransaction:
        raise InputError(_ONLY_READS) from None
    except (psycopg.ProgrammingError, psycopg.DataError, psycopg.NotSupportedError) as error:
        if _is_about_second_statement(error):
            raise InputError(_ONLY_READS) from None
        raise InputError(f"The query failed: {str(error).strip()}{_hint_on_views(db, error)}") from None


def _is_about_second_statement(error: psycopg.Error) -> bool:
    """Tell this refusal by where the server raised it, as it has no code of its own and its text may be translated."""
    return isinstance(error, psycopg.errors.SyntaxError) and error.diag.source_function == "exec_parse_message"


def _hint_on_views(db: Connection, error: psycopg.Error) -> str:
    """Return a line that lists the views and suggests the nearest, if the error is about an unknown table."""
    if not isinstance(error, psycopg.errors.UndefinedTable):
        return ""
    views = column(db, "SELECT viewname FROM pg_views WHERE schemaname = 'ionrepo' ORDER BY viewname")
    quoted = _QUOTED_TABLE.search(str(error))
    typed = quoted[1] if quoted else ""
    return f"\nThe views are {', '.join(views)}.{did_you_mean(typed, views)}"
