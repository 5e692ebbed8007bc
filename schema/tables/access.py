"""The web's accounts and background jobs."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import JSONB

from ionrepo.schema.tables.base import generated_id, metadata, optional, owner, required, time_stored

# A row is an account of the web.
sa.Table(
    "account",
    metadata,
    generated_id(),
    required("name", sa.Text, unique=True),
    required("role", sa.Text),  # viewer, uploader or admin
    required("password_hash", sa.Text),
    time_stored("created_at"),
)

# A row is a browser's session or a program's token. Only the hash of its secret is kept.
sa.Table(
    "credential",
    metadata,
    generated_id(),
    owner("account_id", "account.id"),
    required("sha256", sa.Text, unique=True),
    optional("label", sa.Text),
    optional("expires_at", sa.DateTime(timezone=True)),  # NULL for a token
    time_stored("created_at"),
)

# A row is a background job of any kind: an upload, a refresh, a match, or loading reference data.
sa.Table(
    "upload_job",
    metadata,
    generated_id(),
    required("uploaded_by", sa.Text),  # the account that asked for it
    required("folder", sa.Text),  # where its files wait
    required("status", sa.Text),  # queued, running, done or failed
    required("request", JSONB),
    optional("progress", JSONB),
    optional("outcome", JSONB),
    required("attempts", sa.SmallInteger, default="0"),
    time_stored("created_at"),
)
