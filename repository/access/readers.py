"""PostgreSQL logins that can read the public views and nothing else."""

import re
import secrets
from urllib.parse import quote

from psycopg import sql

from ionrepo.schema.connection.session import PLANNER_SETTINGS, Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError

_MARK = "ionrepo reader"
_CREATE = """
    CREATE ROLE {role} LOGIN PASSWORD {password} CONNECTION LIMIT 10;
    COMMENT ON ROLE {role} IS {mark};
    ALTER ROLE {role} SET search_path = ionrepo;
    ALTER ROLE {role} SET default_transaction_read_only = on;
    GRANT TEMPORARY ON DATABASE {database} TO CURRENT_USER;
    REVOKE TEMPORARY ON DATABASE {database} FROM PUBLIC;
    GRANT CONNECT ON DATABASE {database} TO {role};
    GRANT USAGE ON SCHEMA ionrepo TO {role};
    GRANT SELECT ON ALL TABLES IN SCHEMA ionrepo TO {role};
    ALTER DEFAULT PRIVILEGES IN SCHEMA ionrepo GRANT SELECT ON TABLES TO {role}""" + "".join(
    f"; ALTER ROLE {{role}} SET {setting}" for setting in PLANNER_SETTINGS
)
_DROP = """
    ALTER DEFAULT PRIVILEGES IN SCHEMA ionrepo REVOKE ALL ON TABLES FROM {role};
    REVOKE ALL ON ALL TABLES IN SCHEMA ionrepo FROM {role};
    REVOKE ALL ON SCHEMA ionrepo FROM {role};
    REVOKE ALL ON DATABASE {database} FROM {role};
    DROP ROLE {role}"""


def add(db: Connection, name: str) -> str:
    """Create a read-only login. Returns its URL, which is the only copy of its password."""
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,62}", name):
        raise InputError("A login's name has lower-case letters, digits and _, and starts with a letter.")
    if column(db, "SELECT 1 FROM pg_roles WHERE rolname = %s", [name]):
        raise InputError(f"The server has a login {name} already. Choose another name.")
    password = secrets.token_hex(16)
    # Hashed here, so that the server's log never sees it.
    hashed = db.pgconn.encrypt_password(password.encode(), name.encode(), b"scram-sha-256").decode()
    _run(db, _CREATE, name, password=hashed, mark=_MARK)
    host = f"[{db.info.host}]" if ":" in db.info.host else quote(db.info.host, safe="")
    return f"postgresql://{name}:{password}@{host}:{db.info.port}/{quote(db.info.dbname, safe='')}"


def remove(db: Connection, name: str) -> None:
    if column(db, "SELECT shobj_description(oid, 'pg_authid') FROM pg_roles WHERE rolname = %s", [name]) != [_MARK]:
        raise NotFoundError(f"There is no login {name!r} that `ionrepo db reader` made.")
    _run(db, _DROP, name)


def _run(db: Connection, commands: str, name: str, **texts: str) -> None:
    with db.transaction():
        db.execute(
            sql.SQL(commands).format(role=sql.Identifier(name), database=sql.Identifier(db.info.dbname), **texts)
        )
