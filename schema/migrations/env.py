"""Alembic's entry point. `ionrepo.schema.versions` hands it an open connection."""

from alembic import context

from ionrepo.schema.tables import STORE, metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    version_table_schema=STORE,
    include_schemas=True,
    include_name=lambda name, kind, _: kind != "schema" or name == STORE,
)
with context.begin_transaction():
    context.run_migrations()
