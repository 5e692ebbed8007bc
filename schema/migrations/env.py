"""Alembic's entry point. `ionrepo.schema.versions` hands it an open connection."""

from alembic import context

from ionrepo.schema.tables import STORE, metadata


def _is_ours(name: str | None, kind: str, _parent_names: object) -> bool:
    """Return whether Alembic compares an object with the tables. Other schemas are the users' own."""
    return kind != "schema" or name == STORE


context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    version_table_schema=STORE,
    include_schemas=True,
    include_name=_is_ours,
)
with context.begin_transaction():
    context.run_migrations()
