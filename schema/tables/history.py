"""What is kept for the record: saved comparisons, and the log of changes. Both outlast the runs that they name."""

import sqlalchemy as sa

from ionrepo.schema.tables.base import generated_id, metadata, optional, required, time_stored

# A row is a comparison that a user has saved.
sa.Table(
    "saved_comparison",
    metadata,
    generated_id(),
    required("name", sa.Text, unique=True),
    required("record", sa.JSON),  # its options and filters, and what it rested on then
    required("saved_by", sa.Text),
    time_stored("saved_at"),
)

# A row is a change to one stored run.
sa.Table(
    "change",
    metadata,
    generated_id(),
    time_stored("changed_at"),
    required("changed_by", sa.Text),
    required("action", sa.Text),
    required("run", sa.Text),
    required("study", sa.Text),
    optional("file", sa.Text),
    optional("file_sha256", sa.Text),
    optional("details", sa.Text),
)
